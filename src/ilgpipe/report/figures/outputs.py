"""The figure of an experiment's outputs."""

import math
from pathlib import Path

from matplotlib.axes import Axes

from ilgpipe.report.figures.canvas import Canvas, Styled, drawing, look, positive
from ilgpipe.report.figures.lettering import title_of
from ilgpipe.report.figures.sweep import draw_final_values
from ilgpipe.report.study import Case


def draw_outputs(study: Styled, cases: list[Case], path: Path) -> None:
    """Draw a panel for each output, against the unknowns or, in a sweep, the swept value."""
    names = list(dict.fromkeys(name for case in cases for name in case.outputs))
    columns = min(len(names), 2 if len(names) in (2, 4) else 3)
    rows = math.ceil(len(names) / columns)
    with drawing(study, path, height=0.12 + rows * min(0.75 / columns, 0.5)) as canvas:
        panels = {
            name: canvas.figure.add_subplot(rows, columns, k + 1) for k, name in enumerate(names)
        }
        (draw_final_values if cases[0].point else _draw_levels)(canvas, panels, cases)
        for name, axes in panels.items():
            axes.set_ylabel(name, parse_math=False)
        canvas.title(title_of(cases[0]))


def _draw_levels(canvas: Canvas, panels: dict[str, Axes], cases: list[Case]) -> None:
    for index, case in enumerate(cases):
        table = case.run.outputs
        canvas.record(f"{case.prefix}_dofs", table["dofs"])
        for name, axes in panels.items():
            style = look(index) | {"label": case.label + case.remark, "gid": f"run{index}"}
            axes.plot(positive(table["dofs"]), table[name], **style)
            canvas.record(f"{case.prefix}_{name}", table[name])
    for axes in panels.values():
        if not any((case.run.outputs["dofs"] > 0).any() for case in cases):
            axes.update_datalim([(1, 0), (100, 0)], updatey=False)
        axes.set(xscale="log", xlabel="unknowns")
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    canvas.legend(axes, entry_width=2)
