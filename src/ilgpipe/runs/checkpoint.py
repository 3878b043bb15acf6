"""A checkpoint is one small file for each finished level: its rows, its marks and its iterate.

The mesh is not stored. Replaying the marks rebuilds it, with the same numbering and hierarchy.
"""

import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from ilgpipe.arrays import Array
from ilgpipe.files import replacing
from ilgpipe.mesh.bisection import bisect
from ilgpipe.method.levels import Handover
from ilgpipe.runs.folder import FORMAT_VERSION, RunFolder
from ilgpipe.runs.job import Job, solver_digest
from ilgpipe.runs.tables import Row

STATE = "state_"
# The digests of earlier releases. Their checkpoints are taken over, with any NumPy.
RELEASED_SOLVERS = ("b3e9d2b6a242d651", "474ab098848a3421")
# What a key of a checkpoint's identity covers, where its name says less.
IN_WORDS = {"problem": "problem, iteration or estimator"}


@dataclass(frozen=True)
class Record:
    """What a finished level contributes to the tables, and to the decision where to go on."""

    level: Row
    steps: list[Row]
    timing: Row
    exact: bool
    mesh_checksum: int | None
    doubts: Sequence[str] = ()
    unresolved: Sequence[str] | None = None
    """None for a level of a release that did not look."""

    def rows(self, table: str) -> list[Row]:
        return {"levels": [self.level], "steps": self.steps, "timings": [self.timing]}[table]


def checksum(path: Path) -> int | None:
    try:
        with path.open("rb") as file:
            value = 0
            while chunk := file.read(1 << 20):
                value = isal_zlib.crc32(chunk, value)
            return value
    except OSError:
        return None


def _identity(job: Job) -> dict[str, object]:
    return {
        "format": FORMAT_VERSION,
        "solver version": [solver_digest(), np.__version__],
        "problem": job.fingerprint,
    }


def save(folder: RunFolder, job: Job, record: Record, level: Handover) -> None:
    functions = {name: v for name, v in level.state.items() if isinstance(v, np.ndarray)}
    arrays: dict[str, Any] = {"marked": np.packbits(level.marked), "u": level.u}
    arrays |= {STATE + name: function for name, function in functions.items()}
    header = {
        "arrays": sorted(["header", *arrays]),
        "identity": _identity(job),
        "iteration": job.iteration_name,
        "record": asdict(record),
        "first_norm": level.first_norm,
        "state": {name: value for name, value in level.state.items() if name not in functions},
    }
    _write(folder.checkpoint(level.level), header, arrays)


def _write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps(header, default=lambda number: number.item())
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays)


def _header(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return dict(json.loads(arrays["header"].tobytes()))


def _take_over(path: Path, job: Job) -> None:
    """Sign a released checkpoint anew, so that a later edit of the solver does not keep it."""
    with np.load(path) as stored:
        header = _header(stored) | {"identity": _identity(job)}
        arrays = {name: stored[name] for name in stored if name != "header"}
    _write(path, header, arrays)


def stored_job(folder: RunFolder) -> tuple[str | None, str | None]:
    """The fingerprint and the iteration of the run in a folder, as far as they are known."""
    try:
        with np.load(folder.checkpoint(0)) as arrays:
            header = _header(arrays)
        return header["identity"]["problem"], header.get("iteration")
    except Exception:  # a damaged zip file can fail in almost any way
        return None, None


def usable_records(folder: RunFolder, job: Job, note: Callable[[str], None]) -> list[Record]:
    """The levels from 0 on whose files are whole and belong to this job."""
    records: list[Record] = []
    while (path := folder.checkpoint(len(records))).exists():
        try:
            with zipfile.ZipFile(path) as archive:
                whole = archive.testzip() is None
            with np.load(path) as arrays:
                header = _header(arrays)
                whole &= sorted(arrays.files) == header["arrays"]
            other = [key for key, own in _identity(job).items() if header["identity"][key] != own]
            if released := header["identity"]["solver version"][0] in RELEASED_SOLVERS:
                other = [key for key in other if key != "solver version"]
            record = None if other else Record(**header["record"])
        except Exception:  # a damaged zip file can fail in almost any way
            whole, other, record = False, [], None
        if not whole or record is None or record.level["level"] != len(records):
            cause = f"is from another {IN_WORDS.get(other[0], other[0])}" if other else "is damaged"
            note(f"checkpoint {path} {cause} and is not used")
            break
        if released:
            _take_over(path, job)
        records.append(record)
    return records


def restore(folder: RunFolder, job: Job, last: int) -> Handover:
    mesh = job.problem.mesh
    for level in range(last + 1):
        with np.load(folder.checkpoint(level)) as arrays:
            marked = np.unpackbits(arrays["marked"], count=mesh.elements).view(bool)
        if level < last:
            mesh = bisect(mesh, marked).mesh
    with np.load(folder.checkpoint(last)) as arrays:
        header = _header(arrays)
        functions = {
            key.removeprefix(STATE): arrays[key] for key in arrays if key.startswith(STATE)
        }
        state = header["state"] | functions
        return Handover(last, job.space(mesh), arrays["u"], marked, header["first_norm"], state)
