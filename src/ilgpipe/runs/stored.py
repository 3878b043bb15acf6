"""Reads a run folder."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ilgpipe.errors import InputError
from ilgpipe.runs.folder import FORMAT_VERSION, RunFolder
from ilgpipe.runs.tables import COLUMNS, TYPES, columns


@dataclass(frozen=True)
class Run:
    """A run that has ended. `info` is its run.json."""

    path: Path
    levels: pd.DataFrame
    steps: pd.DataFrame
    timings: pd.DataFrame
    info: dict[str, Any]

    @property
    def failed(self) -> bool:
        return bool(self.info["status"] != "finished")

    @property
    def meshes(self) -> dict[int, Path]:
        """The mesh file of each level that has one."""
        paths = {level: RunFolder(self.path).mesh(level) for level in range(len(self.levels))}
        return {level: path for level, path in paths.items() if path.exists()}


def load_run(path: str | os.PathLike[str]) -> Run:
    """The tables of a finished or failed run, with every float as it was computed."""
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
    return Run(folder.path, info=info, **tables)


def read_json(path: Path, *required: str) -> dict[str, Any]:
    """One of our versioned JSON files."""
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
