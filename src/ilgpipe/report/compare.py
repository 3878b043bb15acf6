"""The comparison of two sets of results. Times and provenance are not compared."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ilgpipe.errors import InputError
from ilgpipe.report.archive import opened
from ilgpipe.report.staleness import Staleness
from ilgpipe.runs.files.stored import load_run


def compare_results(first: Path, second: Path, rtol: float, atol: float) -> tuple[bool, list[str]]:
    """Return whether two folders or archives of results agree, and the lines of a report.

    Two numbers x and y agree if |x − y| ≤ atol + rtol max(|x|, |y|).
    """
    with opened(first) as root_a, opened(second) as root_b:
        a, b = _runs(root_a, first), _runs(root_b, second)
        # An archive leaves out what its config no longer asks for.
        extra = (_not_asked_for(root_a, a) - b.keys() if second.is_file() else set()) | (
            _not_asked_for(root_b, b) - a.keys() if first.is_file() else set()
        )
        found = {}
        for name in sorted((a.keys() | b.keys()) - extra):
            if name in a and name in b:
                found[name] = list(_differences(a[name], b[name], rtol, atol))
            else:
                found[name] = [f"only in {first if name in a else second}"]
    lines = [f"{name}: {difference}" for name in found for difference in found[name]]
    lines += [f"{name}: is not in the last config, and is not compared" for name in sorted(extra)]
    differing = sum(map(bool, found.values()))
    count = (
        f"{differing} of {len(found)} runs differ" if differing else f"all {len(found)} runs agree"
    )
    return not differing, [*lines, f"{count} (relative tolerance {rtol:g}, absolute {atol:g})"]


def _runs(root: Path, source: Path) -> dict[str, Path]:
    """Return the run folders under `root` by name. `source` is the path for error messages."""
    if (root / "levels.csv").exists():
        return {"run": root}
    base = root / "runs" if (root / "runs").is_dir() else root
    folders = {path.parent for name in ("levels.csv", "run.json") for path in base.rglob(name)}
    if not folders:
        raise InputError(f"{source}: holds no runs")
    return {folder.relative_to(base).as_posix(): folder for folder in folders}


def _not_asked_for(root: Path, runs: dict[str, Path]) -> set[str]:
    """Return the names of the runs that the workflow's last config does not list."""
    staleness = Staleness()
    staleness.read_workflow(root)
    return {name for name, path in runs.items() if staleness.asked and path not in staleness.asked}


def _differences(first: Path, second: Path, rtol: float, atol: float) -> Iterator[str]:
    try:
        a, b = load_run(first), load_run(second)
    except InputError as error:
        yield str(error)
        return
    if a.failed != b.failed:
        yield f"{a.info['status']} in A, but {b.info['status']} in B"
    if len(a.levels) != len(b.levels):
        yield f"{len(a.levels)} levels in A, but {len(b.levels)} in B"
    if in_levels := list(
        _table_differences("levels.csv", a.levels, b.levels, ["level"], rtol, atol)
    ):
        yield from in_levels  # the steps would say the same again
        return
    if len(a.outputs.columns) and len(b.outputs.columns):
        yield from _table_differences("outputs.csv", a.outputs, b.outputs, ["level"], rtol, atol)
    elif len(a.outputs.columns) or len(b.outputs.columns):
        yield f"outputs.csv: only in {'A' if len(a.outputs.columns) else 'B'}"
    if len(a.levels) == len(b.levels) and len(a.steps) != len(b.steps):
        yield f"{len(a.steps)} steps in A, but {len(b.steps)} in B"
    yield from _table_differences("steps.csv", a.steps, b.steps, ["level", "step"], rtol, atol)


def _table_differences(
    name: str, a: pd.DataFrame, b: pd.DataFrame, keys: list[str], rtol: float, atol: float
) -> Iterator[str]:
    """Yield a message for each column that differs, comparing rows with equal `keys`."""
    both = a.merge(b, on=keys, suffixes=("_a", "_b"))
    for column in a.columns.symmetric_difference(b.columns):
        yield f"{name}, {column}: only in {'A' if column in a else 'B'}"
    for column in a.columns.intersection(b.columns).drop(keys):
        x, y = both[f"{column}_a"], both[f"{column}_b"]
        close = (
            x == y
            if x.dtype == bool
            else (x - y).abs() <= atol + rtol * np.maximum(x.abs(), y.abs())
        )
        rows = np.flatnonzero(~(close | (x.isna() & y.isna())))
        if len(rows):
            where = ", ".join(f"{key} {both[key][rows[0]]}" for key in keys)
            yield (
                f"{name}, {column}: differs in {len(rows)} row(s), first at {where}: "
                f"{x[rows[0]]} in A, {y[rows[0]]} in B"
            )
