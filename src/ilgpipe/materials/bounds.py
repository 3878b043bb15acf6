"""m and M, the extremes of the flux's slope μ(t) + 2tμ′(t), found by sampling."""

import math
from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.space import Bounds

Function = Callable[[Array], Array]


def sampled_bounds(mu: Function, slope: Function) -> Bounds:
    bounds = _up_to(30, mu, slope)
    # A Carreau fluid with an index near 1 settles far later.
    if bounds.m == 0 and (later := _up_to(300, mu, slope)).m > 0:
        return later
    return bounds


def least_secant(mu: Function, t: Array) -> float:
    """The least slope of the flux across and between these t, rounded up."""
    s = np.unique(np.sqrt(t)[:, None] * [1 - 1e-7, 1 + 1e-7])
    with np.errstate(all="ignore"):
        flux = mu(s * s) * s
        return float(np.fmin.reduce((np.diff(flux) + 1e-9 * flux[1:]) / np.diff(s)))


def _up_to(exponent: int, mu: Function, slope: Function) -> Bounds:
    t = np.append(0.0, np.logspace(-20, exponent, 100 * (20 + exponent) + 1))
    with np.errstate(all="ignore"):
        slopes, values = slope(t), mu(t)
        # Formulas such as exp(t)/(1 + exp(t)) overflow long after they have settled.
        last = int(np.argmin(np.append(np.isfinite(slopes), False))) - 1
        t, slopes, values = t[: last + 1], slopes[: last + 1], values[: last + 1]
        m, big_m = -_peak(lambda t: -slope(t), t, -slopes), _peak(slope, t, slopes)
    # The slope settles if and only if μ does, and μ has no cancellation.
    drift = values[-1] - values[max(last - 30, 0)]
    if drift > 1e-4 * abs(values[-1]):
        big_m = math.inf
    elif drift < -1e-4 * abs(values[-1]):
        m = -math.inf if values[-1] < 0 else m if m < -1e-12 * values[0] else 0.0
    return Bounds(m, big_m, decreasing=bool((slopes <= values * (1 + 1e-8)).all()))


def _peak(f: Function, t: Array, values: Array) -> float:
    """The maximum of f, sharpened around the best of its `values` at t."""
    highest = values.max()
    for _ in range(4):
        best = int(np.nanargmax(values))
        t = np.linspace(t[max(best - 1, 0)], t[min(best + 1, len(t) - 1)], 41)
        values = f(t)
        highest = max(highest, np.nanmax(values))
    return float(highest)
