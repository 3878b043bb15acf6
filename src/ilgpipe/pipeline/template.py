"""The workflow folder that ships with the package, and its copying by `ilgpipe init`."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.files import replacing

# The workflow needs these entries under exactly these names, so `init` refuses a folder that
# already has one of them.
ENTRIES = ("Snakefile", "workflow", "config", "profiles", "environment.yml", "requirements.txt")
# These folders are only documentation. Each gets another name if the user's folder has its name.
READING = ("docs", "examples")
CATALOG = ".snakemake-workflow-catalog.yml"
# This pattern matches a Markdown link or image whose target is a local file.
LINK = re.compile(r"!?\[(?P<text>[^\]]*)\]\((?P<path>[^)#:\s]+)(?:#[^)]*)?\)")


def template_root() -> Path:
    """Return the template's folder in an installed wheel, or else the root of the checkout."""
    package = Path(__file__).parent.parent
    return package / "template" if (package / "template").is_dir() else package.parent.parent


def copy_template(folder: Path) -> None:
    """Copy the template into a folder, without overwriting any file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    for name in ENTRIES:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: exists already; nothing was written")
    places = {name: name for name in ENTRIES}
    for name in READING:
        taken = os.path.lexists(folder / name)
        places[name] = _unused(folder / f"ilgpipe-{name}").name if taken else name
    if not os.path.lexists(folder / CATALOG):
        places[CATALOG] = CATALOG
    for name, place in places.items():
        for file in _files(name):
            _write(folder.joinpath(place, *file.parts[1:]), _content(file, places))


def update_rules(folder: Path) -> Iterator[str]:
    """Bring the rules of a workflow folder up to this version, and yield what was done."""
    rules = (folder / "workflow" / "rules").glob("*.smk")
    if not any(b"ilgpipe" in path.read_bytes() for path in rules):
        raise InputError(f"{folder}: is not a workflow folder of ilgpipe; nothing was written")
    places = {name: name for name in (*ENTRIES, *READING)}
    changed = 0
    for file in (*_files("Snakefile"), *_files("workflow"), *_files("profiles")):
        target, content = folder / file, _content(file, places)
        present = target.read_bytes() if target.exists() else None
        if present == content:
            _allow_running(target)
        elif present is None:
            # Snakemake uses profiles/default unasked, so its absence is a setting too.
            if file.parts[0] != "profiles":
                _write(target, content)
                changed += 1
                yield f"added {target}"
        elif "profiles" in file.parts and file.name == "config.yaml":
            yield f"kept {target}, which differs from {template_root() / file}"
        else:
            kept = _unused(target.with_name(f"{target.name}.old"))
            _write(kept, present)
            _write(target, content)
            changed += 1
            yield f"updated {target}; the previous one is {kept.name}"
    yield f"The rules in {folder} are {'now' if changed else 'already'} up to date."


def _files(name: str) -> Iterator[Path]:
    """Yield the files of one top-level entry, relative to the template's root."""
    root = template_root()
    for source in (root / name, *sorted((root / name).rglob("*"))):
        if source.is_file() and "__pycache__" not in source.parts:
            yield source.relative_to(root)


def _content(file: Path, places: dict[str, str]) -> bytes:
    """Return the bytes of a template file, adapted to the new folder.

    `places` maps each top-level entry of the template to its name in the new folder.
    """
    content = (template_root() / file).read_bytes()
    if file.name == "environment.yml":
        # The new folder is no checkout, so its environment cannot install the package from there.
        advice = b"# Then install ilgpipe itself: pip install --no-deps PATH_TO_ITS_CHECKOUT"
        return content.replace(b"      - --editable .", advice)
    if file.suffix == ".md":
        return LINK.sub(lambda link: _relinked(link, file, places), content.decode()).encode()
    return content


def _relinked(link: re.Match[str], page: Path, places: dict[str, str]) -> str:
    """Return the link with its target's new path, or only its text if the target is not copied."""
    entry, _, rest = os.path.normpath(page.parent / link["path"]).partition("/")
    if entry not in places:
        return link["text"]
    start = Path("/", places[page.parts[0]], *page.parts[1:-1])
    path = os.path.relpath(Path("/", places[entry], rest), start)
    return link[0].replace(f"]({link['path']}", f"]({path}")


def _unused(path: Path) -> Path:
    """Return the path if it is free, or else the first free one with 2, 3, ... appended."""
    numbered = (path.with_name(f"{path.name}{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))


def _write(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:  # without the source's mode: the install may be read-only
        file.write(content)
    _allow_running(target)


def _allow_running(path: Path) -> None:
    """Make a shell script executable for everyone who may read it."""
    mode = path.stat().st_mode
    if path.suffix == ".sh" and not mode & 0o100:
        path.chmod(mode | (mode & 0o444) >> 2)
