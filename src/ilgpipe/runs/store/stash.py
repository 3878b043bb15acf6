"""Where files wait that nobody asks for now. They get there and back by one rename each.

A file's name there has its checksum, so nothing takes the place of anything else. Its suffix keeps
other programs from taking it for a result.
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
    def __init__(self, owner: Path) -> None:
        self.path = owner / FOLDER

    def files(self) -> list[Path]:
        return sorted(self.path.glob(f"*/*{SUFFIX}"))

    def find(self, like: Path, group: str = "*", crc: int | None = None) -> list[Path]:
        """What was set aside from this place, the newest first."""
        found = self.path.glob(f"{group}/{_name(like, '*' if crc is None else f'{crc:08x}')}")
        return sorted(found, key=lambda path: -path.stat().st_mtime_ns)

    def put(self, path: Path, group: str, crc: int | None = None) -> int:
        """Returns the file's size."""
        size = path.stat().st_size
        move(path, self._place(path, group, crc))
        return size

    def put_copy(self, path: Path, group: str) -> None:
        _copy(path, self._place(path, group))

    def drop_copies(self, files: Iterable[tuple[Path, int | None]], group: str) -> None:
        """Of these files, with their checksums where known. Equal bytes need not be kept twice."""
        if not self.path.exists():
            return
        for path, crc in files:
            for copy in self.find(path, group, crc):
                if path.exists() and filecmp.cmp(path, copy, shallow=False):
                    copy.unlink()
        self.tidy()

    def tidy(self) -> None:
        for folder in (*self.path.glob("*"), self.path):
            with suppress(OSError):  # it is not empty
                folder.rmdir()

    def _place(self, path: Path, group: str, crc: int | None = None) -> Path:
        group = group if re.fullmatch(r"\w+", group) else "unknown"
        return self.path / group / _name(path, f"{checksum(path) if crc is None else crc:08x}")


def _name(path: Path, crc: str) -> str:
    return f"{path.stem}.{crc}{path.suffix}{SUFFIX}"


def move(source: Path, target: Path) -> None:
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
