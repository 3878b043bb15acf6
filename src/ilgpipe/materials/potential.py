"""The potential ψ(t) = ½∫₀ᵗ μ of any μ, from a table of polynomials, and the inverse of a law.

A symbolic integral may not exist, may take minutes to find, and tends to cancel for small t.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Longs, distinct
from ilgpipe.native.kernel import kernel

# On each interval of the table, μ is interpolated at this many Gauss points.
NODES = 8
# Shifting the bits of a float by this much leaves its exponent and four bits of its mantissa. They
# are the number of its interval in the base grid, which has 16 intervals for each power of two.
SHIFT = 48
# A table spans t from 2^LOWEST to 2^HIGHEST. It reaches 2^−WHOLE_RANGE or 2^WHOLE_RANGE only if μ
# or the solution needs that, since such a table takes longer to build.
LOWEST, HIGHEST, WHOLE_RANGE = -80, 160, 1000
# The table starts at 2^LOWEST if μ is constant under that t, up to this relative change.
NEGLIGIBLE_CHANGE = 1e-10
# The interpolant is compared with μ at this share of the width from each end of an interval. That
# shows a kink which lies outside all the nodes.
END_OFFSET = 1e-9
# An interval is halved if the mismatch at its ends, times its width, exceeds UNDERFLOW plus the
# share ACCURACY_OF_PSI of ∫₀ᵗ μ. Halving stops at the relative width LEAST_WIDTH, a few floats.
ACCURACY_OF_PSI, UNDERFLOW, LEAST_WIDTH = 1e-13, 1e-290, 1e-15
# These limit the intervals that are halved in one round and in all, so that a noisy μ gets a table.
MOST_SPLITS_IN_A_ROUND, MOST_SPLITS = 1000, 50_000
# A law is inverted by this many secant steps, from a guess and a point at this relative distance.
SECANT_STEPS, SECANT_OFFSET = 4, 1e-5
# The result is accepted if the root lies within this relative distance. Otherwise it is bisected.
ROOT_TOLERANCE = 1e-14

Rows = Array | slice


class Potential:
    """The function t ↦ ψ(t) = ½∫₀ᵗ μ, which is NaN from where μ is negative or NaN."""

    def __init__(self, mu: Callable[[Array], Array], features: Array) -> None:
        """Tabulate ψ. `features` are values of t that resolve the narrow bumps and jumps of μ."""
        with np.errstate(all="ignore"):
            at_rest, lowest = mu(2.0 ** np.array([-WHOLE_RANGE, LOWEST]))
        self._mu, self._features = mu, features
        self._lowest = (
            LOWEST if abs(lowest - at_rest) <= NEGLIGIBLE_CHANGE * at_rest else -WHOLE_RANGE
        )
        self._table = _Table(mu, features, self._lowest, HIGHEST)
        self.breaks = self._table.breaks
        """The ends of the table's intervals, as values of t. They crowd at μ's kinks and jumps."""

    def __call__(self, t: Array) -> Array:
        flat = np.ascontiguousarray(t, float).ravel()
        result = np.empty_like(flat)
        if self._table.look_up(flat, result) > self.breaks[-1]:
            wide = np.empty_like(flat)
            self._wide_table.look_up(flat, wide)
            result = np.where(flat > self.breaks[-1], wide, result)
        return result.reshape(np.shape(t))

    @cached_property
    def _wide_table(self) -> "_Table":
        return _Table(self._mu, self._features, self._lowest, WHOLE_RANGE)


class _Table:
    """A piecewise polynomial for ψ, on [0, 2^lowest] and on a grid from there to 2^highest.

    A row of `_rows` holds an interval's left end, 2/width, and the coefficients c₀, …, c_NODES.
    `_start` holds the first row for each interval of the base grid, which is the grid before the
    features are added and intervals are halved.
    """

    def __init__(
        self, mu: Callable[[Array], Array], features: Array, lowest: int, highest: int
    ) -> None:
        self._first = np.array([(1023 + lowest) << 4])
        numbers = np.arange(self._first[0], ((1023 + highest) << 4) + 1)
        grid = np.append(0.0, (numbers << SHIFT).view(float))
        nodes = (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2
        fit = np.linalg.inv(np.polynomial.legendre.legvander(2 * nodes - 1, NODES - 1))
        near_ends = [2 * END_OFFSET - 1, 1 - 2 * END_OFFSET]
        at_ends = np.polynomial.legendre.legvander(near_ends, NODES - 1) @ fit
        shares = np.append(nodes, [END_OFFSET, 1 - END_OFFSET])
        breaks = distinct(grid, features[(grid[1] < features) & (features < grid[-1])])
        samples, most = np.empty((len(breaks) - 1, len(shares))), len(breaks) + MOST_SPLITS
        fresh: Array = np.arange(len(samples))
        with np.errstate(all="ignore"):
            while True:
                widths = np.diff(breaks)
                samples[fresh] = mu(breaks[fresh, None] + widths[fresh, None] * shares)
                samples[samples < 0] = np.nan  # which makes ψ NaN from where the law ends
                values, ends = samples[:, :NODES], samples[:, NODES:]
                error = np.abs(np.einsum("ij,kj", values, at_ends) - ends).max(axis=1) * widths
                total = np.cumsum(values.mean(axis=1) * widths)
                is_rough = error > ACCURACY_OF_PSI * np.abs(total) + UNDERFLOW
                is_rough[np.flatnonzero(np.isnan(error))[:1]] = True
                is_divisible = (breaks[:-1] > 0) & (widths > LEAST_WIDTH * breaks[1:])
                rough = np.flatnonzero(is_rough & is_divisible)
                if not len(rough) or len(breaks) > most:
                    break
                rough = rough[:MOST_SPLITS_IN_A_ROUND]
                breaks = np.insert(breaks, rough + 1, breaks[rough] + widths[rough] / 2)
                samples = np.insert(samples, rough + 1, 0.0, axis=0)
                fresh = ((rough + np.arange(len(rough)))[:, None] + [0, 1]).ravel()

            # On each interval ψ = Σ c_k z^k, with z running from −1 to 1.
            to_powers = np.linalg.inv(np.vander(2 * nodes - 1, increasing=True))
            middle = values[:, NODES // 2, None]
            powers = np.einsum("ij,kj", values - middle, to_powers)
            powers[:, :1] += middle
            powers *= widths[:, None] / 4 / np.arange(1, NODES + 1)
            left, right = (np.einsum("ij,j", powers, z ** np.arange(1, NODES + 1)) for z in (-1, 1))
            reached = np.cumsum((right - left).astype(np.longdouble)).astype(float)
            constant = np.append(0.0, reached[:-1]) - left
            # On the first interval z runs from 0 to 2 instead, so that a tiny ψ does not cancel.
            orders = range(1, NODES + 1)
            shift = [[math.comb(k, j) * (-1.0) ** (k - j) for k in orders] for j in orders]
            constant[0], powers[0] = 0.0, np.einsum("jk,k", shift, powers[0])
            self._rows = np.column_stack([breaks[:-1], 2 / widths, constant, powers])
        self.breaks = breaks
        self._start = np.searchsorted(breaks, grid[:-1]).astype(np.int32)

    def look_up(self, t: Floats, result: Floats) -> float:
        """Write ψ(t) into `result`, and return the largest t."""
        return _look_up(t, t.view(np.int64), self._first, self._start, self._rows, result)


def inverse_law(mu: Callable[[Array, Rows], Array], flux: Array, guess: Array) -> Array:
    """Solve f(s) = `flux` for s, where f increases. The result is NaN where f ends under `flux`.

    `flux` and `guess` are flat arrays. mu(t, rows) evaluates μ with one t for each of those `rows`
    of `flux`.
    """

    def excess(s: Array, rows: Rows = slice(None)) -> Array:
        return mu(s * s, rows) * s - flux[rows]

    last, s = guess * (1 + SECANT_OFFSET), guess
    before = excess(last)
    for _ in range(SECANT_STEPS):
        now = excess(s)
        step = np.where(now == before, 0.0, now * ((s - last) / (now - before)))
        last, before, s = s, now, np.clip(s - step, s / 2, 2 * s)
    is_found = (excess(s * (1 - ROOT_TOLERANCE)) <= 0) & (excess(s * (1 + ROOT_TOLERANCE)) > 0)
    if len(rows := np.flatnonzero(~is_found)):
        # Bisecting the bits needs neither a bracket nor a smooth μ.
        bits = np.zeros(len(rows), np.int64)
        for position in reversed(range(63)):
            is_under = excess((bits | 1 << position).view(float), rows) <= 0
            bits |= is_under.astype(np.int64) << position
        beyond = (bits + 1).view(float)
        s[rows] = np.where(excess(beyond, rows) > 0, beyond, np.nan)
    return s


def _row_of(t: float, row: int, table: Floats2) -> int:
    """Return the row whose interval holds t, by exponential search from an earlier `row`."""
    step = 1
    while row + step < len(table) and table[row + step, 0] <= t:
        row, step = row + step, 2 * step
    while step > 1:
        step //= 2
        if row + step < len(table) and table[row + step, 0] <= t:
            row += step
    return row


@kernel
def _look_up(
    t: Floats, bits: Longs, first: Longs, start: Ints, table: Floats2, result: Floats
) -> float:
    """Evaluate the table by Horner's rule. `bits` is t viewed as integers."""
    largest = 0.0
    for i in range(len(t)):
        row: Any = np.int64(start[min(max((bits[i] >> SHIFT) - first[0] + 1, 0), len(start) - 1)])
        if row + 1 < len(table) and table[row + 1, 0] <= t[i]:
            row = _row_of(t[i], row, table)
        z = (t[i] - table[row, 0]) * table[row, 1] - (1.0 if row > 0 else 0.0)
        value = 0.0
        for k in range(NODES + 1):
            value = value * z + table[row, NODES + 2 - k]
        result[i], largest = value, max(largest, t[i])
    return largest
