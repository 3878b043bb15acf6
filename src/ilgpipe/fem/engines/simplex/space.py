"""The compiled Galerkin space of any degree: tables, blocks of elements, and multigrid."""

import functools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints2
from ilgpipe.fem import weak_source
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.dual import EnclosedSpace
from ilgpipe.fem.element.prolongation import prolong
from ilgpipe.fem.element.reference import reference_of
from ilgpipe.fem.engines.simplex.block import Block, once_each
from ilgpipe.fem.engines.simplex.gradients import Gradients
from ilgpipe.fem.space import checked
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import Integrand
from ilgpipe.method.space import Coefficient, Flux, Prolongation, squared
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.problem.problem import Problem
from ilgpipe.solvers.condensed import Condensed, CondensedSolver, Skeleton
from ilgpipe.timing import timed

R = TypeVar("R")

# The quadrature points of a block. Fewer wait for the interpreter, and more for memory.
POINTS = 100_000


class SimplexSpace(EnclosedSpace):
    @timed("data")
    def __init__(self, problem: Problem, mesh: Triangulation, workers: Workers) -> None:
        super().__init__(problem, mesh, workers)
        self._reference = reference = reference_of(mesh.dimension, self.degree)
        # Rows of an odd number of cache lines do not evict each other.
        self._parts = blocks(mesh.elements, POINTS // len(reference.weights) // 16 * 16 + 8)
        cells, dofs = self.numbering.cells, self.numbering.dofs
        self._blocks = workers.map(
            lambda part: Block(reference, mesh.points, cells[part], dofs[part]), self._parts
        )

        beside, facets = self.outside
        on_facets = np.array(reference.nodes.on_facets)[facets]
        self.boundary = Boundary(problem, mesh, dofs[beside[:, None], on_facets])
        self._gradients = Gradients(self._blocks, self.numbering.size)
        self._data = self._each(self._evaluate_data)
        self._reactions = self._each(self._evaluate_reaction) if problem.has_reaction else []
        self._take_load(self._summed(self._load))

    @timed("assemble")
    def tested(self, flux: Flux, *functions: Array) -> Array:
        q = self._at_points(flux, functions)
        return self._summed(lambda k, block: block.tested(q(k)))

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        means = self._means(integrand, functions)
        parts = self._each(lambda k, block: np.einsum("ke,e", means(k, block), block.sizes))
        return np.sum(parts, axis=0)

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        return np.hstack(self._each(self._means(integrand, functions)))

    def element_sizes(self) -> Array:
        return np.concatenate([block.sizes for block in self._blocks])

    def squared_gradient(self, v: Array) -> float:
        gradient = self._gradients.of(v)
        return sum(self._each(lambda k, block: block.squared_norm(gradient[k])))

    @timed("assemble")
    def matrix(self, coefficient: Coefficient, at: Array) -> Condensed:
        c = self._at_points(coefficient, (at,))
        weight = self.weight_of(coefficient, at) if self.has_lower_order else 0.0
        robin = self.boundary.robin_matrices() if self.problem.has_robin else None

        def element_matrices(k: int) -> tuple[Floats2, Floats2]:
            entries = self._blocks[k].matrix(c(k))
            sums = np.zeros((self.nodes.count * self.has_lower_order, entries.shape[1]))
            if self._reactions:
                mass, sums = self._blocks[k].mass(weight * self._reactions[k])
                entries += mass
            if robin:
                self._add_facets(self._parts[k], robin[0], weight * robin[1], entries, sums)
            return entries, sums

        return Condensed(self._skeleton, self._parts, element_matrices, self._workers)

    def _add_facets(
        self, part: slice, facets: Array, matrices: Array, entries: Floats2, sums: Floats2
    ) -> None:
        """The matrices of boundary facets go into those of their elements."""
        elements, opposite = (each[facets] for each in self.outside)
        own = (part.start <= elements) & (elements < part.stop)
        elements = elements[own, None] - part.start
        nodes = np.array(self.nodes.on_facets)[opposite[own]]
        np.add.at(sums, (nodes, elements), matrices[own].sum(axis=2))
        i, j = np.tril_indices(nodes.shape[1], -1)
        row, column = np.maximum(nodes[:, i], nodes[:, j]), np.minimum(nodes[:, i], nodes[:, j])
        np.add.at(entries, (row * (row - 1) // 2 + column, elements), matrices[own][:, i, j])

    def _solve(
        self, coefficient: Coefficient, at: Array, load: Array, fixed: Array, accuracy: float
    ) -> Array:
        solver = CondensedSolver(self.matrix(coefficient, at), fixed, self._hierarchy)
        w = solver.solve(checked(load, len(self.load)), self._tolerance(accuracy))
        self._counts[0] = solver.iterations
        return w

    def _reacted(self, u: Array) -> Array:
        return self._summed(lambda k, block: block.load(self._reactions[k] * block.values(u)))

    @timed("measure")
    def error(self, u: Array) -> float | None:
        if not self.problem.exact:
            return None
        gradient = self._at_points(lambda _, gradient: gradient, (u,))

        def part(k: int, block: Block) -> float:
            means = block.means(squared(gradient(k) - self._data[k][1]))
            return float(np.einsum("e,e", means, block.sizes))

        return math.sqrt(sum(self._each(part)))

    @timed("refine")
    def refine(self, marked: Array) -> tuple["SimplexSpace", Prolongation]:
        refinement = bisect(self.mesh, marked, self.degree)
        fine = SimplexSpace(self.problem, refinement.mesh, self._workers)
        between = self.numbering, fine.numbering, refinement.parent, refinement.descent
        return fine, timed("refine")(lambda u: prolong(checked(u, between[0].size), *between))

    def _indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        twins, along = self.numbering.twins, self._reference.facet_weights
        outflow, terms = np.empty((*twins.shape, len(along))), np.empty(twins.shape)

        every, varies = once_each(self._gradients.of, functions), self.problem.law_varies
        on_facets = self.problem.just_inside(self._reference.on_facets)

        def inside(k: int, block: Block) -> Floats:
            part, gradients = self._parts[k], once_each(lambda each: each[k], every)
            q = functools.partial(self._with_law, k, flux)
            terms[part] = block.outflow(q, gradients, on_facets, outflow[part])
            is_constant = self.degree == 1 and not varies
            residual: Any = 0.0 if is_constant else block.divergence(q, gradients, within=varies)
            residual += self._data[k][0]
            if self._reactions and self._held is not None:
                residual = residual - self._reactions[k] * block.values(self._held)
                least = np.min(np.atleast_1d(self._reactions[k]), axis=0)
                residual *= np.sqrt(self._volume_weights(least, block.diameters))
            return block.means(np.square(residual)) * block.sizes * block.diameters

        def beside_boundary() -> Array:
            t = self._at_points(lambda _, gradient: squared(gradient), functions[:1])
            return np.concatenate(self._each(lambda k, _: t(k).mean(axis=0)))[self.outside[0]]

        volume_terms = self._each(inside)
        self._workers.map(
            lambda at: _jumps(outflow, along, twins[at], outflow[at], terms[at]), self._parts
        )
        terms[self.outside] = self.boundary.residuals(
            outflow[self.outside], beside_boundary, self._held
        )
        result = np.concatenate(volume_terms)
        if weights is not None:
            result *= weights
            terms *= np.minimum(weights[:, None], weights[twins // len(twins[0])])
        result += np.einsum("ef->e", terms)
        result *= np.concatenate([block.diameters for block in self._blocks])
        return result

    @cached_property
    def _skeleton(self) -> Skeleton:
        numbering, nodes = self.numbering, self._reference.nodes
        hats = nodes.lattice[: nodes.outer] / self.degree
        return Skeleton(
            numbering.cells, numbering.dofs, numbering.by_vertex, hats, self.mesh.vertices
        )

    def _evaluate_data(self, k: int, block: Block) -> tuple[Array | float, Array]:
        """g and ∇u* at the quadrature points."""
        if (g := self.problem.constant_source) is not None:
            return g, np.empty(0)
        at = block.quadrature_points()
        regions = np.broadcast_to(self.mesh.regions[self._parts[k]], at.shape[1:])
        source, exact_gradient = self.problem.data(at, regions)
        return source, np.array(exact_gradient)

    def _evaluate_reaction(self, k: int, block: Block) -> Array | float:
        regions = self.mesh.regions[self._parts[k]]
        if (
            regions.min() == regions.max()
            and (c := self.problem.reactions[regions[0]].constant or 0) > 0
        ):
            return c
        at = block.quadrature_points()
        return self.problem.reaction(at, np.broadcast_to(regions, at.shape[1:]))

    def _load(self, k: int, block: Block) -> Floats2:
        if not weak_source.is_needed(self.problem):
            return block.load(self._data[k][0])
        part, basis = self._parts[k], self._reference.nodes.basis
        loads = weak_source.element_loads(
            self.problem,
            self.mesh.corners(self.numbering.cells[part]),
            self.mesh.regions[part],
            basis,
        )
        return np.ascontiguousarray(loads.T)

    def _each(self, work: Callable[[int, Block], R]) -> list[R]:
        return self._workers.map(lambda each: work(*each), enumerate(self._blocks))

    def _summed(self, local: Callable[[int, Block], Floats2]) -> Floats:
        result = np.zeros(self.numbering.size)
        for part, values in zip(self._parts, self._each(local), strict=True):
            _add(self.numbering.dofs[part], values, result)
        return result

    def _means(
        self, integrand: Integrand, functions: tuple[Array, ...]
    ) -> Callable[[int, Block], Floats2]:
        values = self._at_points(integrand, functions)
        return lambda k, block: np.array([block.means(value) for value in values(k)])

    def _at_points(
        self, function: Callable[..., Any], functions: tuple[Array, ...]
    ) -> Callable[[int], Any]:
        """From a block's number to function(law, *gradients) at its quadrature points."""
        gradients = once_each(self._gradients.of, functions)

        def on_block(k: int) -> Any:
            block = self._blocks[k]
            values = once_each(lambda gradient: block.at_points(gradient[k]), gradients)
            return self._with_law(k, function, block.quadrature_points, *values)

        return on_block

    def _with_law(
        self, k: int, function: Callable[..., Any], points: Callable[[], Array], *gradients: Array
    ) -> Any:
        regions = self.mesh.regions[self._parts[k]]
        at = points() if self.problem.law_varies else None
        law = self.problem.law_in_elements(regions, gradients[0].shape[1], at)
        return function(self._as_relaxed(law), *gradients)


@kernel
def _add(dofs: Ints2, values: Floats2, result: Floats) -> None:
    for e in range(len(dofs)):
        for k in range(len(values)):
            result[dofs[e, k]] += values[k, e]


@kernel
def _jumps(every: Floats3, weights: Floats, twins: Ints2, own: Floats3, terms: Floats2) -> None:
    """From the size of each facet to ½‖⟦q·n⟧‖² on it."""
    facets = np.uint32(twins.shape[1])
    for e in range(len(twins)):
        for f in range(facets):
            other, total = every[twins[e, f] // facets, twins[e, f] % facets], 0.0
            for p in range(len(weights)):
                total += weights[p] * (own[e, f, p] + other[p]) ** 2
            terms[e, f] *= 0.5 * total
