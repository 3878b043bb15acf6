"""The columns and rows of levels.csv, steps.csv, timings.csv and outputs.csv."""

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
# levels.csv has these columns only with an estimator that certifies, so that the tables of other
# runs hold nothing but numbers.
CERTIFIED = ("energy_lower", "guaranteed")
# outputs.csv starts with these columns, and then has one for each output.
OUTPUTS_START = ("level", "elements", "dofs")
# These are the types of the columns that do not hold floats.
TYPES = dict.fromkeys(("level", "elements", "dofs", "steps", "step"), int) | {"guaranteed": bool}


def columns(table: str, certified: bool) -> tuple[str, ...]:
    """Return the column names of a table. `certified` adds those of a guaranteed estimator."""
    return COLUMNS[table] + (CERTIFIED if certified and table == "levels" else ())


def level_row(level: Level) -> Row:
    """Return a level's row of levels.csv."""
    names = columns("levels", certified=level.certificate is not None)
    return {name: getattr(level, name) for name in names} | {"steps": len(level.steps)}


def step_rows(level: Level) -> list[Row]:
    """Return a level's rows of steps.csv, one for each step of the iteration."""
    return [dataclasses.asdict(step) for step in level.steps]


def timing_row(level: Level, seconds: Mapping[str, float]) -> Row:
    """Return a level's row of timings.csv, rounded to microseconds."""
    return {"level": level.level} | {name: round(value, 6) for name, value in seconds.items()}


def outputs_text(names: list[str], rows: Iterable[Row]) -> str:
    """Return the text of outputs.csv for the outputs with these names.

    The names need no escaping for spreadsheets: each starts with a letter or a digit, so none is
    taken for a formula.
    """
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow([*OUTPUTS_START, *names])
    return header.getvalue() + csv_lines([*OUTPUTS_START, *names], rows)


def csv_lines(names: Sequence[str], rows: Iterable[Row]) -> str:
    """Return the rows as lines of CSV, without a header.

    A number has the shortest form that reads back as the same float. A boolean is `true` or
    `false`, and None is an empty cell.
    """
    lines = (
        ["" if row[name] is None else str(row[name]).lower() for name in names] for row in rows
    )
    return "".join(",".join(line) + "\n" for line in lines)
