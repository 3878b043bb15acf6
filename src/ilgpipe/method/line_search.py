"""The δ that nearly minimizes φ(δ) = H(u + δw), in the sense of Wolfe's strong conditions."""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.method.safeguards import noise
from ilgpipe.method.space import GalerkinSpace

DECREASE = 1e-4
FLATNESS = 0.1
MOST_TRIALS = 40


class Trial(NamedTuple):
    delta: float
    slope: float
    """φ′(δ), or ∞ where the energy has not fallen."""


def line_search(space: GalerkinSpace, u: Array, w: Array) -> float:
    """φ(δ) ≤ φ(0) + DECREASE·δφ′(0) and |φ′(δ)| ≤ FLATNESS·|φ′(0)|. δ may be over 1.

    The slope leads the search, since the energy itself cancels near the solution.
    """

    def slope(v: Array) -> float:
        return float(np.einsum("i,i", space.residual(v), w))

    def attempt(delta: float) -> Trial:
        v = u + delta * w
        drop, rounding = space.energy_drop(u, v)
        falls = math.isfinite(drop) and drop + rounding >= -DECREASE * delta * start.slope
        try:
            return Trial(delta, slope(v) if falls else math.inf)
        except InputError:  # μ is invalid out there, where no iterate need ever go
            return Trial(delta, math.inf)

    start = Trial(0.0, slope(u))
    if not start.slope < 0 or space.norm(w) <= noise(u, 0.0):  # u is the solution
        return 1.0
    short, long, delta = start, None, 1.0
    for _ in range(MOST_TRIALS):
        trial = attempt(delta)
        if abs(trial.slope) <= -FLATNESS * start.slope:
            return delta
        if trial.slope < 0:
            short = trial
        else:
            long = trial
        if long is None:
            delta = min(max(_secant(start, short), 1.1 * delta), 10 * delta)
        else:
            margin = 0.1 * (long.delta - short.delta)
            delta = min(max(_secant(short, long), short.delta + margin), long.delta - margin)
    if long is None or long.slope == math.inf:
        raise ConvergenceError(
            "the energy has no minimum along the step, as far as μ is positive and finite"
        )
    return short.delta or delta  # the slope jumps over zero here, because μ does


def _secant(a: Trial, b: Trial) -> float:
    """Where the line through two slopes is zero."""
    rise = b.slope - a.slope
    return a.delta - a.slope * (b.delta - a.delta) / rise if rise > 0 else math.inf
