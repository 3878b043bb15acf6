"""The figures of adapted meshes with the solution on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ilgpipe.errors import InputError
from ilgpipe.expressions.parsing import AXES
from ilgpipe.report.figures.canvas import Canvas, Styled, drawing
from ilgpipe.report.figures.convergence import outcome
from ilgpipe.report.figures.lettering import title_of
from ilgpipe.report.figures.picture import Picture, colour_range
from ilgpipe.report.figures.ranking import best_converged
from ilgpipe.report.study import Case

# Edges are drawn for meshes of at most this many elements, in 2D and in 3D. The edges of more
# elements merge into a blot in print.
MOST_DRAWN = {2: 5000, 3: 100_000}


def draw_meshes(study: Styled, cases: list[Case], path: Path) -> None:
    """Draw up to three meshes of the experiment's best converged run, coloured by the solution.

    One level is drawn as in `draw_solution` if field lines are wanted or all meshes are too large.
    """
    case = best_converged(cases, _shown_levels)
    levels = _shown_levels(case)
    if not levels:
        with drawing(study, path, height=0.2) as canvas:
            _set_title(canvas, case)
            axes = canvas.figure.subplots()
            axes.set_axis_off()
            axes.text(0.5, 0.5, "No mesh was stored.", ha="center")
    elif study.figures.lines:  # they would be lost among the edges
        draw_solution(study, case, levels[-1], path)
    elif case.run.levels["elements"][levels[0]] > MOST_DRAWN[case.run.dimension]:
        draw_solution(study, case, levels[0], path)
    else:
        last = _picture(case, levels[-1], study.figures.cut)
        cut = f"{AXES[last.cut.axis]} = {last.cut.height!r}" if last.cut else None
        pictures = {level: _picture(case, level, cut) for level in levels[:-1]} | {levels[-1]: last}
        with _panels(study, case, path, last, len(levels)) as (canvas, panels):
            _draw_levels(canvas, pictures, panels)


def draw_solution(study: Styled, case: Case, level: int, path: Path) -> None:
    """Draw one level's solution beside its mesh, or beside the diameters if the mesh is large."""
    picture = _picture(case, level, study.figures.cut)
    elements = picture.elements
    with _panels(study, case, path, picture, 2) as (canvas, (first, second)):
        canvas.figure.colorbar(picture.show(first, "solution"))
        picture.draw_lines(first, study.figures.lines)
        first.set_title(f"$u$ on level {level}")
        if elements <= MOST_DRAWN[case.run.dimension]:
            picture.draw_edges(second)
            second.set_title(f"its {elements} elements")
        else:
            canvas.figure.colorbar(picture.show(second, "diameters"))
            second.set_title(f"diameters of its {elements} elements")
        columns = (picture.x, picture.y, picture.solution, picture.diameters)
        for name, samples in zip((*picture.axis_names, "u", "diameter"), columns, strict=True):
            canvas.record(name, samples[2::5, 2::5].ravel())


def _picture(case: Case, level: int, cut: str | None) -> Picture:
    function = case.run.function(level)
    try:
        return Picture(function, cut=cut)
    except InputError as error:
        raise InputError(f"{case.run.path}: {error}") from None


def _shown_levels(case: Case) -> list[int]:
    """Return the first, middle and last stored levels that are small enough to draw.

    If no stored mesh is small enough, return only the last stored level.
    """
    stored, elements = list(case.run.meshes), case.run.levels["elements"]
    small = [level for level in stored if elements[level] <= MOST_DRAWN[case.run.dimension]]
    return sorted({small[0], small[len(small) // 2], small[-1]}) if small else stored[-1:]


def _set_title(canvas: Canvas, case: Case, where: str = "") -> None:
    words = outcome(case.run)
    canvas.title(title_of(case) + f" ({case.label} estimator{f'; {words}' * bool(words)}){where}")


@contextmanager
def _panels(
    study: Styled, case: Case, path: Path, picture: Picture, count: int
) -> Iterator[tuple[Canvas, list[Axes]]]:
    """Provide a canvas and `count` panels that are laid out for the shape of the domain."""
    width, height = np.diff(picture.extent)[::2]
    # The panels of a wide domain go one under another.
    shape = (count, 1) if width > 1.6 * height else (1, count)
    tall = shape[0] * (0.07 + min(0.72 / shape[1] * height / width, 0.7)) + 0.11
    with drawing(study, path, height=tall) as canvas:
        canvas.figure.set_layout_engine("compressed")
        _set_title(canvas, case, picture.where)
        panels = list(canvas.figure.subplots(*shape, squeeze=False, sharex=True, sharey=True).flat)
        for axes in panels:
            axes.set(**picture.labels)
            axes.ticklabel_format(scilimits=(-2, 4), useMathText=True)
            axes.label_outer()
        yield canvas, panels


def _draw_levels(canvas: Canvas, pictures: dict[int, Picture], panels: list[Axes]) -> None:
    colours = colour_range(np.concatenate([picture.values for picture in pictures.values()]))
    for axes, (level, picture) in zip(panels, pictures.items(), strict=True):
        # Pale enough for black edges to show on every colour.
        image = picture.show(axes, "solution", alpha=0.7, **colours)
        picture.draw_edges(axes)
        axes.set_title(f"level {level}: {picture.elements} elements")
        for name, column in zip((*picture.axis_names, "u"), picture.corner_values(), strict=True):
            canvas.record(f"level{level}_{name}", column)
    rows = panels[0].get_gridspec().nrows  # type: ignore[union-attr]
    canvas.figure.colorbar(image, ax=panels, label="$u$", pad=0.02, aspect=20 * rows)
