"""Conforming bisection.

Children take their parent's place in the list of cells, and vertices are numbered as that list
first meets them. So neighbours in space stay neighbours in memory.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2, Mask
from ilgpipe.mesh.curving import following
from ilgpipe.mesh.marked_tetrahedra import bisect_tetrahedra
from ilgpipe.mesh.newest_vertex import bisect_triangles
from ilgpipe.mesh.refinement import Refinement
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.timing import timed


@timed("refine")
def bisect(mesh: Triangulation, marked: Mask, degree: int = 1) -> Refinement:
    """Bisect each marked cell twice, and the others as seldom as conformity allows.

    For elements of a higher degree once is enough on tetrahedra, and saves a quarter of them.
    If all are marked, every edge is halved.
    """
    if mesh.dimension == 2:
        refinement = bisect_triangles(mesh, marked)
    else:
        refinement = bisect_tetrahedra(mesh, marked, 3 if marked.all() else 2 if degree == 1 else 1)
    return following(refinement, mesh) if mesh.shape else refinement


def refine_uniformly(mesh: Triangulation, times: int = 1) -> Triangulation:
    for _ in range(times):
        mesh = bisect(mesh, np.ones(mesh.elements, bool)).mesh
    return mesh


def without_unresolvable(mesh: Triangulation, indicators: Array) -> Array:
    """Zero the indicators of cells so small that rounding would distort their children."""
    result = indicators.copy()
    _zero_tiny(mesh.points, mesh.cells, result)
    return result


@kernel
def _zero_tiny(points: Floats2, cells: Ints2, indicators: Floats) -> None:
    for t in range(len(cells)):
        a, b = cells[t, 0], cells[t, 1]
        size = abs(points[a, 0] - points[b, 0]) + abs(points[a, 1] - points[b, 1])
        offset = abs(points[a, 0]) + abs(points[a, 1])
        if points.shape[1] == 3:
            size, offset = size + abs(points[a, 2] - points[b, 2]), offset + abs(points[a, 2])
        if size < 1e-11 * offset + 1e-40:
            indicators[t] = 0.0
