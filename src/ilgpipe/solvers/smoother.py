"""Gauss-Seidel sweeps and products with an edge matrix, in parts that threads can share.

A part is a range of vertices and so a patch of the domain. The few edges between parts are treated
separately, as in Jacobi's method. The parts do not depend on the number of threads.

The sweeps are limited by their short, dependent rows, so neither another layout of the matrix nor
overrelaxation gains much.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ilgpipe.arrays import Floats, Ints, Mask
from ilgpipe.native.kernel import Kernel, kernel
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.solvers.transfer import Transfer

# The number of parts doubles at each of these matrix sizes. Smaller parts would not repay the cost
# of handing them to threads.
DOUBLINGS = (20_000, 200_000, 1_000_000, 4_000_000)
# The entries between parts outweigh the diagonal of a row if their absolute sum exceeds it by this
# factor. The margin over 1 keeps rounding from deciding a tie.
OUTWEIGHING_FACTOR = 1.001

Call = Callable[[], Any]


class SplitMatrix:
    """An edge matrix that is split into parts. Its sweeps keep x = 0 outside the mask `free`."""

    def __init__(self, matrix: EdgeMatrix, free: Mask, workers: Workers) -> None:
        self.matrix, self.free, self.workers = matrix, free, workers
        count = 2 ** sum(matrix.size >= size for size in DOUBLINGS)
        borders = np.linspace(0, matrix.size, count + 1).astype(np.int32)
        self._parts = np.column_stack([borders[:-1], borders[1:]])
        self._inner = (matrix.start, matrix.lower, matrix.values)
        crossing = np.concatenate(
            [
                first + np.flatnonzero(matrix.lower[first:last] < row)
                for row, (first, last) in zip(borders, matrix.start[self._parts], strict=False)
            ]
        )
        rows = matrix.start[1:].searchsorted(crossing.astype(np.int32), "right").astype(np.int32)
        lower, values = matrix.lower[crossing], matrix.values[crossing]
        # The sweep could diverge in a row whose entries between parts outweigh its diagonal. Such
        # a row gets a larger diagonal in the sweep, and `_between` subtracts the addition again.
        heavy, added = _excess(rows, lower, values, matrix.diagonal)
        self._between: tuple[Ints, Ints, Floats] = (
            np.append(rows, heavy),
            np.append(lower, heavy),
            np.append(values, -added / 2),
        )
        with np.errstate(all="ignore"):
            self._inverse = free / matrix.diagonal
            self._inverse[heavy] = free[heavy] / (matrix.diagonal[heavy] + added)

    def descend(
        self, load: Floats, x: Floats, residual: Floats, transfer: Transfer, coarse_load: Floats
    ) -> list[Call]:
        """Return the calls for a forward sweep from x = 0 and the restriction of its residual."""
        return [
            self.in_parts(_forward, *self._inner, self._inverse, load, x, residual),
            _subtract_between.bind(*self._between, x, residual),
            transfer.restrict.bind(*transfer.arrays, residual, coarse_load),
        ]

    def ascend(
        self, load: Floats, x: Floats, remaining: Floats, transfer: Transfer, coarse_x: Floats
    ) -> list[Call]:
        """Return the calls that add the coarse correction to x and then make a backward sweep."""
        return [
            self.in_parts(transfer.correct, *transfer.arrays, coarse_x, load, x, remaining),
            _subtract_between.bind(*self._between, x, remaining),
            self.in_parts(_backward, *self._inner, self._inverse, x, remaining),
        ]

    def multiply(self, x: Floats, result: Floats) -> float:
        """Write Ax into `result`, and return x·Ax."""
        inner: float = sum(self.in_parts(_multiply, *self._inner, x, result)())
        inner += _multiply_between(*self._between, x, result)
        if self.matrix.sums is not None:
            result += (own := self.matrix.sums * x)
            inner += np.einsum("i,i", own, x)
        return float(inner)

    def in_parts(self, work: Kernel[..., Any], *arrays: Any) -> Call:
        """Return a call that runs work(part, *arrays) for all parts and returns their results."""
        calls = [work.bind(part, *arrays) for part in self._parts]
        return functools.partial(self.workers.gather, calls)


def _excess(rows: Ints, lower: Ints, values: Floats, diagonal: Floats) -> tuple[Ints, Floats]:
    """Return the rows in which these entries outweigh the diagonal, and half of each excess."""
    if not len(rows):
        return rows, values
    sums = np.bincount(np.append(rows, lower), np.tile(np.abs(values), 2), len(diagonal))
    heavy = np.flatnonzero(sums > OUTWEIGHING_FACTOR * diagonal)
    return heavy.astype(np.int32), (sums[heavy] - diagonal[heavy]) / 2


@kernel
def _forward(
    part: Ints, start: Ints, lower: Ints, values: Floats, inverse: Floats,
    load: Floats, x: Floats, residual: Floats,
) -> None:  # fmt: skip
    first = part[0]
    for i in range(first, part[1]):
        total = load[i]
        for k in range(start[i], start[i + 1]):
            if lower[k] >= first:
                total -= values[k] * x[lower[k]]
        x[i] = value = total * inverse[i]
        residual[i] = 0.0
        for k in range(start[i], start[i + 1]):
            if lower[k] >= first:
                residual[lower[k]] -= values[k] * value


@kernel
def _backward(
    part: Ints,
    start: Ints,
    lower: Ints,
    values: Floats,
    inverse: Floats,
    x: Floats,
    remaining: Floats,
) -> None:
    first, last = part[0], part[1]
    for done in range(first, last):
        i = np.uint32(first + last - done - np.uint32(1))
        total = remaining[i]
        for k in range(start[i], start[i + 1]):
            if lower[k] >= first:
                total -= values[k] * x[lower[k]]
        x[i] = value = total * inverse[i]
        for k in range(start[i], start[i + 1]):
            if lower[k] >= first:
                remaining[lower[k]] -= values[k] * value


@kernel
def _subtract_between(rows: Ints, lower: Ints, values: Floats, x: Floats, result: Floats) -> None:
    for k in range(len(rows)):
        result[rows[k]] -= values[k] * x[lower[k]]
        result[lower[k]] -= values[k] * x[rows[k]]


@kernel
def _multiply(
    part: Ints, start: Ints, lower: Ints, values: Floats, x: Floats, result: Floats
) -> float:
    first, energy = part[0], 0.0
    for i in range(first, part[1]):
        row = 0.0
        for k in range(start[i], start[i + 1]):
            if lower[k] >= first:
                difference = x[lower[k]] - x[i]
                flow = values[k] * difference
                row += flow
                result[lower[k]] -= flow
                energy -= flow * difference
        result[i] = row
    return energy


@kernel
def _multiply_between(rows: Ints, lower: Ints, values: Floats, x: Floats, result: Floats) -> float:
    energy = 0.0
    for k in range(len(rows)):
        difference = x[lower[k]] - x[rows[k]]
        result[rows[k]] += values[k] * difference
        result[lower[k]] -= values[k] * difference
        energy -= values[k] * difference * difference
    return energy
