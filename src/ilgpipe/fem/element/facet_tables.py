"""The reference facet, for boundary data. Its corners are sorted by their numbers in the mesh."""

import functools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.quadrature import facet_rule


class FacetTables:
    def __init__(self, dimension: int, degree: int) -> None:
        self.points, self.weights = facet_rule(dimension, degree)
        self._own = own = nodes_of(dimension - 1, degree)
        self._order = np.lexsort(own.lattice.T)
        self.nodes = own.lattice[self._order] / degree
        """In the order of `Nodes.on_facets`."""
        self.basis = self.basis_at(self.points)

        # Dirichlet data are compared with a polynomial that is two degrees higher.
        finer = nodes_of(dimension - 1, degree + 2)
        self.samples = finer.lattice / finer.degree
        if dimension == 2:  # Chebyshev's points
            self.samples = barycentric((1 - np.cos(np.pi * finer.points)) / 2)
        self.at_samples = self.basis_at(self.samples)
        to_nodes = np.linalg.inv(finer.basis(self.samples[:, 1:]))
        self.slopes: Array = finer.basis.gradients(self.points[:, 1:]) @ to_nodes
        """From values at the samples to derivatives at the points: (d − 1, points, samples)."""

    def basis_at(self, points: Array) -> Array:
        return self._own.basis(points[:, 1:])[:, self._order]


@functools.cache
def facet_tables(dimension: int, degree: int) -> FacetTables:
    return FacetTables(dimension, degree)
