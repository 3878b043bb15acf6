"""The facets of cells, as rows of vertices: the edges of triangles, and the faces of tetrahedra.

A "place" is an index t (d + 1) + k into `cells.ravel()`. It stands for corner k of cell t, and also
for the facet opposite that corner.
"""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Ints, Ints2, Longs2, Signed
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices.geometry import FACETS


class Words(NamedTuple):
    """The words that messages use for the parts of a mesh in one dimension."""

    cell: str
    cells: str
    size: str
    facet: str
    piece: str
    """This is a mesh generator's word for a piece of the boundary."""
    body: str
    """This is a mesh generator's word for a piece of the domain."""


WORDS = {
    2: Words("triangle", "triangles", "area", "edge", "line", "surface"),
    3: Words("tetrahedron", "tetrahedra", "volume", "face", "surface", "volume"),
}


def directed_facets(cells: Array) -> Array:
    """Return the facet opposite each corner of each cell, as (cells · (d + 1), d).

    The normal of each facet points out of its cell if the cell is positively oriented.
    """
    corners = cells.shape[1]
    return cells.take(FACETS[corners].ravel(), axis=1).reshape(-1, corners - 1)


def facet_keys(*lists: Array) -> list[Array]:
    """Return an integer key for each facet of each list, whatever the order of its corners.

    The keys sort like the rows of sorted corners. Only the keys of one call can be compared.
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
    """Return a mask of the `facets` that occur in `others`, in any order of their corners."""
    own, other = facet_keys(facets, others)
    return np.isin(own, other)


def sorted_corners(cells: Ints2) -> Ints2:
    """Return the rows of two to four vertices, each sorted in ascending order."""
    result = np.empty_like(cells)
    _sort_rows(cells, result)
    return result


def twin_facets(cells: Ints2, vertices: int) -> Ints2:
    """Return the place of each facet in the neighbouring cell, in an array shaped like `cells`.

    The corners of each cell must be sorted. A boundary facet gets its own place.
    """
    start, buckets = np.zeros(2 * vertices + 1, np.int32), np.empty(2 * len(cells), np.int32)
    _bucket_cells(cells, start, buckets)
    table = np.zeros((2 << int(3 * np.diff(start[::2]).max()).bit_length(), 2), np.int64)
    twins = np.empty_like(cells)
    _pair_facets(cells, start, buckets, table, twins.ravel())
    return twins


def neighbours(cells: Ints2) -> tuple[Array, Array]:
    """Return the two places of each interior facet. The corners of each cell must be sorted."""
    twins = twin_facets(cells, int(cells.max(initial=0)) + 1).ravel()
    first = np.flatnonzero(twins > np.arange(len(twins)))
    return first, twins[first]


def corners_on(places: Array, width: int) -> Array:
    """Return the places of the corners of the facets at `places`, as (facets, width − 1).

    `width` is the number of corners of a cell.
    """
    return (places - places % width)[:, None] + np.sort(FACETS[width])[places % width]


def cells_beside(facets: Ints2, cells: Ints2, vertices: int) -> Ints:
    """Return the cell that has each facet. An interior facet gets one of its two cells."""
    head, next_facet = np.full(vertices, -2, np.int32), np.empty(len(facets), np.int32)
    head[facets] = -1
    beside = np.empty(len(facets), np.int32)
    _find_cells(facets, cells, head, next_facet, beside)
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
def _bucket_cells(cells: Ints2, start: Ints, buckets: Ints) -> None:
    """Sort the cells into buckets: bucket 2v + k lists the cells whose corner k is vertex v.

    Only k = 0 and k = 1 are needed, since the lowest corner of a facet is the first or the second
    corner of its cell.
    """
    for t in range(len(cells)):
        for k in range(2):
            start[2 * cells[t, k] + k] += 1
    for row in range(1, len(start)):
        start[row] += start[row - 1]
    for t in range(len(cells)):
        for k in range(2):
            start[2 * cells[t, k] + k] -= 1
            buckets[start[2 * cells[t, k] + k]] = t


@kernel
def _pair_facets(cells: Ints2, start: Ints, buckets: Ints, table: Longs2, twins: Ints) -> None:
    """Fill `twins`. Facets with the same lowest corner v are matched in a hash table."""
    width = cells.shape[1]
    for v in range(len(start) // 2):
        size = 512
        while size < 6 * (start[2 * v + 2] - start[2 * v]):
            size *= 2
        mask = min(size, len(table)) - 1
        for i in range(start[2 * v], start[2 * v + 1]):
            t = buckets[i]
            b, c, d = cells[t, 1], cells[t, 2], cells[t, width - 1]
            _match_facet(table, mask, v, c, d, t * width + 1, twins)
            _match_facet(table, mask, v, b, d if width == 4 else b, t * width + 2, twins)
            if width == 4:
                _match_facet(table, mask, v, b, c, t * width + 3, twins)
        for i in range(start[2 * v + 1], start[2 * v + 2]):
            t = buckets[i]
            _match_facet(table, mask, v, cells[t, 2], cells[t, width - 1], t * width, twins)


def _match_facet(table: Longs2, mask: int, v: int, a: int, b: int, place: int, twins: Ints) -> None:
    """Enter a facet in the hash table, and pair it with its twin if the twin is there already.

    The facet's lowest corner is v, and its key packs the other corners a and b. A row of the table
    holds a key, and then v + 1 packed with a place. Rows written for another v count as free, so
    the table is never cleared.
    """
    key, stamp = np.int64(a) << 32 | np.int64(b), np.int64(v) + 1
    row = (np.int64(a) * 2654435761 + np.int64(b) * 40503001) >> 12 & mask
    while (table[row, 1] >> 32 == stamp) & (table[row, 0] != key):
        row = (row + 1) & mask
    other = table[row, 1] & 0xFFFFFFFF if table[row, 1] >> 32 == stamp else np.int64(place)
    table[row, 0], table[row, 1] = key, stamp << 32 | np.int64(place)
    twins[place], twins[other] = other, place


@kernel
def _find_cells(
    facets: Ints2, cells: Ints2, head: Signed, next_facet: Signed, beside: Ints
) -> None:
    """Fill `beside`, with the help of a linked list of facets for each first corner.

    `head` is −2 at a vertex that lies on none of the facets, and −1 ends a list.
    """
    for f in range(len(facets)):
        next_facet[f], head[facets[f, 0]] = head[facets[f, 0]], f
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
                f = next_facet[f]
