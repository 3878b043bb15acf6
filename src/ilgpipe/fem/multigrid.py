"""Conjugate gradients with a multigrid V-cycle on the bisection hierarchy.

A coarser grid drops every vertex that no other vertex descends from, which leaves about a
quarter of them. So the grids depend on the mesh alone, and not on how many adaptive levels
led to it: their work sums to a constant times the finest grid's, however small `bulk` is.
"""

from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2, Mask
from ilgpipe.fem.edge_matrix import EdgeMatrix, multiply
from ilgpipe.native.kernel import kernel

DENSE_SIZE = 120
MAX_ITERATIONS = 200

Call = Callable[[], object]


def solve_by_multigrid(
    matrix: EdgeMatrix, free: Mask, parents: Ints2, load: Floats, tolerance: float
) -> tuple[Floats, int]:
    """Ax = load on the free vertices, with x = 0 on the others. Also returns the iterations."""
    x, residual = np.zeros(matrix.size), load.copy()
    correction, direction, scratch = (
        np.empty(matrix.size),
        np.zeros(matrix.size),
        np.empty(matrix.size),
    )
    try:
        cycle = _v_cycle(matrix, free, parents, residual, correction, scratch)
    except np.linalg.LinAlgError:
        cycle = []
    first = previous = 0.0
    for iteration in range(MAX_ITERATIONS if cycle else 0):
        for call in cycle:
            call()
        product = float(np.einsum("i,i", residual, correction))
        first = first or product
        if 0 <= product <= tolerance**2 * first:
            return x, iteration
        direction *= product / previous if previous else 0.0
        direction += correction
        curvature = multiply(*matrix, direction, scratch)
        if not (curvature > 0 and product > 0):
            break
        _advance(np.array([product / curvature]), direction, scratch, x, residual)
        previous = product
    # The matrix is indefinite (μ is outside the theory), or the first mesh is badly stretched.
    _sparse_solver(matrix, free, load, x)()
    return x, MAX_ITERATIONS


def _v_cycle(
    matrix: EdgeMatrix, free: Mask, parents: Ints2, load: Floats, x: Floats, scratch: Floats
) -> list[Call]:
    """The calls that leave an approximation of A⁻¹ load in x."""
    down: list[Call] = []
    up: list[Call] = []
    # Near the size of the first mesh, grids hardly shrink any more.
    smallest = max(DENSE_SIZE, 1.5 * np.count_nonzero(parents[:, 0] == parents[:, 1]))
    while matrix.size > smallest:
        kept, number = np.zeros(matrix.size, bool), np.empty(matrix.size, np.int32)
        size = _keep_ancestors(parents, kept, number)
        ends, coarse_parents = np.empty_like(parents), np.empty((size, 2), np.int32)
        coarse_free = np.empty(size, bool)
        _coarsen(parents, free, kept, number, ends, coarse_parents, coarse_free)
        diagonal = matrix.diagonal()
        coarse_matrix = matrix.coarsened(diagonal, ends, size)
        with np.errstate(all="ignore"):
            inverse = np.divide(free, diagonal, out=diagonal)
        coarse_load, coarse_x = np.empty(size), np.empty(size)
        down.append(_descend.bind(*matrix, inverse, ends, load, x, scratch, coarse_load))
        up.append(_ascend.bind(*matrix, inverse, ends, load, x, scratch, coarse_x))
        matrix, free, parents, load, x = (
            coarse_matrix,
            coarse_free,
            coarse_parents,
            coarse_load,
            coarse_x,
        )
    direct = _dense_solver if matrix.size <= DENSE_SIZE else _sparse_solver
    return [*down, direct(matrix, free, load, x), *reversed(up)]


def _dense_solver(matrix: EdgeMatrix, free: Mask, load: Array, x: Array) -> Call:
    inverse = np.zeros((matrix.size, matrix.size))
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix.dense()[np.ix_(free, free)])
    return lambda: np.einsum("ij,j", inverse, load, out=x)


def _sparse_solver(matrix: EdgeMatrix, free: Mask, load: Array, x: Array) -> Call:
    from ilgpipe.fem.direct import factorize

    solve = factorize(matrix.sparse()[free][:, free])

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
def _coarsen(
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
def _descend(
    start: Ints, lower: Ints, values: Floats, inverse: Floats, ends: Ints2,
    load: Floats, x: Floats, residual: Floats, coarse_load: Floats,
) -> None:  # fmt: skip
    """A forward Gauss-Seidel sweep from zero, and the restriction of its residual."""
    for i in range(len(x)):
        total = load[i]
        for k in range(start[i], start[i + 1]):
            total -= values[k] * x[lower[k]]
        x[i] = value = total * inverse[i]
        residual[i] = 0.0
        for k in range(start[i], start[i + 1]):
            residual[lower[k]] -= values[k] * value
    for i in range(len(coarse_load)):
        coarse_load[i] = 0.0
    for i in range(len(x)):
        coarse_load[ends[i, 0]] += 0.5 * residual[i]
        coarse_load[ends[i, 1]] += 0.5 * residual[i]


@kernel
def _ascend(
    start: Ints, lower: Ints, values: Floats, inverse: Floats, ends: Ints2,
    load: Floats, x: Floats, remaining: Floats, coarse_x: Floats,
) -> None:  # fmt: skip
    """The coarse correction, and a backward Gauss-Seidel sweep."""
    for i in range(len(x)):
        x[i] += 0.5 * (coarse_x[ends[i, 0]] + coarse_x[ends[i, 1]])
        remaining[i] = load[i]
    for i in range(len(x) - 1, -1, -1):
        total = remaining[i]
        for k in range(start[i], start[i + 1]):
            total -= values[k] * x[lower[k]]
        x[i] = value = total * inverse[i]
        for k in range(start[i], start[i + 1]):
            remaining[lower[k]] -= values[k] * value


@kernel
def _advance(step: Floats, direction: Floats, image: Floats, x: Floats, residual: Floats) -> None:
    for i in range(len(x)):
        x[i] += step[0] * direction[i]
        residual[i] -= step[0] * image[i]
