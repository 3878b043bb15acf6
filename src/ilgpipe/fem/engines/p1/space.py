"""The tuned Galerkin space: degree 1, compiled element loops, and multigrid.

The method's pointwise functions run in NumPy on blocks of elements that fit the cache.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from ilgpipe.arrays import Array, Floats2, Ints2
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.dual import EnclosedSpace
from ilgpipe.fem.engines.p1 import data
from ilgpipe.fem.engines.p1.scatter import Scatter
from ilgpipe.fem.space import check_symmetric, checked
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.facets import sorted_corners
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import Integrand
from ilgpipe.method.space import Coefficient, Flux, Prolongation, squared
from ilgpipe.native.kernel import Kernel
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.problem.problem import Problem
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.solvers.multigrid import Multigrid
from ilgpipe.timing import timed


class P1Space(EnclosedSpace):
    """Each shape of element has its own kernels, which take the points and some cells."""

    _sizes_kernel: ClassVar[Kernel[..., None]]
    _gradients_kernel: ClassVar[Kernel[..., None]]
    _tested_kernel: ClassVar[Kernel[..., None]]
    _block: ClassVar[int]

    @timed("data")
    def __init__(
        self,
        problem: Problem,
        mesh: Triangulation,
        workers: Workers,
        coarse: data.Inherited | None = None,
    ) -> None:
        super().__init__(problem, mesh, workers)
        self._blocks, cells = blocks(mesh.elements, self._block), self._cells
        self._to_vertices = Scatter(cells, self._blocks, workers)
        self._sizes = np.empty(mesh.elements)
        self._sizes_kernel(mesh.points, cells, self._sizes)
        self._means = data.element_means(problem, mesh, cells, workers, coarse)
        self.boundary = Boundary(problem, mesh, sorted_corners(mesh.boundary))
        load = np.zeros(mesh.vertices)
        data.add_load(cells, self._sizes, self._means, load)
        self._take_load(load)

    @property
    @abstractmethod
    def _cells(self) -> Ints2:
        """With their corners as the kernels need them."""

    @abstractmethod
    def matrix(self, coefficient: Coefficient, at: Array) -> EdgeMatrix: ...

    @timed("assemble")
    def tested(self, flux: Flux, *functions: Array) -> Array:
        return self._to_vertices(functools.partial(self._tested, flux, functions))

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        def part(block: slice) -> list[float]:
            values = self._pointwise(integrand, functions, block)
            return [np.einsum("i,i", value, self._sizes[block]) for value in values]

        return np.sum(self._workers.map(part, self._blocks), axis=0)

    def _solve(
        self, coefficient: Coefficient, at: Array, load: Array, fixed: Array, accuracy: float
    ) -> Array:
        free = np.ones(self.mesh.vertices, bool)
        free[fixed] = False
        matrix = self.matrix(coefficient, at)
        solver = Multigrid(matrix, free, self._hierarchy, self._workers)
        w, self._counts[0] = solver.solve(load, self._tolerance(accuracy)), solver.iterations
        return w

    def element_sizes(self) -> Array:
        return self._sizes

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        return self._on_elements(lambda *given: np.array(integrand(*given)), *functions)

    @timed("measure")
    def error(self, u: Array) -> float | None:
        def part(block: slice) -> float:
            return data.squared_error(
                self._gradient(u, block), self._sizes[block], self._means[block]
            )

        return math.sqrt(sum(self._workers.map(part, self._blocks))) if self.problem.exact else None

    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        refinement = bisect(self.mesh, marked)
        inherited = data.Inherited(refinement, self._means)
        return type(self)(
            self.problem, refinement.mesh, self._workers, inherited
        ), refinement.prolong

    def _on_elements(self, function: Flux, *functions: Array) -> Array:
        on_block = functools.partial(self._pointwise, function, functions)
        return np.hstack(self._workers.map(on_block, self._blocks))

    def _source_squares(self, block: slice) -> Array:
        """‖g‖²_K."""
        means = self._means[:, self.spatial_dimension + 1]
        return np.broadcast_to(means, self.elements)[block] * self._sizes[block]

    def _t_beside(self, u: Array) -> Array:
        """|∇u|² beside each boundary facet."""
        return squared(self._gradient(u, self.mesh.boundary_cells))

    def _coefficient(self, coefficient: Coefficient, at: Array, block: slice) -> Floats2:
        """One row, or one for each entry of a matrix."""
        c, count = self._pointwise(coefficient, (at,), block), block.stop - block.start
        rows = np.broadcast_to(c, (self.spatial_dimension,) * 2 * (np.ndim(c) == 3) + (count,))
        if rows.ndim > 1:
            check_symmetric(rows)
        return np.ascontiguousarray(rows, float).reshape(-1, count)

    def _tested(
        self, flux: Flux, functions: tuple[Array, ...], block: slice, out: Array | None = None
    ) -> Array:
        q, cells = np.ascontiguousarray(self._pointwise(flux, functions, block)), self._cells[block]
        result = np.empty(cells.shape) if out is None else out
        self._tested_kernel(self.mesh.points, cells, q, result)
        return result

    def _pointwise(
        self, function: Callable[..., Any], functions: tuple[Array, ...], block: slice
    ) -> Any:
        """function(law, *gradients) on a block of elements."""
        distinct = {id(u): u for u in functions}
        gradients = {key: self._gradient(u, block) for key, u in distinct.items()}
        return function(self.element_law(block), *(gradients[id(u)] for u in functions))

    def _gradient(self, u: Array, elements: slice | Array) -> Array:
        cells = self._cells[elements]
        result = np.empty((self.spatial_dimension, len(cells)))
        self._gradients_kernel(self.mesh.points, cells, checked(u, self.mesh.vertices), result)
        return result
