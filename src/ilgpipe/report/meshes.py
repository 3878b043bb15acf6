"""Adapted meshes with the solution on them."""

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
from ilgpipe.report.canvas import Canvas, drawing
from ilgpipe.report.effort import representative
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
        self.diameters = self._image(side_lengths(self.points, self.triangles[element]).max(axis=1))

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
    with drawing(study, path, height=0.42 if len(levels) == 3 else 0.52) as canvas:
        canvas.title(f"{case.title} ({case.label} estimator{', failed' * case.run.failed})")
        if small:
            _draw_edges(canvas, levels)
        elif levels:
            _draw_sizes(canvas, *levels.popitem())
        else:
            axes = canvas.figure.subplots()
            axes.set_axis_off()
            canvas.notice(
                axes,
                f"No mesh was stored: {case.run.info['message']}",
            )


def _draw_edges(canvas: Canvas, levels: dict[int, StoredLevel]) -> None:
    panels = canvas.figure.subplots(1, len(levels), squeeze=False, sharey=True)[0]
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
        axes.set(title=f"level {level}: {len(stored.triangles)} elements", xlabel="$x$")
        corners = stored.triangles.ravel()
        for name, column in zip("xyu", (*stored.points.T, stored.u), strict=True):
            canvas.record(f"level{level}_{name}", column[corners])
    panels[0].set_ylabel("$y$")
    canvas.figure.colorbar(image, cax=panels[-1].inset_axes((1.05, 0, 0.05, 1)), label="$u$")


def _draw_sizes(canvas: Canvas, level: int, stored: StoredLevel) -> None:
    left, right = canvas.figure.subplots(1, 2, sharey=True)
    images = {
        "solution $u$": stored.show(left, stored.solution),
        "element diameter": stored.show(right, stored.diameters, norm=LogNorm(), cmap="gray"),
    }
    for axes, (label, image) in zip((left, right), images.items(), strict=True):
        canvas.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label=label)
        axes.set(title=f"level {level}: {len(stored.triangles)} elements", xlabel="$x$")
    left.set_ylabel("$y$")
    columns = {"x": stored.x, "y": stored.y, "u": stored.solution, "diameter": stored.diameters}
    for name, samples in columns.items():
        canvas.record(name, samples[2::5, 2::5].ravel())
