"""A symmetric matrix whose rows sum to zero, stored as one number for each edge."""

from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2
from ilgpipe.native.kernel import kernel


class EdgeMatrix(NamedTuple):
    """The strictly lower triangle, in compressed rows."""

    start: Ints
    lower: Ints
    values: Floats

    @property
    def size(self) -> int:
        return len(self.start) - 1

    def diagonal(self) -> Floats:
        result = np.zeros(self.size)
        _diagonal(*self, result)
        return result

    def sparse(self) -> Any:
        from scipy.sparse import csr_array, diags_array

        lower = csr_array((self.values, self.lower, self.start), shape=(self.size, self.size))
        return (lower + lower.T + diags_array(self.diagonal())).tocsr()

    def dense(self) -> Array:
        lower = np.zeros((self.size, self.size))
        lower[np.repeat(np.arange(self.size), np.diff(self.start)), self.lower] = self.values
        return lower + lower.T + np.diag(self.diagonal())

    def coarsened(self, diagonal: Floats, ends: Ints2, size: int) -> "EdgeMatrix":
        """PᵀAP, where P makes each vertex the mean of the two coarse vertices `ends`."""
        # Far more room than is used, but untouched memory costs nothing.
        capacity = 4 * len(self.lower) + self.size
        head = np.full(size, -1, np.int32)
        links, sums = np.empty((capacity, 2), np.int32), np.empty(capacity)
        count = _galerkin_product(*self, diagonal, ends, head, links, sums)
        coarse = EdgeMatrix(
            np.empty(size + 1, np.int32), np.empty(count, np.int32), np.empty(count)
        )
        _compress(head, links, sums, *coarse)
        return coarse


@kernel
def multiply(start: Ints, lower: Ints, values: Floats, x: Floats, result: Floats) -> float:
    """result = Ax. Returns x·Ax."""
    energy = 0.0
    for i in range(len(x)):
        row = 0.0
        for k in range(start[i], start[i + 1]):
            difference = x[lower[k]] - x[i]
            flow = values[k] * difference
            row += flow
            result[lower[k]] -= flow
            energy -= flow * difference
        result[i] = row
    return energy


@kernel
def _diagonal(start: Ints, lower: Ints, values: Floats, result: Floats) -> None:
    for i in range(len(result)):
        for k in range(start[i], start[i + 1]):
            result[i] -= values[k]
            result[lower[k]] -= values[k]


@kernel
def _galerkin_product(
    start: Ints, lower: Ints, values: Floats, diagonal: Floats, ends: Ints2,
    head: Ints, links: Ints2, sums: Floats,
) -> int:  # fmt: skip
    """Each coarse row grows as a linked list of (column, next entry)."""
    count = 0
    for i in range(len(ends)):
        a, b = ends[i, 0], ends[i, 1]
        count = _accumulate(head, links, sums, count, a, b, 0.25 * diagonal[i])
        for k in range(start[i], start[i + 1]):
            c, d = ends[lower[k], 0], ends[lower[k], 1]
            share = values[k] * (1.0 if a == b else 0.5) * (1.0 if c == d else 0.5)
            count = _accumulate(head, links, sums, count, a, c, share)
            if c != d:
                count = _accumulate(head, links, sums, count, a, d, share)
            if a != b:
                count = _accumulate(head, links, sums, count, b, c, share)
            if a != b and c != d:
                count = _accumulate(head, links, sums, count, b, d, share)
    return count


def _accumulate(
    head: Ints, links: Ints2, sums: Floats, count: int, i: int, j: int, value: float
) -> int:
    if i == j:
        return count
    row, column = max(i, j), min(i, j)
    entry = head[row]
    while entry >= 0:
        if links[entry, 0] == column:
            sums[entry] += value
            return count
        entry = links[entry, 1]
    links[count, 0], links[count, 1], sums[count] = column, head[row], value
    head[row] = count
    return count + 1


@kernel
def _compress(
    head: Ints, links: Ints2, sums: Floats, start: Ints, lower: Ints, values: Floats
) -> None:
    k = 0
    for row in range(len(head)):
        start[row], entry = k, head[row]
        while entry >= 0:
            lower[k], values[k], entry = links[entry, 0], sums[entry], links[entry, 1]
            k += 1
    start[len(head)] = k
