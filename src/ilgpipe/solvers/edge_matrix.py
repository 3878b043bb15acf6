"""A symmetric matrix stored as one number for each edge, and the sums of its rows."""

from typing import Any

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2, Signed, Signed2
from ilgpipe.native.kernel import kernel


class EdgeMatrix:
    """A sparse symmetric matrix, whose diagonal follows from its row sums.

    `start`, `lower` and `values` hold the strictly lower triangle in compressed rows: row i has the
    columns lower[start[i]:start[i + 1]]. The diagonal is aᵢᵢ = sums[i] − Σ aᵢⱼ over j ≠ i.
    """

    def __init__(
        self, start: Ints, lower: Ints, values: Floats, sums: Floats | None = None
    ) -> None:
        """Take over the arrays, and drop the entries that are zero.

        An isotropic coefficient does not couple the ends of a hypotenuse, often a third of all
        edges. Tiny entries stay: they can be all that ties a stiff part to a soft one. Without
        `sums` the rows sum to zero.
        """
        self.size = len(start) - 1
        self.diagonal = np.empty(self.size)
        count = _drop_zeros(start, lower, values, self.diagonal)
        self.sums = sums
        if sums is not None:
            self.diagonal += sums
        self.start, self.lower, self.values = start, lower[:count], values[:count]

    def sparse(self) -> Any:
        """Return the whole matrix as a SciPy CSR array."""
        from scipy.sparse import csr_array, diags_array

        lower = csr_array((self.values, self.lower, self.start), shape=(self.size, self.size))
        return (lower + lower.T + diags_array(self.diagonal)).tocsr()

    def dense(self) -> Array:
        """Return the whole matrix as a NumPy array."""
        lower = np.zeros((self.size, self.size))
        lower[np.repeat(np.arange(self.size), np.diff(self.start)), self.lower] = self.values
        return lower + lower.T + np.diag(self.diagonal)

    def coarsened(self, ends: Ints2, size: int) -> "EdgeMatrix":
        """Return the Galerkin product PᵀAP, which has `size` rows.

        The prolongation P makes vertex i the mean of the two coarse vertices ends[i].
        """
        arrays, count = (self.start, self.lower, self.values, self.diagonal), -1
        capacity = 10 * size  # a mesh has three edges for each vertex, or seven in 3D
        while count < 0:
            head = np.full(size, -1, np.int32)
            links, sums = np.empty((capacity, 2), np.int32), np.empty(capacity)
            count = _galerkin_product(*arrays, ends, head, links, sums)
            capacity *= 2
        coarse = np.empty(size + 1, np.int32), np.empty(count, np.int32), np.empty(count)
        _compress(head, links, sums, *coarse)
        if self.sums is None:
            return EdgeMatrix(*coarse)
        rows: Array = np.bincount(ends.ravel(), self.sums.repeat(2) / 2, size)
        return EdgeMatrix(*coarse, rows)


@kernel
def _drop_zeros(start: Ints, lower: Ints, values: Floats, diagonal: Floats) -> int:
    """Drop the zero entries, write the diagonal for zero row sums, and return the entries left."""
    count = 0
    for i in range(len(diagonal)):
        first, start[i], total = start[i], count, 0.0
        for k in range(first, start[i + 1]):
            j, value = lower[k], values[k]
            diagonal[j] -= value
            total += value
            lower[count], values[count] = j, value
            count += value != 0.0
        diagonal[i] = -total
    start[len(diagonal)] = count
    return count


@kernel
def _galerkin_product(
    start: Ints, lower: Ints, values: Floats, diagonal: Floats, ends: Ints2,
    head: Signed, links: Signed2, sums: Floats,
) -> int:  # fmt: skip
    """Accumulate the strictly lower triangle of PᵀAP, and return its number of entries.

    Each coarse row grows as a linked list of (column, next entry). The result is −1 if the arrays
    are too short.
    """
    count = 0
    for i in range(len(ends)):
        if count + 1 + 4 * int(start[i + 1] - start[i]) > len(sums):
            return -1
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
    head: Signed, links: Signed2, sums: Floats, count: int, i: int, j: int, value: float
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
    head: Signed, links: Signed2, sums: Floats, start: Ints, lower: Ints, values: Floats
) -> None:
    """Convert the linked lists to compressed rows."""
    k = 0
    for row in range(len(head)):
        start[row], entry = k, head[row]
        while entry >= 0:
            lower[k], values[k], entry = links[entry, 0], sums[entry], links[entry, 1]
            k += 1
    start[len(head)] = k
