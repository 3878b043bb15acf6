"""Edge numbers in linear time. In this order they are also the lower triangle of a P1 matrix."""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Ints, Ints2
from ilgpipe.native.kernel import kernel


class Edges(NamedTuple):
    """Edges start[v] to start[v + 1] − 1 join vertex v to the lower-numbered vertices `lower`."""

    start: Ints
    lower: Ints
    of_triangles: Ints2
    """(elements, 3): edge k lies opposite vertex k, so edge 2 is the refinement edge."""
    of_boundary: Ints


def number_edges(triangles: Ints2, boundary: Ints2, vertices: int) -> Edges:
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
    """Every edge is walked downhill exactly once: by a triangle, or by the outside."""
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
