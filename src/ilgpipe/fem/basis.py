"""The finite element basis on a block of cells or of boundary facets, at the points of a rule.

A basis evaluates functions and integrates. It is what deal.II calls FEValues, and scikit-fem
CellBasis and FacetBasis. All values have the layout (..., points, elements): a scalar field is
(points, elements), and a vector field (d, points, elements). Local vectors are (nodes, elements).
So the long axis comes last, and each operation is one product with a small table.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints2
from ilgpipe.fem.element.mapping import AffineMapping, mapped
from ilgpipe.fem.element.reference import Reference, ReferenceCell, ReferenceFacet
from ilgpipe.mesh.points import FacetPoints, Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.space import squared
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices import geometry


class Basis(ABC):
    """A basis on a block of elements, which are cells or facets."""

    reference: Reference
    dofs: Ints2
    """The numbers of each element's unknowns, as (elements, nodes)."""
    sizes: Floats
    """The length, area or volume of each element."""

    @abstractmethod
    def points(self) -> Points:
        """Return the quadrature points, at which laws and data can be evaluated."""

    def values(self, u: Array) -> Floats2:
        """Return the values of a function."""
        return self.reference.values @ u.take(self.dofs.T)

    def means(self, f: Array | float) -> Floats:
        """Return the mean of f over each element."""
        return self.reference.weights @ self.broadcast(f)

    def integrals(self, f: Array | float) -> Floats:
        """Return the integral of f over each element."""
        return self.means(f) * self.sizes

    def vector(self, f: Array | float) -> Floats2:
        """Return the local vectors ∫ f v."""
        return self.reference.to_vector @ self.broadcast(f) * self.sizes

    def add_to(self, result: Floats, local: Floats2) -> None:
        """Add local vectors to a global one."""
        _scatter(self.dofs, local, result)

    def broadcast(self, values: Array | float, *components: int) -> Array:
        """Return values as a contiguous array with an entry for each component and point."""
        shape = (*components, len(self.reference.weights), len(self.sizes))
        if np.shape(values) == shape:
            return np.ascontiguousarray(values, float)
        return np.full(shape, values, float)


class CellBasis(Basis):
    """The basis on a block of cells."""

    reference: ReferenceCell

    def __init__(
        self, reference: ReferenceCell, mapping: AffineMapping, dofs: Ints2, regions: Array
    ) -> None:
        self.reference, self.mapping, self.dofs, self._regions = reference, mapping, dofs, regions
        self.sizes = mapping.sizes

    def at(self, reference: ReferenceCell) -> Self:
        """Return the basis on the same cells at the points of another rule."""
        other = copy.copy(self)
        other.reference = reference
        return other

    def points(self) -> Points:
        return self.points_at(self.reference.points)

    def points_at(self, barycentric: Array) -> Points:
        """Return the points with these barycentric coordinates in each cell."""
        shape = len(barycentric), len(self.sizes)
        return Points(self._regions, shape, lambda: self.mapping.points(barycentric))

    def gradient(self, u: Array) -> Floats3:
        """Return the values of ∇u."""
        return self.evaluate(self.gradient_polynomial(u))

    def gradient_polynomial(self, u: Array) -> Floats3:
        """Return ∇u as a polynomial of degree p − 1, in the shape (d, its nodes, elements)."""
        return self.mapping.gradient(self.reference_derivatives(u))

    def reference_derivatives(self, u: Array) -> Floats3:
        """Return the derivatives ∂u/∂ξ on the reference cell, as polynomials of degree p − 1."""
        local = np.empty((self.dofs.shape[1] - 1, len(self.sizes)))
        _differences(self.dofs, np.ascontiguousarray(u, float), local)
        return self._by_axis(self.reference.to_gradient @ local)

    def derivatives(self, polynomial: Floats2) -> Floats3:
        """Return the gradient of a scalar polynomial of degree p − 1, as such polynomials."""
        return self.mapping.gradient(self._by_axis(self.reference.to_hessian @ polynomial))

    def evaluate(self, polynomial: Floats3) -> Floats3:
        """Return the values of a polynomial field of degree p − 1."""
        return self.reference.at_points @ polynomial

    def squared_norm(self, polynomial: Floats3) -> float:
        """Return the squared L² norm over all the cells of a polynomial field of degree p − 1."""
        roots = (self.reference.to_norm @ polynomial).reshape(-1, len(self.sizes))
        return float(np.einsum("e,e", squared(roots), self.sizes))

    def flux_vector(self, q: Array) -> Floats2:
        """Return the local vectors ∫ q·∇v."""
        moments = self.reference.to_moments @ self.broadcast(q, self.reference.dimension)
        pulled_back = self.mapping.pulled_back(moments)
        return self.reference.from_gradient @ pulled_back.reshape(-1, len(self.sizes))

    def stiffness(self, c: Array | float) -> Floats2:
        """Return the strictly lower triangles of the local matrices ∫ C∇w·∇v.

        C is a number, a scalar field or a symmetric (d, d, points, elements). Each row of a matrix
        adds up to zero, which gives its diagonal.
        """
        reference, d, count = self.reference, self.reference.dimension, len(self.sizes)
        (a, b), slopes = reference.metric_entries, self.mapping.inverse.transpose(1, 0, 2)
        left, right = slopes[a] * self.sizes, slopes[b]
        if np.ndim(c) == 4:
            factors = left[:, :, None] * right[:, None]
            c = self.broadcast(c, d, d).reshape(d * d, -1, count)
        else:
            factors = np.einsum("mie,mie->me", left, right)
            if not np.ndim(c):
                return reference.to_constant_stiffness @ (c * factors)
            c = self.broadcast(c, 1)
        metric = mapped(np.ascontiguousarray(factors).reshape(len(a), -1, count), c)
        return reference.to_stiffness @ metric.reshape(-1, count)

    def mass(self, c: Array | float) -> tuple[Floats2, Floats2]:
        """Return the strictly lower triangles of the local matrices ∫ c w v, and their row sums."""
        return self.reference.to_mass @ self.broadcast(c) * self.sizes, self.vector(c)

    def _by_axis(self, rows: Floats2) -> Floats3:
        return rows.reshape(self.reference.dimension, -1, len(self.sizes))


class FacetBasis(Basis):
    """The basis on some boundary facets, which are rows of `mesh.boundary`."""

    reference: ReferenceFacet

    def __init__(
        self, reference: ReferenceFacet, mesh: Triangulation, facets: Array, dofs: Ints2
    ) -> None:
        self.reference, self._mesh, self.facets, self.dofs = reference, mesh, facets, dofs
        self.sizes = mesh.boundary_sizes[facets]

    def at(self, reference: ReferenceFacet) -> "FacetBasis":
        """Return the basis on the same facets at the points of another rule."""
        return FacetBasis(reference, self._mesh, self.facets, self.dofs)

    def points(self) -> FacetPoints:
        return self.points_at(self.reference.points)

    def points_at(self, barycentric: Array) -> FacetPoints:
        """Return the points with these barycentric coordinates on each facet."""

        def locate() -> Array:
            x = geometry.placed(self.corners(), barycentric)
            return np.ascontiguousarray(x.transpose(0, 2, 1))

        return FacetPoints(self._mesh, self.facets, (len(barycentric), len(self.facets)), locate)

    def corners(self) -> Floats3:
        """Return the sorted corners of the facets, as (d, corners, facets)."""
        return self._mesh.corners(np.sort(self._mesh.boundary[self.facets]))

    def mass(self, c: Array | float) -> Floats3:
        """Return the whole local matrices ∫ c w v, as (facets, nodes, nodes)."""
        values = self.reference.values
        weighted = self.broadcast(c) * self.reference.weights[:, None] * self.sizes
        return np.einsum("qf,qmn->fmn", weighted, values[:, :, None] * values[:, None])

    def on_all_facets(self, values: Array) -> Array:
        """Return an array with a row for each boundary facet: these values, and zero elsewhere."""
        result = np.zeros((len(self._mesh.boundary), *values.shape[1:]))
        result[self.facets] = values
        return result


def once_each(function: Callable[[Any], Any], arrays: Sequence[Any]) -> list[Any]:
    """Apply a function to each array, but only once to an array that is listed twice.

    A step mostly linearizes at its own start, so its flux lists that function twice.
    """
    results = {key: function(array) for key, array in {id(a): a for a in arrays}.items()}
    return [results[id(array)] for array in arrays]


@kernel
def _differences(dofs: Ints2, u: Floats, result: Floats2) -> None:
    """Gather the coefficients less that of node 0, a constant that would only add rounding."""
    for e in range(len(dofs)):
        base = u[dofs[e, 0]]
        for k in range(len(result)):
            result[k, e] = u[dofs[e, k + 1]] - base


@kernel
def _scatter(dofs: Ints2, local: Floats2, result: Floats) -> None:
    for e in range(len(dofs)):
        for k in range(len(local)):
            result[dofs[e, k]] += local[k, e]
