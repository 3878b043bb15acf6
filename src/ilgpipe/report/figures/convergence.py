"""The paper's figure: iterations down, estimators across, each against the number of elements."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ilgpipe.report.figures.canvas import Canvas, drawing, logarithmic, look, positive
from ilgpipe.report.study import Case, Study

CURVES = {
    "error": "true error",
    "discretization": "discretization",
    "linearization": "linearization",
}


def draw_convergence(study: Study, cases: list[Case], path: Path) -> None:
    rows, columns = len(study.iterations), len(study.estimators)
    height = 0.1 + (0.38 if columns > 1 or rows > 1 else 0.6) * rows
    with drawing(study, path, height, fixed_height=True) as canvas:
        grid = canvas.figure.subplots(
            2 * rows, columns, squeeze=False, sharex=True, height_ratios=[3, 1] * rows
        )
        panels, strips = grid[0::2], grid[1::2]
        for family in (*panels, strips):
            for axes in family.flat[1:]:
                axes.sharey(family.flat[0])
        for case, panel, strip in zip(cases, panels.flat, strips.flat, strict=True):
            _draw_panel(canvas, case, panel, columns)
            _draw_strip(canvas, case, strip)
        for row in panels:
            logarithmic(*row)
        for panel, strip in zip(panels[:, 0], strips[:, 0], strict=True):
            panel.set_ylabel("error and estimators" if cases[0].has_exact else "estimators")
            strip.set_ylabel("effectivity" if cases[0].has_exact else "energy")
        for axes in grid[:, 1:].flat:
            axes.tick_params(labelleft=False)
        for axes in grid[-1]:
            axes.set_xlabel("elements")
        canvas.figure.align_ylabels()
        doubts = next((case.doubts for case in cases if case.doubts), "")
        canvas.title(cases[0].title + f" (no guarantee: {doubts})" * bool(doubts))
        canvas.legend(*panels.flat, *strips.flat)


def _draw_panel(canvas: Canvas, case: Case, axes: Axes, columns: int) -> None:
    levels, prefix, share = case.run.levels, case.prefix, 1 / columns
    elements = levels["elements"]
    canvas.record(f"{prefix}_elements", elements)
    for index, (column, label) in enumerate(CURVES.items()):
        if column != "error" or case.has_exact:
            axes.plot(elements, positive(levels[column]), label=label, gid=column, **look(index))
            canvas.record(f"{prefix}_{column}", levels[column])
    if case.is_certified:
        style = look(len(CURVES) + 1)
        axes.plot(elements, positive(levels["estimate"]), label="bound", gid="estimate", **style)
        canvas.record(f"{prefix}_estimate", levels["estimate"])
    estimate = positive(levels["discretization"])
    if len(levels) > 1 and estimate.notna().all():
        slope = (elements / elements.iloc[-1]) ** (-case.degree / 2)
        slope *= 2.5 * estimate.iloc[-1]
        exponent = f"{case.degree}/2" if case.degree % 2 else case.degree // 2
        axes.plot(
            elements, slope, label=f"slope $-{exponent}$", gid="maths",
            color="0.5", linestyle="-", linewidth=0.7, marker="",
        )  # fmt: skip
        canvas.record(f"{prefix}_slope", slope)
    canvas.panel_title(axes, case.label, columns)
    if case.run.failed:
        canvas.notice(axes, f"Failed: {case.run.info['message']}", share)
    elif case.run.info["reason"] == "exact" and len(levels) == 1:
        canvas.notice(axes, "The solution on the first mesh is exact.", share)


def _draw_strip(canvas: Canvas, case: Case, axes: Axes) -> None:
    column, label = ("effectivity", "effectivity index") if case.has_exact else ("energy", "energy")
    levels = case.run.levels
    axes.plot(levels["elements"], levels[column], label=label, gid=column, **look(len(CURVES)))
    canvas.record(f"{case.prefix}_{column}", levels[column])
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=2))
    axes.margins(y=0.2)
