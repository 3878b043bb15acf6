"""Adapted meshes with the solution on them."""

from functools import cached_property
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from ilgpipe.arrays import Array
from ilgpipe.fem.lagrange import Lagrange
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import side_lengths
from ilgpipe.report.figures.canvas import Canvas, drawing
from ilgpipe.report.figures.effort import representative
from ilgpipe.report.study import Case, Study
from ilgpipe.runs.vtu import vtk_order

# The edges of more triangles than this merge into a blot in print.
MOST_DRAWN = 5000
PIXELS = 500


class StoredLevel:
    """A mesh file, sampled on a grid of pixels. The cost hardly depends on the mesh's size."""

    def __init__(self, path: Path, degree: int) -> None:
        stored = meshio.read(path)
        cells = stored.cells[0].data
        self.points = np.ascontiguousarray(stored.points[:, :2])
        self.triangles = np.ascontiguousarray(cells[:, :3], np.int32)
        self.u = stored.point_data["u"]
        (left, bottom), (right, top) = self.points.min(axis=0), self.points.max(axis=0)
        self.extent = (left, right, bottom, top)
        shares = (np.arange(PIXELS) + 0.5) / PIXELS
        self.x, self.y = np.meshgrid(
            left + shares * (right - left), bottom + shares * (top - bottom)
        )
        pixels = np.column_stack([self.x.ravel(), self.y.ravel()])
        element = Locator(self.points, self.triangles)(pixels)
        self._inside = element >= 0
        element, pixels = element[self._inside], pixels[self._inside]
        corners = self.points[self.triangles[element]]
        jacobian = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        local = np.linalg.solve(jacobian, (pixels - corners[:, 0])[..., None])[..., 0]
        basis = Lagrange(np.array(vtk_order(degree)) / degree, degree)(local)
        self.solution = self._image(np.einsum("pn,pn->p", basis, self.u[cells[element]]))
        self._element = element

    @cached_property
    def diameters(self) -> Array:
        return self._image(side_lengths(self.points, self.triangles[self._element]).max(axis=1))

    def _image(self, values: Array) -> Array:
        image = np.full(self._inside.shape, np.nan)
        image[self._inside] = values
        return image.reshape(self.x.shape)

    def show(self, axes: Axes, image: Array, **style: Any) -> Any:
        axes.grid(visible=False)
        return axes.imshow(
            image, extent=self.extent, origin="lower", interpolation="nearest", **style
        )


def draw_meshes(study: Study, cases: list[Case], path: Path) -> None:
    case = representative(cases)
    files, elements = case.run.meshes, case.run.levels["elements"]
    small = [level for level in files if elements[level] <= MOST_DRAWN]
    chosen = sorted({small[0], small[len(small) // 2], small[-1]}) if small else list(files)[-1:]
    levels = {level: StoredLevel(files[level], case.degree) for level in chosen}
    width, height = np.ptp(levels[chosen[0]].points, axis=0) if levels else (1, 1)
    panels = len(levels) if small else 2
    # The panels of a wide domain go one under another.
    shape = (panels, 1) if width > 1.6 * height else (1, panels)
    tall = shape[0] * (0.07 + min(0.72 / shape[1] * height / width, 0.7)) + 0.11
    with drawing(study, path, height=tall) as canvas:
        canvas.figure.set_layout_engine("compressed")
        canvas.title(f"{case.title} ({case.label} estimator{', failed' * case.run.failed})")
        if small:
            _draw_edges(canvas, levels, shape)
        elif levels:
            _draw_sizes(canvas, *levels.popitem(), shape)
        else:
            axes = canvas.figure.subplots()
            axes.set_axis_off()
            canvas.notice(axes, f"No mesh was stored: {case.run.info['message']}")


def _panels(canvas: Canvas, shape: tuple[int, int]) -> list[Axes]:
    panels = list(canvas.figure.subplots(*shape, squeeze=False, sharex=True, sharey=True).flat)
    for axes in panels:
        axes.set(xlabel="$x$", ylabel="$y$")
        axes.label_outer()
    return panels


def _draw_edges(canvas: Canvas, levels: dict[int, StoredLevel], shape: tuple[int, int]) -> None:
    panels = _panels(canvas, shape)
    values = np.concatenate([stored.u for stored in levels.values()])
    colours = Normalize(values.min(), values.max())
    for axes, (level, stored) in zip(panels, levels.items(), strict=True):
        # Pale enough for black edges to show on every colour.
        image = stored.show(axes, stored.solution, norm=colours, alpha=0.7)
        axes.triplot(
            *stored.points.T,
            stored.triangles,
            color="black",
            linewidth=0.15,
            marker="",
            linestyle="-",
        )
        axes.set_title(f"level {level}: {len(stored.triangles)} elements")
        corners = stored.triangles.ravel()
        for name, column in zip("xyu", (*stored.points.T, stored.u), strict=True):
            canvas.record(f"level{level}_{name}", column[corners])
    canvas.figure.colorbar(image, ax=panels, label="$u$", pad=0.02, aspect=20 * shape[0])


def _draw_sizes(canvas: Canvas, level: int, stored: StoredLevel, shape: tuple[int, int]) -> None:
    first, second = _panels(canvas, shape)
    canvas.figure.colorbar(stored.show(first, stored.solution))
    canvas.figure.colorbar(stored.show(second, stored.diameters, norm=LogNorm(), cmap="cividis"))
    first.set_title(f"$u$ on level {level}")
    second.set_title(f"diameters of its {len(stored.triangles)} elements")
    columns = {"x": stored.x, "y": stored.y, "u": stored.solution, "diameter": stored.diameters}
    for name, samples in columns.items():
        canvas.record(name, samples[2::5, 2::5].ravel())
