"""The reader of a run folder, and the `Run` that it returns."""

import json
import numbers
import os
import warnings
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.runs.files.mesh_function import MeshFunction, read_level
from ilgpipe.runs.files.tables import COLUMNS, OUTPUTS_START, TYPES, columns
from ilgpipe.runs.store.folder import FORMAT_VERSION, RunFolder


@dataclass(frozen=True)
class Run:
    """A run that has ended, as read from its folder.

    `levels`, `steps` and `timings` hold the CSV tables of those names, and `info` holds run.json.
    """

    path: Path
    levels: pd.DataFrame
    steps: pd.DataFrame
    timings: pd.DataFrame
    info: dict[str, Any]
    outputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The table outputs.csv. It is empty if the experiment has no outputs."""

    @property
    def failed(self) -> bool:
        """True if the run failed. The levels that it finished can still be read."""
        return bool(self.info["status"] != "finished")

    @property
    def meshes(self) -> dict[int, Path]:
        """The path of the mesh file of each level that has one."""
        paths = {level: RunFolder(self.path).mesh(level) for level in range(len(self.levels))}
        return {level: path for level, path in paths.items() if path.exists()}

    @property
    def dimension(self) -> int:
        """The dimension of the domain, 2 or 3."""
        return int(self.info.get("dimension", 2))

    @property
    def optimal_rate(self) -> Fraction:
        """The best rate p/d for degree p in dimension d: the error falls like elements^(−p/d)."""
        return Fraction(self.info["experiment"]["degree"], self.dimension)

    def __call__(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, level: int | None = None
    ) -> Array:
        """Evaluate u at points, by default on the last level. It is NaN outside the domain."""
        function = self.function(level)
        if self.failed and level is None:
            warnings.warn(
                f"{self.path}: the run failed, so this is u on level {self.level_number(None)}",
                stacklevel=2,
            )
        return function(x, y, z)

    def level_number(self, level: int | None) -> int:
        """Return a level's number from 0. None is the last level, and −1, −2, … count back."""
        count = len(self.levels)
        if not count:
            raise InputError(f"{self.path}: has no level, since the run failed on its first mesh")
        if level is None:
            return count - 1
        if not isinstance(level, numbers.Integral) or not -count <= level < count:
            raise InputError(f"{self.path}: has no level {level!r}, only 0 to {count - 1}")
        return int(level) % count

    def function(self, level: int | None = None) -> MeshFunction:
        """Return the solution on a level, by default the last, from that level's mesh file."""
        number = self.level_number(level)
        if number not in self._last_read:
            function = self._read(number)
            self._last_read.clear()
            self._last_read[number] = function
        return self._last_read[number]

    @cached_property
    def _last_read(self) -> dict[int, MeshFunction]:
        """A cache that holds only the level that was read last."""
        return {}

    def _read(self, level: int) -> MeshFunction:
        folder = RunFolder(self.path)
        # Another problem's solution can have a mesh of the same size under the same name.
        now = read_json(folder.summary, "digests") if folder.summary.exists() else {}
        if now.get("digests", {}).get("problem") != self.info["digests"]["problem"]:
            raise InputError(f"{self.path}: no longer holds the run that was loaded; load it again")
        if not folder.mesh(level).exists():
            choice = "final" if level == len(self.levels) - 1 and not self.failed else "all"
            raise InputError(
                f"{self.path}: the mesh of level {level} is not stored; repeat the solve into "
                f'this folder with --meshes {choice} (meshes="{choice}" in Python, '
                f"meshes: {choice} in a workflow's config)"
            )
        degree, elements = self.info["experiment"]["degree"], self.levels["elements"].iloc[level]
        return read_level(folder.mesh(level), self.dimension, degree, elements)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read a finished or failed run from its folder."""
    folder = RunFolder(Path(path))
    if not folder.summary.is_file():
        cause = "the run is unfinished" if folder.table("levels").exists() else "not a run folder"
        raise InputError(f"{path}: no run.json: {cause}")
    info = read_json(
        folder.summary, "status", "levels", "reason", "message", "experiment", "digests"
    )
    tables = {
        name: _read_table(folder.table(name), columns(name, certified="doubts" in info))
        for name in COLUMNS
    }
    if len(tables["levels"]) != info["levels"]:
        raise InputError(
            f"{folder.table('levels')}: has {len(tables['levels'])} levels, "
            f"but run.json says {info['levels']}"
        )
    if wanted := info["experiment"].get("outputs"):
        names, has_died = (*OUTPUTS_START, *wanted), info["status"] != "finished"
        if has_died and not folder.outputs.exists():
            tables["outputs"] = pd.DataFrame(columns=list(names), dtype=float)
        else:
            tables["outputs"] = _read_table(folder.outputs, names)
    return Run(folder.path, info=info, **tables)


def read_json(path: Path, *required: str) -> dict[str, Any]:
    """Read one of ilgpipe's JSON files, and check its format version and `required` keys."""
    try:
        content = json.loads(path.read_bytes())
        version, missing = int(content["format_version"]), set(required) - set(content)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: cannot be read ({type(error).__name__}: {error})") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version: {version} needs a newer ilgpipe")
    if missing:
        raise InputError(f"{path}: {min(missing)}: this key is missing")
    return dict(content)


def _read_table(path: Path, names: tuple[str, ...]) -> pd.DataFrame:
    types = {name: TYPES.get(name, float) for name in names}
    try:
        return pd.read_csv(path, dtype=types, usecols=list(names))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from None
