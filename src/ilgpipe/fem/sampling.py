"""Functions and laws at chosen points of chosen elements. It is the same on every engine."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.facets import sorted_corners
from ilgpipe.method.space import Flux
from ilgpipe.native.threads import blocks
from ilgpipe.simplices import geometry

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

POINTS_IN_A_BLOCK = 200_000


class Sample:
    """`points` are barycentric, for sorted corners. Values come as (..., elements, points)."""

    def __init__(self, space: "FiniteElementSpace", elements: Array, points: Array) -> None:
        self._space, self.elements, self._points = space, elements, points
        cells = sorted_corners(space.mesh.cells.take(elements, axis=0))
        self.corners, self._basis = space.mesh.corners(cells), space.nodes.basis
        self.dofs = cells if space.degree == 1 else space.numbering.dofs[elements]

    @classmethod
    def at_centres(cls, space: "FiniteElementSpace", elements: Array) -> "Sample":
        corners = space.spatial_dimension + 1
        return cls(space, elements, np.full((1, corners), 1 / corners))

    @cached_property
    def at(self) -> Array:
        return np.einsum("pk,ikc->icp", self._points, self.corners, order="C")

    @cached_property
    def law(self) -> Any:
        return self._space.law_at(self._space.mesh.regions[self.elements], self.at)

    def values(self, u: Array) -> Array:
        return np.einsum("en,pn->ep", u[self.dofs], self._basis(self._points[:, 1:]))

    def gradient(self, u: Array) -> Array:
        local = u[self.dofs] - u[self.dofs[:, :1]]
        slopes = np.einsum("en,apn->aep", local, self._basis.gradients(self._points[:, 1:]))
        return np.einsum("aie,aep->iep", geometry.slopes(self.corners), slopes, order="C")

    def flux(self, flux: Flux, *functions: Array) -> Array:
        return flux(self.law, *map(self.gradient, functions))


def samples(space: "FiniteElementSpace", elements: Array, points: Array) -> Iterator[Sample]:
    for block in blocks(len(elements), POINTS_IN_A_BLOCK // (len(points) + 4)):
        yield Sample(space, elements[block], points)
