"""Newest vertex bisection of triangles."""

import numpy as np

from ilgpipe.arrays import Ints, Ints2, Mask, Signed, Signed2
from ilgpipe.mesh.refinement import Descent, Refinement, inherited_regions
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel


def bisect_triangles(mesh: Triangulation, marked: Mask) -> Refinement:
    """Bisect all three edges of each marked triangle, and close the mesh to keep it conforming.

    Only edges of the coarse mesh are ever bisected, so the closure works on the coarse edges alone.
    """
    edges = mesh.edges
    split = np.zeros(len(edges.lower), bool)
    neighbours = np.full((len(split), 2), -1, np.int32)
    _closure(mesh.cells, edges.of_triangles, marked, neighbours, np.empty_like(edges.lower), split)
    del neighbours

    split_boundary = split[edges.of_boundary]
    new_vertices = int(np.count_nonzero(split))
    elements = mesh.elements + 2 * new_vertices - int(np.count_nonzero(split_boundary))
    triangles = np.empty((elements, 3), np.int32)
    parent, fresh = np.empty(elements, np.int32), np.empty(elements, bool)
    ends = np.empty((mesh.vertices + new_vertices, 2), np.int32)
    number, midpoint = np.full(mesh.vertices, -1, np.int32), np.full(len(split), -1, np.int32)
    _divide(mesh.cells, edges.of_triangles, split, number, midpoint, ends, triangles, parent, fresh)
    parents = np.empty_like(ends)
    _fill_parents(mesh.parents, ends, number, parents)

    first, last = number[mesh.boundary].T
    middle = np.where(split_boundary, midpoint[edges.of_boundary], last)
    halves = np.stack([first, middle, middle, last], axis=1).reshape(-1, 2)
    real = halves[:, 0] != halves[:, 1]
    fine = Triangulation(
        points=Descent(ends).means(mesh.points),
        cells=triangles,
        regions=inherited_regions(mesh, parent),
        boundary=halves[real],
        boundary_parts=mesh.boundary_parts.repeat(2)[real],
        parents=parents,
        names=mesh.names,
    )
    return Refinement(fine, parent, fresh, Descent(ends))


@kernel
def _closure(
    triangles: Ints2, edges: Ints2, marked: Mask, forces: Signed2, stack: Ints, split: Mask
) -> None:
    """Set `split` on the edges of the marked triangles, and on the edges that conformity adds.

    Splitting an edge forces a split of the refinement edges of the triangles on its two sides.
    `forces` lists these for each edge, with −1 for none.
    """
    for t in range(len(triangles)):
        forces[edges[t, 0], int(triangles[t, 1] < triangles[t, 2])] = edges[t, 2]
        forces[edges[t, 1], int(triangles[t, 2] < triangles[t, 0])] = edges[t, 2]
    size = 0
    for t in range(len(triangles)):
        if marked[t]:
            for k in range(3):
                size = _push(edges[t, k], split, stack, size)
            while size > 0:
                edge = stack[size - 1]
                size = _push(forces[edge, 0], split, stack, size - 1)
                size = _push(forces[edge, 1], split, stack, size)


def _push(edge: int, split: Mask, stack: Ints, size: int) -> int:
    if edge < 0 or split[edge]:
        return size
    split[edge] = True
    stack[size] = edge
    return size + 1


@kernel
def _divide(
    coarse: Ints2, edges: Ints2, split: Mask, number: Signed, midpoint: Signed,
    ends: Ints2, fine: Ints2, parent: Ints, fresh: Mask,
) -> None:  # fmt: skip
    """Write the fine triangles, and number the fine vertices in the order of first use.

    Bisecting (a, b, c) at the midpoint m of ab gives (c, a, m) and (b, c, m). Each child is
    bisected again if its own refinement edge is split.
    """
    vertices = row = 0
    for t in range(len(coarse)):
        i, j, k = coarse[t, 0], coarse[t, 1], coarse[t, 2]
        a, vertices = _fine_vertex(number, i, i, i, ends, vertices)
        b, vertices = _fine_vertex(number, j, j, j, ends, vertices)
        c, vertices = _fine_vertex(number, k, k, k, ends, vertices)
        first = row
        if split[edges[t, 2]]:
            m, vertices = _fine_vertex(midpoint, edges[t, 2], i, j, ends, vertices)
            if split[edges[t, 1]]:
                left, vertices = _fine_vertex(midpoint, edges[t, 1], k, i, ends, vertices)
                row = _add_triangle(fine, _add_triangle(fine, row, a, m, left), m, c, left)
            else:
                row = _add_triangle(fine, row, c, a, m)
            if split[edges[t, 0]]:
                right, vertices = _fine_vertex(midpoint, edges[t, 0], j, k, ends, vertices)
                row = _add_triangle(fine, _add_triangle(fine, row, c, m, right), m, b, right)
            else:
                row = _add_triangle(fine, row, b, c, m)
        else:
            row = _add_triangle(fine, row, a, b, c)
        for child in range(first, row):
            parent[child], fresh[child] = t, row - first > 1


def _fine_vertex(
    numbers: Signed, key: int, i: int, j: int, ends: Ints2, count: int
) -> tuple[int, int]:
    """Return the fine number of the midpoint of i and j, and the new count of fine vertices.

    The number is assigned at its first use. A coarse vertex has i = j.
    """
    if numbers[key] < 0:
        numbers[key] = count
        ends[count, 0], ends[count, 1] = i, j
        count += 1
    return numbers[key], count


def _add_triangle(triangles: Ints2, row: int, a: int, b: int, c: int) -> int:
    triangles[row, 0], triangles[row, 1], triangles[row, 2] = a, b, c
    return row + 1


@kernel
def _fill_parents(coarse: Ints2, ends: Ints2, number: Ints, parents: Ints2) -> None:
    """Fill the fine mesh's `parents`.

    A coarse vertex keeps its parents, under their new numbers.
    """
    for v in range(len(ends)):
        a, b = ends[v, 0], ends[v, 1]
        if a == b:
            a, b = coarse[a, 0], coarse[a, 1]
        parents[v, 0], parents[v, 1] = number[a], number[b]
