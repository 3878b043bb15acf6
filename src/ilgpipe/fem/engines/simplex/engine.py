"""The compiled engine for any degree and equation: blocks of `CellBasis`, and multigrid."""

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2
from ilgpipe.fem import weak_load
from ilgpipe.fem.basis import CellBasis, FacetBasis, once_each
from ilgpipe.fem.dofs import DofHandler, cache_blocks
from ilgpipe.fem.element.prolongation import prolong
from ilgpipe.fem.element.reference import reference_cell, reference_facet, reference_sides
from ilgpipe.fem.engines.base import (
    BilinearForm,
    BoundaryTerms,
    Engine,
    check_symmetric,
    residual_weight,
)
from ilgpipe.fem.engines.simplex import flux_derivatives
from ilgpipe.fem.engines.simplex.gradients import GradientCache
from ilgpipe.fem.terms import BlockQuadrature, TermQuadrature
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.points import Points
from ilgpipe.method.balance import Integrand
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.space import Flux, Prolongation, squared
from ilgpipe.native.threads import Workers
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.equation import Equation, TermsAtPoints
from ilgpipe.solvers.condensed import Condensed, CondensedSolver, Skeleton
from ilgpipe.timing import timed

R = TypeVar("R")

# A block has about this many quadrature points. With fewer, the interpreter takes most of the
# time, and with more, the arrays leave the cache.
POINTS = 100_000


class Block(NamedTuple):
    """Some consecutive cells, with the data at their quadrature points."""

    number: int
    cells: slice
    basis: CellBasis
    diameters: Floats
    terms: TermsAtPoints
    exact_gradient: Array
    """∇u*, or an empty array if there is no exact solution."""


class SimplexEngine(Engine):
    """The `Engine` whose operations are products with the tables of the reference cell."""

    name = "numba"

    @timed("data")
    def __init__(self, equation: Equation, dofs: DofHandler, workers: Workers) -> None:
        super().__init__(equation, dofs, workers)
        self._kind = self.mesh.dimension, dofs.degree
        points = len(reference_cell(*self._kind).weights)
        slices = cache_blocks(len(dofs.numbering.cells), points, POINTS)
        self._blocks = workers.map(lambda each: self._make_block(*each), enumerate(slices))
        self._gradients = GradientCache([block.basis for block in self._blocks], dofs)

    def _make_block(self, number: int, cells: slice) -> Block:
        basis, exact = self.dofs.cell_basis(cells, reference_cell(*self._kind)), self.equation.exact
        terms = self.equation.terms_at(points := basis.points())
        exact_gradient = np.array(exact.gradient(points) if exact else [])
        return Block(number, cells, basis, basis.mapping.diameters(), terms, exact_gradient)

    def assemble_load(self) -> Array:
        if not self.equation.source.is_integrated_by_parts:
            return self._assemble(lambda block: block.basis.vector(block.terms.load))

        def by_parts(block: Block) -> Floats2:
            corners, regions = block.basis.mapping.corners(), self.mesh.regions[block.cells]
            loads = weak_load.element_loads(self.equation, corners, regions, self.dofs.nodes.basis)
            return np.ascontiguousarray(loads.T)

        return self._assemble(by_parts)

    @timed("assemble")
    def assemble_vector(self, diffusion: Diffusion, flux: Flux, *functions: Array) -> Array:
        q = self._pointwise(diffusion, flux, functions)
        return self._assemble(lambda block: block.basis.flux_vector(q(block)))

    def term_quadratures(self) -> list[TermQuadrature]:
        return [BlockQuadrature([(each.basis, each.terms) for each in self._blocks], self.workers)]

    def solver(self, form: BilinearForm, fixed: Array) -> CondensedSolver:
        return CondensedSolver(self.matrix(form), fixed, self._hierarchy)

    @timed("assemble")
    def matrix(self, form: BilinearForm) -> Condensed:
        """Assemble the form's matrix, and eliminate the inner nodes of each element."""
        coefficient = self._pointwise(form.diffusion, form.coefficient, (form.at,))
        # Without lower-order terms each row adds up to zero, and the sums need no room.
        rows = self.dofs.nodes.count if self.equation.lower_order_terms else 0

        def element_matrices(number: int) -> tuple[Floats2, Floats2]:
            block = self._blocks[number]
            if np.ndim(c := coefficient(block)) == 4:
                check_symmetric(c)
            entries = block.basis.stiffness(c)
            sums = np.zeros((rows, entries.shape[1]))
            if block.terms.lower_order:
                slope = block.terms.derivative(block.basis.values(form.at))
                mass, sums = block.basis.mass(form.weight * slope)
                entries += mass
            if form.on_facets:
                self._add_facet_matrices(block.cells, *form.on_facets, entries, sums)
            return entries, sums

        slices = [block.cells for block in self._blocks]
        return Condensed(self._skeleton, slices, element_matrices, self.workers)

    def _add_facet_matrices(
        self, cells: slice, basis: FacetBasis, matrices: Array, entries: Floats2, sums: Floats2
    ) -> None:
        """Add the matrices of boundary facets to those of their elements, within one block."""
        elements, opposite = (each[basis.facets] for each in self.mesh.boundary_sides)
        own = (cells.start <= elements) & (elements < cells.stop)
        elements = elements[own, None] - cells.start
        nodes = np.array(self.dofs.nodes.on_facets)[opposite[own]]
        np.add.at(sums, (nodes, elements), matrices[own].sum(axis=2))
        i, j = np.tril_indices(nodes.shape[1], -1)
        row, column = np.maximum(nodes[:, i], nodes[:, j]), np.minimum(nodes[:, i], nodes[:, j])
        np.add.at(entries, (row * (row - 1) // 2 + column, elements), matrices[own][:, i, j])

    def integrals(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        means = self._means(diffusion, integrand, functions)
        parts = self._each(lambda block: np.einsum("ke,e", means(block), block.basis.sizes))
        return np.sum(parts, axis=0)

    def element_means(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        return np.hstack(self._each(self._means(diffusion, integrand, functions)))

    def element_sizes(self) -> Array:
        return np.concatenate([block.basis.sizes for block in self._blocks])

    def squared_gradient(self, v: Array) -> float:
        gradient = self._gradients.of(v)
        return sum(self._each(lambda block: block.basis.squared_norm(gradient[block.number])))

    def squared_error(self, u: Array) -> float:
        gradient = self._gradients.of(u)

        def on_block(block: Block) -> float:
            error = block.basis.evaluate(gradient[block.number]) - block.exact_gradient
            return float(np.einsum("e,e", block.basis.means(squared(error)), block.basis.sizes))

        return sum(self._each(on_block))

    def indicators(
        self, diffusion: Diffusion, q: DiscreteFlux, weights: Array | None, boundary: BoundaryTerms
    ) -> Array:
        twins, sides = self.dofs.numbering.twins, reference_sides(*self._kind)
        along, inside = reference_facet(*self._kind).weights, diffusion.just_inside(sides.points)
        outflow, facet_terms = np.empty((*twins.shape, len(along))), np.empty(twins.shape)
        gradients = once_each(self._gradients.of, q.functions)

        def field(points: Points, *values: Array) -> Array:
            return q.flux(diffusion.at(points), *values)

        def in_cells(block: Block) -> Floats:
            """Return h_K ‖g − r̃ + div q‖², and find q·n and the size of each cell's facets."""
            basis, polynomials = block.basis, once_each(lambda each: each[block.number], gradients)
            facet_terms[block.cells] = flux_derivatives.outflow(
                basis.at(sides), field, polynomials, inside, outflow[block.cells]
            )
            residual: Any = 0.0
            if self.dofs.degree > 1 or diffusion.varies:
                residual = flux_derivatives.divergence(
                    basis, field, polynomials, block.diameters, stay_inside=diffusion.varies
                )
            residual += block.terms.load
            if block.terms.lower_order:
                linearized, slope = block.terms.linearized(q.terms, basis.values)
                least = np.min(np.atleast_1d(slope), axis=0)
                weight = residual_weight(diffusion.bounds, least, block.diameters**2)
                residual = (residual - linearized) * np.sqrt(weight)
            return basis.integrals(np.square(residual)) * block.diameters

        def t_beside_boundary() -> Array:
            t = self._pointwise(diffusion, lambda _, gradient: squared(gradient), q.functions[:1])
            means = np.concatenate(self._each(lambda block: t(block).mean(axis=0)))
            return means[self.mesh.boundary_cells]

        result = np.concatenate(self._each(in_cells))
        jumps = functools.partial(flux_derivatives.scale_by_jumps, outflow, along)
        self._each(lambda b: jumps(twins[b.cells], outflow[b.cells], facet_terms[b.cells]))
        outside = self.mesh.boundary_sides
        facet_terms[outside] = boundary(outflow[outside], t_beside_boundary)
        if weights is not None:
            result *= weights
            facet_terms *= np.minimum(weights[:, None], weights[twins // len(twins[0])])
        result += np.einsum("ef->e", facet_terms)
        result *= np.concatenate([block.diameters for block in self._blocks])
        return result

    @timed("refine")
    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        refinement, coarse = bisect(self.mesh, marked, self.dofs.degree), self.dofs
        fine = type(self)(self.equation, DofHandler(refinement.mesh, coarse.degree), self.workers)
        between = coarse.numbering, fine.dofs.numbering, refinement.parent, refinement.descent
        return fine, timed("refine")(lambda u: prolong(coarse.checked(u), *between))

    @cached_property
    def _skeleton(self) -> Skeleton:
        numbering, nodes = self.dofs.numbering, self.dofs.nodes
        hats = nodes.lattice[: nodes.outer] / nodes.degree
        return Skeleton(
            numbering.cells, numbering.dofs, numbering.by_vertex, hats, self.mesh.vertices
        )

    def _each(self, work: Callable[[Block], R]) -> list[R]:
        return self.workers.map(work, self._blocks)

    def _assemble(self, local: Callable[[Block], Floats2]) -> Floats:
        """Sum the local vectors of all blocks, in an order that does not depend on the threads."""
        result = np.zeros(self.dofs.size)
        for block, vectors in zip(self._blocks, self._each(local), strict=True):
            block.basis.add_to(result, vectors)
        return result

    def _means(
        self, diffusion: Diffusion, integrand: Integrand, functions: tuple[Array, ...]
    ) -> Callable[[Block], Floats2]:
        values = self._pointwise(diffusion, integrand, functions)
        return lambda block: np.array([block.basis.means(value) for value in values(block)])

    def _pointwise(
        self, diffusion: Diffusion, function: Callable[..., Any], functions: tuple[Array, ...]
    ) -> Callable[[Block], Any]:
        """Return what evaluates function(law, *gradients) at the quadrature points of a block."""
        gradients = once_each(self._gradients.of, functions)

        def on_block(block: Block) -> Any:
            values = once_each(lambda each: block.basis.evaluate(each[block.number]), gradients)
            return function(diffusion.at(block.basis.points()), *values)

        return on_block
