"""Assemble a sparse symmetric matrix from element matrices.

The nodes of each element must be numbered in ascending order. Each element has a place of its own
in each of its rows, so threads need no locks. An element matrix is given by its strictly lower
triangle, row by row. The diagonal follows from the row sums.
"""

import math

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Ints, Ints2, Signed
from ilgpipe.errors import InputError
from ilgpipe.native.kernel import kernel
from ilgpipe.solvers.edge_matrix import EdgeMatrix


class Assembly:
    """A matrix with `size` rows under assembly. `cells` holds the nodes of each element."""

    def __init__(self, cells: Ints2, size: int) -> None:
        if len(cells) * math.comb(cells.shape[1], 2) >= 2**31:
            raise InputError(
                f"{len(cells)} elements of this degree are too many for 32-bit indices"
            )
        self._cells, self._places = cells, np.empty_like(cells)
        self._start = np.zeros(size + 1, np.int32)
        _reserve(cells, self._start, self._places)
        self._lower, self._values = np.empty(self._start[-1], np.int32), np.empty(self._start[-1])

    def put(self, elements: slice, entries: Floats2) -> None:
        """Store the matrices of these elements. `entries` has the shape (entries, elements)."""
        _put(self._cells[elements], self._places[elements], entries, self._lower, self._values)

    def matrix(self, sums: Floats | None = None) -> EdgeMatrix:
        """Return the assembled matrix, with the row sums `sums`, or with rows that sum to zero.

        Call this method only once, after all elements have been put.
        """
        del self._cells, self._places
        _merge(self._start, self._lower, self._values, np.full(len(self._start), -1, np.int32))
        for array in (self._lower, self._values):
            array.resize(self._start[-1], refcheck=False)  # frees the rest without a copy
        return EdgeMatrix(self._start, self._lower, self._values, sums)


@kernel
def _reserve(cells: Ints2, start: Ints, places: Ints2) -> None:
    """Compute where each row starts, and where each element writes in each of its rows."""
    for e in range(len(cells)):
        for k in range(1, cells.shape[1]):
            start[cells[e, k]] += k
    for row in range(1, len(start)):
        start[row] += start[row - 1]
    for e in range(len(cells)):
        for k in range(1, cells.shape[1]):
            start[cells[e, k]] -= k
            places[e, k] = start[cells[e, k]]


@kernel
def _put(cells: Ints2, places: Ints2, entries: Floats2, lower: Ints, values: Floats) -> None:
    for e in range(len(cells)):
        entry = np.uint32(0)
        for i in range(1, cells.shape[1]):
            place = places[e, i]
            for j in range(np.uint32(i)):
                lower[place + j], values[place + j] = cells[e, j], entries[entry + j, e]
            entry += np.uint32(i)


@kernel
def _merge(start: Ints, lower: Ints, values: Floats, seen_at: Signed) -> None:
    """Add up the entries that share a row and a column, and compact the arrays in place."""
    count = 0
    for row in range(len(start) - 1):
        first, start[row], begun = start[row], count, count
        for k in range(first, start[row + 1]):
            column, value = lower[k], values[k]
            values[np.uint32(count)] = 0.0
            is_new = seen_at[column] < begun
            place = count if is_new else seen_at[column]
            seen_at[column] = place
            lower[np.uint32(place)] = column
            values[np.uint32(place)] += value
            count += is_new
    start[len(start) - 1] = count
