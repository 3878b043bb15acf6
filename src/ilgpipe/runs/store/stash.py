"""The stash, a hidden folder for files that are set aside because no request needs them.

A file moves there and back by one rename each. Its name there contains its checksum, so it cannot
replace a file with other content. An added suffix keeps other programs from taking it for a result.
"""

import errno
import filecmp
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ilgpipe.files import checksum, replacing

FOLDER = ".aside"
SUFFIX = ".aside"


class Stash:
    """The stash of a run folder or a results folder.

    Its files are sorted into subfolders, called groups. The group of a run's files is the run's
    fingerprint.
    """

    def __init__(self, owner: Path) -> None:
        self.path = owner / FOLDER

    def files(self) -> list[Path]:
        """Return all files in the stash."""
        return sorted(self.path.glob(f"*/*{SUFFIX}"))

    def find(self, like: Path, group: str = "*", crc: int | None = None) -> list[Path]:
        """Return the stashed files that had the name of `like`, the newest first.

        `group` and the checksum `crc` narrow the search.
        """
        found = self.path.glob(f"{group}/{_name(like, '*' if crc is None else f'{crc:08x}')}")
        return sorted(found, key=lambda path: -path.stat().st_mtime_ns)

    def put(self, path: Path, group: str, crc: int | None = None) -> int:
        """Move a file into the stash, and return its size. `crc` is its checksum, if known."""
        size = path.stat().st_size
        move(path, self._path_for(path, group, crc))
        return size

    def put_copy(self, path: Path, group: str) -> None:
        """Copy a file into the stash, and leave the original in place."""
        _copy(path, self._path_for(path, group))

    def drop_copies(self, files: Iterable[tuple[Path, int | None]], group: str) -> None:
        """Delete the stashed files that equal one of `files` byte for byte.

        Each entry of `files` is a path with its checksum, or with None if that is not known.
        """
        if not self.path.exists():
            return
        for path, crc in files:
            for copy in self.find(path, group, crc):
                if path.exists() and filecmp.cmp(path, copy, shallow=False):
                    copy.unlink()
        self.tidy()

    def tidy(self) -> None:
        """Remove the empty groups, and the stash's own folder if it is then empty."""
        for folder in (*self.path.glob("*"), self.path):
            with suppress(OSError):  # it is not empty
                folder.rmdir()

    def _path_for(self, path: Path, group: str, crc: int | None = None) -> Path:
        group = group if re.fullmatch(r"\w+", group) else "unknown"
        return self.path / group / _name(path, f"{checksum(path) if crc is None else crc:08x}")


def _name(path: Path, crc: str) -> str:
    return f"{path.stem}.{crc}{path.suffix}{SUFFIX}"


def move(source: Path, target: Path) -> None:
    """Move a file by one rename, or between file systems by copying and then deleting it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # as when meshes/ is a link to a scratch disk
            raise
        _copy(source, target)
        source.unlink()


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as original, replacing(target, durable=True) as copy:
        shutil.copyfileobj(original, copy)
