"""Conforming refinement by bisection, for triangles and tetrahedra.

Children take their parent's place in the list of cells, and vertices are numbered in the order in
which that list first uses them. So neighbours in space stay neighbours in memory.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2, Mask
from ilgpipe.mesh.curving import snap_to_shape
from ilgpipe.mesh.marked_tetrahedra import bisect_tetrahedra
from ilgpipe.mesh.newest_vertex import bisect_triangles
from ilgpipe.mesh.refinement import Refinement
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.timing import timed

# A cell is too small to bisect if its refinement edge is shorter than this fraction of its
# distance from the origin. Its coordinates then give the edge only about five correct digits.
SMALLEST_RELATIVE_EDGE = 1e-11
# This absolute length ends the refinement at the origin, where the relative limit is zero.
SMALLEST_EDGE = 1e-40


@timed("refine")
def bisect(mesh: Triangulation, marked: Mask, degree: int = 1) -> Refinement:
    """Refine the marked cells, and as few other cells as conformity allows.

    A marked triangle is bisected twice, into four. A marked tetrahedron is bisected twice if the
    polynomial `degree` is 1. At a higher degree once is enough, and saves a quarter of the
    elements. If all cells are marked, every edge is halved. Vertices on a curved boundary or
    interface are then moved to the exact geometry.
    """
    if mesh.dimension == 2:
        refinement = bisect_triangles(mesh, marked)
    else:
        refinement = bisect_tetrahedra(mesh, marked, 3 if marked.all() else 2 if degree == 1 else 1)
    return snap_to_shape(refinement, mesh) if mesh.shape else refinement


def refine_uniformly(mesh: Triangulation, times: int = 1) -> Triangulation:
    """Return the mesh after `times` refinements in which every cell is marked."""
    for _ in range(times):
        mesh = bisect(mesh, np.ones(mesh.elements, bool)).mesh
    return mesh


def zero_on_tiny_cells(mesh: Triangulation, indicators: Array) -> Array:
    """Return the indicators, with 0 for cells so small that rounding would distort a bisection."""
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
        if size < SMALLEST_RELATIVE_EDGE * offset + SMALLEST_EDGE:
            indicators[t] = 0.0
