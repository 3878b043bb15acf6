"""Figures of what a run cost: steps on each level, and error against time."""

from pathlib import Path

from matplotlib.ticker import MaxNLocator

from ilgpipe.report.figures.canvas import drawing, logarithmic, look, positive
from ilgpipe.report.figures.lettering import AXIS_LABELS, title_of
from ilgpipe.report.study import Case, Study, measure_of

# If a level takes more than MANY_STEPS steps, each iteration gets a scale of its own. One panel
# holds at most MOST_LINES runs, which is the number of distinct lines in paper.mplstyle.
MANY_STEPS, MOST_LINES = 20, 8


def draw_steps(study: Study, cases: list[Case], path: Path) -> None:
    """Draw the number of iteration steps on each level, in a bar chart for each run."""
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
        canvas.title(title_of(cases[0]))


def draw_time(study: Study, cases: list[Case], path: Path) -> None:
    """Draw the error or the estimate against the cumulative processor time.

    All runs share one panel. If they are too many, each estimator gets a panel.
    """
    apart, measure = len(cases) > MOST_LINES, measure_of(cases)
    columns = len(study.estimators) if apart else 1
    with drawing(study, path, height=0.45 if columns > 1 else 0.65) as canvas:
        panels = canvas.figure.subplots(1, columns, squeeze=False, sharex=True, sharey=True)[0]
        for index, case in enumerate(cases):
            line, axes = index // columns, panels[index % columns]
            # Wall-clock time would depend on how many jobs shared a core.
            seconds, values = case.run.timings["cpu"].cumsum(), case.run.levels[measure]
            label = (case.iteration_label if apart else case.label) + case.remark
            axes.plot(seconds, positive(values), label=label, gid=f"run{index}", **look(line))
            canvas.record(f"{case.prefix}_seconds", seconds)
            canvas.record(f"{case.prefix}_{measure}", values)
            if apart:
                axes.set_title(f"{case.estimator_label} estimator")
        logarithmic(*panels)
        panels[0].set_ylabel(AXIS_LABELS[measure])
        panels[columns // 2].set_xlabel("cumulative processor seconds")
        canvas.title(title_of(cases[0]))
        canvas.legend(*panels, entry_width=1.5 if apart else 2)
