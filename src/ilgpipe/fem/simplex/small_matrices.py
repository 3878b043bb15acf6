"""A small matrix for each element. The last axis counts the elements, which LAPACK cannot take."""

import functools
import math
from typing import Any

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats3
from ilgpipe.native.kernel import kernel


def inverse_and_sizes(matrices: Floats3) -> tuple[Floats3, Floats]:
    """From the Jacobians of simplices: their inverses, transposed, and the simplices' sizes."""
    axes = range(len(matrices))
    cofactors = np.array([[_cofactor(matrices, i, j) for j in axes] for i in axes])
    determinants = np.einsum("ae,ae->e", matrices[0], cofactors[0])
    return cofactors / determinants, np.abs(determinants) / math.factorial(len(matrices))


def _cofactor(matrix: Any, row: int, column: int) -> Array | float:
    """By Laplace's expansion."""
    minor = [[*each[:column], *each[column + 1 :]] for i, each in enumerate(matrix) if i != row]
    terms = (minor[0][j] * _cofactor(minor, 0, j) for j in range(len(minor)))
    return (-1) ** (row + column) * functools.reduce(np.add, terms) if minor else 1.0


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
