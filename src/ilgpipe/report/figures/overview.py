"""The overview figure: all experiments against their unknowns, in a panel for each problem."""

import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes

from ilgpipe.experiment.title import Title
from ilgpipe.report.figures import lettering
from ilgpipe.report.figures.canvas import (
    Canvas,
    Styled,
    drawing,
    logarithmic,
    look,
    page_height,
    positive,
)
from ilgpipe.report.figures.convergence import outcome
from ilgpipe.report.figures.ranking import representative
from ilgpipe.report.figures.slopes import draw_slope
from ilgpipe.report.study import Case, measure_of

# These keys are ignored when experiments are grouped by problem. They leave the exact solution as
# it is, except for `domain`, for which the first mesh stands in.
NOT_THE_PROBLEM = (
    *("title", "title_math", "domain", "degree", "adaptivity"),
    *("zarantonello", "newton", "parameters", "define", "sweep", "outputs", "fields"),
)
# These are the least width and height of a panel with its axes' labels, and the height of a line of
# text, in multiples of the font size.
PANEL_WIDTH, PANEL_HEIGHT, LINE = 16, 14, 1.35


@dataclass(frozen=True)
class Panel:
    """The title and the curves of the panel for one problem."""

    title: Title
    curves: list[tuple[Case, Title]]
    """The run that is shown for each experiment, with its entry in the legend."""


def draw_overview(study: Styled, cases: list[Case], path: Path) -> None:
    """Draw one line for each experiment, so that degrees or ways of marking can be compared."""
    problems: dict[str, list[list[Case]]] = {}
    for _, group in itertools.groupby(cases, lambda case: case.experiment):
        runs = list(group)
        problems.setdefault(_problem_key(runs[0]), []).append(runs)
    titles = list({case.experiment: case.title for case in cases}.values())
    panels = [_panel(experiments, titles) for experiments in problems.values()]
    with drawing(study, path, height=1) as canvas:
        columns = _fit_on_a_page(canvas, panels)
        rows = math.ceil(len(panels) / columns)
        for index, panel in enumerate(panels, 1):
            _draw_panel(canvas, panel, canvas.figure.add_subplot(rows, columns, index), columns)


def _problem_key(case: Case) -> str:
    """Return a key that is equal for experiments with the same problem and first mesh."""
    info = case.run.info
    keys = {key: value for key, value in info["experiment"].items() if key not in NOT_THE_PROBLEM}
    mesh = info["digests"].get("first_mesh") or info["experiment"]["domain"]
    return json.dumps([mesh, _without_unset(keys)], sort_keys=True).replace(" ", "")


def _without_unset(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys without those that are unset, since an earlier release stored fewer keys."""
    inner = {key: _without_unset(v) if isinstance(v, dict) else v for key, v in keys.items()}
    return {key: value for key, value in inner.items() if value not in (None, {}, [])}


def _panel(experiments: list[list[Case]], all_titles: list[str]) -> Panel:
    """Choose the runs, the title and the legend for the experiments that share a problem."""
    shown = [representative(runs) for runs in experiments]
    names = [
        lettering.title_of(case) + f" [{case.experiment}]" * (all_titles.count(case.title) > 1)
        for case in shown
    ]
    remarks = [_remark(case, runs) for case, runs in zip(shown, experiments, strict=True)]
    if len(shown) == 1:
        return Panel(names[0], [(shown[0], Title(shown[0].label + remarks[0]))])
    title = _common_start(names)
    if len({case.label for case in shown}) == 1 and not any(remarks):
        title += f" ({shown[0].label})" if title else shown[0].label
        return Panel(title, list(zip(shown, names, strict=True)))
    labels = [
        name + f" ({case.label}{remark})"
        for name, case, remark in zip(names, shown, remarks, strict=True)
    ]
    return Panel(title, list(zip(shown, labels, strict=True)))


def _remark(shown: Case, runs: list[Case]) -> str:
    """Return a suffix for the legend on how the shown run ended, and which other runs failed."""
    finished = {case.iteration for case in runs if not case.run.failed}
    others = dict.fromkeys(
        case.iteration_label + f"/{case.estimator_label}" * (case.iteration in finished)
        for case in runs
        if case.run.failed and case is not shown
    )
    remarks = [outcome(shown.run), f"{', '.join(others)} failed" * bool(others)]
    return "".join(f"; {remark}" for remark in remarks if remark)


def _common_start(titles: list[Title]) -> Title:
    """Return the words with which all titles start, up to the first comma, colon or semicolon."""
    common = []
    for words in zip(*map(lettering.words, titles), strict=False):
        if len({word.rstrip(",:;") for word in words}) > 1:
            break
        common.append(words[0].rstrip(",:;"))
        if any(word.endswith(tuple(",:;")) for word in words):
            break
    return Title(" ".join(common), all(len(title.parts) > 1 for title in titles))


def _fit_on_a_page(canvas: Canvas, panels: list[Panel]) -> int:
    """Set the figure's height so that it fits on a page, and return the number of columns.

    The font is made smaller if no number of columns leaves enough room.
    """
    width = canvas.figure.get_figwidth()
    while True:
        font = mpl.rcParams["font.size"] / 72
        most = min(max(int(width / (PANEL_WIDTH * font)), 1), len(panels))
        for columns in range(min(2, most), most + 1):
            rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
            lines = sum(max(_lines(canvas, panel, columns) for panel in row) for row in rows)
            room = (page_height(width) - lines * LINE * font) / len(rows)
            if room >= PANEL_HEIGHT * font or font < 2 / 72:
                height = len(rows) * min(room, max(0.6 * width / columns, 17 * font))
                canvas.figure.set_figheight(height + lines * LINE * font)
                return columns
        mpl.rcParams["font.size"] *= 0.9  # the style's context restores it


def _lines(canvas: Canvas, panel: Panel, columns: int) -> int:
    """Count the lines of text in a panel's title and legend."""
    texts = [panel.title, *(label for _, label in panel.curves)]
    return sum(_wrapped(canvas, text, columns).count("\n") + 1 for text in texts)


def _wrapped(canvas: Canvas, text: Title, columns: int) -> str:
    """Wrap a text to the width of a panel without the labels at its left."""
    return lettering.wrapped(text, max(canvas.line_length(1 / columns) - 3, 12))


def _draw_panel(canvas: Canvas, panel: Panel, axes: Axes, columns: int) -> None:
    measure = measure_of([case for case, _ in panel.curves])
    lines = []
    for index, (case, _) in enumerate(panel.curves):
        levels = case.run.levels
        for column in ("dofs", "error", "estimate"):
            canvas.record(f"{case.experiment}_{column}", levels[column])
        lines += axes.plot(positive(levels["dofs"]), positive(levels[measure]), **look(index))
    for rate in sorted({case.run.optimal_rate for case, _ in panel.curves}):
        _draw_slope(
            canvas, [case for case, _ in panel.curves if case.run.optimal_rate == rate], axes
        )
    logarithmic(axes)
    left, right = axes.get_xlim()
    axes.set_xlim(left, right * (right / left) ** 0.1)  # room for the slopes' labels
    axes.set(xlabel="unknowns", ylabel=lettering.AXIS_LABELS[measure])
    axes.set_title(_wrapped(canvas, panel.title, columns), **lettering.options(panel.title))
    # Under the label of the axis, however tall the panel turns out.
    drop = mpl.transforms.ScaledTranslation(
        0, -3 * mpl.rcParams["font.size"] / 72, canvas.figure.dpi_scale_trans
    )
    legend = axes.legend(
        lines, [""] * len(lines), loc="upper center", fontsize="small", borderaxespad=0,
        bbox_to_anchor=(0.45, 0), bbox_transform=axes.transAxes + drop, labelspacing=0.3,
    )  # fmt: skip
    for text, (_, label) in zip(legend.get_texts(), panel.curves, strict=True):
        text.set(text=_wrapped(canvas, label, columns), **lettering.options(label))


def _draw_slope(canvas: Canvas, cases: list[Case], axes: Axes) -> None:
    measure = measure_of(cases)
    curves = [(case.run.levels["dofs"], case.run.levels[measure]) for case in cases]
    if drawn := draw_slope(axes, curves, cases[0].run.optimal_rate):
        number, dofs, slope = drawn
        canvas.record(f"{cases[number].experiment}_slope_dofs", dofs)
        canvas.record(f"{cases[number].experiment}_slope", slope)
