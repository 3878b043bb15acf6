"""The edges of a triangle mesh, numbered in linear time.

The numbering is also the sparsity pattern, row by row, of the strict lower triangle of a P1 matrix.
"""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Ints, Ints2
from ilgpipe.native.kernel import kernel


class Edges(NamedTuple):
    """The edges of a triangle mesh in compressed sparse row form.

    Edges start[v] to start[v + 1] − 1 join vertex v to vertices with lower numbers. Edge e ends at
    the vertex lower[e].
    """

    start: Ints
    lower: Ints
    of_triangles: Ints2
    """Entry (t, k) is the edge opposite vertex k of triangle t. Edge 2 is the refinement edge."""
    of_boundary: Ints
    """Entry f is the edge number of boundary facet f."""


def number_edges(triangles: Ints2, boundary: Ints2, vertices: int) -> Edges:
    """Number the edges of counterclockwise triangles, given their oriented boundary edges."""
    edges = Edges(
        start=np.zeros(vertices + 1, np.int32),
        lower=np.empty((3 * len(triangles) + len(boundary)) // 2, np.int32),
        of_triangles=np.empty_like(triangles),
        of_boundary=np.empty(len(boundary), np.int32),
    )
    _list_edges(triangles, boundary, edges.start, edges.lower)
    _look_up_edges(triangles, boundary, *edges)
    return edges


@kernel
def _list_edges(triangles: Ints2, boundary: Ints2, start: Ints, lower: Ints) -> None:
    """Fill `start` and `lower`.

    Every edge is traversed from its higher to its lower vertex exactly once: either by a
    counterclockwise triangle, or by the boundary in reverse.
    """
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        start[a] += a > b
        start[b] += b > c
        start[c] += c > a
    for e in range(len(boundary)):
        start[boundary[e, 1]] += boundary[e, 1] > boundary[e, 0]
    for v in range(1, len(start)):
        start[v] += start[v - 1]
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        _insert(start, lower, a, b)
        _insert(start, lower, b, c)
        _insert(start, lower, c, a)
    for e in range(len(boundary)):
        _insert(start, lower, boundary[e, 1], boundary[e, 0])


def _insert(start: Ints, lower: Ints, a: int, b: int) -> None:
    if a > b:
        start[a] -= 1
        lower[start[a]] = b


@kernel
def _look_up_edges(
    triangles: Ints2,
    boundary: Ints2,
    start: Ints,
    lower: Ints,
    of_triangles: Ints2,
    of_boundary: Ints,
) -> None:
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        of_triangles[t, 0] = _find(start, lower, b, c)
        of_triangles[t, 1] = _find(start, lower, c, a)
        of_triangles[t, 2] = _find(start, lower, a, b)
    for e in range(len(boundary)):
        of_boundary[e] = _find(start, lower, boundary[e, 0], boundary[e, 1])


def _find(start: Ints, lower: Ints, a: int, b: int) -> int:
    edge = start[max(a, b)]
    while lower[edge] != min(a, b):
        edge += 1
    return edge
