"""A table of the means of the source and of the exact gradient on each element, for degree 1.

Evaluating these data is the most expensive part of a run with an exact solution. So each element is
evaluated once, and keeps its row until it is bisected. The columns are:

    0 … d             the mean of g v_k, for the hat function v_k of each corner
    d + 1             the mean of g²
    d + 2 … 2d + 1    the mean of ∇u*, if the exact solution u* is known
    2d + 2            the variance of ∇u*, which is the mean of |∇u* − its mean|²
"""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2
from ilgpipe.fem import weak_load
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.quadrature import cell_rule
from ilgpipe.mesh.points import Points
from ilgpipe.mesh.refinement import Refinement
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.problem.equation import Equation
from ilgpipe.simplices import geometry

# The data are evaluated at about this many points at a time, or twice as many with threads.
POINTS = 24_576


class Inherited(NamedTuple):
    """The refinement that led to a mesh, and the table of the coarse mesh."""

    refinement: Refinement
    table: Array


def element_means(
    equation: Equation,
    mesh: Triangulation,
    cells: Ints2,
    workers: Workers,
    coarse: Inherited | None,
) -> Array:
    """Return the table of means. Elements that the refinement kept take their rows from `coarse`.

    If the source is one constant, the table has a single row for all elements, without the columns
    of ∇u*.
    """
    d = mesh.dimension
    constants, exact = set(equation.source.constants), equation.exact
    if len(constants) == 1 and (g := constants.pop()) is not None:
        return np.array([[g / (d + 1)] * (d + 1) + [g * g]])
    if coarse is None:
        table = np.empty((mesh.elements, 2 * d + 3 if exact else d + 2))
        fresh = np.arange(mesh.elements, dtype=np.int32)
    else:
        table = coarse.table.take(coarse.refinement.parent, axis=0)
        fresh = np.flatnonzero(coarse.refinement.fresh).astype(np.int32)
        if d == 3:  # Sorted corners change places when the vertices get new numbers.
            _permute_corners(coarse.refinement, cells, table)

    by_parts, (rule, weights) = equation.source.is_integrated_by_parts, cell_rule(d, 1)
    along_points = np.ascontiguousarray(rule.T)

    def evaluate(block: slice) -> None:
        elements = fresh[block]
        at, regions = np.empty((d, len(elements), len(rule))), mesh.regions[elements]
        _quadrature_points(mesh.points, cells, elements, along_points, at)
        source = equation.source.at_each(points := Points.in_cells(at, regions))
        _source_means(source, along_points, weights, elements, table)
        if by_parts:
            corners = mesh.corners(cells[elements])
            loads = weak_load.element_loads(equation, corners, regions, nodes_of(d, 1).basis)
            table[elements, : d + 1] = loads / geometry.sizes(corners)[:, None]
        if exact:
            gradient = exact.gradient(points)
            _gradient_means(gradient[0], gradient[1], gradient[-1], weights, elements, table)

    # Threads need larger blocks to pay off. An element's row does not depend on its block.
    workers.map(evaluate, blocks(len(fresh), POINTS // len(rule) * min(workers.threads, 2)))
    return table


def _permute_corners(refinement: Refinement, cells: Ints2, table: Array) -> None:
    """Reorder the means of g v_k in the inherited rows, to match the new order of the corners."""
    kept = np.flatnonzero(~refinement.fresh)
    coarse_numbers = refinement.descent.ends[:, 0].take(cells.take(kept, axis=0))
    ranks = sum(coarse_numbers > corner[:, None] for corner in coarse_numbers.T)
    table[kept, : cells.shape[1]] = table[kept[:, None], ranks]


# Each kernel names the dimension and the size of its rule, so that the loops are unrolled.
@kernel
def _quadrature_points(
    points: Floats2, cells: Ints2, elements: Ints, rule: Floats2, at: Floats3
) -> None:
    """Fill `at` with the points of the rule (corners, points), as (d, elements, points)."""
    for i in range(len(elements)):
        if len(at) == 2:
            _map_points(2, 6, points, cells[elements[i]], rule, at, i)
        else:
            _map_points(3, 14, points, cells[elements[i]], rule, at, i)


def _map_points(
    d: int, count: int, points: Floats2, cell: Ints, rule: Floats2, at: Floats3, i: int
) -> None:
    for axis in range(d):
        a, b, c = points[cell[0], axis], points[cell[1], axis], points[cell[2], axis]
        last = points[cell[d], axis]
        for q in range(count):
            x = rule[0, q] * a + rule[1, q] * b + rule[2, q] * c
            at[axis, i, q] = x + rule[3, q] * last if d == 3 else x


@kernel
def _source_means(
    g: Floats2, rule: Floats2, weights: Floats, elements: Ints, table: Floats2
) -> None:
    """Write the means of g v_k and of g² into the table, from g as (elements, points)."""
    for i in range(len(elements)):
        if len(rule) == 3:
            _moments(2, 6, g[i], rule, weights, table[elements[i]])
        else:
            _moments(3, 14, g[i], rule, weights, table[elements[i]])


def _moments(d: int, count: int, g: Floats, rule: Floats2, weights: Floats, row: Floats) -> None:
    for k in range(d + 2):
        mean = 0.0
        for q in range(count):
            mean += weights[q] * g[q] * (g[q] if k > d else rule[k, q])
        row[k] = mean


@kernel
def _gradient_means(
    x: Floats2, y: Floats2, z: Floats2, weights: Floats, elements: Ints, table: Floats2
) -> None:
    """Write the mean and the variance of ∇u* = (x, y, z) into the table. Triangles ignore z."""
    for i in range(len(elements)):
        row = table[elements[i]]
        if len(weights) == 6:
            row[6] = _mean_and_variance(6, x[i], weights, row, 4) + _mean_and_variance(
                6, y[i], weights, row, 5
            )
        else:
            row[8] = _mean_and_variance(14, x[i], weights, row, 5) + _mean_and_variance(
                14, y[i], weights, row, 6
            )
            row[8] += _mean_and_variance(14, z[i], weights, row, 7)


def _mean_and_variance(
    count: int, values: Floats, weights: Floats, row: Floats, column: int
) -> float:
    """Write the mean of the values into row[column], and return their variance."""
    mean = variance = 0.0
    for q in range(count):
        mean += weights[q] * values[q]
    for q in range(count):
        variance += weights[q] * (values[q] - mean) ** 2
    row[column] = mean
    return variance


@kernel
def add_load(cells: Ints2, sizes: Floats, table: Floats2, load: Floats) -> None:
    """Add ∫ g v to `load` for each hat function v. A table of one row holds for all elements."""
    for t in range(len(cells)):
        row = table[min(t, len(table) - 1)]
        for k in range(3):
            load[cells[t, k]] += sizes[t] * row[k]
        if cells.shape[1] == 4:
            load[cells[t, 3]] += sizes[t] * row[3]


@kernel
def squared_error(gradient: Floats2, sizes: Floats, table: Floats2) -> float:
    """Return Σ ‖∇u* − ∇u‖²_K, from `gradient` = ∇u as (d, elements).

    Each term is |K| (|∇u − mean of ∇u*|² + variance of ∇u*), so nothing cancels in the sum.
    """
    d, total = len(gradient), 0.0
    for t in range(len(sizes)):
        square = table[t, 2 * d + 2]
        for axis in range(d):
            square += (gradient[axis, t] - table[t, d + 2 + axis]) ** 2
        total += sizes[t] * square
    return total
