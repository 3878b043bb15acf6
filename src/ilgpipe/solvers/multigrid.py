"""Conjugate gradients with a multigrid V-cycle on the bisection hierarchy.

A coarser grid drops every vertex that no other vertex descends from, which leaves about one
in 2ᵈ. So the grids depend on the mesh alone, and not on how many adaptive levels led to it:
their work sums to a constant times the finest grid's, however small `bulk` is.
"""

import importlib.util
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2, Mask
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.solvers.smoother import Call, SplitMatrix
from ilgpipe.solvers.transfer import Transfer, midpoints

DENSE_SIZE = 120
# By dimension: from here on, algebraic multigrid is quicker than a factorization.
ALGEBRAIC_SIZE = {2: 20_000, 3: 3000}
MAX_ITERATIONS = 200
# After this share of them, the pace so far tells whether they will do.
TRIAL_SHARE = 0.15


class Hierarchy(NamedTuple):
    parents: Ints2
    """Of each vertex."""
    dimension: int

    def patience(self, size: int) -> int:
        """In space a factorization takes as long as an iteration for every twenty unknowns."""
        return MAX_ITERATIONS if self.dimension == 2 else max(MAX_ITERATIONS, size // 20)


class Grid(NamedTuple):
    matrix: EdgeMatrix
    free: Mask
    transfer: Transfer
    """To the next finer grid."""


def solve_by_multigrid(
    matrix: EdgeMatrix,
    free: Mask,
    hierarchy: Hierarchy,
    load: Floats,
    tolerance: float,
    workers: Workers,
    linear: Grid | None = None,
) -> tuple[Floats, int]:
    """Ax = load on the free vertices, with x = 0 on the others. Also returns the iterations.

    `tolerance` is relative, and in the energy norm as the V-cycle estimates it. A matrix of a
    higher degree comes with its part of degree 1, `linear`.
    """
    if linear:
        grids = [linear, *_coarser_grids(linear.matrix, linear.free, hierarchy.parents)]
    else:
        grids = _coarser_grids(matrix, free, hierarchy.parents)
    split = SplitMatrix(matrix, free, workers)
    if solved := _conjugate_gradients(split, grids, hierarchy, load, tolerance):
        return solved
    # The matrix is indefinite (μ is outside the theory), or the first mesh is badly stretched.
    from ilgpipe.solvers.direct import factorize

    x = np.empty(matrix.size)
    _on_free(factorize, matrix, free, load, x)()
    return x, hierarchy.patience(matrix.size)


def _conjugate_gradients(
    split: SplitMatrix, grids: list[Grid], hierarchy: Hierarchy, load: Floats, tolerance: float
) -> tuple[Floats, int] | None:
    """None if it breaks down, or is too slow."""
    x, correction, direction, image = (np.zeros(len(load)) for _ in range(4))
    residual, factor = load.copy(), np.zeros(1)
    dot = split.in_parts(_dot, residual, correction)
    turn = split.in_parts(_turn, factor, correction, direction)
    advance = split.in_parts(_advance, factor, direction, image, x, residual)
    try:
        cycle = _v_cycle(split, grids, residual, correction, image, hierarchy.dimension)
    except np.linalg.LinAlgError:
        return None
    first = previous = 0.0
    least, patience = math.inf, hierarchy.patience(len(load))
    for iteration in range(patience):
        for call in cycle:
            call()
        product = sum(dot())
        first, least = first or product, min(least, product)
        if 0 <= product <= tolerance**2 * first:
            return x, iteration
        on_pace = tolerance ** (2 * iteration / patience) * first
        if iteration >= TRIAL_SHARE * patience and least > on_pace:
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
            return x, iteration + 1
        previous = product
    return None


def _coarser_grids(matrix: EdgeMatrix, free: Mask, parents: Ints2) -> list[Grid]:
    grids = []
    # Near the size of the first mesh, grids hardly shrink any more.
    smallest = max(DENSE_SIZE, 1.5 * np.count_nonzero(parents[:, 0] == parents[:, 1]))
    while len(free) > smallest:
        ends, parents, free = _coarsen(parents, free)
        matrix = matrix.coarsened(ends, len(free))
        grids.append(Grid(matrix, free, midpoints(ends)))
    return grids


def _v_cycle(
    grid: SplitMatrix, coarser: list[Grid], load: Floats, x: Floats, scratch: Floats, dimension: int
) -> list[Call]:
    """The calls that leave an approximation of A⁻¹ load in x."""
    down: list[Call] = []
    up: list[Call] = []
    for matrix, free, transfer in coarser:
        coarse_load, coarse_x = np.empty(len(free)), np.empty(len(free))
        down += grid.descend(load, x, scratch[: len(x)], transfer, coarse_load)
        up = grid.ascend(load, x, scratch[: len(x)], transfer, coarse_x) + up
        grid, load, x = SplitMatrix(matrix, free, grid.workers), coarse_load, coarse_x
    return [*down, _coarsest_solver(grid.matrix, grid.free, load, x, dimension), *up]


def _coarsen(parents: Ints2, free: Mask) -> tuple[Ints2, Ints2, Mask]:
    """The two coarse vertices that each vertex is the mean of; the coarse `parents` and `free`."""
    kept, number = np.zeros(len(free), bool), np.empty(len(free), np.int32)
    size = _keep_ancestors(parents, kept, number)
    result = np.empty_like(parents), np.empty((size, 2), np.int32), np.empty(size, bool)
    _renumber(parents, free, kept, number, *result)
    return result


def _coarsest_solver(matrix: EdgeMatrix, free: Mask, load: Array, x: Array, dimension: int) -> Call:
    """Each library is imported only when it is used. PyAMG has no wheels for Linux on ARM."""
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
