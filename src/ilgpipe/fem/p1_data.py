"""The source and the exact gradient, boiled down to a few numbers for each element.

They are the dearest part of a run with an exact solution, so each element is evaluated once
and keeps its numbers until it is bisected.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Ints2
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem import weak_source
from ilgpipe.mesh.bisection import Refinement
from ilgpipe.mesh.triangulation import Triangulation, signed_areas
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers, blocks

# The symmetric six-point rule of degree 4, in barycentric coordinates. No point lies on a side.
_A, _B, _WEIGHT = 0.445948490915965, 0.091576213509771, 0.223381589678011
RULE = np.array([np.roll([1 - 2 * z, z, z], k) for z in (_A, _B) for k in range(3)])
WEIGHTS = np.repeat([_WEIGHT, 1 / 3 - _WEIGHT], 3)
BLOCK = 4096

# Columns of means over the element: g v_k, then g², then ∇u* and its variance if it is known.
SOURCE_SQUARED, EXACT_X, EXACT_Y, EXACT_VARIANCE = 3, 4, 5, 6


def element_means(
    problem: Problem, mesh: Triangulation, workers: Workers, coarse: tuple[Refinement, Array] | None
) -> Array:
    """A row for each element, or one row for all if the source is a constant.

    `coarse` holds the refinement that led to this mesh and the table before it.
    """
    if (g := problem.constant_source) is not None:
        return np.array([[g / 3, g / 3, g / 3, g * g]])
    if coarse is None:
        table = np.empty((mesh.elements, 7 if problem.exact else 4))
        fresh = np.arange(mesh.elements, dtype=np.int32)
    else:
        table = coarse[1].take(coarse[0].parent, axis=0)
        fresh = np.flatnonzero(coarse[0].fresh).astype(np.int32)

    by_green = weak_source.is_needed(problem)

    def evaluate(block: slice) -> None:
        elements = fresh[block]
        x, y = np.empty((2, len(elements), len(RULE)))
        _quadrature_points(mesh.points, mesh.triangles, elements, x, y)
        source, exact_gradient = problem.data(x, y, mesh.regions[elements])
        _source_means(source, elements, table)
        if by_green:
            corners, rule = mesh.points[mesh.triangles[elements]], (RULE, WEIGHTS)
            loads = weak_source.element_loads(
                problem, corners, mesh.regions[elements], rule, weak_source.hat_functions
            )
            table[elements, :3] = (
                loads / signed_areas(mesh.points, mesh.triangles[elements])[:, None]
            )
        if exact_gradient:
            _gradient_means(exact_gradient[0], exact_gradient[1], elements, table)

    # Threads need longer turns. No element's numbers depend on the block that it is in.
    workers.map(evaluate, blocks(len(fresh), BLOCK * min(workers.threads, 2)))
    return table


@kernel
def _quadrature_points(
    points: Floats2, triangles: Ints2, elements: Ints, x: Floats2, y: Floats2
) -> None:
    for i in range(len(elements)):
        t = elements[i]
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        for q in range(6):
            x[i, q] = (
                RULE[q, 0] * points[a, 0] + RULE[q, 1] * points[b, 0] + RULE[q, 2] * points[c, 0]
            )
            y[i, q] = (
                RULE[q, 0] * points[a, 1] + RULE[q, 1] * points[b, 1] + RULE[q, 2] * points[c, 1]
            )


@kernel
def _source_means(g: Floats2, elements: Ints, table: Floats2) -> None:
    for i in range(len(elements)):
        for k in range(4):
            mean = 0.0
            for q in range(6):
                mean += WEIGHTS[q] * g[i, q] * (g[i, q] if k == SOURCE_SQUARED else RULE[q, k])
            table[elements[i], k] = mean


@kernel
def _gradient_means(u_x: Floats2, u_y: Floats2, elements: Ints, table: Floats2) -> None:
    for i in range(len(elements)):
        mean_x = mean_y = variance = 0.0
        for q in range(6):
            mean_x += WEIGHTS[q] * u_x[i, q]
            mean_y += WEIGHTS[q] * u_y[i, q]
        for q in range(6):
            variance += WEIGHTS[q] * ((u_x[i, q] - mean_x) ** 2 + (u_y[i, q] - mean_y) ** 2)
        t = elements[i]
        table[t, EXACT_X], table[t, EXACT_Y], table[t, EXACT_VARIANCE] = mean_x, mean_y, variance


@kernel
def add_load(triangles: Ints2, areas: Floats, table: Floats2, load: Floats) -> None:
    """A table with one row holds for every element."""
    for t in range(len(triangles)):
        for k in range(3):
            load[triangles[t, k]] += areas[t] * table[min(t, len(table) - 1), k]


@kernel
def squared_error(gradient: Floats2, areas: Floats, table: Floats2) -> float:
    """Σ ‖∇u* − ∇u‖²_K. Split into mean and variance, it does not cancel."""
    total = 0.0
    for t in range(len(areas)):
        dx, dy = gradient[0, t] - table[t, EXACT_X], gradient[1, t] - table[t, EXACT_Y]
        total += areas[t] * (dx * dx + dy * dy + table[t, EXACT_VARIANCE])
    return total
