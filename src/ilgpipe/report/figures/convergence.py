"""The paper's convergence figure, with a row for each iteration and a column for each estimator."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ilgpipe.report.figures.canvas import Canvas, Styled, drawing, logarithmic, look, positive
from ilgpipe.report.figures.energy import DISTANCE, distance_label, extrapolated_energy
from ilgpipe.report.figures.lettering import AXIS_LABELS, NORM, title_of
from ilgpipe.report.figures.slopes import SLOPE_LOOK, slope_label, slope_through
from ilgpipe.report.study import Case
from ilgpipe.runs.files.stored import Run

CURVES = {
    "error": "true error",
    "discretization": "discretization",
    "linearization": "linearization",
}


def draw_convergence(study: Styled, cases: list[Case], path: Path) -> None:
    """Draw the error and the estimator's parts against the elements, in a panel for each run.

    A strip under each panel shows the effectivity index. Without an exact solution the strip shows
    the distance from the extrapolated energy or, failing that, the energy itself.
    """
    columns = len({case.estimator for case in cases})
    rows, has_exact = len(cases) // columns, cases[0].has_exact
    height = 0.1 + (0.38 if columns > 1 or rows > 1 else 0.6) * rows
    limit = None if has_exact else extrapolated_energy(cases)
    with drawing(study, path, height, fixed_height=True) as canvas:
        ratios = [3, 1] if limit is None else [2, 1]
        grid = canvas.figure.subplots(
            2 * rows, columns, squeeze=False, sharex=True, height_ratios=ratios * rows
        )
        panels, strips = grid[0::2], grid[1::2]
        for family in (*panels, strips):
            for axes in family.flat[1:]:
                axes.sharey(family.flat[0])
        for case, panel, strip in zip(cases, panels.flat, strips.flat, strict=True):
            _draw_panel(canvas, case, panel, columns)
            _draw_strip(canvas, case, strip, limit)
        for row in panels:
            logarithmic(*row)
            if not any(np.size(line.get_xdata()) for axes in row for line in axes.lines):
                row[0].tick_params(which="both", labelleft=False)  # its limits are made up
        if limit is not None:
            _distance_scale(*strips.flat)
            canvas.record("extrapolated_energy", [limit])
        for panel, strip in zip(panels[:, 0], strips[:, 0], strict=True):
            panel.set_ylabel(axis_label(has_exact, "\n" if rows > 1 else " "))
            energy = "energy" if limit is None else DISTANCE
            strip.set_ylabel("effectivity" if has_exact else energy, fontsize="small")
        for axes in grid[:, 1:].flat:
            axes.tick_params(which="both", labelleft=False)
        for axes in grid[-1]:
            axes.set_xlabel("elements")
        canvas.figure.align_ylabels()
        doubts = next((case.doubts for case in cases if case.doubts), "")
        canvas.title(title_of(cases[0]) + f" (no guarantee: {doubts})" * bool(doubts))
        canvas.legend(*panels.flat, *strips.flat, entry_width=1.25 if limit is None else 2)


def axis_label(has_exact: bool, gap: str = " ") -> str:
    """Return the label of the error axis. `gap` is the space or line break in its middle."""
    return (
        f"{AXIS_LABELS['error']}{gap}and estimators" if has_exact else f"estimators of{gap}{NORM}"
    )


def outcome(run: Run) -> str:
    """Return a few words on an unusual end of the run, or "". The tables have the full message."""
    if run.failed:
        return f"failed on level {len(run.levels)}"
    if run.info.get("warnings"):
        return "with a warning"
    return "exact on the first mesh" * (run.info["reason"] == "exact" and len(run.levels) == 1)


def plot_curves(
    axes: Axes, levels: pd.DataFrame, rate: Fraction, has_exact: bool
) -> dict[str, pd.Series]:
    """Plot one run's error, estimator parts and optimal slope, and return the plotted numbers."""
    elements = levels["elements"]
    numbers = {"elements": elements}
    curves = [(index, *curve) for index, curve in enumerate(CURVES.items())][not has_exact :]
    if "guaranteed" in levels:
        label = "bound, if m > 0" if levels["guaranteed"].all() else "bound, if guaranteed"
        curves.append((len(CURVES) + 1, "estimate", label))
    for index, column, label in curves:
        axes.plot(elements, positive(levels[column]), label=label, gid=column, **look(index))
        numbers[column] = levels[column]
    estimate = positive(levels["discretization"])
    if len(levels) > 1 and estimate.notna().all():
        numbers["slope"] = slope_through(elements, 2.5 * estimate.iloc[-1], rate)
        label = f"slope {slope_label(rate)}"
        axes.plot(elements, numbers["slope"], label=label, gid="maths", **SLOPE_LOOK)
    return numbers


def _draw_panel(canvas: Canvas, case: Case, axes: Axes, columns: int) -> None:
    for name, values in plot_curves(
        axes, case.run.levels, case.run.optimal_rate, case.has_exact
    ).items():
        canvas.record(f"{case.prefix}_{name}", values)
    canvas.panel_title(axes, case.label, columns)
    if words := outcome(case.run):
        canvas.notice(axes, words, 1 / columns)


def _draw_strip(canvas: Canvas, case: Case, axes: Axes, limit: float | None) -> None:
    """Draw the strip under a panel. `limit` is the extrapolated energy, or None."""
    column, label = ("effectivity", "effectivity index") if case.has_exact else ("energy", "energy")
    levels = case.run.levels
    values, gid = levels[column], column
    canvas.record(f"{case.prefix}_{column}", values)
    if limit is not None:
        canvas.record(f"{case.prefix}_energy_distance", abs(values - limit))
        values, label, gid = positive(abs(values - limit)), distance_label(limit), "maths"
    axes.plot(levels["elements"], values, label=label, gid=gid, **look(len(CURVES)))
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=2))
    axes.margins(y=0.2 if limit is None else 0.1)


def _distance_scale(*strips: Axes) -> None:
    """Give the strips a logarithmic scale with few ticks, but at least two."""
    logarithmic(*strips)
    low, high = strips[0].get_ylim()
    if high < 100 * low:
        middle = low * (high / low) ** 0.5
        strips[0].set_ylim(middle / 10, middle * 10)
    strips[0].yaxis.set_major_locator(LogLocator(numticks=4))
    strips[0].yaxis.set_minor_locator(NullLocator())
