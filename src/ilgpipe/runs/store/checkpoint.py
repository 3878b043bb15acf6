"""A checkpoint is one small file for each finished level: its rows, its marks and its iterate.

The mesh is not stored. Replaying the marks rebuilds it, with the same numbering and hierarchy,
and a stored digest confirms that it is the mesh on which the level was solved.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.files import replacing
from ilgpipe.limits import raise_if_denied
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.certificate import RelativeGap
from ilgpipe.method.levels import Handover
from ilgpipe.runs.files.tables import Row
from ilgpipe.runs.job import Job, MeshHandover
from ilgpipe.runs.store.folder import FORMAT_VERSION, RunFolder
from ilgpipe.runs.store.mesh_digest import MeshDigest
from ilgpipe.runs.store.provenance import Maker, solver_digest, this_process

# The arrays of an iteration's state are stored under their names with this prefix.
STATE = "state_"
# A checkpoint that names no version was written by this one.
FIRST_VERSION = "0.1.0"


@dataclass(frozen=True)
class Record:
    """A finished level's rows of the tables, and the facts that decide whether the run goes on."""

    level: Row
    steps: list[Row]
    timing: Row
    exact: bool
    mesh_checksum: int | None
    doubts: Sequence[str] = ()
    unresolved: Sequence[str] | None = None
    """The warnings about the level's mesh, or None if its release did not check for them."""
    fields: Sequence[str] = ()
    """The fields that its mesh file holds beside u and the indicator."""
    notes: Sequence[str] = ()
    gap: Sequence[float] | None = None
    """A `RelativeGap`, if the level has one. Before version 0.4 none has."""

    @property
    def relative_gap(self) -> RelativeGap | None:
        """The relative width of the level's enclosure, if it has one."""
        return RelativeGap(*self.gap) if self.gap else None

    def rows(self, table: str) -> list[Row]:
        """Return the level's rows of levels.csv, steps.csv or timings.csv."""
        return {"levels": [self.level], "steps": self.steps, "timings": [self.timing]}[table]


@dataclass(frozen=True)
class Checkpoint:
    """The description of an undamaged checkpoint file, without its arrays."""

    path: Path
    record: Record
    problem: str
    iteration: str | None
    engine: str | None
    """The first version stored neither the iteration nor the engine."""
    maker: Maker
    link: int
    """A checksum of the level's row and marks, which decide what comes next."""
    after: int | None
    """The link of the level before. It is None for level 0, and in the first version."""

    @property
    def level(self) -> int:
        """The number of the level."""
        return int(self.record.level["level"])

    @property
    def version(self) -> str:
        """The version of ilgpipe that computed the level."""
        return str(self.maker["versions"]["ilgpipe"])

    def follows(self, other: "Checkpoint") -> bool:
        """Return whether this level was computed from the other."""
        return self.after == other.link or (self.after is None and self.maker == other.maker)


def save(
    path: Path, job: Job, record: Record, level: MeshHandover, before: Checkpoint | None
) -> Checkpoint:
    """Write the checkpoint of a finished level, which follows the checkpoint `before`."""
    functions = {name: v for name, v in level.state.items() if isinstance(v, np.ndarray)}
    arrays: dict[str, Any] = {"marked": np.packbits(level.marked), "u": level.u}
    arrays |= {STATE + name: function for name, function in functions.items()}
    header = {
        "arrays": sorted(["header", *arrays]),
        "identity": {
            "format": FORMAT_VERSION,
            "solver version": [solver_digest(), np.__version__],
            "problem": job.fingerprint,
        },
        "maker": this_process(job.workers.threads),
        "after": before and before.link,
        "iteration": job.iteration_name,
        "engine": job.engine,
        "mesh": MeshDigest.of(level.space.mesh),
        "record": vars(record),
        "first_norm": level.first_norm,
        "state": {name: value for name, value in level.state.items() if name not in functions},
    }
    return _write(path, header, arrays)


def with_mesh(stored: Checkpoint, mesh_checksum: int | None, names: Sequence[str]) -> Checkpoint:
    """Rewrite a checkpoint whose mesh file has been written later, with these fields."""
    with np.load(stored.path) as file:
        header, arrays = _header(file), {name: file[name] for name in file if name != "header"}
    header["record"] |= {"mesh_checksum": mesh_checksum, "fields": names}
    return replace(
        _write(stored.path, header, arrays),
        record=replace(stored.record, mesh_checksum=mesh_checksum, fields=names),
    )


def read(path: Path) -> Checkpoint | None:
    """Return the description of a checkpoint file, or None if the file is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            whole = archive.testzip() is None
        with np.load(path) as arrays:
            header = _header(arrays)
            if (version := header["identity"]["format"]) > FORMAT_VERSION:
                raise InputError(f"{path}: format {version} needs a newer ilgpipe")
            whole &= sorted(arrays.files) == header["arrays"]
            return _described(path, header, arrays["marked"]) if whole else None
    except (InputError, PermissionError):
        raise
    except Exception as error:  # A damaged zip file can fail in almost any way.
        raise_if_denied(error)
        return None


def iterate(stored: Checkpoint) -> Array:
    """Return the stored iterate u."""
    with np.load(stored.path) as arrays:
        return np.asarray(arrays["u"])


def _write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> Checkpoint:
    text = json.dumps(header, default=lambda number: number.item())
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays)
    return _described(path, json.loads(text), arrays["marked"])


def _header(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return dict(json.loads(arrays["header"].tobytes()))


def _described(path: Path, header: dict[str, Any], marked: Array) -> Checkpoint:
    identity, known = header["identity"], {field.name for field in fields(Record)}
    record = Record(**{key: value for key, value in header["record"].items() if key in known})
    solver, numpy = identity["solver version"]
    first = {"solver": solver, "versions": {"ilgpipe": FIRST_VERSION, "numpy": numpy}}
    return Checkpoint(
        path,
        record,
        identity["problem"],
        header.get("iteration"),
        header.get("engine"),
        header.get("maker", first),
        isal_zlib.crc32(json.dumps(record.level).encode() + marked.tobytes()),
        header.get("after"),
    )


def restore(folder: RunFolder, job: Job, last: int) -> MeshHandover:
    """Rebuild the mesh and the space of a stored level, with its iterate and its state."""
    return next(restored(folder, job, [last]))


def restored(folder: RunFolder, job: Job, wanted: Sequence[int]) -> Iterator[MeshHandover]:
    """Rebuild the wanted levels, which must be in rising order, in one replay of the marks."""
    mesh = job.problem.mesh
    for level in range(wanted[-1] + 1 if wanted else 0):
        with np.load(path := folder.checkpoint(level)) as file:
            header = _header(file)
            _check_replayed(mesh, header, path)
            marked = np.unpackbits(file["marked"], count=mesh.elements).view(bool)
            arrays = dict(file) if level in wanted else None
        if arrays:
            state = header["state"] | {
                key.removeprefix(STATE): arrays[key] for key in arrays if key.startswith(STATE)
            }
            yield Handover(level, job.space(mesh), arrays["u"], marked, header["first_norm"], state)
        if level < wanted[-1]:
            mesh = bisect(mesh, marked, job.problem.degree).mesh


def _check_replayed(mesh: Triangulation, header: dict[str, Any], path: Path) -> None:
    """Refuse to put a level's coefficients on another mesh. Before 0.5 no digest was stored."""
    is_same = mesh.elements == header["record"]["level"]["elements"] and (
        "mesh" not in header or MeshDigest(*header["mesh"]).matches(mesh)
    )
    if not is_same:
        version = header["maker"]["versions"]["ilgpipe"] if "maker" in header else FIRST_VERSION
        raise InputError(
            f"{path}: the stored marks now give another mesh than the one on which this level was "
            f"solved. Continue the run with ilgpipe {version}, or start it again with --fresh; "
            "the stored levels are kept either way"
        )
