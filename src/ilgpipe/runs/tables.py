"""The rows of levels.csv, steps.csv and timings.csv."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from ilgpipe.method.loop import Level, Step
from ilgpipe.timing import PHASES

Row = dict[str, Any]

COLUMNS = {
    "levels": (
        *("level", "elements", "dofs", "steps", "error"),
        *("discretization", "linearization", "estimate", "effectivity", "energy"),
    ),
    "steps": tuple(field.name for field in dataclasses.fields(Step)),
    "timings": ("level", *PHASES, "total", "cpu"),
}


def level_row(level: Level) -> Row:
    return {name: getattr(level, name) for name in COLUMNS["levels"]} | {"steps": len(level.steps)}


def step_rows(level: Level) -> list[Row]:
    return [dataclasses.asdict(step) for step in level.steps]


def timing_row(level: Level, seconds: Mapping[str, float]) -> Row:
    return {"level": level.level} | {name: round(value, 6) for name, value in seconds.items()}


def csv_lines(table: str, rows: Iterable[Row]) -> str:
    """Numbers only, in the shortest form that reads back as the same float."""
    lines = (
        ["" if row[name] is None else str(row[name]) for name in COLUMNS[table]] for row in rows
    )
    return "".join(",".join(line) + "\n" for line in lines)
