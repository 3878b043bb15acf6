"""Quadrilaterals, hexahedra, prisms and pyramids as simplices, and where second-order cells bend.

Each quadrilateral face is split from its first vertex in one order of all vertices, and each cell
is the cone from its own first vertex over the faces without that. So neighbours always agree.
"""

import itertools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.simplices.geometry import corners_of, signed_sizes

# The corners of each face in a circle.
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
# A node this far from its edge, as a share of its length, bends it. Text keeps only six digits.
BENT = 1e-4


def ranks_by_position(points: Array) -> Array:
    """On a grid every cell then starts at its lowest corner, and gives Kuhn's tetrahedra."""
    points = np.nan_to_num(points, posinf=0.0, neginf=0.0)
    slanted = points @ np.array([1.0, 1.0137, 1.0291])[: points.shape[1]]
    return np.argsort(np.lexsort([*points.T, slanted]))


def split(shape: str, cells: Array, ranks: Array) -> tuple[Array, Array]:
    """The simplices, and the cell of each. A cell may repeat a corner."""
    rows = np.arange(len(cells))
    if shape in ("line", "triangle", "tetra"):
        return cells, rows
    pieces = [each for face in FACES[shape] for each in _triangles(cells[:, face], ranks)]
    if shape != "quad":
        apex = cells[rows, ranks[cells].argmin(axis=1)]
        pieces = [np.column_stack([apex, each]) for each in pieces]
    return _proper(np.stack(pieces, axis=1))


def split_in_the_plane(quads: Array, points: Array, ranks: Array) -> tuple[Array, Array]:
    """Along the shorter diagonal, unless that lies outside."""
    quads = _from_first(quads, ranks)
    options = [quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[1, 2, 3], [1, 3, 0]]]]
    lengths, is_inside = [], []
    for halves in options:
        first, second = (signed_sizes(corners_of(points, halves[:, k])) for k in (0, 1))
        is_inside.append(
            np.minimum(first, second) * np.maximum(first, second) > 1e-9 * (first + second) ** 2
        )
        lengths.append(np.linalg.norm(points[halves[:, 0, 0]] - points[halves[:, 0, 2]], axis=1))
    other = np.where(is_inside[0] == is_inside[1], lengths[1] < 0.999 * lengths[0], is_inside[1])
    return _proper(np.where(other[:, None, None], options[1], options[0]))


def _from_first(faces: Array, ranks: Array) -> Array:
    turns = ranks[faces].argmin(axis=1)[:, None] + np.arange(faces.shape[1])
    return np.take_along_axis(faces, turns % faces.shape[1], axis=1)


def _triangles(faces: Array, ranks: Array) -> list[Array]:
    faces = _from_first(faces, ranks)
    return [faces[:, [0, k, k + 1]] for k in range(1, faces.shape[1] - 1)]


def _proper(pieces: Array) -> tuple[Array, Array]:
    """From (cells, pieces, corners), without those that repeat a corner."""
    cell, piece = np.nonzero((np.diff(np.sort(pieces)) > 0).all(axis=2))
    return pieces[cell, piece], cell


def bends(shape: str, corners: int, cells: Array, points: Array) -> Array:
    """The middle of each bent edge or diagonal of second-order cells, and where it belongs."""
    sides = (zip(face, np.roll(face, 1), strict=True) for face in FACES[shape])
    edges = sorted({(min(pair), max(pair)) for each in sides for pair in each})
    at = points[cells]
    # Formats list these nodes in different orders, so each edge takes the column nearest to it.
    some, offsets = at[:: len(at) // 500 + 1], {}
    for a, b in edges:
        apart = np.linalg.norm(some[:, corners:] - (some[:, [a]] + some[:, [b]]) / 2, axis=2)
        node = at[:, corners + np.log(apart + 1e-9 * apart.max()).mean(axis=0).argmin()]
        offsets[a, b] = _across(at[:, a], at[:, b], node - (at[:, a] + at[:, b]) / 2)
    for face in (face for face in FACES[shape] if len(face) == 4 and points.shape[1] == 3):
        around = sum(offsets[min(pair), max(pair)] for pair in itertools.pairwise((*face, face[0])))
        centre = at[:, face].mean(axis=1) + around / 2
        for a, b in (face[::2], face[1::2]):
            offsets[a, b] = _across(at[:, a], at[:, b], centre - (at[:, a] + at[:, b]) / 2)
    found = []
    for (a, b), offset in offsets.items():
        middle = ((at[:, a] + at[:, b]) / 2)[offset.any(axis=1)]
        found.append(np.stack([middle, middle + offset[offset.any(axis=1)]], axis=1))
    return np.concatenate(found)


def _across(first: Array, last: Array, offset: Array) -> Array:
    """Zero where the offset only moves a node along its edge."""
    along = last - first
    square = (along**2).sum(axis=1, keepdims=True)
    on_the_edge = (offset * along).sum(axis=1, keepdims=True)
    aside = (offset**2).sum(axis=1, keepdims=True) * square - on_the_edge**2
    return np.where(aside > (BENT * square) ** 2, offset, 0.0)
