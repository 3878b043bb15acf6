"""The mapping from the reference simplex to a block of cells.

The last axis of each array counts the cells. LAPACK cannot take that layout, so the inverses come
from cofactors.
"""

import math

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Floats3, Ints2
from ilgpipe.native.kernel import kernel
from ilgpipe.simplices import geometry


class AffineMapping:
    """The mapping x = corner 0 + Jξ of each cell. It keeps only J⁻¹ and the sizes, to save room."""

    def __init__(self, vertices: Floats2, cells: Ints2) -> None:
        self._vertices, self._cells = vertices, cells
        jacobian = self.jacobian()
        _cofactors(jacobian, cofactors := np.empty_like(jacobian))
        determinants = np.einsum("ae,ae->e", jacobian[0], cofactors[0])
        self.sizes = np.abs(determinants) / math.factorial(len(jacobian))
        """The area or volume of each cell."""
        self.inverse = np.divide(cofactors, determinants, out=cofactors)
        """The entry [i, a] is ∂ξₐ/∂xᵢ."""

    def jacobian(self) -> Floats3:
        """Return J, whose entry [i, a] is ∂xᵢ/∂ξₐ."""
        d = self._vertices.shape[1]
        _edges(self._vertices, self._cells, result := np.empty((d, d, len(self._cells))))
        return result

    def corners(self) -> Floats3:
        """Return the corners as (d, corners, cells)."""
        return geometry.corners_of(self._vertices, self._cells)

    def diameters(self) -> Floats:
        """Return the length of each cell's longest edge."""
        return geometry.diameters(self.corners())

    def points(self, barycentric: Floats2) -> Floats3:
        """Return the images of barycentric points, as (d, points, cells)."""
        return barycentric @ self.corners()

    def gradient(self, derivatives: Floats3) -> Floats3:
        """Return ∇u = J⁻ᵀ ∂u/∂ξ."""
        return mapped(self.inverse, derivatives)

    def pulled_back(self, q: Floats3) -> Floats3:
        """Return the Piola transform q̂ = |K| J⁻¹ q, which has the same flows as q."""
        return mapped(np.multiply(self.inverse.transpose(1, 0, 2), self.sizes, order="C"), q)

    def pushed_forward(self, fields: Floats3) -> Floats3:
        """Return q = J q̂/|K|, which is the inverse of `pulled_back`."""
        return mapped(self.jacobian() / self.sizes, fields)


def mapped(matrices: Floats3, values: Floats3) -> Floats3:
    """Return Σₖ matrices[i, k, e] values[k, j, e], where each cell e has a matrix of its own."""
    result = np.empty((len(matrices), *values.shape[1:]))
    _map(matrices, values, result)
    return result


@kernel
def _map(matrices: Floats3, values: Floats3, result: Floats3) -> None:
    for j in range(values.shape[1]):
        for i in range(len(matrices)):
            row = result[i, j]
            for k in range(len(values)):
                a, x = matrices[i, k], values[k, j]
                if k:
                    for e in range(len(row)):
                        row[e] += a[e] * x[e]
                else:
                    for e in range(len(row)):
                        row[e] = a[e] * x[e]


@kernel
def _edges(points: Floats2, cells: Ints2, result: Floats3) -> None:
    for i in range(len(result)):
        for a in range(len(result)):
            row = result[i, a]
            for e in range(len(row)):
                row[e] = points[cells[e, a + 1], i] - points[cells[e, 0], i]


@kernel
def _cofactors(matrices: Floats3, result: Floats3) -> None:
    d = len(matrices)
    for i in range(d):
        below, last = matrices[(i + 1) % d], matrices[(i + 2) % d]
        for j in range(d):
            row, k, m = result[i, j], (j + 1) % d, (j + 2) % d
            for e in range(len(row)):
                if d == 2:
                    row[e] = below[k, e] if i == j else -below[k, e]
                else:
                    row[e] = below[k, e] * last[m, e] - below[m, e] * last[k, e]
