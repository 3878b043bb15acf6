"""Degree 1 on triangles, with a matrix entry and a jump for each of `mesh.edges`."""

import functools
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array, Ints2
from ilgpipe.fem.dual import EquilibratingSpace
from ilgpipe.fem.engines.p1 import triangle_kernels as kernels
from ilgpipe.fem.engines.p1.scatter import Scatter
from ilgpipe.fem.engines.p1.space import P1Space
from ilgpipe.method.space import Coefficient, Flux
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.timing import timed


class P1Triangles(P1Space, EquilibratingSpace):
    _sizes_kernel = kernels.areas
    _gradients_kernel = kernels.gradients
    _tested_kernel = kernels.tested
    _block = 65536

    @property
    def _cells(self) -> Ints2:
        return self.mesh.cells

    @timed("assemble")
    def matrix(self, coefficient: Coefficient, at: Array) -> EdgeMatrix:
        def stiffness(block: slice) -> Array:
            c = self._coefficient(coefficient, at, block)
            result = np.empty((c.shape[1], 3))
            kernels.stiffness(self.mesh.points, self._cells[block], c, result)
            return result

        edges = self.mesh.edges
        return EdgeMatrix(edges.start.copy(), edges.lower.copy(), self._to_edges(stiffness))

    def _indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        edges, lengths = self.mesh.edges, self.boundary.sizes
        jumps = self._to_edges(functools.partial(self._tested, flux, functions))
        normal_flux = -2 * jumps[edges.of_boundary] / lengths
        terms = self.boundary.residuals(normal_flux[:, None], lambda: self._t_beside(functions[0]))
        # The jump that gives each boundary edge its own term.
        jumps[edges.of_boundary] = np.sqrt(terms * lengths / 2)
        if weights is not None:
            on_edges = np.full(len(jumps), np.inf)
            np.minimum.at(on_edges, edges.of_triangles.ravel(), weights.repeat(3))
            jumps *= np.sqrt(on_edges)
        result = np.empty(self.elements)

        def finish(block: slice) -> None:
            source = self._source_squares(block)
            kernels.indicators(
                self.mesh.points, self._cells[block], edges.of_triangles[block], jumps,
                source if weights is None else source * weights[block], result[block],
            )  # fmt: skip

        self._workers.map(finish, self._blocks)
        return result

    def _source_means(self) -> Array:
        return self._means

    @cached_property
    def _to_edges(self) -> Scatter:
        return Scatter(self.mesh.edges.of_triangles, self._blocks, self._workers)
