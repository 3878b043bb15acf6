"""The rows of levels.csv, steps.csv and timings.csv."""

import csv
import dataclasses
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ilgpipe.method.levels import Level, Step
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
# Only for an estimator that certifies, so that other tables hold nothing but numbers.
CERTIFIED = ("energy_lower", "guaranteed")
OUTPUTS_START = ("level", "elements", "dofs")
# Of the columns that are not floats.
TYPES = dict.fromkeys(("level", "elements", "dofs", "steps", "step"), int) | {"guaranteed": bool}


def columns(table: str, certified: bool) -> tuple[str, ...]:
    return COLUMNS[table] + (CERTIFIED if certified and table == "levels" else ())


def level_row(level: Level) -> Row:
    names = columns("levels", certified=level.certificate is not None)
    return {name: getattr(level, name) for name in names} | {"steps": len(level.steps)}


def step_rows(level: Level) -> list[Row]:
    return [dataclasses.asdict(step) for step in level.steps]


def timing_row(level: Level, seconds: Mapping[str, float]) -> Row:
    return {"level": level.level} | {name: round(value, 6) for name, value in seconds.items()}


def outputs_text(names: list[str], rows: Iterable[Row]) -> str:
    """A spreadsheet cannot take a name for a formula, since none starts like one."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow([*OUTPUTS_START, *names])
    return header.getvalue() + csv_lines([*OUTPUTS_START, *names], rows)


def csv_lines(names: Sequence[str], rows: Iterable[Row]) -> str:
    """Numbers, in the shortest form that reads back as the same float, and true or false."""
    lines = (
        ["" if row[name] is None else str(row[name]).lower() for name in names] for row in rows
    )
    return "".join(",".join(line) + "\n" for line in lines)
