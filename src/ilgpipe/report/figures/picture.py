"""A solution sampled on pixels, so that the cost of drawing hardly depends on the mesh's size."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.image import AxesImage

from ilgpipe.arrays import Array
from ilgpipe.expressions.parsing import AXES
from ilgpipe.report.figures.cut import Cut
from ilgpipe.runs.files.mesh_function import MeshFunction
from ilgpipe.simplices import geometry

Window = tuple[float, float, float, float]
"""The left, right, bottom and top limits of the part of the domain that is drawn."""

# This many contour lines are drawn, evenly spaced over the range of u.
CONTOURS = 16
LABELS = {"solution": "$u$", "indicator": r"indicator $\eta_K$", "diameters": "element diameter"}


class Picture:
    """One level's solution on a grid of pixels. For a 3D mesh, the grid lies in the plane `cut`.

    `x`, `y` and `solution` have the shape (pixels, pixels). `solution` is NaN outside the domain.
    """

    def __init__(
        self,
        function: MeshFunction,
        pixels: int = 500,
        window: Window | None = None,
        cut: str | None = None,
    ) -> None:
        self.cut = Cut(function, cut) if function.dimension == 3 else None
        self.elements, self._window = len(function.corners), window
        self.function = self.cut.function if self.cut else function
        self._across = self.cut.across if self.cut else [0, 1]
        self.axis_names = [AXES[axis] for axis in self._across]
        xs, ys = function.points[:, self._across].T
        self.extent = window or (xs.min(), xs.max(), ys.min(), ys.max())
        left, right, bottom, top = self.extent
        shares = (np.arange(pixels) + 0.5) / pixels
        self.x, self.y = np.meshgrid(
            left + shares * (right - left), bottom + shares * (top - bottom)
        )
        coordinates = self.cut.in_space(self.x, self.y) if self.cut else [self.x, self.y]
        self.solution, self._elements = self.function.sample(*coordinates)

    @property
    def labels(self) -> dict[str, str]:
        """The labels of both axes, as keywords for `Axes.set`."""
        return {"xlabel": f"${self.axis_names[0]}$", "ylabel": f"${self.axis_names[1]}$"}

    @property
    def where(self) -> str:
        """The suffix for a title that names the plane of the cut, or "" in 2D."""
        return f", cut at {self.cut}".replace("= -", "= −") if self.cut else ""

    @cached_property
    def diameters(self) -> Array:
        """The diameter of the element at each pixel."""
        cells = self.function.corners[self._elements.ravel()]
        return self._inside(geometry.diameters(geometry.corners_of(self.function.points, cells)))

    @cached_property
    def indicator(self) -> Array:
        """The error indicator of the element at each pixel."""
        return self._inside(self.function.indicator[self._elements])

    @cached_property
    def shown(self) -> Array:
        """The vertex indices of the elements that may reach into the window, one row for each."""
        cells = self.function.corners
        if self._window:
            for axis, ends in zip(self._across, (self._window[:2], self._window[2:]), strict=True):
                corners = self.function.points[cells, axis]
                cells = cells[(corners >= ends[0]).any(1) & (corners <= ends[1]).any(1)]
        return cells

    @property
    def values(self) -> Array:
        """The values of u that the colours should span.

        For a whole 2D domain these are the nodal values, since a peak can be narrower than a pixel.
        """
        if self._window or self.cut:
            return self.solution[np.isfinite(self.solution)]
        return self.function.u

    def corner_values(self) -> list[Array]:
        """Return both coordinates and u at the triangles' corners, or the ends of a cut's lines."""
        if self.cut:
            first, second = self.cut.lines().reshape(-1, 2).T
            return [first, second, self.function.sample(*self.cut.in_space(first, second))[0]]
        return [each[self.shown.ravel()] for each in (*self.function.points.T, self.function.u)]

    def _inside(self, values: Array) -> Array:
        """Return the values on the grid of pixels, with NaN outside the domain."""
        return np.where(self._elements >= 0, values.reshape(self.x.shape), np.nan)

    def show(self, axes: Axes, what: str, **style: Any) -> AxesImage:
        """Draw the field `what`, which is a key of LABELS, and return the image."""
        image = getattr(self, what)
        defaults: dict[str, Any] = {"interpolation": "nearest", "aspect": "equal"}
        if what != "solution":
            defaults["cmap"] = "cividis"
        if not style.keys() & {"norm", "vmin", "vmax"}:
            defaults |= self._colours(what, image)
        axes.grid(visible=False)
        return axes.imshow(image, extent=self.extent, origin="lower", **defaults | style)

    def _colours(self, what: str, image: Array) -> dict[str, Any]:
        if what == "solution":
            return colour_range(self.values)
        if not (values := image[image > 0]).size:
            return {}
        # Equal sizes differ by rounding, and a few indicators are all but zero.
        high = values.max()
        return {"norm": LogNorm(np.clip(values.min(), high * 1e-8, high / 10), high, clip=True)}

    def draw_lines(self, axes: Axes, kind: str | None) -> None:
        """Draw `contours` of u or lines along its `gradient`. A cut uses the in-plane gradient."""
        u = np.ma.masked_invalid(self.solution)
        if not kind or not u.count() or np.ptp(u.compressed()) <= 1e-12 * np.abs(u).max():
            return
        xs, ys = (np.linspace(each[0], each[-1], len(each)) for each in (self.x[0], self.y[:, 0]))
        if kind == "contours":
            levels = np.linspace(u.min(), u.max(), 2 * CONTOURS + 1)[1::2]
            axes.contour(xs, ys, u, levels, colors="white", linewidths=0.5, linestyles="-")
        else:
            along_y, along_x = np.gradient(self.solution, ys, xs)
            rounding = 1e-9 * np.ptp(u.compressed()) / (xs[1] - xs[0])
            along_x[np.hypot(along_x, along_y) < rounding] = np.nan
            axes.streamplot(xs, ys, along_x, along_y, arrowstyle="-", color="white", linewidth=0.5)
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:])

    def draw_edges(self, axes: Axes, linewidth: float = 0.15) -> None:
        """Draw the edges of the triangles, or the lines in which the cut meets the faces."""
        look: Any = {"color": "black", "linewidth": linewidth, "marker": "", "linestyle": "-"}
        if self.cut:
            lines = np.pad(self.cut.lines(), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            axes.plot(*lines.reshape(-1, 2).T, **look)
        elif len(self.shown):
            axes.triplot(*self.function.points.T, self.shown, **look)
        axes.grid(visible=False)
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal")


def colour_range(values: Array) -> dict[str, Any]:
    """Return `vmin` and `vmax` for the values, widened if they differ only by rounding."""
    if not values.size:
        return {}
    low, high = values.min(), values.max()
    margin = 0.1 * (abs(high) or 1) if high - low <= 1e-13 * abs(high) else 0
    return {"vmin": low - margin, "vmax": high + margin}
