"""From the reference simplex to elements. The last axis counts them, which LAPACK cannot take."""

import math

import numpy as np

from ilgpipe.arrays import Floats2, Floats3, Ints2
from ilgpipe.native.kernel import kernel


class Maps:
    """x = corner 0 + Jξ on each cell."""

    def __init__(self, points: Floats2, cells: Ints2) -> None:
        d = points.shape[1]
        self.jacobian, cofactors = np.empty((d, d, len(cells))), np.empty((d, d, len(cells)))
        _edges(points, cells, self.jacobian)
        _cofactors(self.jacobian, cofactors)
        determinants = np.einsum("ae,ae->e", self.jacobian[0], cofactors[0])
        self.sizes = np.abs(determinants) / math.factorial(d)
        self.inverse = np.divide(cofactors, determinants, out=cofactors)
        """[i, a] is ∂ξₐ/∂xᵢ."""

    def gradient(self, derivatives: Floats3) -> Floats3:
        return mapped(self.inverse, derivatives)

    def pulled_back(self, q: Floats3) -> Floats3:
        """q̂, which has the same flows on the reference simplex."""
        return mapped(np.multiply(self.inverse.transpose(1, 0, 2), self.sizes, order="C"), q)

    def pushed_forward(self, fields: Floats3) -> Floats3:
        return mapped(self.jacobian / self.sizes, fields)


def mapped(matrices: Floats3, values: Floats3) -> Floats3:
    """Σₖ matrices[i, k, e] values[k, j, e]: each element has a matrix of its own."""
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
