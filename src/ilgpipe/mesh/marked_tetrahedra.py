"""Bisection of marked tetrahedra, which is conforming from any first mesh.

The method is that of Arnold, Mukherjee and Pouly, and `simplices.children` has its rules. Unlike in
2D, conformity may require the bisection of an edge that is itself new. So the bisected edges are
found first, by traversing each tetrahedron's tree of descendants until no traversal finds another
edge. The leaves of the trees are then the fine cells.

Maubach's bisection from the colouring of Diening, Gehring and Storn (arXiv:2306.02674) has a proved
closure, but ignores the geometry and gives worse shapes. benchmarks/solids.py compares the two.
"""

import numpy as np

from ilgpipe.arrays import Array, Bytes, Ints, Ints2, Ints3, Mask, Signed2
from ilgpipe.mesh.refinement import Descent, Refinement, inherited_regions
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices import children
from ilgpipe.simplices.geometry import corners_of, edge_lengths, edges_of

# The traversal's stack has a row for each generation. No tree is this deep: three generations
# halve the edges, so the last generation would be too small for double precision.
STACK_DEPTH = 4096
# These are the columns of `nodes`, which has a row for each coarse vertex and each midpoint.
# A midpoint halves the edge from node EARLIER to node LATER. The midpoints with the same LATER
# form a linked list, which starts at that node's HEAD and continues through NEXT.
EARLIER, LATER, HEAD, NEXT = range(4)
# These columns of the stack follow a tetrahedron's four corners. They hold the midpoint of its
# refinement edge, its type, and the number of bisections that the marking still asks for.
MIDPOINT, KIND, PENDING = 4, 5, 6
# Edge lengths are compared in this many bins per unit of their logarithm. So lengths that differ
# only by rounding count as equal.
LENGTH_BINS = 1e4
# This offset keeps the lengths of regular grids off the bins' borders, where rounding decides.
BIN_OFFSET = 0.41


def initial_marking(points: Array, tetrahedra: Array) -> tuple[Array, Array]:
    """Return the tetrahedra with their corners in the order of bisection, and their types.

    The longest edge of each tetrahedron becomes its refinement edge, and the longest edge of each
    face becomes that face's marked edge.
    """
    edges, ranks = edges_of(4), _edge_ranks(points, tetrahedra)
    between = np.zeros((len(tetrahedra), 4, 4), np.int64)
    between[:, edges[:, 0], edges[:, 1]] = between[:, edges[:, 1], edges[:, 0]] = ranks
    longest, rows = ranks.argmax(axis=1), np.arange(len(tetrahedra))
    (a, b), (c, d) = edges[longest].T, edges[::-1][longest].T

    def mark(end: Array) -> Array:
        """Return the marked edge of the face (end, c, d): 0 for end-c, 1 for end-d, 2 for c-d."""
        return np.argmax([between[rows, i, j] for i, j in ((end, c), (end, d), (c, d))], axis=0)

    a, b = np.where(mark(a) == 2, [b, a], [a, b])
    c, d = np.where(mark(a) == 1, [d, c], [c, d])
    by_b = np.array([children.PLANAR, children.ADJACENT, children.MIXED])
    kinds = np.where(mark(a) == 2, children.OPPOSITE, by_b[mark(b)])
    return tetrahedra[rows[:, None], np.column_stack([a, b, c, d])], kinds.astype(np.uint8)


def marked_faces(points: Array, faces: Array) -> Array:
    """Return the faces of a first mesh, each rotated so that it starts with its marked edge."""
    apex = _edge_ranks(points, faces).argmax(axis=1)
    return np.take_along_axis(faces, (apex[:, None] + [1, 2, 3]) % 3, axis=1)


def _edge_ranks(points: Array, cells: Array) -> Array:
    """Rank the edges of each simplex by length, from 0 for the shortest, as (simplices, edges).

    Neighbours must agree on the order, so ties are broken by the vertex numbers.
    """
    lengths = np.log(edge_lengths(corners_of(points, cells)).T)
    ends = cells[:, edges_of(cells.shape[1])]
    keys = ends.min(axis=2), ends.max(axis=2), np.floor(LENGTH_BINS * lengths + BIN_OFFSET)
    return np.argsort(np.lexsort(keys, axis=1), axis=1)


def bisect_tetrahedra(mesh: Triangulation, marked: Mask, times: int) -> Refinement:
    """Bisect each marked tetrahedron `times` times, and close the mesh to keep it conforming."""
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
    """Return the table of nodes after `wanted[t]` bisections of each cell t, and the closure."""
    count, room = -1, mesh.vertices + 2 * mesh.elements
    while count < 0:
        nodes = np.zeros((room, 4), np.int32)  # the pages that stay unused cost nothing
        touched, walked = np.zeros(mesh.vertices, np.int32), np.zeros(mesh.elements, np.int32)
        count = _closure(
            mesh.cells, mesh.kinds, wanted, children.CHILDREN, _stack(), touched, walked, nodes
        )
        room *= 2
    return nodes[:count]


def _leaves(cells: Ints2, kinds: Bytes, nodes: Signed2, room: int) -> tuple[Ints2, Bytes, Ints]:
    """Return the final descendants of tetrahedra or faces: their nodes, types and parents.

    `room` is a guess of their number. The traversal is repeated if the guess is too small.
    """
    leaves = np.empty((room, cells.shape[1]), np.int32)
    own_kinds, parent = np.empty(room, np.uint8), np.empty(room, np.int32)
    count = _divide(cells, kinds, children.CHILDREN, _stack(), nodes, leaves, own_kinds, parent)
    if count > room:
        return _leaves(cells, kinds, nodes, count)
    return leaves[:count], own_kinds[:count], parent[:count]


def _stack() -> Ints2:
    return np.empty((STACK_DEPTH, 8), np.int32)


@kernel
def _closure(
    cells: Ints2, kinds: Bytes, wanted: Bytes, table: Ints3, stack: Ints2,
    touched: Ints, walked: Ints, nodes: Ints2,
) -> int:  # fmt: skip
    """Add all midpoints to `nodes`, and return the number of nodes, or −1 if `nodes` is too short.

    The current number of nodes also serves as a time stamp. `touched[v]` is the time of the last
    new midpoint beside coarse vertex v, and `walked[t]` is the time of the last traversal of
    tetrahedron t. A tetrahedron is traversed again if two of its corners were touched since.
    """
    count, before, sweep = len(touched), 0, 0
    while count > before:
        before = count
        for step in range(len(cells)):
            t = len(cells) - 1 - step if sweep % 2 else step
            changed_corners = 0
            for k in range(4):
                changed_corners += touched[cells[t, k]] > walked[t]
            pending = wanted[t] if sweep == 0 else 0
            if changed_corners < 2 and not pending:
                continue
            walked[t] = count
            top = _push_root(stack, cells, kinds, t, pending)
            while top >= 0:
                a, b = stack[top, 0], stack[top, 1]
                midpoint = _midpoint(nodes, a, b)
                if not midpoint and (stack[top, PENDING] or _has_hanging_node(nodes, stack, top)):
                    if count == len(nodes):
                        return -1
                    midpoint, count = count, count + 1
                    _add_midpoint(nodes, a, b, midpoint)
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
    """Return the number of leaves, and write as many of them as `leaves` has room for."""
    count = 0
    for t in range(len(cells)):
        top = _push_root(stack, cells, kinds, t, 0)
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


def _push_root(stack: Ints2, cells: Ints2, kinds: Bytes, t: int, pending: int) -> int:
    stack[0, 0], stack[0, 1], stack[0, 2] = cells[t, 0], cells[t, 1], cells[t, 2]
    stack[0, 3], stack[0, KIND], stack[0, PENDING] = cells[t, cells.shape[1] - 1], kinds[t], pending
    return 0


def _descend(stack: Ints2, top: int, table: Ints3, midpoint: int) -> int:
    """Replace the top of the stack by its two children, the first on top. Return the new top."""
    row, upper = stack[np.uint32(top)], stack[np.uint32(top + 1)]
    row[MIDPOINT] = midpoint
    first, second = table[row[KIND], 0], table[row[KIND], 1]
    for k in range(4):
        upper[k] = row[first[k]]
    row[0], row[1], row[2], row[3] = row[second[0]], row[second[1]], row[second[2]], row[second[3]]
    upper[KIND], row[KIND] = first[4], second[4]
    upper[PENDING] = row[PENDING] = row[PENDING] - (row[PENDING] > 0)
    return top + 1


def _midpoint(nodes: Ints2, a: int, b: int) -> int:
    """Return the midpoint of the edge ab, or 0 (never a midpoint) if the edge is not bisected."""
    node, earlier = nodes[max(a, b), HEAD], min(a, b)
    while node and nodes[node, EARLIER] != earlier:
        node = nodes[node, NEXT]
    return node


def _add_midpoint(nodes: Ints2, a: int, b: int, midpoint: int) -> None:
    nodes[midpoint, EARLIER], nodes[midpoint, LATER] = min(a, b), max(a, b)
    nodes[midpoint, NEXT], nodes[max(a, b), HEAD] = nodes[max(a, b), HEAD], midpoint


def _has_hanging_node(nodes: Ints2, stack: Ints2, top: int) -> bool:
    """Return whether the top tetrahedron has a bisected edge other than its refinement edge."""
    a, b, c, d = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
    return bool(
        _midpoint(nodes, a, c) or _midpoint(nodes, b, c) or _midpoint(nodes, b, d)
        or _midpoint(nodes, a, d) or _midpoint(nodes, c, d)
    )  # fmt: skip


@kernel
def _renumber(corners: Ints, number: Ints, source: Ints) -> None:
    """Renumber the nodes in `corners` in place, in the order of their first use.

    `number` gets each node's new number plus 1, and `source` gets the node of each new number.
    """
    count = 0
    for k in range(len(corners)):
        node = corners[k]
        if not number[node]:
            source[count] = node
            count += 1
            number[node] = count
        corners[k] = number[node] - 1
