"""Points in the cells or on the boundary facets of a mesh, at which data are evaluated.

The points form an array of any shape, such as (points, elements). Each point knows the part of the
mesh that it lies in, since laws and data are given part by part.
"""

from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices import geometry

T = TypeVar("T")


class Points:
    """Points in cells. Their coordinates are computed only if some datum depends on them."""

    on_facets = False

    def __init__(self, parts: Array, shape: tuple[int, ...], locate: Callable[[], Array]) -> None:
        """`parts` holds each point's region, and broadcasts to `shape`. `locate` returns x."""
        self.parts, self.shape, self._locate = parts, shape, locate
        self._known: dict[Hashable, Any] = {}

    @classmethod
    def in_cells(cls, x: Array, regions: Array) -> "Points":
        """Return the points x of the shape (d, cells, ...), given the region of each cell."""
        return Points(_along_first_axis(regions, x), x.shape[1:], lambda: x)

    @property
    def x(self) -> Array:
        """The coordinates, as (d, *shape)."""
        return self.remembered("x", self._locate)

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, which is called only once for these points and this key."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def distinct_parts(self) -> list[int]:
        """Return the parts that hold any of the points."""
        return np.flatnonzero(np.bincount(self.parts.ravel())).tolist()

    def mask_of(self, part: int) -> Array:
        """Return a mask of the points that lie in this part."""
        return np.broadcast_to(self.parts == part, self.shape)

    def where(self, mask: Array) -> "Points":
        """Return the points of a mask, as a flat array."""
        parts = np.broadcast_to(self.parts, self.shape)[mask]
        return Points(parts, parts.shape, lambda: _selected(self.x, mask))


class FacetPoints(Points):
    """Points on boundary facets. Their `parts` are parts of the boundary."""

    on_facets = True

    def __init__(
        self,
        mesh: Triangulation,
        facets: Array,
        shape: tuple[int, ...],
        locate: Callable[[], Array],
    ) -> None:
        """`facets` holds each point's row of `mesh.boundary`, and broadcasts to `shape`."""
        super().__init__(mesh.boundary_parts[facets], shape, locate)
        self.mesh, self.facets = mesh, facets

    @classmethod
    def on(cls, mesh: Triangulation, facets: Array, x: Array) -> Self:
        """Return the points x of the shape (d, facets, ...) on these facets."""
        return cls(mesh, _along_first_axis(facets, x), x.shape[1:], lambda: x)

    def where(self, mask: Array) -> "FacetPoints":
        facets = np.broadcast_to(self.facets, self.shape)[mask]
        return FacetPoints(self.mesh, facets, facets.shape, lambda: _selected(self.x, mask))

    def normals(self) -> Array:
        """Return the outward unit normals, as an array that broadcasts to (d, *shape)."""
        corners = self.mesh.corners(self.mesh.boundary[self.facets.ravel()])
        normals = geometry.normals(corners) / geometry.sizes(corners)
        return normals.reshape(-1, *(1,) * (len(self.shape) - self.facets.ndim), *self.facets.shape)

    def moved_inwards(self, distance: Array) -> "FacetPoints":
        """Return the points that lie this far inside the domain, but belong to the same facets."""
        x = self.x - distance * self.normals()
        return FacetPoints(self.mesh, self.facets, self.shape, lambda: x)

    def in_adjacent_cells(self) -> Points:
        """Return the same points as points of the cells beside the facets."""
        return Points(self.mesh.boundary_regions()[self.facets], self.shape, lambda: self.x)


def centres(mesh: Triangulation, cells: slice | Array = slice(None)) -> Points:
    """Return the centres of these cells, as a flat array of points."""
    regions = mesh.regions[cells]
    return Points(regions, regions.shape, lambda: mesh.corners(mesh.cells[cells]).mean(axis=1))


def _along_first_axis(values: Array, x: Array) -> Array:
    return values.reshape(-1, *(1,) * (x.ndim - 2))


def _selected(x: Array, mask: Array) -> Array:
    """Return x[:, mask] with contiguous rows, which compiled formulas need."""
    return x.reshape(len(x), -1).compress(mask.ravel(), axis=1)
