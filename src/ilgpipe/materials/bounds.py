"""Estimate m and M, the extremes of the slope f′ = μ(t) + 2tμ′(t) of the flux, from samples.

The samples lie on a logarithmic grid in t. For an expression, interval arithmetic adds samples at
the narrow features of μ: the bumps, kinks and jumps that the grid could step over.
"""

import math

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.expressions.cells import Cells, subdivided
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.materials.formula import DIFFERENCE_STEP, REACH, LawFormula
from ilgpipe.method.space import Bounds

# This is the relative rounding error that is allowed for in μ and in the flux. A slope under this
# share of μ counts as 0, since its two terms have cancelled.
MU_ROUNDING = 1e-9

# The grid runs from t = 10⁻²⁰ to 10³⁰. It goes on to 10³⁰⁰ if that can show that m > 0, and down to
# about 10^−REACH if μ has not settled at 10⁻²⁰. The downward extension is coarser.
LOWEST_DECADE, HIGHEST_DECADE, FURTHEST_DECADE = -20, 30, 300
SAMPLES_PER_DECADE, COARSE_SAMPLES_PER_DECADE = 100, 10
# μ counts as having reached its limit at an end of the grid if it changes by at most this share.
SETTLED = 1e-4
# An extreme slope is sharpened in this many rounds, on this many points between the neighbours of
# the best sample. Each round narrows the bracket by a factor of 20.
PEAK_ROUNDS, PEAK_POINTS = 4, 41
# μ counts as decreasing if 2tμ′ ≤ DECREASING_TOLERANCE·μ at all samples, which allows for rounding.
DECREASING_TOLERANCE = 1e-8
# A slope that was rounded to 0 is believed only if its rounding error is under this share of the
# least other slope.
ZERO_SLOPE_ERROR = 0.1

# The search for features starts from intervals whose ends are this number times powers of √2. The
# factor keeps round numbers, where users put their jumps, off the ends.
GRID_OFFSET = 1.0837
# An interval that was halved more often than this holds a feature. A smooth μ needs few halvings.
FEATURE_DEPTH = 3
# Such an interval, or one between two rows of a table, gets this many equally spaced samples.
FEATURE_SAMPLES = 9

# μ jumps up between two samples if their relative distance is under JUMP_WIDTH, and μ still rises
# by more than the share JUMP_RISE. The bisections then narrow the jump to adjacent floats.
JUMP_WIDTH, JUMP_RISE, JUMP_BISECTIONS = 1e-9, 1e-6, 30
# A secant of the flux that exceeds a bound on its slope by this factor is taken for a jump.
JUMP_SECANT_FACTOR = 2
# A secant across a point s runs from s(1 − SECANT_RADIUS) to s(1 + SECANT_RADIUS). It is short
# enough to show a jump, and a hundred times longer than MU_ROUNDING.
SECANT_RADIUS = 1e-7

# The formula for tμ′ is checked against the two one-sided differences of μ.
# The formula is wrong if it is off by MISMATCH_FACTOR times the spread of the two differences,
# unless that spread exceeds POLE_SPREAD times their mean, as beside a pole. Both tests allow a
# further DIFFERENCE_ERROR·μ.
MISMATCH_FACTOR, POLE_SPREAD, DIFFERENCE_ERROR = 10, 0.1, 1e-5


def narrow_features(law: LawFormula) -> Array:
    """Return sorted values of t that resolve each narrow bump, kink and jump of μ.

    A callable gets none, because interval arithmetic needs an expression.
    """
    if law.table:
        first, last = law.table.gradients[:-1], law.table.gradients[1:]
        return distinct(first + np.linspace(0, 1, FEATURE_SAMPLES)[1:, None] * (last - first)) ** 2
    if law.tree is None:
        return np.empty(0)
    ends = GRID_OFFSET * 2.0 ** np.arange(-66, 100, 1 / 2)  # from about 10⁻²⁰ to 10³⁰
    ends = ends[ends >= (law.start.t if law.start else 0)]
    corners = np.zeros((len(ends) - 1, 2, 2))
    corners[:, 0, 0], corners[:, 1, 0] = ends[:-1], ends[1:]
    cells, _ = subdivided(Enclosure(law.tree, {"t": "x"}), Cells.of(corners), pointwise=True)
    first, last = cells.corners[cells.depth > FEATURE_DEPTH, :, 0].T
    t = distinct(first + np.linspace(0, 1, FEATURE_SAMPLES)[:, None] * (last - first))
    return t[np.logical_and.accumulate(law.mu(t) > 0)]  # the law ends where μ stops being positive


def sampled_bounds(law: LawFormula, features: Array) -> Bounds:
    """Return m and M from the grid and the `features`, and whether μ is decreasing.

    M is ∞ if μ jumps up, is unbounded at t = 0, or still rises at the end of the grid. m is −∞ if μ
    jumps down, and at most 0 if μ vanishes at t = 0 or still falls at the end of the grid.
    """
    bounds = _bounds_up_to(HIGHEST_DECADE, law, features)
    # A Carreau fluid with an index near 1 settles far later.
    if bounds.m == 0 and (later := _bounds_up_to(FURTHEST_DECADE, law, features)).m > 0:
        bounds = later
    exponent = law.start.exponent if law.start else 0.0
    m, big_m = (min(bounds.m, 0.0) if exponent > 0 else bounds.m), bounds.M
    least, most = _secants(law, features)
    jumps_down = least < min(JUMP_SECANT_FACTOR * m, 0)
    jumps_up = most > JUMP_SECANT_FACTOR * big_m
    return Bounds(
        -math.inf if jumps_down else m,
        math.inf if exponent < 0 or jumps_up else big_m,
        bounds.decreasing and not jumps_up,
    )


def least_secant(law: LawFormula, t: Array) -> float:
    """Return the least secant slope of the flux across and between these t, rounded up."""
    return _secants(law, (np.sqrt(t)[:, None] * [1 - SECANT_RADIUS, 1 + SECANT_RADIUS]) ** 2)[0]


def elasticities(law: LawFormula, features: Array) -> tuple[float, float]:
    """Return the least and the greatest value of 2tμ′/μ at the samples.

    Near the solution, this ratio is the factor by which a Kačanov step multiplies the error.
    """
    t = _samples(HIGHEST_DECADE, law, features)
    with np.errstate(all="ignore"):
        ratios = _slope(law, t) / law.mu(t) - 1
    return float(np.nanmin(ratios)), float(np.nanmax(ratios))


def upward_jumps(law: LawFormula, features: Array) -> list[tuple[float, float]]:
    """Return, for each upward jump of μ, the first t past it and the height of the flux's jump."""
    with np.errstate(all="ignore"):
        values = law.mu(features)
        is_close = np.diff(features) < JUMP_WIDTH * features[1:]
        found = np.flatnonzero(is_close & (values[1:] > (1 + JUMP_RISE) * values[:-1]))
        before, after, middle = features[found], features[found + 1], values[found] / 2
        middle += values[found + 1] / 2
        for _ in range(JUMP_BISECTIONS * bool(len(found))):
            t = (before + after) / 2
            is_past = law.mu(t) > middle
            before, after = np.where(is_past, before, t), np.where(is_past, t, after)
        heights = (law.mu(after) - law.mu(before)) * np.sqrt(after)
    return [(t, height) for t, height in zip(after, heights, strict=True) if 0 < height < math.inf]


def _secants(law: LawFormula, t: Array) -> tuple[float, float]:
    """Return the least secant slope of the flux, rounded up, and the greatest, rounded down."""
    s = distinct(np.sqrt(t))
    with np.errstate(all="ignore"):
        flux = law.mu(s * s) * s
        rise, rounding = np.diff(flux) / np.diff(s), MU_ROUNDING * flux[1:] / np.diff(s)
        least = np.fmin.reduce(rise + rounding, initial=math.inf)
        return float(least), float(np.fmax.reduce(rise - rounding, initial=-math.inf))


def _slope(law: LawFormula, t: Array) -> Array:
    """Return f′ = μ + 2tμ′.

    The formula for μ′ can underflow in one term and not in the next. Where differences of μ
    contradict the formula, they take its place.
    """
    mu, step = law.mu(t), DIFFERENCE_STEP
    formula = np.where(t == 0, 0.0, t * law.dmu(t))
    left, right = (mu - law.mu(t * (1 - step))) / step, (law.mu(t * (1 + step)) - mu) / step
    differences = (left + right) / 2
    spread, allowed = np.abs(right - left), DIFFERENCE_ERROR * np.abs(mu)
    wrong = np.abs(formula - differences) > MISMATCH_FACTOR * spread + allowed
    wrong &= spread <= POLE_SPREAD * np.abs(differences) + allowed
    slope = mu + 2 * np.where(wrong | ~np.isfinite(formula), differences, formula)
    return np.where(np.abs(slope) < MU_ROUNDING * mu, 0.0, slope)


def _samples(highest: int, law: LawFormula, features: Array) -> Array:
    """Return t = 0, the logarithmic grid up to 10^highest, and the features in that range."""
    at_rest, early = law.mu(np.array([0.0, 10.0**LOWEST_DECADE]))
    count = SAMPLES_PER_DECADE * (highest - LOWEST_DECADE) + 1
    t = np.append(0.0, np.logspace(LOWEST_DECADE, highest, count))
    if not abs(early - at_rest) <= SETTLED * at_rest:
        count = COARSE_SAMPLES_PER_DECADE * (LOWEST_DECADE - (1 - REACH)) + 1
        features = np.append(features, np.logspace(1 - REACH, LOWEST_DECADE, count)[:-1])
    return distinct(t, features[features < t[-1]])


def _bounds_up_to(exponent: int, law: LawFormula, features: Array) -> Bounds:
    """Return the bounds from samples up to t = 10^exponent, or up to where μ ends."""
    t = _samples(exponent, law, features)
    with np.errstate(all="ignore"):
        slopes, values = _slope(law, t), law.mu(t)
        last = int(np.argmin(np.append(np.isfinite(slopes) & (values > 0), False))) - 1
        t, slopes, values = t[: last + 1], slopes[: last + 1], values[: last + 1]
        # Near a yield stress μ is so large that its rounding error exceeds the usual slope.
        least_nonzero = slopes[slopes != 0].min(initial=math.inf)
        known = (slopes != 0) | (MU_ROUNDING * values < ZERO_SLOPE_ERROR * least_nonzero)
        known[0] = known[-1] = True
        t, slopes, values = t[known], slopes[known], values[known]
        m, big_m = -_peak(law, -1, t, slopes), _peak(law, 1, t, slopes)
    # The slope settles if and only if μ does. The test looks at μ, which has no cancellation.
    drift = values[-1] - values[max(np.searchsorted(t, t[-1] / 2) - 1, 0)]
    if drift > SETTLED * abs(values[-1]):
        big_m = math.inf
    elif drift < -SETTLED * abs(values[-1]):
        m = min(m, 0.0)
    decreasing = bool((slopes <= values * (1 + DECREASING_TOLERANCE)).all())
    return Bounds(m + 0.0, big_m, decreasing=decreasing)


def _peak(law: LawFormula, sign: int, t: Array, slopes: Array) -> float:
    """Return the maximum of sign·f′, sharpened around the best of the `slopes` at t."""
    values = sign * slopes
    highest = values.max()
    for _ in range(PEAK_ROUNDS):
        best = int(np.nanargmax(values))
        t = np.linspace(t[max(best - 1, 0)], t[min(best + 1, len(t) - 1)], PEAK_POINTS)
        values = sign * _slope(law, t)
        highest = max(highest, np.nanmax(values))
    return float(highest)
