"""The source and the exact gradient, boiled down to a few numbers for each element.

They are the dearest part of a run with an exact solution, so each element is evaluated once
and keeps its numbers until it is bisected.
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

POINTS = 24_576


class Inherited(NamedTuple):
    """The refinement that led to a mesh, and the table before it."""

    refinement: Refinement
    table: Array


def element_means(
    equation: Equation,
    mesh: Triangulation,
    cells: Ints2,
    workers: Workers,
    coarse: Inherited | None,
) -> Array:
    """A row for each element, or one row for all if the source is a constant.

    It holds the means of g v_k for each corner and of g², then ∇u* and its variance if known.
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
        if d == 3:  # sorted corners change places when the vertices get new numbers
            _follow_corners(coarse.refinement, cells, table)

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

    # Threads need longer turns. No element's numbers depend on the block that it is in.
    workers.map(evaluate, blocks(len(fresh), POINTS // len(rule) * min(workers.threads, 2)))
    return table


def _follow_corners(refinement: Refinement, cells: Ints2, table: Array) -> None:
    kept = np.flatnonzero(~refinement.fresh)
    was = refinement.descent.ends[:, 0].take(cells.take(kept, axis=0))
    ranks = sum(was > corner[:, None] for corner in was.T)
    table[kept, : cells.shape[1]] = table[kept[:, None], ranks]


# Each kernel names the dimension and the size of its rule, so that the loops are unrolled.
@kernel
def _quadrature_points(
    points: Floats2, cells: Ints2, elements: Ints, rule: Floats2, at: Floats3
) -> None:
    for i in range(len(elements)):
        if len(at) == 2:
            _place(2, 6, points, cells[elements[i]], rule, at, i)
        else:
            _place(3, 14, points, cells[elements[i]], rule, at, i)


def _place(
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
    for i in range(len(elements)):
        row = table[elements[i]]
        if len(weights) == 6:
            row[6] = _spread(6, x[i], weights, row, 4) + _spread(6, y[i], weights, row, 5)
        else:
            row[8] = _spread(14, x[i], weights, row, 5) + _spread(14, y[i], weights, row, 6)
            row[8] += _spread(14, z[i], weights, row, 7)


def _spread(count: int, values: Floats, weights: Floats, row: Floats, column: int) -> float:
    """Puts the mean into the row, and returns the variance."""
    mean = variance = 0.0
    for q in range(count):
        mean += weights[q] * values[q]
    for q in range(count):
        variance += weights[q] * (values[q] - mean) ** 2
    row[column] = mean
    return variance


@kernel
def add_load(cells: Ints2, sizes: Floats, table: Floats2, load: Floats) -> None:
    """A table with one row holds for every element."""
    for t in range(len(cells)):
        row = table[min(t, len(table) - 1)]
        for k in range(3):
            load[cells[t, k]] += sizes[t] * row[k]
        if cells.shape[1] == 4:
            load[cells[t, 3]] += sizes[t] * row[3]


@kernel
def squared_error(gradient: Floats2, sizes: Floats, table: Floats2) -> float:
    """Σ ‖∇u* − ∇u‖²_K. Split into mean and variance, it does not cancel."""
    d, total = len(gradient), 0.0
    for t in range(len(sizes)):
        square = table[t, 2 * d + 2]
        for axis in range(d):
            square += (gradient[axis, t] - table[t, d + 2 + axis]) ** 2
        total += sizes[t] * square
    return total
