"""Bisection of marked tetrahedra, which is conforming from any first mesh.

Unlike in the plane, conformity may bisect an edge that is new itself. So the bisected edges are
found first, by walking each tetrahedron's tree of descendants until no walk finds another.
"""

import numpy as np

from ilgpipe.arrays import Array, Bytes, Ints, Ints2, Ints3, Mask, Signed2
from ilgpipe.mesh.refinement import Descent, Refinement, inherited_regions
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices import children
from ilgpipe.simplices.geometry import corners_of, edge_lengths, edges_of

# No tree is deeper, since an edge is halved at most every third generation.
DEEPEST = 4096
# A node is a coarse vertex or a midpoint. A midpoint is listed under the later of its two ends.
EARLIER, LATER, HEAD, NEXT = range(4)
# A row of the stack has four corners, and these.
MIDPOINT, KIND, OWED = 4, 5, 6


def first_marks(points: Array, tetrahedra: Array) -> tuple[Array, Array]:
    """The corners in the order of bisection, and the kinds. All bisect their longest edge first."""
    edges, ranks = edges_of(4), _edge_ranks(points, tetrahedra)
    between = np.zeros((len(tetrahedra), 4, 4), np.int64)
    between[:, edges[:, 0], edges[:, 1]] = between[:, edges[:, 1], edges[:, 0]] = ranks
    longest, rows = ranks.argmax(axis=1), np.arange(len(tetrahedra))
    (a, b), (c, d) = edges[longest].T, edges[::-1][longest].T

    def mark(end: Array) -> Array:
        """Of the face with c and d: 0 for its edge to c, 1 for that to d, and 2 for cd."""
        return np.argmax([between[rows, i, j] for i, j in ((end, c), (end, d), (c, d))], axis=0)

    a, b = np.where(mark(a) == 2, [b, a], [a, b])
    c, d = np.where(mark(a) == 1, [d, c], [c, d])
    by_b = np.array([children.PLANAR, children.ADJACENT, children.MIXED])
    kinds = np.where(mark(a) == 2, children.OPPOSITE, by_b[mark(b)])
    return tetrahedra[rows[:, None], np.column_stack([a, b, c, d])], kinds.astype(np.uint8)


def marked_faces(points: Array, faces: Array) -> Array:
    """Turned so that each starts with the edge that its tetrahedron bisects first."""
    apex = _edge_ranks(points, faces).argmax(axis=1)
    return np.take_along_axis(faces, (apex[:, None] + [1, 2, 3]) % 3, axis=1)


def _edge_ranks(points: Array, cells: Array) -> Array:
    """(cells, edges). Neighbours must agree, so equal lengths are told apart by their ends."""
    # The odd offset keeps the lengths of regular grids off the borders, where rounding decides.
    lengths = np.log(edge_lengths(corners_of(points, cells)).T)
    ends = cells[:, edges_of(cells.shape[1])]
    keys = ends.min(axis=2), ends.max(axis=2), np.floor(1e4 * lengths + 0.41)
    return np.argsort(np.lexsort(keys, axis=1), axis=1)


def bisect_tetrahedra(mesh: Triangulation, marked: Mask, times: int) -> Refinement:
    nodes = _bisected_edges(mesh, marked * np.uint8(times))
    added = len(nodes) - mesh.vertices
    cells, kinds, parent = _leaves(mesh.cells, mesh.kinds, nodes, mesh.elements + 7 * added)
    flat = children.only_kind(3, len(mesh.boundary))
    boundary, _, within = _leaves(mesh.boundary, flat, nodes, len(flat) + 3 * added)

    number, source = np.zeros(len(nodes), np.int32), np.empty(len(nodes), np.int32)
    _renumber(cells.ravel(), number, source)
    number -= 1
    midpoints = np.ascontiguousarray(nodes[mesh.vertices :, :HEAD])
    descent = Descent(np.column_stack([source, source]), midpoints)
    fine = Triangulation(
        points=descent.means(mesh.points),
        cells=cells,
        regions=inherited_regions(mesh, parent),
        boundary=number.take(boundary),
        boundary_parts=mesh.boundary_parts.take(within),
        parents=number.take(np.concatenate([mesh.parents, midpoints]).take(source, axis=0)),
        names=mesh.names,
        kinds=kinds,
    )
    has_sibling = parent[1:] == parent[:-1]
    fresh = np.append(has_sibling, False) | np.append(False, has_sibling)
    return Refinement(fine, parent, fresh, descent)


def _bisected_edges(mesh: Triangulation, wanted: Bytes) -> Signed2:
    count, room = -1, mesh.vertices + 2 * mesh.elements
    while count < 0:
        nodes = np.zeros((room, 4), np.int32)  # the pages that stay unused cost nothing
        touched, walked = np.zeros(mesh.vertices, np.int32), np.zeros(mesh.elements, np.int32)
        count = _close(
            mesh.cells, mesh.kinds, wanted, children.CHILDREN, _stack(), touched, walked, nodes
        )
        room *= 2
    return nodes[:count]


def _leaves(cells: Ints2, kinds: Bytes, nodes: Signed2, room: int) -> tuple[Ints2, Bytes, Ints]:
    """Of tetrahedra or of faces: their corners as nodes, their kinds and their parents."""
    leaves = np.empty((room, cells.shape[1]), np.int32)
    own_kinds, parent = np.empty(room, np.uint8), np.empty(room, np.int32)
    count = _divide(cells, kinds, children.CHILDREN, _stack(), nodes, leaves, own_kinds, parent)
    if count > room:
        return _leaves(cells, kinds, nodes, count)
    return leaves[:count], own_kinds[:count], parent[:count]


def _stack() -> Ints2:
    return np.empty((DEEPEST, 8), np.int32)


@kernel
def _close(
    cells: Ints2, kinds: Bytes, wanted: Bytes, table: Ints3, stack: Ints2,
    touched: Ints, walked: Ints, nodes: Ints2,
) -> int:  # fmt: skip
    """Returns the number of nodes, or −1 if room runs out.

    That number is also the clock for `touched` and `walked`: a tetrahedron is walked again if
    two of its corners have seen a new midpoint since.
    """
    count, before, sweep = len(touched), 0, 0
    while count > before:
        before = count
        for step in range(len(cells)):
            t = len(cells) - 1 - step if sweep % 2 else step
            news = 0
            for k in range(4):
                news += touched[cells[t, k]] > walked[t]
            owed = wanted[t] if sweep == 0 else 0
            if news < 2 and not owed:
                continue
            walked[t] = count
            top = _start(stack, cells, kinds, t, owed)
            while top >= 0:
                a, b = stack[top, 0], stack[top, 1]
                midpoint = _midpoint(nodes, a, b)
                if not midpoint and (stack[top, OWED] or _hangs(nodes, stack, top)):
                    if count == len(nodes):
                        return -1
                    midpoint, count = count, count + 1
                    _list(nodes, a, b, midpoint)
                    if max(a, b) < len(touched):
                        touched[a] = touched[b] = count
                    else:
                        for k in range(4):
                            touched[cells[t, k]] = count
                top = _descend(stack, top, table, midpoint) if midpoint else top - 1
        sweep += 1
    return count


@kernel
def _divide(
    cells: Ints2, kinds: Bytes, table: Ints3, stack: Ints2, nodes: Ints2,
    leaves: Ints2, own_kinds: Bytes, parent: Ints,
) -> int:  # fmt: skip
    """Returns the number of leaves, and writes those that there is room for."""
    count = 0
    for t in range(len(cells)):
        top = _start(stack, cells, kinds, t, 0)
        while top >= 0:
            midpoint = _midpoint(nodes, stack[top, 0], stack[top, 1])
            if midpoint:
                top = _descend(stack, top, table, midpoint)
                continue
            if count < len(leaves):
                for k in range(cells.shape[1]):
                    leaves[count, k] = stack[top, k]
                own_kinds[count], parent[count] = stack[top, KIND], t
            count, top = count + 1, top - 1
    return count


def _start(stack: Ints2, cells: Ints2, kinds: Bytes, t: int, owed: int) -> int:
    stack[0, 0], stack[0, 1], stack[0, 2] = cells[t, 0], cells[t, 1], cells[t, 2]
    stack[0, 3], stack[0, KIND], stack[0, OWED] = cells[t, cells.shape[1] - 1], kinds[t], owed
    return 0


def _descend(stack: Ints2, top: int, table: Ints3, midpoint: int) -> int:
    """Replaces the top of the stack by its children, the first on top."""
    row, upper = stack[np.uint32(top)], stack[np.uint32(top + 1)]
    row[MIDPOINT] = midpoint
    first, second = table[row[KIND], 0], table[row[KIND], 1]
    for k in range(4):
        upper[k] = row[first[k]]
    row[0], row[1], row[2], row[3] = row[second[0]], row[second[1]], row[second[2]], row[second[3]]
    upper[KIND], row[KIND] = first[4], second[4]
    upper[OWED] = row[OWED] = row[OWED] - (row[OWED] > 0)
    return top + 1


def _midpoint(nodes: Ints2, a: int, b: int) -> int:
    """0, which is no midpoint's number, if the edge is whole."""
    node, earlier = nodes[max(a, b), HEAD], min(a, b)
    while node and nodes[node, EARLIER] != earlier:
        node = nodes[node, NEXT]
    return node


def _list(nodes: Ints2, a: int, b: int, midpoint: int) -> None:
    nodes[midpoint, EARLIER], nodes[midpoint, LATER] = min(a, b), max(a, b)
    nodes[midpoint, NEXT], nodes[max(a, b), HEAD] = nodes[max(a, b), HEAD], midpoint


def _hangs(nodes: Ints2, stack: Ints2, top: int) -> bool:
    """Whether any edge but the refinement edge is bisected."""
    a, b, c, d = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
    return bool(
        _midpoint(nodes, a, c) or _midpoint(nodes, b, c) or _midpoint(nodes, b, d)
        or _midpoint(nodes, a, d) or _midpoint(nodes, c, d)
    )  # fmt: skip


@kernel
def _renumber(corners: Ints, number: Ints, source: Ints) -> None:
    """In the order of first use. `number` counts from 1."""
    count = 0
    for k in range(len(corners)):
        node = corners[k]
        if not number[node]:
            source[count] = node
            count += 1
            number[node] = count
        corners[k] = number[node] - 1
