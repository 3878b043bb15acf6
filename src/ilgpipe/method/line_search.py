"""A line search for the δ that nearly minimizes φ(δ) = H(u + δw)."""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.method.adapter import complete
from ilgpipe.method.space import GalerkinSpace

# The two constants of the strong Wolfe conditions, at their usual values for an accurate search.
DECREASE, FLATNESS = 1e-4, 0.1
# This many trials can cross the whole range of floats and then bisect to rounding.
MOST_TRIALS = 80
# If μ is invalid past some δ, this share of the last valid δ keeps the next step clear of that.
CLEARANCE = 0.9
# The first trials lengthen δ by at least this factor, and a later one by at most 10 to this power.
LEAST_GROWTH, MOST_DECADES = 1.1, 16
# A secant step stays this share of the bracket away from its ends.
BRACKET_MARGIN = 0.1


class Trial(NamedTuple):
    """A δ that has been tried."""

    delta: float
    slope: float
    """The slope φ′(δ), or ∞ where the energy has not fallen."""


def line_search(space: GalerkinSpace, u: Array, w: Array, first: float = 1.0) -> float:
    """Return a δ with φ(δ) ≤ φ(0) + DECREASE·δφ′(0) and |φ′(δ)| ≤ FLATNESS·|φ′(0)|.

    The search starts at `first`, and δ may be over 1. The slope leads it, since differences of
    the energy cancel near the solution.
    """

    def slope(v: Array) -> float:
        return float(np.einsum("i,i", space.residual(v), w))

    @np.errstate(all="ignore")
    def attempt(delta: float) -> Trial:
        v = u + delta * w
        drop, rounding = space.energy_drop(u, v)
        falls = math.isfinite(drop) and drop + rounding >= -DECREASE * delta * start.slope
        try:
            return Trial(delta, slope(v) if falls else math.inf)
        except (InputError, ConvergenceError):  # μ is invalid where no iterate need go
            return Trial(delta, math.inf)

    start = Trial(0.0, slope(u))
    if not start.slope < 0 or space.norm(w) <= complete(space).rounding_level(u):
        return 1.0  # u is the solution already.
    short, long, delta = start, None, first
    for count in range(MOST_TRIALS):
        trial = attempt(delta)
        if abs(trial.slope) <= -FLATNESS * start.slope:
            return delta
        if trial.slope < 0:
            short = trial
        else:
            long = trial
        delta = _next_trial(start, short, long, count)
    if long is None:
        raise ConvergenceError("the energy has no minimum along the step")
    if long.slope == math.inf and short.delta:
        return CLEARANCE * short.delta
    return short.delta or delta  # the slope jumps over zero here, because μ does


def _next_trial(start: Trial, short: Trial, long: Trial | None, count: int) -> float:
    """Return the next δ, by a secant step between a δ that is too short and one that is too long.

    Under a power law δ may be any power of ten, so the reach of a step grows with `count`.
    """
    reach = 10.0 ** min(2 ** max(count - 1, 0), MOST_DECADES)
    if long is None:
        least = LEAST_GROWTH if count < 3 else reach**0.25
        return min(max(_secant(start, short), least * short.delta), reach * short.delta)
    if not short.delta and count > 1:
        return long.delta / reach
    if count > 1 and long.delta > 10 * short.delta:
        return math.sqrt(short.delta) * math.sqrt(long.delta)
    # Every other trial halves the bracket, in case the slope is far from linear.
    margin = (0.5 if count > 2 and count % 2 else BRACKET_MARGIN) * (long.delta - short.delta)
    return min(max(_secant(short, long), short.delta + margin), long.delta - margin)


def _secant(a: Trial, b: Trial) -> float:
    """Return the δ at which the line through two slopes is zero."""
    rise = b.slope - a.slope
    return a.delta - a.slope * (b.delta - a.delta) / rise if rise > 0 else math.inf
