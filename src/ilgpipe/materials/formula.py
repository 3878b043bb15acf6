"""Evaluate μ as its user wrote it, and continue it to where floating point fails.

A formula such as (1 − exp(−t))/t cancels near t = 0, and one such as exp(t)/(1 + exp(t)) overflows
for large t, although both have limits. Evaluation with many digits tells such failures from a
formula that is really invalid.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.derivatives import slope
from ilgpipe.expressions.fields import Formula, call
from ilgpipe.expressions.parsing import parse
from ilgpipe.expressions.program import Program
from ilgpipe.expressions.trees import Tree
from ilgpipe.materials.table import Table
from ilgpipe.timing import timed

# A continuation keeps t and μ between 10^−REACH and 10^REACH, which leaves room to multiply them.
REACH = 280
# A value counts as accurate if its relative distance from the many-digit value is at most this.
ACCURATE = 1e-11
# The formula is trusted from the first of this many successive powers of ten at which it is
# accurate. A single accurate value could be chance.
ACCURATE_DECADES = 3
# If the first trusted value of μ is further from 1 than this factor, the formula has failed by
# overflow or underflow, and not by cancellation.
NEAR_OVERFLOW = 1e200
# A callable that fails after its values have moved further from 1 than this factor has overflowed.
CALLABLE_NEAR_OVERFLOW = 1e100
# A callable that fails above this t is invalid. Rounding explains a failure only under it.
CALLABLE_CANCELLATION_T = 1e-12
# With μ ~ tᵖ the flux is s^(2p + 1), which falls from s = 0 if p < −½. The rest allows for
# rounding.
LEAST_EXPONENT = -0.5 - 1e-9
# A measured exponent of at most this size is taken as 0, so that μ has a positive limit at t = 0.
NEGLIGIBLE_EXPONENT = 1e-3
# This exponent stands for a μ that vanishes faster than any power of t.
STEEPEST_EXPONENT = 100.0
# Central differences take this relative step, which balances their truncation and rounding errors.
DIFFERENCE_STEP = 1e-5


class ContinuationToZero(NamedTuple):
    """The model μ(t′) = (t′/t)^exponent · P(√(t′/t)), which replaces the formula for t′ < `t`.

    `polynomial` holds the coefficients of P, with the highest power first.
    """

    t: float
    exponent: float
    polynomial: Array

    def __call__(self, t: Array) -> Array:
        share = np.clip(t, 10.0**-REACH, self.t) / self.t
        mu = share**self.exponent * np.polyval(self.polynomial, np.sqrt(share))
        return np.clip(mu, 10.0**-REACH, 10.0**REACH)


class LawFormula:
    """μ and μ′ from an expression, a table or a callable.

    The values are unchecked: they may be negative or NaN.
    """

    def __init__(self, formula: Formula, tree: Tree = None) -> None:
        """Parse `formula` if it is an expression, unless a `tree` is given in its place."""
        self._formula, self.table = formula, formula if isinstance(formula, Table) else None
        is_parsed = tree is None and isinstance(formula, str)
        self.tree: Tree = parse(str(formula), ["t"]) if is_parsed else tree
        self._program = None if self.tree is None else Program(["t"], [self.tree])
        self.start = None if _valid(self._written(np.zeros(1)))[0] else self._find_start()
        """The continuation of μ to t = 0. It is None if none is needed, or none was found."""

    def mu(self, t: Array) -> Array:
        """Return μ(t), with the continuations for small and for large t."""
        values = self._written(t)
        if self.start and (early := t < self.start.t).any():
            values = np.where(early, self.start(t), values)
        if values.size and np.isnan(values.min()) and self._end:
            values = np.where((t > self._end[0]) & (t < math.inf), self._end[1], values)
        return values

    def dmu(self, t: Array) -> Array:
        """Return μ′(t), from the exact derivative where that is usable, or else by differences."""
        if self.tree is None:
            return self.table.slope(t) if self.table else self.difference_quotient(t)
        values = self._derivative(t)[0]
        usable = np.isfinite(values)  # a derivative overflows long before μ
        if self.start:
            usable &= t >= self.start.t
        if not usable.all():
            values = values.copy()
            values[~usable] = self.difference_quotient(t[~usable])
        return values

    def difference_quotient(self, t: Array) -> Array:
        """Approximate μ′(t) by a central difference.

        The step is relative to t, because it is tμ′ that must be accurate.
        """
        step = DIFFERENCE_STEP * t + 1e-300
        with np.errstate(all="ignore"):
            return (self.mu(t + step) - self.mu(np.maximum(t - step, 0))) / (2 * step)

    def overflows(self, t: float) -> bool:
        """Tell whether μ is invalid at t only because of the limited range of floats."""
        value = float(self.mu(np.array([t]))[0])
        if self.tree is None:
            below = self.mu(t * 2.0 ** -np.linspace(0, 60, 6001))
            last = below[_valid(below)][:1]
            least, most = 1 / CALLABLE_NEAR_OVERFLOW, CALLABLE_NEAR_OVERFLOW
            return value == math.inf or (not value < 0 and not (least < last < most).all())
        from ilgpipe.expressions.precise import is_positive

        return is_positive(self.tree, t)

    def _written(self, t: Array) -> Array:
        """Evaluate the formula as it is written, without any continuation."""
        if self._program:
            return self._program(t)[0]
        with np.errstate(all="ignore"):
            return call(self._formula, t)  # type: ignore[arg-type]

    @cached_property
    @timed("setup")
    def _derivative(self) -> Program:
        return slope(self.tree)

    @timed("setup")
    def _find_start(self) -> ContinuationToZero | None:
        """Continue μ to 0 from the least power of ten at which it neither cancels nor overflows.

        Return None if the formula is really invalid for small t, or if its flux would fall there.
        """
        t = 10.0 ** np.arange(-REACH, 60)
        values = self._written(t)
        usable = (values >= 10.0**-REACH) & (values <= 10.0**REACH)
        run = 0
        for index in range(len(t)):
            run = run + 1 if usable[index] and self._is_accurate(t[index], values[index]) else 0
            if run == ACCURATE_DECADES:
                break
        first = index - (ACCURATE_DECADES - 1)
        if run < ACCURATE_DECADES or any(map(self._is_invalid, t[:first][-ACCURATE_DECADES:])):
            return None
        if first and self.tree is not None and 1 / NEAR_OVERFLOW < values[first] < NEAR_OVERFLOW:
            start = self._past_cancellation(t[first])
        else:
            start = ContinuationToZero(
                t[first], _exponent(*values[first : first + 2]), values[first, None]
            )
        return start if start.exponent >= LEAST_EXPONENT and _valid(start(t)).all() else None

    def _past_cancellation(self, t: float) -> ContinuationToZero:
        """Fit the continuation under t to values of μ that are computed with many digits.

        The exponent comes from the values at 10⁻⁵t and 10⁻⁴t. The polynomial interpolates at six
        Chebyshev points in √(t′/t).
        """
        from ilgpipe.expressions.precise import precise_value

        roots = (1 - np.cos(np.linspace(0, np.pi, 7)[1:])) / 2
        values = np.array([precise_value(self.tree, float(t * s)) for s in (1e-5, 1e-4, *roots**2)])
        if not (values > 10.0**-REACH).all():  # μ vanishes faster than any power
            return ContinuationToZero(t, STEEPEST_EXPONENT, values[-1:])
        exponent = _exponent(*values[:2])
        shape = values[2:] / roots ** (2 * exponent)
        return ContinuationToZero(t, exponent, np.linalg.solve(np.vander(roots), shape))

    def _is_accurate(self, t: float, value: float) -> bool:
        if self.tree is None:
            return True
        from ilgpipe.expressions.precise import precise_value

        return abs(precise_value(self.tree, t) - value) <= ACCURATE * value

    def _is_invalid(self, t: float) -> bool:
        """Tell whether μ(t) ≤ 0 in exact arithmetic too, or has no value.

        For small t this holds of t − 1 and max(t − 1, 0), but not of a formula that only cancels or
        underflows.
        """
        if self.tree is None:
            return t > CALLABLE_CANCELLATION_T or bool(self._written(np.array([t]))[0] < 0)
        from ilgpipe.expressions.precise import is_positive

        return not is_positive(self.tree, t)

    @cached_property
    def _end(self) -> tuple[float, float] | None:
        """The pair (t, μ) past which μ is continued as a constant, or None.

        It exists if an expression has settled on a limit before it overflows to NaN, as exp(t)/(1 +
        exp(t)) does.
        """
        t = 2.0 ** np.arange(-100, 1000, 1 / 16)
        values = self._written(t)
        last = np.flatnonzero(~np.isnan(values))[-1:]
        if not len(last) or not 2 <= last[0] < len(t) - 1 or self.tree is None:
            return None
        from ilgpipe.expressions.precise import precise_value

        end, mu = float(t[last[0] - 2]), float(values[last[0] - 2])
        later = (precise_value(self.tree, factor * end) for factor in (1.2, 2, 10))
        return (end, mu) if all(abs(value - mu) <= ACCURATE * mu for value in later) else None


def _valid(values: Array) -> Array:
    return (values > 0) & (values < math.inf)


def _exponent(mu: float, tenfold: float) -> float:
    """Return the p for which μ ~ tᵖ fits the values `mu` at some t and `tenfold` at 10t."""
    exponent = math.log10(tenfold / mu)
    return exponent if abs(exponent) > NEGLIGIBLE_EXPONENT else 0.0
