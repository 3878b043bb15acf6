"""The table of a sweep, with a row for each run."""

from decimal import ROUND_CEILING, ROUND_FLOOR
from pathlib import Path

import pandas as pd

from ilgpipe.experiment.title import Title
from ilgpipe.report.point_labels import PointLabels
from ilgpipe.report.study import Case
from ilgpipe.report.tables.points import output_columns
from ilgpipe.report.tables.rates import FIT
from ilgpipe.report.tables.typesetting import Table
from ilgpipe.report.tables.writing import end_cell, number_cell, write_table

# At most this many messages of runs are printed under the table. The CSV file has all of them.
MOST_NOTES = 10
# This table maps a column of the CSV file to its typeset heading and its number format.
CELLS = {
    "elements": ("elements", "d"),
    "dofs": ("unknowns", "d"),
    "steps": ("total steps", "d"),
    "estimate": ("estimate", ".2e"),
    "error": ("error", ".2e"),
    "energy_lower": ("lower energy", ".7g"),
    "energy": ("energy", ".7g"),
    "error_rate": ("error rate", ".3f"),
    "discretization_rate": ("discr. rate", ".3f"),
}
# Each of these columns is typeset only if it is the quantity that the sweep's figure draws.
EXTRA_CELLS = {
    "linearization_rate": ("lin. rate", ".3f"),
    "cost": ("cost", ".2e"),
    "cost_to_common_accuracy": ("cost to common accuracy", ".2e"),
    "seconds": ("seconds", ".2f"),
}


def write_sweep(frame: pd.DataFrame, cases: list[Case], quantity: str, path: Path) -> None:
    """Write a sweep's table in each format. `frame` is the result of `points_table`."""
    shown = CELLS | {name: cell for name, cell in EXTRA_CELLS.items() if name == quantity}
    shown |= {name: (f" {name}", ".7g") for name in output_columns(cases).values()}
    shown = {
        name: cell for name, cell in shown.items() if name in frame and frame[name].notna().any()
    }
    printers = {name: number_cell(name, form) for name, (_, form) in shown.items()}
    if "guaranteed" in frame and "energy_lower" in shown:
        for name, rounding in (("energy_lower", ROUND_FLOOR), ("energy", ROUND_CEILING)):
            printers[name] = end_cell("energy_lower", "energy", rounding)
    labels = PointLabels([case.point for case in cases])
    groups: dict[Title, list[list[str]]] = {}
    notes = []
    for case, row in zip(cases, frame.to_dict("records"), strict=True):
        status = "failed" if case.run.failed else "warning" if row["message"] else "finished"
        cells = [printer(row) for printer in printers.values()]
        groups.setdefault(
            Title(case.title, case.title_math) + f" ({case.label} estimator)", []
        ).append(
            [*(labels.values[key][value] for key, value in case.point.items()), status, *cells]
        )
        if row["message"]:
            notes.append(
                f"{labels.of(case.point, case.point)} ({case.label}), {status}: {row['message']}."
            )
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [f"The CSV file has {len(notes) - MOST_NOTES} more such messages."]
    # The space keeps a key apart from a column of ours with the same heading.
    columns = {f"{key} ": "l" for key in labels.keys.values()} | {"status": "l"}
    columns |= {heading: "r" for heading, _ in shown.values()}
    write_table(path, frame, Table(columns, list(groups.items()), [FIT, *notes]))
