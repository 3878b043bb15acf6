"""Conjugate gradients with a multigrid V-cycle on the bisection hierarchy.

A coarser grid drops every vertex that no other vertex descends from, which leaves about one
in 2ᵈ. So the grids depend on the mesh alone, and not on how many adaptive levels led to it:
their work sums to a constant times the finest grid's, however small `bulk` is.
"""

import importlib.util
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2, Mask
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.solvers.smoother import Call, SplitMatrix
from ilgpipe.solvers.transfer import Transfer, midpoints

# A grid with at most this many vertices is solved with a dense inverse.
DENSE_SIZE = 120
# By dimension, the size of the coarsest grid from which algebraic multigrid is quicker than a
# factorization.
ALGEBRAIC_SIZE = {2: 20_000, 3: 3000}
# In the plane, a factorization takes about as long as this many iterations.
MAX_ITERATIONS = 200
# In three dimensions it takes as long as one iteration for every so many unknowns.
UNKNOWNS_PER_ITERATION = 20
# After this share of the allowed iterations, the rate so far tells whether they will be enough.
TRIAL_SHARE = 0.15
# Coarsening ends at this multiple of the first mesh's size, where the grids hardly shrink any more.
COARSEST_FACTOR = 1.5


class Hierarchy(NamedTuple):
    """The bisections that led from a first mesh to a refined one."""

    parents: Ints2
    """The ends of the edge that each vertex bisected."""
    dimension: int

    def patience(self, size: int) -> int:
        """Return how many iterations a system of this size may take before it is factorized."""
        if self.dimension == 2:
            return MAX_ITERATIONS
        return max(MAX_ITERATIONS, size // UNKNOWNS_PER_ITERATION)


class Grid(NamedTuple):
    """One of the coarser grids of a V-cycle."""

    matrix: EdgeMatrix
    free: Mask
    transfer: Transfer
    """The interpolation to the next finer grid."""


class Multigrid:
    """Solves Ax = load on the free vertices, with x = 0 on the others, for any number of loads.

    The grids are built once. If conjugate gradients break down or are too slow, the matrix is
    factorized, and the factors serve from then on. That happens if the matrix is indefinite, for
    a μ outside the theory, or if the first mesh is badly stretched.
    """

    def __init__(
        self,
        matrix: EdgeMatrix,
        free: Mask,
        hierarchy: Hierarchy,
        workers: Workers,
        linear: Grid | None = None,
    ) -> None:
        """A matrix of a higher degree comes with `linear`, its restriction to degree 1."""
        self.iterations = 0
        """The number of iterations of the last solve."""
        if linear:
            grids = [linear, *_coarser_grids(linear.matrix, linear.free, hierarchy.parents)]
        else:
            grids = _coarser_grids(matrix, free, hierarchy.parents)
        self._split = SplitMatrix(matrix, free, workers)
        self._patience = hierarchy.patience(matrix.size)
        # The calls of the V-cycle are bound to these vectors.
        self._vectors = tuple(np.zeros(matrix.size) for _ in range(3))
        residual, correction, image = self._vectors
        self._cycle: list[Call] | None = None
        self._factorized: Call | None = None
        with suppress(np.linalg.LinAlgError):
            self._cycle = _v_cycle(
                self._split, grids, residual, correction, image, hierarchy.dimension
            )

    def solve(self, load: Floats, tolerance: float) -> Floats:
        """Return x. `tolerance` is relative, in the energy norm as the V-cycle estimates it."""
        if self._cycle and (x := self._conjugate_gradients(load, tolerance)) is not None:
            return x
        self._cycle, self.iterations = None, self._patience
        given, x, _ = self._vectors
        if self._factorized is None:
            from ilgpipe.solvers.direct import factorize

            self._factorized = _on_free(factorize, self._split.matrix, self._split.free, given, x)
        given[:] = load
        self._factorized()
        return x.copy()

    def _conjugate_gradients(self, load: Floats, tolerance: float) -> Floats | None:
        """Return x, or None if the iteration breaks down or is too slow."""
        assert self._cycle
        split, (residual, correction, image) = self._split, self._vectors
        x, direction, factor = np.zeros(len(load)), np.zeros(len(load)), np.zeros(1)
        residual[:] = load
        dot = split.in_parts(_dot, residual, correction)
        turn = split.in_parts(_turn, factor, correction, direction)
        advance = split.in_parts(_advance, factor, direction, image, x, residual)
        first = previous = 0.0
        least = math.inf
        for iteration in range(self._patience):
            self.iterations = iteration
            for call in self._cycle:
                call()
            product = sum(dot())
            first, least = first or product, min(least, product)
            if 0 <= product <= tolerance**2 * first:
                return x
            on_pace = tolerance ** (2 * iteration / self._patience) * first
            if iteration >= TRIAL_SHARE * self._patience and least > on_pace:
                return None
            factor[0] = product / previous if previous else 0.0
            turn()
            curvature = split.multiply(direction, image)
            if not (curvature > 0 and product > 0):
                return None
            factor[0] = product / curvature
            advance()
            # The contraction is steady, so a last cycle just to confirm it can be saved.
            if product / first * product <= 0.5 * tolerance**2 * previous:
                self.iterations += 1
                return x
            previous = product
        return None


def _coarser_grids(matrix: EdgeMatrix, free: Mask, parents: Ints2) -> list[Grid]:
    """Return ever coarser grids, whose matrices are Galerkin products."""
    grids, first_vertices = [], np.count_nonzero(parents[:, 0] == parents[:, 1])
    smallest = max(DENSE_SIZE, COARSEST_FACTOR * first_vertices)
    while len(free) > smallest:
        ends, parents, free = _coarsen(parents, free)
        matrix = matrix.coarsened(ends, len(free))
        grids.append(Grid(matrix, free, midpoints(ends)))
    return grids


def _v_cycle(
    grid: SplitMatrix, coarser: list[Grid], load: Floats, x: Floats, scratch: Floats, dimension: int
) -> list[Call]:
    """Return the calls that leave an approximation of A⁻¹ load in x."""
    down: list[Call] = []
    up: list[Call] = []
    for matrix, free, transfer in coarser:
        coarse_load, coarse_x = np.empty(len(free)), np.empty(len(free))
        down += grid.descend(load, x, scratch[: len(x)], transfer, coarse_load)
        up = grid.ascend(load, x, scratch[: len(x)], transfer, coarse_x) + up
        grid, load, x = SplitMatrix(matrix, free, grid.workers), coarse_load, coarse_x
    return [*down, _coarsest_solver(grid.matrix, grid.free, load, x, dimension), *up]


def _coarsen(parents: Ints2, free: Mask) -> tuple[Ints2, Ints2, Mask]:
    """Return the two coarse vertices whose mean each vertex is, and the coarse grid's arguments."""
    kept, number = np.zeros(len(free), bool), np.empty(len(free), np.int32)
    size = _keep_ancestors(parents, kept, number)
    result = np.empty_like(parents), np.empty((size, 2), np.int32), np.empty(size, bool)
    _renumber(parents, free, kept, number, *result)
    return result


def _coarsest_solver(matrix: EdgeMatrix, free: Mask, load: Array, x: Array, dimension: int) -> Call:
    """Return the call that solves on the coarsest grid.

    Each library is imported only when it is used. PyAMG has no wheels for Linux on ARM.
    """
    if matrix.size <= DENSE_SIZE:
        return _dense_solver(matrix, free, load, x)
    if np.count_nonzero(free) >= ALGEBRAIC_SIZE[dimension] and importlib.util.find_spec("pyamg"):
        from ilgpipe.solvers.algebraic import algebraic_cycle

        return _on_free(lambda part: algebraic_cycle(part, dimension), matrix, free, load, x)
    from ilgpipe.solvers.direct import factorize

    return _on_free(factorize, matrix, free, load, x)


def _dense_solver(matrix: EdgeMatrix, free: Mask, load: Array, x: Array) -> Call:
    inverse = np.zeros((matrix.size, matrix.size))
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix.dense()[np.ix_(free, free)])
    return lambda: np.einsum("ij,j", inverse, load, out=x)


def _on_free(
    solver: Callable[[Any], Callable[[Array], Array]],
    matrix: EdgeMatrix,
    free: Mask,
    load: Array,
    x: Array,
) -> Call:
    solve = solver(matrix.sparse()[free][:, free])

    def call() -> None:
        x[:] = 0.0
        x[free] = solve(load[free])

    return call


@kernel
def _keep_ancestors(parents: Ints2, kept: Mask, number: Ints) -> int:
    for v in range(len(parents)):
        kept[parents[v, 0]] = kept[parents[v, 1]] = True
    count = 0
    for v in range(len(parents)):
        number[v] = count
        count += kept[v]
    return count


@kernel
def _renumber(
    parents: Ints2, free: Mask, kept: Mask, number: Ints,
    ends: Ints2, coarse_parents: Ints2, coarse_free: Mask,
) -> None:  # fmt: skip
    for v in range(len(parents)):
        a, b = number[parents[v, 0]], number[parents[v, 1]]
        if kept[v]:
            coarse_parents[number[v], 0], coarse_parents[number[v], 1] = a, b
            coarse_free[number[v]] = free[v]
            a = b = number[v]
        ends[v, 0], ends[v, 1] = a, b


@kernel
def _dot(part: Ints, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(part[0], part[1]):
        total += a[i] * b[i]
    return total


@kernel
def _turn(part: Ints, weight: Floats, correction: Floats, direction: Floats) -> None:
    for i in range(part[0], part[1]):
        direction[i] = correction[i] + weight[0] * direction[i]


@kernel
def _advance(
    part: Ints, step: Floats, direction: Floats, image: Floats, x: Floats, residual: Floats
) -> None:
    for i in range(part[0], part[1]):
        x[i] += step[0] * direction[i]
        residual[i] -= step[0] * image[i]
