"""The files of a run folder.

One process at a time holds the folder, and only files that ilgpipe wrote are removed.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.files import PARTIAL_SUFFIX
from ilgpipe.runs.files.tables import COLUMNS, OUTPUTS_START
from ilgpipe.runs.files.vtu import SIGNATURE
from ilgpipe.runs.store.lock import LOCK, take_lock

# The JSON files and checkpoints carry this number. A file with a higher number is refused.
FORMAT_VERSION = 1


class RunFolder:
    """The paths of one run's files, and the lock on their folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = path / "run.json"
        self.collection = path / "levels.pvd"
        self.outputs = self.table("outputs")
        self.known_outputs = path / ".outputs.json"

    @property
    def small_files(self) -> list[Path]:
        """The paths of run.json, levels.csv, steps.csv and timings.csv."""
        return [self.summary, *map(self.table, COLUMNS)]

    @property
    def is_ours(self) -> bool:
        """True if ilgpipe has used the folder, as its lock file or its run.json shows."""
        return (self.path / LOCK).exists() or "ilgpipe" in self.read_summary().get("versions", ())

    @property
    def has_our_outputs(self) -> bool:
        """True if outputs.csv exists and ilgpipe wrote it. A user's file may have that name."""
        start = ",".join(OUTPUTS_START).encode()
        both = self.known_outputs.exists() and self.outputs.is_file()
        return both and self.outputs.read_bytes().startswith(start)

    def table(self, name: str) -> Path:
        """Return the path of the CSV table with this name."""
        return self.path / f"{name}.csv"

    def mesh(self, level: int) -> Path:
        """Return the path of a level's mesh file."""
        return self.path / "meshes" / f"level_{level:03d}.vtu"

    def checkpoint(self, level: int) -> Path:
        """Return the path of a level's checkpoint."""
        return self.path / "checkpoint" / f"level_{level:03d}.npz"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder's lock, and remove the partial files that a killed process left.

        Raise an InputError if another process holds the folder, or if a run would overwrite files
        that ilgpipe did not write.
        """
        self._check_ownership()
        with take_lock(self.path):
            for folder in (self.path, self.mesh(0).parent, self.checkpoint(0).parent):
                for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
            yield

    def mesh_files(self) -> dict[int, Path]:
        """Return the existing mesh files by level. A user's own file may have such a name too."""
        return dict(_numbered(self.mesh(0)))

    def checkpoint_files(self) -> dict[int, Path]:
        """Return the existing checkpoint files by level, the highest level first."""
        return dict(_numbered(self.checkpoint(0)))

    def read_summary(self) -> dict[str, Any]:
        """Return the content of run.json, or {} if the run has not ended or the file is damaged."""
        return read_summary(self.summary)

    def _check_ownership(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, but the output must be a folder")
        if self.is_ours:
            return
        numbered = (*self.mesh_files().values(), *self.checkpoint_files().values())
        for path in (*self.small_files, *numbered):
            if path.exists():
                raise InputError(
                    f"{path}: was not written by ilgpipe and would be overwritten; "
                    "choose another output folder"
                )


def read_summary(path: Path) -> dict[str, Any]:
    """Return the content of the run.json at `path`, or {} if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        summary = json.loads(path.read_bytes())
        if all(isinstance(summary.get(key), dict) for key in ("digests", "experiment")):
            return dict(summary)
    return {}


def _numbered(first: Path) -> list[tuple[int, Path]]:
    """Return the level and path of each file named like `first`, the highest level first."""
    found = (
        (int(match[1]), path)
        for path in first.parent.glob(f"level_*{first.suffix}")
        if (match := re.fullmatch(r"level_([0-9]{3,})", path.stem))
    )
    return sorted(found, reverse=True)


def is_signed(path: Path) -> bool:
    """Return whether the file starts with the signature of ilgpipe's VTK files."""
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE
