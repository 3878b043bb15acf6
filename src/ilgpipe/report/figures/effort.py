"""Figures of what a run cost: steps on each level, error against time, and against unknowns."""

import itertools
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ilgpipe.report.figures.canvas import Canvas, drawing, logarithmic, look, positive
from ilgpipe.report.study import Case, Study

MANY_STEPS, MOST_LINES = 20, 8


def _measure(case: Case) -> str:
    return "error" if case.has_exact else "estimate"


def _row_of_panels(canvas: Canvas, count: int) -> list[Axes]:
    return list(canvas.figure.subplots(1, count, squeeze=False, sharex=True, sharey=True).flat)


def draw_steps(study: Study, cases: list[Case], path: Path) -> None:
    rows, columns = len(study.iterations), len(study.estimators)
    # Beside a slow iteration's bars the others would vanish.
    alike = not any((case.run.levels["steps"] > MANY_STEPS).any() for case in cases)
    with drawing(study, path, height=0.12 + 0.17 * rows) as canvas:
        grid = canvas.figure.subplots(
            rows, columns, squeeze=False, sharex=True, sharey="all" if alike else "row"
        )
        for case, axes in zip(cases, grid.flat, strict=True):
            levels = case.run.levels
            axes.bar(levels["level"], levels["steps"], color=look(1)["color"], zorder=2)
            canvas.panel_title(axes, case.label, columns, case.remark)
            axes.xaxis.set_major_locator(
                MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
            )
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.set(xlabel="level", ylabel="steps")
            axes.label_outer()
            for column in ("level", "steps"):
                canvas.record(f"{case.prefix}_{column}", levels[column])
        for axes in grid[:, 0]:
            axes.set_ylim(0, max(axes.get_ylim()[1], 2))
        canvas.title(cases[0].title)


def draw_time(study: Study, cases: list[Case], path: Path) -> None:
    """All runs in one panel, or a panel for each estimator if they are too many."""
    apart, measure = len(cases) > MOST_LINES, _measure(cases[0])
    columns = len(study.estimators) if apart else 1
    with drawing(study, path, height=0.45 if columns > 1 else 0.65) as canvas:
        panels = _row_of_panels(canvas, columns)
        for index, case in enumerate(cases):
            line, axes = index // columns, panels[index % columns]
            # Not wall-clock time, which depends on how many jobs shared a core.
            seconds, values = case.run.timings["cpu"].cumsum(), case.run.levels[measure]
            label = (case.iteration_label if apart else case.label) + case.remark
            axes.plot(seconds, positive(values), label=label, gid=f"run{index}", **look(line))
            canvas.record(f"{case.prefix}_seconds", seconds)
            canvas.record(f"{case.prefix}_{measure}", values)
            if apart:
                axes.set_title(f"{case.estimator_label} estimator")
        logarithmic(*panels)
        panels[0].set_ylabel(measure)
        panels[columns // 2].set_xlabel("cumulative processor seconds")
        canvas.title(cases[0].title)
        canvas.legend(*panels, entry_width=1.5 if apart else 2)


def representative(cases: list[Case]) -> Case:
    """The first run that finished, or else the one that got furthest."""
    finished = [case for case in cases if not case.run.failed]
    return finished[0] if finished else max(cases, key=lambda case: len(case.run.levels))


def draw_overview(study: Study, cases: list[Case], path: Path) -> None:
    """One line for each experiment: the place to compare degrees or ways of marking."""
    shown = [
        representative(list(runs))
        for _, runs in itertools.groupby(cases, lambda case: case.experiment)
    ]
    measures = ["error"] * any(case.has_exact for case in shown) + ["estimate"]
    same_method = len({case.label for case in shown}) == 1
    titles = [case.title for case in shown]
    with drawing(study, path, height=0.55 + 0.016 * len(shown)) as canvas:
        panels = _row_of_panels(canvas, len(measures))
        for index, case in enumerate(shown):
            levels = case.run.levels
            label = case.title + f" [{case.experiment}]" * (titles.count(case.title) > 1)
            label += f" ({case.label})" * (not same_method) + case.remark
            canvas.record(f"{case.experiment}_dofs", levels["dofs"])
            for axes, measure in zip(panels, measures, strict=True):
                axes.plot(
                    positive(levels["dofs"]), positive(levels[measure]),
                    label=canvas.wrapped(label, 0.48), gid=f"{measure}{index}", **look(index),
                )  # fmt: skip
                axes.set(xlabel="unknowns", title="true error" if measure == "error" else measure)
                canvas.record(f"{case.experiment}_{measure}", levels[measure])
        logarithmic(*panels)
        canvas.title(f"{shown[0].label} estimator" if same_method else "All experiments")
        canvas.legend(*panels, entry_width=3)
