"""The global numbering of the Lagrange nodes of a mesh, which is built in linear time.

The order is scikit-fem's: the vertices, then the nodes on edges, on faces, and inside the cells.
Edges and faces are in the order of their sorted corners.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Ints, Ints2, Longs
from ilgpipe.fem.element.nodes import Face, Nodes
from ilgpipe.mesh.facets import sorted_corners, twin_facets
from ilgpipe.native.kernel import kernel


class Faces(NamedTuple):
    """The numbered faces of one dimension: the vertices, edges, triangles or cells of a mesh."""

    local: list[Face]
    """The faces of the reference simplex."""
    of_cells: Ints2
    """The number of each face of each cell, as (cells, local faces)."""
    start: Ints
    """Entry v is the first face whose lowest corner is v. The last entry is the number of faces.

    For the cells themselves, there is only that last entry.
    """
    twins: Ints2
    """The index into `of_cells.ravel()` of the same facet in the neighbour, if these are facets.

    A boundary facet has its own index.
    """


class Numbering:
    """The global numbers of the nodes of a mesh. Its `cells` have sorted corners."""

    def __init__(self, cells: Ints2, vertices: int, nodes: Nodes) -> None:
        self.nodes, self.vertices = nodes, vertices
        self.cells = sorted_corners(cells)
        faces = {size: self._faces(size) for size in sorted(set(map(len, nodes.faces)))}
        if nodes.dimension in faces:
            self.twins = faces[nodes.dimension].twins
        self.dofs = np.empty((len(cells), nodes.count), np.int32)
        """The number of each node of each cell, as (cells, nodes)."""
        self.size = 0
        """The number of nodes in the mesh."""
        self._groups: list[Ints] = []
        for size, (local, of_cells, start, _) in faces.items():
            per_face = math.comb(nodes.degree - 1, size - 1)
            rows = [
                (node, local.index(face), self.size + node - nodes.faces.index(face), per_face)
                for node, face in enumerate(nodes.faces)
                if len(face) == size
            ]
            _number_nodes(of_cells, np.array(rows, np.int32).reshape(-1, 4), self.dofs)
            if size <= nodes.dimension:
                self._groups.append(self.size + per_face * start)
            self.size += per_face * int(start[-1])

    @cached_property
    def twins(self) -> Ints2:
        """The index of each facet in the neighbouring cell, as `twin_facets` defines it.

        If the facets have nodes, the constructor sets this attribute while it numbers them.
        Otherwise they need no numbers, and `twin_facets` pairs them far more quickly.
        """
        return twin_facets(self.cells, self.vertices)

    @cached_property
    def by_vertex(self) -> Ints:
        """New numbers for the nodes, which group them by the lowest corner of their face.

        The nodes inside the cells are left out. A range of the new numbers covers a patch of the
        domain, and they ascend along the nodes of each cell.
        """
        result = np.empty(self._groups[-1][-1], np.int32)
        _interleave(np.column_stack(self._groups), result)
        return result

    def places(self, points: Array) -> Array:
        """Return the coordinates of all nodes as (nodes, d), from those of the vertices.

        All cells around a node add the same terms in the same order, so they agree to the last bit.
        """
        result = np.empty((self.size, points.shape[1]))
        for dofs, face, node in zip(self.dofs.T, self.nodes.faces, self.nodes.lattice, strict=True):
            barycentric = node / self.nodes.degree
            result[dofs] = sum(barycentric[k] * points.take(self.cells[:, k], axis=0) for k in face)
        return result

    def _faces(self, size: int) -> Faces:
        """Number the faces that have `size` corners."""
        cells, corners = self.cells, self.cells.shape[1]
        # The list is reversed, so that facet k lies opposite corner k.
        local = list(itertools.combinations(range(corners), size))[::-1]
        if size == 1:
            return Faces(local[::-1], cells, np.arange(self.vertices + 1, dtype=np.int32), cells)
        if size == corners:
            own = np.arange(len(cells), dtype=np.int32)[:, None]
            return Faces(local, own, np.array([len(cells)], np.int32), own)
        of_cells, twins = (np.empty((len(cells), len(local)), np.int32) for _ in range(2))
        start = np.zeros(self.vertices + 1, np.int32)
        keys, slots = np.empty(twins.size, np.int64), np.empty(twins.size, np.int32)
        _bucket_faces(cells, np.array(local, np.int32), start, keys, slots)
        _number_faces(start, keys, slots, of_cells.ravel(), twins.ravel())
        return Faces(local, of_cells, start, twins)


@kernel
def _bucket_faces(cells: Ints2, local: Ints2, start: Ints, keys: Longs, slots: Ints) -> None:
    """Sort the faces of all cells into one bucket for each lowest corner.

    Bucket v begins at start[v]. An entry has a key, which packs the face's one or two other
    corners, and a slot, which is the face's index into `Faces.of_cells.ravel()`.
    """
    for t in range(len(cells)):
        for f in range(len(local)):
            start[cells[t, local[f, 0]]] += 1
    for v in range(1, len(start)):
        start[v] += start[v - 1]
    for t in range(len(cells)):
        for f in range(len(local)):
            lowest, last = cells[t, local[f, 0]], cells[t, local[f, local.shape[1] - 1]]
            start[lowest] -= 1
            keys[start[lowest]] = (np.int64(cells[t, local[f, 1]]) << 32) + np.int64(last)
            slots[start[lowest]] = t * len(local) + f


@kernel
def _number_faces(start: Ints, keys: Longs, slots: Ints, number: Ints, twins: Ints) -> None:
    """Sort each bucket by key, number the distinct faces, and pair the equal ones in `twins`.

    `start` is overwritten with the first face number of each bucket.
    """
    count = 0
    for v in range(len(start) - 1):
        first, end = np.int64(start[v]), np.int64(start[v + 1])
        start[v] = count
        for i in range(first + 1, end):
            key, slot, j = keys[i], slots[i], i
            while j > first and keys[j - 1] > key:
                keys[j], slots[j] = keys[j - 1], slots[j - 1]
                j -= 1
            keys[j], slots[j] = key, slot
        for i in range(first, end):
            is_new = i == first or keys[i] != keys[i - 1]
            count += is_new
            slot, other = slots[i], slots[i - 1 + is_new]
            number[slot], twins[slot], twins[other] = count - 1, other, slot
    start[len(start) - 1] = count


@kernel
def _number_nodes(faces: Ints2, rows: Ints2, dofs: Ints2) -> None:
    """Fill the columns of `dofs` for the nodes on the faces of one dimension.

    A row of `rows` holds a local node, its local face, the number that the node would have on
    global face 0, and the number of nodes inside each face.
    """
    for t in range(len(faces)):
        for r in range(len(rows)):
            dofs[t, rows[r, 0]] = rows[r, 2] + rows[r, 3] * faces[t, rows[r, 1]]


@kernel
def _interleave(first: Ints2, result: Ints) -> None:
    """Number the nodes vertex by vertex.

    first[v, group] is the first node, on the faces of one dimension, whose face has the lowest
    corner v.
    """
    count = 0
    for v in range(len(first) - 1):
        for group in range(first.shape[1]):
            for dof in range(first[v, group], first[v + 1, group]):
                result[dof] = count
                count += 1
