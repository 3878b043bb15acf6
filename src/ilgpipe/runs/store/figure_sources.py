"""Records of the runs that each figure, table and archive was made from.

The records tell when such a file is out of date.
"""

import json
from collections.abc import Iterable, Iterator, Set
from contextlib import suppress
from pathlib import Path

from ilgpipe.files import checksum, json_digest, write_text

# This subfolder holds the records, as one JSON file for each recorded file.
RECORDS_FOLDER = ".drawn"
# A figure or a table may be written with any of these suffixes.
FORMATS = (".csv", ".pdf", ".svg", ".png", ".md", ".tex", ".html")


def note_sources(root: Path, files: Iterable[Path], folders: Iterable[Path]) -> None:
    """Record that `files` were made from the runs in `folders`, by each run.json's checksum.

    Files outside the results folder `root` get no record.
    """
    runs = {
        folder.relative_to(root).as_posix(): checksum(folder / "run.json") for folder in folders
    }
    for file in files:
        if file.resolve().is_relative_to(root.resolve()):
            name = file.resolve().relative_to(root.resolve()).as_posix()
            text = json.dumps({"file": name, "runs": runs})
            write_text(root / RECORDS_FOLDER / f"{json_digest(name)}.json", text)


def out_of_date(root: Path, stale_runs: Set[Path] = frozenset()) -> Iterator[Path]:
    """Yield the files that were made from a run which has changed since, or is in `stale_runs`."""
    for path in (root / RECORDS_FOLDER).glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(path.read_bytes())
            if (root / note["file"]).exists() and any(
                root / run in stale_runs or checksum(root / run / "run.json") != crc
                for run, crc in note["runs"].items()
            ):
                yield root / note["file"]


def in_all_formats(file: Path) -> list[Path]:
    """Return the existing files that a recorded file stands for.

    A figure or a table is recorded by its CSV file, which stands for all its formats.
    """
    kinds = FORMATS if file.suffix == ".csv" else [file.suffix]
    return list(filter(Path.exists, map(file.with_suffix, kinds)))
