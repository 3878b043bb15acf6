"""Plots for a notebook or a script, on the user's axes or a new figure, in the user's style."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ilgpipe.errors import InputError, suggestion
from ilgpipe.report.figures.canvas import logarithmic
from ilgpipe.report.figures.convergence import axis_label, plot_curves
from ilgpipe.report.figures.picture import LABELS, Picture, Window
from ilgpipe.report.plane import check_cut
from ilgpipe.report.settings import LINES
from ilgpipe.runs.files.mesh_function import MeshFunction

KINDS = ("solution", "indicator", "mesh")
# The solution is sampled at this many pixels along each axis.
PIXELS = 700
# Edges are drawn for at most this many elements. More edges are slow to draw, and hide all else.
MOST_DRAWN = 30_000


def plot_level(
    function: MeshFunction,
    level: int,
    remark: str,
    what: str,
    mesh: bool,
    axes: Axes | None,
    /,
    *,
    window: Window | None = None,
    cut: str | None = None,
    lines: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Axes:
    """Plot the solution, the indicator or the mesh of one level, and return the axes.

    `remark` is appended to the title. `Solution.plot` describes the other options.
    """
    if not isinstance(what, str) or what not in KINDS:
        raise InputError(f"cannot plot '{what}'; {suggestion(str(what), KINDS)}")
    if lines not in (None, *LINES):
        raise InputError(f"lines: unknown value '{lines}'; {suggestion(str(lines), LINES)}")
    check_cut(cut, function.dimension)
    picture = Picture(function, PIXELS, None if window is None else _checked(window), cut)
    axes = axes or _new_axes()
    title = f"level {level}: {picture.elements} elements{picture.where}"
    too_many = len(picture.shown) > MOST_DRAWN
    edges = (mesh or what == "mesh") and not too_many
    if what != "mesh" or too_many:
        shown = "diameters" if what == "mesh" else what
        pale = {"alpha": 0.7} if edges else {}
        image = picture.show(axes, shown, **pale | style)
        if colorbar:
            axes.figure.colorbar(image, ax=axes, label=LABELS[shown])
        picture.draw_lines(axes, lines)
    if edges:
        picture.draw_edges(axes, linewidth=min(12 / (len(picture.shown) + 1) ** 0.45, 0.5))
    remark += "\n(too many to draw their edges)" * (mesh and too_many)
    axes.set(**picture.labels, title=title + remark)
    return axes


def plot_convergence(levels: pd.DataFrame, rate: Fraction, notice: str, axes: Axes | None) -> Axes:
    """Plot a run's convergence curves, and return the axes. `notice` is the legend's title."""
    axes = axes or _new_axes()
    has_exact = bool(levels["error"].notna().any())
    plot_curves(axes, levels, rate, has_exact)
    logarithmic(axes)
    axes.set(xlabel="elements", ylabel=axis_label(has_exact))
    axes.legend(title=notice or None)
    return axes


def _new_axes() -> Axes:
    """Create axes through pyplot, since notebooks and plt.show() display only pyplot's figures."""
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot()


def _checked(window: Any) -> Window:
    try:
        left, right, bottom, top = map(float, window)
        if left < right and bottom < top and np.isfinite([left, right, bottom, top]).all():
            return left, right, bottom, top
    except (TypeError, ValueError):
        pass
    raise InputError(f"window: expected (left, right, bottom, top), not {window!r}")
