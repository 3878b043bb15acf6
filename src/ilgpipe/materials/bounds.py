"""m and M, the extremes of the flux's slope μ(t) + 2tμ′(t), from samples.

For an expression, interval arithmetic places further samples wherever a feature could hide.
"""

import math

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.expressions.cells import Cells, subdivided
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.materials.formula import REACH, LawFormula
from ilgpipe.method.space import Bounds

# A slope under this share of μ is what rounding leaves of 0.
FLAT = 1e-9


def narrow_features(law: LawFormula) -> Array:
    """Values of t that resolve each narrow bump, kink and jump of μ."""
    if law.table:
        first, last = law.table.gradients[:-1], law.table.gradients[1:]
        return distinct(first + np.linspace(0, 1, 9)[1:, None] * (last - first)) ** 2
    if law.tree is None:
        return np.empty(0)
    ends = 1.0837 * 2.0 ** np.arange(-66, 100, 1 / 2)  # so that no round number is an end
    ends = ends[ends >= (law.start.t if law.start else 0)]
    corners = np.zeros((len(ends) - 1, 2, 2))
    corners[:, 0, 0], corners[:, 1, 0] = ends[:-1], ends[1:]
    cells, _ = subdivided(Enclosure(law.tree, {"t": "x"}), Cells.of(corners), pointwise=True)
    first, last = cells.corners[cells.depth > 3, :, 0].T
    t = distinct(first + np.linspace(0, 1, 9)[:, None] * (last - first))
    return t[np.logical_and.accumulate(law.mu(t) > 0)]  # the law ends where μ does


def sampled_bounds(law: LawFormula, features: Array) -> Bounds:
    bounds = _up_to(30, law, features)
    # A Carreau fluid with an index near 1 settles far later.
    if bounds.m == 0 and (later := _up_to(300, law, features)).m > 0:
        bounds = later
    exponent = law.start.exponent if law.start else 0.0
    m, big_m = (min(bounds.m, 0.0) if exponent > 0 else bounds.m), bounds.M
    least, most = _secants(law, features)
    return Bounds(
        -math.inf if least < min(2 * m, 0) else m,  # μ jumps down
        math.inf if exponent < 0 or most > 2 * big_m else big_m,
        bounds.decreasing and not most > 2 * big_m,
    )


def least_secant(law: LawFormula, t: Array) -> float:
    """The least slope of the flux across and between these t, rounded up."""
    return _secants(law, (np.sqrt(t)[:, None] * [1 - 1e-7, 1 + 1e-7]) ** 2)[0]


def elasticities(law: LawFormula, features: Array) -> tuple[float, float]:
    """The extremes of 2tμ′/μ. Near the solution a Kačanov step multiplies the error by that."""
    t = _samples(30, law, features)
    with np.errstate(all="ignore"):
        ratios = _slope(law, t) / law.mu(t) - 1
    return float(np.nanmin(ratios)), float(np.nanmax(ratios))


def upward_jumps(law: LawFormula, features: Array) -> list[tuple[float, float]]:
    """The first t past each, and the height by which the flux jumps."""
    with np.errstate(all="ignore"):
        values = law.mu(features)
        is_close = np.diff(features) < 1e-9 * features[1:]
        found = np.flatnonzero(is_close & (values[1:] > (1 + 1e-6) * values[:-1]))
        before, after, middle = features[found], features[found + 1], values[found] / 2
        middle += values[found + 1] / 2
        for _ in range(30 * bool(len(found))):
            t = (before + after) / 2
            is_past = law.mu(t) > middle
            before, after = np.where(is_past, before, t), np.where(is_past, t, after)
        heights = (law.mu(after) - law.mu(before)) * np.sqrt(after)
    return [(t, height) for t, height in zip(after, heights, strict=True) if 0 < height < math.inf]


def _secants(law: LawFormula, t: Array) -> tuple[float, float]:
    """The least, rounded up, and the greatest, rounded down."""
    s = distinct(np.sqrt(t))
    with np.errstate(all="ignore"):
        flux = law.mu(s * s) * s
        rise, rounding = np.diff(flux) / np.diff(s), 1e-9 * flux[1:] / np.diff(s)
        least = np.fmin.reduce(rise + rounding, initial=math.inf)
        return float(least), float(np.fmax.reduce(rise - rounding, initial=-math.inf))


def _slope(law: LawFormula, t: Array) -> Array:
    """A derivative can underflow in one term and not in the next. Differences of μ show it."""
    mu, step = law.mu(t), 1e-5
    formula = np.where(t == 0, 0.0, t * law.dmu(t))
    left, right = (mu - law.mu(t * (1 - step))) / step, (law.mu(t * (1 + step)) - mu) / step
    differences = (left + right) / 2
    wrong = np.abs(formula - differences) > 10 * np.abs(right - left) + 1e-5 * np.abs(mu)
    wrong &= np.abs(right - left) <= 0.1 * np.abs(differences) + 1e-5 * np.abs(mu)  # no pole
    slope = mu + 2 * np.where(wrong | ~np.isfinite(formula), differences, formula)
    return np.where(np.abs(slope) < FLAT * mu, 0.0, slope)


def _samples(highest: int, law: LawFormula, features: Array) -> Array:
    at_rest, early = law.mu(np.array([0.0, 1e-20]))
    t = np.append(0.0, np.logspace(-20, highest, 100 * (20 + highest) + 1))
    if not abs(early - at_rest) <= 1e-4 * at_rest:
        features = np.append(features, np.logspace(1 - REACH, -20, 10 * (REACH - 21) + 1)[:-1])
    return distinct(t, features[features < t[-1]])


def _up_to(exponent: int, law: LawFormula, features: Array) -> Bounds:
    t = _samples(exponent, law, features)
    with np.errstate(all="ignore"):
        slopes, values = _slope(law, t), law.mu(t)
        last = int(np.argmin(np.append(np.isfinite(slopes) & (values > 0), False))) - 1
        t, slopes, values = t[: last + 1], slopes[: last + 1], values[: last + 1]
        # Near a yield stress μ is so large that its rounding hides a slope of the usual size.
        known = (slopes != 0) | (FLAT * values < 0.1 * slopes[slopes != 0].min(initial=math.inf))
        known[0] = known[-1] = True
        t, slopes, values = t[known], slopes[known], values[known]
        m, big_m = -_peak(law, -1, t, slopes), _peak(law, 1, t, slopes)
    # The slope settles if and only if μ does, and μ has no cancellation.
    drift = values[-1] - values[max(np.searchsorted(t, t[-1] / 2) - 1, 0)]
    if drift > 1e-4 * abs(values[-1]):
        big_m = math.inf
    elif drift < -1e-4 * abs(values[-1]):
        m = min(m, 0.0)
    return Bounds(m + 0.0, big_m, decreasing=bool((slopes <= values * (1 + 1e-8)).all()))


def _peak(law: LawFormula, sign: int, t: Array, slopes: Array) -> float:
    """The maximum of sign·slope, sharpened around the best of the `slopes` at t."""
    values = sign * slopes
    highest = values.max()
    for _ in range(4):
        best = int(np.nanargmax(values))
        t = np.linspace(t[max(best - 1, 0)], t[min(best + 1, len(t) - 1)], 41)
        values = sign * _slope(law, t)
        highest = max(highest, np.nanmax(values))
    return float(highest)
