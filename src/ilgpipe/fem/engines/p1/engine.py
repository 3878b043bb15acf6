"""The engine that is tuned for degree 1 and a plain equation.

A gradient is then constant on each element, so pointwise functions take arrays (d, elements). They
run in NumPy on blocks of elements that fit the cache, between compiled element loops.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from ilgpipe.arrays import Array, Floats2, Ints2
from ilgpipe.fem.basis import once_each
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.engines.base import BilinearForm, Engine, check_symmetric
from ilgpipe.fem.engines.p1 import data
from ilgpipe.fem.engines.p1.scatter import Scatter
from ilgpipe.fem.terms import TermQuadrature
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.points import centres
from ilgpipe.method.balance import Integrand
from ilgpipe.method.space import Flux, Prolongation, squared
from ilgpipe.native.kernel import Kernel
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.equation import Equation
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.solvers.multigrid import Multigrid
from ilgpipe.timing import timed


class P1Engine(Engine):
    """The `Engine` of degree 1. Its subclasses supply the kernels for their shape of cell."""

    name = "numba"
    _sizes_kernel: ClassVar[Kernel[..., None]]
    _gradients_kernel: ClassVar[Kernel[..., None]]
    _flux_vector_kernel: ClassVar[Kernel[..., None]]
    _block_size: ClassVar[int]

    @timed("data")
    def __init__(
        self,
        equation: Equation,
        dofs: DofHandler,
        workers: Workers,
        coarse: data.Inherited | None = None,
    ) -> None:
        super().__init__(equation, dofs, workers)
        mesh, cells = self.mesh, self._cells
        self._blocks = blocks(mesh.elements, self._block_size)
        self._to_vertices = Scatter(cells, self._blocks, workers)
        self._sizes = np.empty(mesh.elements)
        self._sizes_kernel(mesh.points, cells, self._sizes)
        self.data_means = data.element_means(equation, mesh, cells, workers, coarse)

    @property
    @abstractmethod
    def _cells(self) -> Ints2:
        """The cells, with their corners in the order that the kernels need."""

    @abstractmethod
    def matrix(self, form: BilinearForm) -> EdgeMatrix:
        """Assemble the form's matrix."""

    def assemble_load(self) -> Array:
        load = np.zeros(self.mesh.vertices)
        data.add_load(self._cells, self._sizes, self.data_means, load)
        return load

    @timed("assemble")
    def assemble_vector(self, diffusion: Diffusion, flux: Flux, *functions: Array) -> Array:
        return self._to_vertices(functools.partial(self._flux_vectors, diffusion, flux, functions))

    def term_quadratures(self) -> list[TermQuadrature]:
        return []

    def solver(self, form: BilinearForm, fixed: Array) -> Multigrid:
        free = np.ones(self.mesh.vertices, bool)
        free[fixed] = False
        return Multigrid(self.matrix(form), free, self._hierarchy, self.workers)

    def integrals(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        def on_block(block: slice) -> list[float]:
            values = self._pointwise(diffusion, integrand, functions, block)
            return [np.einsum("i,i", value, self._sizes[block]) for value in values]

        return np.sum(self.workers.map(on_block, self._blocks), axis=0)

    def element_means(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        def on_block(block: slice) -> Array:
            return np.array(self._pointwise(diffusion, integrand, functions, block))

        return np.hstack(self.workers.map(on_block, self._blocks))

    def element_sizes(self) -> Array:
        return self._sizes

    def squared_error(self, u: Array) -> float:
        def on_block(block: slice) -> float:
            gradient = self._gradient(u, block)
            return data.squared_error(gradient, self._sizes[block], self.data_means[block])

        return sum(self.workers.map(on_block, self._blocks))

    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        refinement = bisect(self.mesh, marked)
        inherited = data.Inherited(refinement, self.data_means)
        fine = type(self)(self.equation, DofHandler(refinement.mesh, 1), self.workers, inherited)
        return fine, refinement.prolong

    def _source_squares(self, block: slice) -> Array:
        """Return ‖g‖² on each element of the block."""
        means = self.data_means[:, self.mesh.dimension + 1]
        return np.broadcast_to(means, self.mesh.elements)[block] * self._sizes[block]

    def _t_beside_boundary(self, u: Array) -> Array:
        """Return |∇u|² beside each boundary facet."""
        return squared(self._gradient(u, self.mesh.boundary_cells))

    def _coefficient(self, form: BilinearForm, block: slice) -> Floats2:
        """Return C on a block, as one row if it is scalar, and else as a row for each entry."""
        c = self._pointwise(form.diffusion, form.coefficient, (form.at,), block)
        count, is_matrix = block.stop - block.start, np.ndim(c) == 3
        rows = np.broadcast_to(c, (self.mesh.dimension,) * 2 * is_matrix + (count,))
        if is_matrix:
            check_symmetric(rows)
        return np.ascontiguousarray(rows, float).reshape(-1, count)

    def _flux_vectors(
        self,
        diffusion: Diffusion,
        flux: Flux,
        functions: tuple[Array, ...],
        block: slice,
        out: Array | None = None,
    ) -> Array:
        """Return ∫_K q·∇v for the elements of a block, as (elements, corners)."""
        q = np.ascontiguousarray(self._pointwise(diffusion, flux, functions, block))
        cells = self._cells[block]
        result = np.empty(cells.shape) if out is None else out
        self._flux_vector_kernel(self.mesh.points, cells, q, result)
        return result

    def _pointwise(
        self,
        diffusion: Diffusion,
        function: Callable[..., Any],
        functions: tuple[Array, ...],
        block: slice,
    ) -> Any:
        """Return function(law, *gradients) on a block of elements."""
        gradients = once_each(lambda u: self._gradient(u, block), functions)
        return function(diffusion.at(centres(self.mesh, block)), *gradients)

    def _gradient(self, u: Array, elements: slice | Array) -> Array:
        cells = self._cells[elements]
        result = np.empty((self.mesh.dimension, len(cells)))
        self._gradients_kernel(self.mesh.points, cells, self.dofs.checked(u), result)
        return result
