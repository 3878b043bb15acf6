"""Notes which runs each figure, table and archive was made from, to tell when it is out of date."""

import json
from collections.abc import Iterable, Iterator, Set
from contextlib import suppress
from pathlib import Path

from ilgpipe.files import checksum, json_digest, write_text

NOTES = ".drawn"
FORMATS = (".csv", ".pdf", ".svg", ".png", ".md", ".tex", ".html")


def note_sources(root: Path, files: Iterable[Path], folders: Iterable[Path]) -> None:
    """For those of the files that lie in the results folder."""
    runs = {
        folder.relative_to(root).as_posix(): checksum(folder / "run.json") for folder in folders
    }
    for file in files:
        if file.resolve().is_relative_to(root.resolve()):
            name = file.resolve().relative_to(root.resolve()).as_posix()
            text = json.dumps({"file": name, "runs": runs})
            write_text(root / NOTES / f"{json_digest(name)}.json", text)


def out_of_date(root: Path, stale_runs: Set[Path] = frozenset()) -> Iterator[Path]:
    """The files that were made from runs which have changed since, or are stale."""
    for path in (root / NOTES).glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(path.read_bytes())
            if (root / note["file"]).exists() and any(
                root / run in stale_runs or checksum(root / run / "run.json") != crc
                for run, crc in note["runs"].items()
            ):
                yield root / note["file"]


def in_all_formats(file: Path) -> list[Path]:
    """A figure or a table is noted by its CSV file."""
    kinds = FORMATS if file.suffix == ".csv" else [file.suffix]
    return list(filter(Path.exists, map(file.with_suffix, kinds)))
