"""μ as its user wrote it, continued to where floating point cannot evaluate it."""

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

# t and μ stay this far from 1, which leaves room to multiply them.
REACH = 280
ACCURATE = 1e-11


class Start(NamedTuple):
    """Under `t`, μ is (t′/t)^exponent times a polynomial in √(t′/t)."""

    t: float
    exponent: float
    polynomial: Array

    def __call__(self, t: Array) -> Array:
        share = np.clip(t, 10.0**-REACH, self.t) / self.t
        mu = share**self.exponent * np.polyval(self.polynomial, np.sqrt(share))
        return np.clip(mu, 10.0**-REACH, 10.0**REACH)


class LawFormula:
    """Its values are unchecked: they may be negative or NaN."""

    def __init__(self, formula: Formula, tree: Tree = None) -> None:
        """A `tree` takes the place of the formula's own."""
        self._formula, self.table = formula, formula if isinstance(formula, Table) else None
        is_parsed = tree is None and isinstance(formula, str)
        self.tree: Tree = parse(str(formula), ["t"]) if is_parsed else tree
        self._program = None if self.tree is None else Program(["t"], [self.tree])
        self.start = None if _valid(self._written(np.zeros(1)))[0] else self._find_start()
        """How μ is continued to t = 0, if the formula gives no positive number there."""

    def mu(self, t: Array) -> Array:
        values = self._written(t)
        if self.start and (early := t < self.start.t).any():
            values = np.where(early, self.start(t), values)
        if values.size and np.isnan(values.min()) and self._end:
            values = np.where((t > self._end[0]) & (t < math.inf), self._end[1], values)
        return values

    def dmu(self, t: Array) -> Array:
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
        """The step is relative to t, because it is tμ′ that must be accurate."""
        step = 1e-5 * t + 1e-300
        with np.errstate(all="ignore"):
            return (self.mu(t + step) - self.mu(np.maximum(t - step, 0))) / (2 * step)

    def overflows(self, t: float) -> bool:
        """Whether μ is invalid at t only for the limits of floating point."""
        value = float(self.mu(np.array([t]))[0])
        if self.tree is None:
            below = self.mu(t * 2.0 ** -np.linspace(0, 60, 6001))
            last = below[_valid(below)][:1]
            return value == math.inf or (not value < 0 and not (1e-100 < last < 1e100).all())
        from ilgpipe.expressions.precise import is_positive

        return is_positive(self.tree, t)

    def _written(self, t: Array) -> Array:
        if self._program:
            return self._program(t)[0]
        with np.errstate(all="ignore"):
            return call(self._formula, t)  # type: ignore[arg-type]

    @cached_property
    @timed("setup")
    def _derivative(self) -> Program:
        return slope(self.tree)

    @timed("setup")
    def _find_start(self) -> Start | None:
        """The least t from which on the formula neither cancels nor overflows."""
        t = 10.0 ** np.arange(-REACH, 60)
        values = self._written(t)
        usable = (values >= 10.0**-REACH) & (values <= 10.0**REACH)
        run = 0
        for index in range(len(t)):
            run = run + 1 if usable[index] and self._is_accurate(t[index], values[index]) else 0
            if run == 3:
                break
        first = index - 2
        if run < 3 or any(map(self._is_invalid, t[:first][-3:])):
            return None
        if first and self.tree is not None and 1e-200 < values[first] < 1e200:
            start = self._past_cancellation(t[first])
        else:
            start = Start(t[first], _exponent(*values[first : first + 2]), values[first, None])
        # Under −½ the flux would fall from the start.
        return start if start.exponent >= -0.5 - 1e-9 and _valid(start(t)).all() else None

    def _past_cancellation(self, t: float) -> Start:
        """Interpolates values that are computed with many digits."""
        from ilgpipe.expressions.precise import precise_value

        roots = (1 - np.cos(np.linspace(0, np.pi, 7)[1:])) / 2
        values = np.array([precise_value(self.tree, float(t * s)) for s in (1e-5, 1e-4, *roots**2)])
        if not (values > 10.0**-REACH).all():  # it falls faster than any power
            return Start(t, 100.0, values[-1:])
        exponent = _exponent(*values[:2])
        shape = values[2:] / roots ** (2 * exponent)
        return Start(t, exponent, np.linalg.solve(np.vander(roots), shape))

    def _is_accurate(self, t: float, value: float) -> bool:
        if self.tree is None:
            return True
        from ilgpipe.expressions.precise import precise_value

        return abs(precise_value(self.tree, t) - value) <= ACCURATE * value

    def _is_invalid(self, t: float) -> bool:
        """As t − 1 and max(t − 1, 0) are: not for rounding or underflow."""
        if self.tree is None:
            return t > 1e-12 or bool(self._written(np.array([t]))[0] < 0)
        from ilgpipe.expressions.precise import is_positive

        return not is_positive(self.tree, t)

    @cached_property
    def _end(self) -> tuple[float, float] | None:
        """The t and μ at which a formula such as exp(t)/(1 + exp(t)) has settled and overflows."""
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
    """Of the power of t that has these values at some t and at ten times that."""
    exponent = math.log10(tenfold / mu)
    return exponent if abs(exponent) > 1e-3 else 0.0
