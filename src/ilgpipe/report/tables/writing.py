"""Writing of tables. The CSV file has all columns, and the typeset files have a selection."""

from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import pandas as pd

from ilgpipe.experiment.title import Title
from ilgpipe.files import write_text
from ilgpipe.method.certificate import proved_digits
from ilgpipe.report.study import Case
from ilgpipe.report.tables import escaping
from ilgpipe.report.tables.claims import claims_table
from ilgpipe.report.tables.rates import WINDOW, bounds_table, effort_table, rates_table
from ilgpipe.report.tables.typesetting import Table

MISSING = "–"
EFFORT_NOTE = (
    "Seconds are processor time, without start-up and writing. Runs end on meshes of different "
    "sizes, so the time is also given over the sum of their elements."
)
BOUNDS_NOTE = (
    "On a guaranteed level the two energies enclose the exact one, and for m > 0 the estimate "
    "bounds the error. The effectivity range is over all meshes, and the rest is from the last."
)

Cell = Callable[[Mapping[str, Any]], str]
"""A function that turns a row of the CSV file into the text of one typeset cell."""


def write_tables(cases: list[Case], folder: Path) -> list[Path]:
    """Write the tables that cover all experiments, and return their paths without suffixes."""
    tables = {"claims": (claims := claims_table(cases), _claims(claims))}
    if cases := [case for case in cases if not case.point]:  # a sweep has a table of its own
        tables["rates"] = (rates := rates_table(cases), _rates(rates, cases))
    if any(case.is_beyond_the_paper for case in cases):
        tables["effort"] = (effort := effort_table(cases), _effort(effort, cases))
    if certified := [case for case in cases if case.is_certified]:
        tables["bounds"] = (bounds := bounds_table(certified), _bounds(bounds, certified))
    for name, (frame, table) in tables.items():
        write_table(folder / name, frame, table)
    return [folder / name for name in tables]


def write_table(path: Path, frame: pd.DataFrame, table: Table) -> None:
    """Write `frame` as CSV, and `table` as Markdown, LaTeX and HTML.

    `path` has no suffix, though its name may hold dots.
    """
    texts = {"csv": _csv(frame), "md": table.markdown(), "tex": table.latex(), "html": table.html()}
    for kind, text in texts.items():
        write_text(Path(f"{path}.{kind}"), text)


def _csv(frame: pd.DataFrame) -> str:
    rows = [frame.columns, *frame.astype(object).where(frame.notna(), "").to_numpy()]
    return "".join(",".join(map(escaping.csv_field, row)) + "\n" for row in rows)


def number_cell(column: str, form: str) -> Cell:
    """Return a cell that prints a column in the format `form`, or a dash for a missing value."""
    return lambda row: (
        MISSING if pd.isna(row[column]) else format(row[column], form).replace("-", "−")
    )


def end_cell(lower: str, upper: str, rounding: str) -> Cell:
    """Return a cell that prints one end of an enclosure, rounded outwards.

    ROUND_FLOOR selects the column `lower`, and ROUND_CEILING the column `upper`. The cell has two
    digits more than the enclosure proves, and at least seven.
    """

    def cell(row: Mapping[str, Any]) -> str:
        if pd.isna(row[lower]):
            return number_cell(upper, ".7g")(row) if rounding == ROUND_CEILING else MISSING
        digits = max(proved_digits(row[lower], row[upper]) + 2, 7)
        end = row[upper if rounding == ROUND_CEILING else lower]
        return f"{Context(digits, rounding).create_decimal(float(end)):g}".replace("-", "−")

    return cell


def _unless_failed(cell: Cell) -> Cell:
    return lambda row: cell(row) if row["status"] == "finished" else "failed"


def _effectivity(row: Mapping[str, Any]) -> str:
    ends = (number_cell(f"effectivity_{end}", ".1f")(row) for end in ("min", "max"))
    return "–".join(dict.fromkeys(ends))


def _by_experiment(
    frame: pd.DataFrame, cases: list[Case], cells: dict[str, Cell], note: str
) -> Table:
    """Return a table with a row for each run, grouped under the titles of the experiments."""
    groups: dict[str, tuple[Title, list[list[str]]]] = {}
    for case, row in zip(cases, frame.to_dict("records"), strict=True):
        _, rows = groups.setdefault(case.experiment, (Title(case.title, case.title_math), []))
        labels = [case.iteration_label, case.estimator_label]
        rows.append(labels + [cell(row) for cell in cells.values()])
    failures = [
        f"{case.name} failed: {case.run.info['message']}." for case in cases if case.run.failed
    ]
    doubts = dict.fromkeys(
        f"The bound for {case.experiment} is no guarantee: {case.doubts}."
        for case in cases
        if case.doubts
    )
    columns = {"iteration": "l", "estimator": "l"} | dict.fromkeys(cells, "r")
    return Table(columns, list(groups.values()), [note, *failures, *doubts])


def _rates(rates: pd.DataFrame, cases: list[Case]) -> Table:
    exact = [case.has_exact for case in cases]
    cells = {
        "fit from": number_cell("fit_from_elements", "d"),
        "last elements": number_cell("elements", "d"),
        "total steps": number_cell("total_steps", "d"),
        "error rate": _unless_failed(number_cell("error_rate", ".3f")),
        "discr. rate": _unless_failed(number_cell("discretization_rate", ".3f")),
        "lin. rate": _unless_failed(number_cell("linearization_rate", ".3f")),
        "effectivity": _effectivity,
        "last error": number_cell("last_error", ".2e"),
        "last estimate": number_cell("last_estimate", ".2e"),
        "last energy": number_cell("last_energy", ".7g"),
    }
    if not any(exact):
        del cells["error rate"], cells["effectivity"], cells["last error"]
    if all(exact):
        del cells["last estimate"], cells["last energy"]
    return _by_experiment(rates, cases, cells, WINDOW)


def _effort(effort: pd.DataFrame, cases: list[Case]) -> Table:
    cells = {
        "levels": number_cell("levels", "d"),
        "last elements": number_cell("elements", "d"),
        "total steps": _unless_failed(number_cell("total_steps", "d")),
        "most steps": _unless_failed(number_cell("most_steps", "d")),
        "seconds": _unless_failed(number_cell("seconds", ".2f")),
        "μs per element": _unless_failed(number_cell("microseconds_per_element", ".2f")),
        "last energy": number_cell("last_energy", ".7g"),
    }
    return _by_experiment(effort, cases, cells, EFFORT_NOTE)


def _bounds(bounds: pd.DataFrame, cases: list[Case]) -> Table:
    cells = {
        "guaranteed levels": _unless_failed("{0[guaranteed_levels]} of {0[levels]}".format),
        "estimate rate": number_cell("estimate_rate", ".3f"),
        "effectivity": _effectivity,
        "error": number_cell("last_error", ".2e"),
        "estimate": number_cell("last_estimate", ".2e"),
        "lower energy": end_cell("last_energy_lower", "last_energy", ROUND_FLOOR),
        "energy": end_cell("last_energy_lower", "last_energy", ROUND_CEILING),
    }
    if not any(case.has_exact for case in cases):
        del cells["effectivity"], cells["error"]
    return _by_experiment(bounds, cases, cells, BOUNDS_NOTE)


def _claims(claims: pd.DataFrame) -> Table:
    groups = []
    for row in claims.to_dict("records"):
        verdict = row["verdict"]
        if row["runs_tested"]:
            verdict += f" ({row['runs_holding']} of {row['runs_tested']} runs)"
        measured = row["measured"].replace("-", "−") or MISSING
        if row["exceptions"]:
            measured += f". Not met by {row['exceptions']}"
        groups.append(("", [[row["statement"], row["criterion"], measured, verdict]]))
    widths = {"statement": 0.24, "criterion": 0.24, "measured": 0.32, "verdict": 0.13}
    return Table({name: rf"p{{{share}\linewidth}}" for name, share in widths.items()}, groups, [])
