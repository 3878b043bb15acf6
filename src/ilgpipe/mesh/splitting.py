"""The splitting of quadrilaterals, hexahedra, prisms and pyramids into simplices.

All vertices are ranked in one global order. Each quadrilateral face is split along the diagonal
from its vertex of lowest rank. Each cell becomes the cone from its own vertex of lowest rank over
the faces that do not contain that vertex. So neighbouring cells always agree on their common face.

The module also finds the curved edges of second-order cells.
"""

import itertools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.simplices.geometry import corners_of, signed_sizes

# Each shape lists its faces, with the corners of each face in cyclic order.
FACES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 2, 3)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}
# An edge is curved if its middle node is off the straight edge by more than this fraction of the
# edge's length. A smaller offset may be rounding, since text files often keep only six digits.
LEAST_BEND = 1e-4
# Vertices are ranked along this direction. It is slightly off the diagonal (1, 1, 1), so that the
# vertices of a regular grid seldom tie.
RANK_DIRECTION = (1.0, 1.0137, 1.0291)
# A diagonal lies inside a quadrilateral if the signed areas A and B of the two halves satisfy
# A B > LEAST_AREA_PRODUCT (A + B)². The margin rules out a half that is flat up to rounding.
LEAST_AREA_PRODUCT = 1e-9
# The second diagonal counts as shorter only below this ratio, so that rounding does not choose
# between the diagonals of a rectangle.
SHORTER_DIAGONAL = 0.999
# A sample of at most this many cells decides which node of a second-order cell is on which edge.
SAMPLE_CELLS = 500


def ranks_by_position(points: Array) -> Array:
    """Return the rank of each point along `RANK_DIRECTION`.

    On a Cartesian grid the lowest corner of each cell then ranks first, and the splitting gives
    Kuhn's tetrahedra.
    """
    points = np.nan_to_num(points, posinf=0.0, neginf=0.0)
    slanted = points @ np.array(RANK_DIRECTION)[: points.shape[1]]
    return np.argsort(np.lexsort([*points.T, slanted]))


def split(shape: str, cells: Array, ranks: Array) -> tuple[Array, Array]:
    """Return the simplices of cells of one shape, and the cell that each simplex comes from.

    A cell may repeat a corner, as a collapsed hexahedron does.
    """
    rows = np.arange(len(cells))
    if shape in ("line", "triangle", "tetra"):
        return cells, rows
    pieces = [each for face in FACES[shape] for each in _triangles(cells[:, face], ranks)]
    if shape != "quad":
        apex = cells[rows, ranks[cells].argmin(axis=1)]
        pieces = [np.column_stack([apex, each]) for each in pieces]
    return _nondegenerate(np.stack(pieces, axis=1))


def split_in_the_plane(quads: Array, points: Array, ranks: Array) -> tuple[Array, Array]:
    """Return the triangles of quadrilaterals in 2D, and the quadrilateral of each triangle.

    Each quadrilateral is split along its shorter diagonal, unless that diagonal lies outside.
    """
    quads = _lowest_rank_first(quads, ranks)
    options = [quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[1, 2, 3], [1, 3, 0]]]]
    lengths, is_inside = [], []
    for halves in options:
        first, second = (signed_sizes(corners_of(points, halves[:, k])) for k in (0, 1))
        is_inside.append(
            np.minimum(first, second) * np.maximum(first, second)
            > LEAST_AREA_PRODUCT * (first + second) ** 2
        )
        lengths.append(np.linalg.norm(points[halves[:, 0, 0]] - points[halves[:, 0, 2]], axis=1))
    other = np.where(
        is_inside[0] == is_inside[1], lengths[1] < SHORTER_DIAGONAL * lengths[0], is_inside[1]
    )
    return _nondegenerate(np.where(other[:, None, None], options[1], options[0]))


def _lowest_rank_first(faces: Array, ranks: Array) -> Array:
    turns = ranks[faces].argmin(axis=1)[:, None] + np.arange(faces.shape[1])
    return np.take_along_axis(faces, turns % faces.shape[1], axis=1)


def _triangles(faces: Array, ranks: Array) -> list[Array]:
    faces = _lowest_rank_first(faces, ranks)
    return [faces[:, [0, k, k + 1]] for k in range(1, faces.shape[1] - 1)]


def _nondegenerate(pieces: Array) -> tuple[Array, Array]:
    """Return the simplices that repeat no corner, and the cell of each.

    `pieces` has the shape (cells, simplices, corners).
    """
    cell, piece = np.nonzero((np.diff(np.sort(pieces)) > 0).all(axis=2))
    return pieces[cell, piece], cell


def bends(shape: str, corners: int, cells: Array, points: Array) -> Array:
    """Return the curved edges and face diagonals of second-order cells, as (edges, 2, d).

    Each row holds the midpoint of the straight edge and the corresponding point on the curved edge.
    The first `corners` columns of `cells` are the corners.
    """
    sides = (zip(face, np.roll(face, 1), strict=True) for face in FACES[shape])
    edges = sorted({(min(pair), max(pair)) for each in sides for pair in each})
    at = points[cells]
    # Formats list these nodes in different orders, so each edge takes the column nearest to it.
    some, offsets = at[:: len(at) // SAMPLE_CELLS + 1], {}
    for a, b in edges:
        apart = np.linalg.norm(some[:, corners:] - (some[:, [a]] + some[:, [b]]) / 2, axis=2)
        node = at[:, corners + np.log(apart + 1e-9 * apart.max()).mean(axis=0).argmin()]
        offsets[a, b] = _if_curved(at[:, a], at[:, b], node - (at[:, a] + at[:, b]) / 2)
    for face in (face for face in FACES[shape] if len(face) == 4 and points.shape[1] == 3):
        around = sum(offsets[min(pair), max(pair)] for pair in itertools.pairwise((*face, face[0])))
        centre = at[:, face].mean(axis=1) + around / 2
        for a, b in (face[::2], face[1::2]):
            offsets[a, b] = _if_curved(at[:, a], at[:, b], centre - (at[:, a] + at[:, b]) / 2)
    found = []
    for (a, b), offset in offsets.items():
        middle = ((at[:, a] + at[:, b]) / 2)[offset.any(axis=1)]
        found.append(np.stack([middle, middle + offset[offset.any(axis=1)]], axis=1))
    return np.concatenate(found)


def _if_curved(first: Array, last: Array, offset: Array) -> Array:
    """Return the offsets of the edges' middle nodes, with 0 where a node stays on its edge."""
    along = last - first
    square = (along**2).sum(axis=1, keepdims=True)
    on_the_edge = (offset * along).sum(axis=1, keepdims=True)
    aside = (offset**2).sum(axis=1, keepdims=True) * square - on_the_edge**2
    return np.where(aside > (LEAST_BEND * square) ** 2, offset, 0.0)
