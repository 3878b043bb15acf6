"""The guaranteed bound beside the paper's estimates, and its enclosure of the energy."""

from pathlib import Path

from matplotlib.axes import Axes

from ilgpipe.report.figures.canvas import Canvas, drawing, logarithmic, look, positive
from ilgpipe.report.study import Case, Study


def draw_bound(study: Study, cases: list[Case], path: Path) -> None:
    """For the iteration that finished in the fewest steps."""
    bounded = min(
        (case for case in cases if case.is_certified),
        key=lambda case: (case.run.failed, case.run.levels["steps"].sum()),
    )
    shown = [case for case in cases if case.iteration == bounded.iteration]
    with drawing(study, path, height=0.45) as canvas:
        panels = canvas.figure.subplots(1, 2 + bounded.has_exact, sharex=True)
        _draw_estimates(canvas, shown, "estimate", panels[0])
        if bounded.has_exact:
            _draw(canvas, bounded, "error", "true error", 0, panels[0])
            _draw_estimates(canvas, shown, "effectivity", panels[1])
            panels[1].axhline(1, color="black", linewidth=0.7, marker="")
            panels[1].set_ylim(bottom=0)
        logarithmic(panels[0])
        _draw(canvas, bounded, "energy", "energy", 4, panels[-1])
        _draw(canvas, bounded, "energy_lower", "lower energy", 5, panels[-1])
        panels[-1].set_title("enclosure of the energy")
        for axes in panels:
            axes.set_xlabel("elements")
        if bounded.run.failed:
            canvas.notice(panels[-1], f"Failed: {bounded.run.info['message']}", 1 / len(panels))
        verdict = f"; no guarantee: {bounded.doubts}" * bool(bounded.doubts)
        canvas.title(f"{bounded.title} ({bounded.iteration_label}{verdict})")
        canvas.legend(*panels, entry_width=2)


def _draw_estimates(canvas: Canvas, cases: list[Case], column: str, axes: Axes) -> None:
    for index, case in enumerate(cases, 1):
        label = f"{case.estimator_label} estimator{case.remark}"
        _draw(canvas, case, column, label, index, axes)
    axes.set_title(column)


def _draw(canvas: Canvas, case: Case, column: str, label: str, style: int, axes: Axes) -> None:
    levels = case.run.levels
    values = levels[column] if column.startswith("energy") else positive(levels[column])
    axes.plot(levels["elements"], values, label=label, gid=f"{column}{style}", **look(style))
    if f"{case.prefix}_elements" not in canvas.numbers:
        canvas.record(f"{case.prefix}_elements", levels["elements"])
    canvas.record(f"{case.prefix}_{column}", levels[column])
