"""The engine for degree 1 on triangles. Each of `mesh.edges` has a matrix entry and a jump."""

import functools
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array, Ints2
from ilgpipe.fem.engines.base import BilinearForm, BoundaryTerms
from ilgpipe.fem.engines.p1 import triangle_kernels as kernels
from ilgpipe.fem.engines.p1.engine import P1Engine
from ilgpipe.fem.engines.p1.scatter import Scatter
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.timing import timed


class P1Triangles(P1Engine):
    """The `P1Engine` on triangles."""

    _sizes_kernel = kernels.areas
    _gradients_kernel = kernels.gradients
    _flux_vector_kernel = kernels.flux_vectors
    _block_size = 65536

    @property
    def _cells(self) -> Ints2:
        return self.mesh.cells

    @timed("assemble")
    def matrix(self, form: BilinearForm) -> EdgeMatrix:
        """Assemble the form's matrix, with one entry for each edge."""

        def stiffness(block: slice) -> Array:
            c = self._coefficient(form, block)
            result = np.empty((c.shape[1], 3))
            kernels.stiffness(self.mesh.points, self._cells[block], c, result)
            return result

        edges = self.mesh.edges
        return EdgeMatrix(edges.start.copy(), edges.lower.copy(), self._to_edges(stiffness))

    def indicators(
        self, diffusion: Diffusion, q: DiscreteFlux, weights: Array | None, boundary: BoundaryTerms
    ) -> Array:
        """Return the squared residual indicator η_K² of each triangle."""
        edges, lengths = self.mesh.edges, self.mesh.boundary_sizes
        # ∫_K q·∇v is −½ the flow out through the opposite side, so the sum is −½|E| ⟦q·n⟧.
        jumps = self._to_edges(
            functools.partial(self._flux_vectors, diffusion, q.flux, q.functions)
        )
        normal_flux = -2 * jumps[edges.of_boundary] / lengths
        terms = boundary(normal_flux[:, None], lambda: self._t_beside_boundary(q.functions[0]))
        # Each boundary edge gets the jump that amounts to its own term.
        jumps[edges.of_boundary] = np.sqrt(terms * lengths / 2)
        if weights is not None:
            on_edges = np.full(len(jumps), np.inf)
            np.minimum.at(on_edges, edges.of_triangles.ravel(), weights.repeat(3))
            jumps *= np.sqrt(on_edges)
        result = np.empty(self.mesh.elements)

        def finish(block: slice) -> None:
            source = self._source_squares(block)
            kernels.indicators(
                self.mesh.points, self._cells[block], edges.of_triangles[block], jumps,
                source if weights is None else source * weights[block], result[block],
            )  # fmt: skip

        self.workers.map(finish, self._blocks)
        return result

    @cached_property
    def _to_edges(self) -> Scatter:
        return Scatter(self.mesh.edges.of_triangles, self._blocks, self.workers)
