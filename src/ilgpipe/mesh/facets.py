"""The facets of cells, as rows of vertices: the edges of triangles, and the faces of tetrahedra."""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Ints, Ints2, Longs2, Signed
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices.geometry import FACETS


class Words(NamedTuple):
    """What messages call the parts of a mesh."""

    cell: str
    cells: str
    size: str
    facet: str
    piece: str
    """Of the boundary, as a mesher calls it."""
    body: str
    """Of the domain."""


WORDS = {
    2: Words("triangle", "triangles", "area", "edge", "line", "surface"),
    3: Words("tetrahedron", "tetrahedra", "volume", "face", "surface", "volume"),
}


def directed_facets(cells: Array) -> Array:
    """For each cell in turn, the facet opposite each corner. It faces out of a positive cell."""
    corners = cells.shape[1]
    return cells.take(FACETS[corners].ravel(), axis=1).reshape(-1, corners - 1)


def facet_keys(*lists: Array) -> list[Array]:
    """An integer for each facet, whatever the order of its corners. They sort as the facets do.

    Only the keys of one call can be compared.
    """
    columns = [each.T.astype(np.int64) + 1 for each in lists]  # −1 may stand for an unknown vertex
    if lists[0].shape[1] == 2:
        return [(np.minimum(*each) << 32) + np.maximum(*each) for each in columns]
    a, b, c = np.concatenate(columns, axis=1)
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    count = high.max(initial=0) + 1
    pairs = low * count + (a + b + c - low - high)
    if count >= 2**21:
        pairs = np.unique(pairs, return_inverse=True)[1]
    return np.split(pairs * count + high, np.cumsum([len(each) for each in lists[:-1]]))


def among(facets: Array, others: Array) -> Array:
    own, other = facet_keys(facets, others)
    return np.isin(own, other)


def sorted_corners(cells: Ints2) -> Ints2:
    result = np.empty_like(cells)
    _sort_rows(cells, result)
    return result


def twin_facets(cells: Ints2, vertices: int) -> Ints2:
    """For the facet opposite each of the sorted corners, that corner's place in `cells.ravel()`
    on the other side. On the boundary it is its own."""
    start, filed = np.zeros(2 * vertices + 1, np.int32), np.empty(2 * len(cells), np.int32)
    _file_cells(cells, start, filed)
    table = np.zeros((2 << int(3 * np.diff(start[::2]).max()).bit_length(), 2), np.int64)
    twins = np.empty_like(cells)
    _pair(cells, start, filed, table, twins.ravel())
    return twins


def neighbours(cells: Ints2) -> tuple[Array, Array]:
    """Both places of each inner facet, as in `twin_facets`."""
    twins = twin_facets(cells, int(cells.max(initial=0)) + 1).ravel()
    first = np.flatnonzero(twins > np.arange(len(twins)))
    return first, twins[first]


def corners_on(places: Array, width: int) -> Array:
    """For facets as `neighbours` gives them, the places of their own corners in `cells.ravel()`."""
    return (places - places % width)[:, None] + np.sort(FACETS[width])[places % width]


def cells_beside(facets: Ints2, cells: Ints2, vertices: int) -> Ints:
    """The cell that has each of these boundary facets."""
    head, following = np.full(vertices, -2, np.int32), np.empty(len(facets), np.int32)
    head[facets] = -1
    beside = np.empty(len(facets), np.int32)
    _find_cells(facets, cells, head, following, beside)
    return beside


@kernel
def _sort_rows(cells: Ints2, result: Ints2) -> None:
    for t in range(len(cells)):
        a, b = min(cells[t, 0], cells[t, 1]), max(cells[t, 0], cells[t, 1])
        if cells.shape[1] == 2:
            result[t, 0], result[t, 1] = a, b
            continue
        b, c = min(b, cells[t, 2]), max(b, cells[t, 2])
        a, b = min(a, b), max(a, b)
        if cells.shape[1] == 4:
            c, result[t, 3] = min(c, cells[t, 3]), max(c, cells[t, 3])
            b, c = min(b, c), max(b, c)
            a, b = min(a, b), max(a, b)
        result[t, 0], result[t, 1], result[t, 2] = a, b, c


@kernel
def _file_cells(cells: Ints2, start: Ints, filed: Ints) -> None:
    """Each facet's lowest corner is its cell's first or second. List 2v + k is for corner k."""
    for t in range(len(cells)):
        for k in range(2):
            start[2 * cells[t, k] + k] += 1
    for row in range(1, len(start)):
        start[row] += start[row - 1]
    for t in range(len(cells)):
        for k in range(2):
            start[2 * cells[t, k] + k] -= 1
            filed[start[2 * cells[t, k] + k]] = t


@kernel
def _pair(cells: Ints2, start: Ints, filed: Ints, table: Longs2, twins: Ints) -> None:
    """The facets whose lowest corner is v meet in a hash table, by their other corners."""
    width = cells.shape[1]
    for v in range(len(start) // 2):
        size = 512
        while size < 6 * (start[2 * v + 2] - start[2 * v]):
            size *= 2
        mask = min(size, len(table)) - 1
        for i in range(start[2 * v], start[2 * v + 1]):
            t = filed[i]
            b, c, d = cells[t, 1], cells[t, 2], cells[t, width - 1]
            _meet(table, mask, v, c, d, t * width + 1, twins)
            _meet(table, mask, v, b, d if width == 4 else b, t * width + 2, twins)
            if width == 4:
                _meet(table, mask, v, b, c, t * width + 3, twins)
        for i in range(start[2 * v + 1], start[2 * v + 2]):
            t = filed[i]
            _meet(table, mask, v, cells[t, 2], cells[t, width - 1], t * width, twins)


def _meet(table: Longs2, mask: int, v: int, a: int, b: int, place: int, twins: Ints) -> None:
    """A row holds a key, and then the vertex plus one beside a place. Other vertices' are free."""
    key, stamp = np.int64(a) << 32 | np.int64(b), np.int64(v) + 1
    row = (np.int64(a) * 2654435761 + np.int64(b) * 40503001) >> 12 & mask
    while (table[row, 1] >> 32 == stamp) & (table[row, 0] != key):
        row = (row + 1) & mask
    other = table[row, 1] & 0xFFFFFFFF if table[row, 1] >> 32 == stamp else np.int64(place)
    table[row, 0], table[row, 1] = key, stamp << 32 | np.int64(place)
    twins[place], twins[other] = other, place


@kernel
def _find_cells(facets: Ints2, cells: Ints2, head: Signed, following: Signed, beside: Ints) -> None:
    """Facets are listed under their first corner. `head` is −2 off the boundary."""
    for f in range(len(facets)):
        following[f], head[facets[f, 0]] = head[facets[f, 0]], f
    width = facets.shape[1]
    for t in range(len(cells)):
        touching = 0
        for k in range(width + 1):
            touching += head[cells[t, k]] > -2
        for k in range(width + 1 if touching >= width else 0):
            f = head[cells[t, k]]
            while f >= 0:
                shared = 1
                for i in range(1, width):
                    for j in range(width + 1):
                        shared += facets[f, i] == cells[t, j]
                if shared == width:
                    beside[f] = t
                f = following[f]
