"""The workflow folder that ships with the package."""

import shutil
from pathlib import Path

from ilgpipe.errors import InputError

ENTRIES = ("Snakefile", "workflow", "config", "profiles", "environment.yml", "requirements.txt")


def template_root() -> Path:
    """Inside an installed wheel, or else the checkout that the package runs from."""
    package = Path(__file__).parent.parent
    return package / "template" if (package / "template").is_dir() else package.parent.parent


def copy_template(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    for name in ENTRIES:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already; nothing was written")
    root = template_root()
    for name in ENTRIES:
        for source in (root / name, *(root / name).rglob("*")):
            if source.is_file() and "__pycache__" not in source.parts:
                target = folder / source.relative_to(root)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)  # without its mode: the install may be read-only
    # The new folder is no checkout, so its environment cannot install the package from there.
    environment = folder / "environment.yml"
    advice = "# Then install ilgpipe itself: pip install --no-deps PATH_TO_ITS_CHECKOUT"
    environment.write_text(environment.read_text().replace("      - --editable .", advice))
