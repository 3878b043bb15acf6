"""The figure of the guaranteed bound beside the paper's estimates, and of the energy enclosure."""

from pathlib import Path

from matplotlib.axes import Axes

from ilgpipe.report.figures.canvas import Canvas, Styled, drawing, logarithmic, look, positive
from ilgpipe.report.figures.convergence import outcome
from ilgpipe.report.figures.energy import distance_label, extrapolated_energy
from ilgpipe.report.figures.lettering import NORM, title_of
from ilgpipe.report.study import Case


def draw_bound(study: Styled, cases: list[Case], path: Path) -> None:
    """Draw the estimates, their effectivity and the enclosure of the energy for one iteration.

    The iteration is the one whose run with the guaranteed estimator finished in the fewest steps.
    """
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
        panels[0].set_ylabel(NORM)
        _draw_enclosure(canvas, bounded, extrapolated_energy(cases), panels[-1])
        for axes in panels:
            axes.set_xlabel("elements")
        if bounded.run.failed:
            canvas.notice(panels[-1], outcome(bounded.run), 1 / len(panels))
        verdict = f"; no guarantee: {bounded.doubts}" * bool(bounded.doubts)
        canvas.title(title_of(bounded) + f" ({bounded.iteration_label}{verdict})")
        canvas.legend(*panels, entry_width=2)


def _draw_estimates(canvas: Canvas, cases: list[Case], column: str, axes: Axes) -> None:
    for index, case in enumerate(cases, 1):
        label = f"{case.estimator_label} estimator{case.remark}"
        _draw(canvas, case, column, label, index, axes)
    axes.set_title(column)


def _draw_enclosure(canvas: Canvas, case: Case, limit: float | None, axes: Axes) -> None:
    """Draw the enclosure's width, and the energy's distance from the extrapolated `limit`.

    Differences are drawn because the two energies themselves soon lie on one flat line.
    """
    levels = case.run.levels
    for column in ("energy", "energy_lower"):
        canvas.record(f"{case.prefix}_{column}", levels[column])
    width = levels["energy"] - levels["energy_lower"]
    curves = {"energy_width": (r"width $H(u) - H_\mathrm{lower}$", width)}
    if limit is not None:
        curves["energy_distance"] = (distance_label(limit), abs(levels["energy"] - limit))
        canvas.record("extrapolated_energy", [limit])
    for style, (name, (label, values)) in enumerate(curves.items(), 4):
        axes.plot(levels["elements"], positive(values), label=label, gid="maths", **look(style))
        canvas.record(f"{case.prefix}_{name}", values)
    logarithmic(axes)
    axes.set_title("enclosure of the energy")


def _draw(canvas: Canvas, case: Case, column: str, label: str, style: int, axes: Axes) -> None:
    levels = case.run.levels
    values = positive(levels[column])
    axes.plot(levels["elements"], values, label=label, gid=f"{column}{style}", **look(style))
    if f"{case.prefix}_elements" not in canvas.numbers:
        canvas.record(f"{case.prefix}_elements", levels["elements"])
    canvas.record(f"{case.prefix}_{column}", levels[column])
