"""Marking: the part of the algorithm that chooses the elements to refine."""

from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.space import GalerkinSpace

# Indicators within this share of each other are tied. Symmetric elements have equal indicators up
# to rounding, and rounding must not choose among them.
TIE = 1e-8
# From degree 2 on, indicators hold a difference quotient, whose rounding is far larger.
WIDE_TIE = 1e-5
# The marked sum may fall short by this share, so that its own rounding marks no further element.
SUM_ROUNDING = 1e-12

Marking = Callable[[GalerkinSpace, list[Array]], Array]
"""A function from a space and sets of squared indicators to a mask of the elements to refine."""


def tie_for_degree(degree: int) -> float:
    """Return the share within which two indicators count as equal."""
    return TIE if degree == 1 else WIDE_TIE


def doerfler(indicators: Array, bulk: float, tie: float = TIE) -> Array:
    """Mark the smallest set that holds the share `bulk` of the sum. Ties are taken in order."""
    if bulk >= 1:
        return indicators > 0
    goal = bulk * indicators.sum() * (1 - SUM_ROUNDING)
    threshold = _smallest_marked(indicators, goal)
    marked = indicators > threshold * (1 + tie)
    tied = np.flatnonzero((indicators >= threshold * (1 - tie)) ^ marked)
    missing = goal - (indicators * marked).sum()
    marked[tied[: np.searchsorted(np.cumsum(indicators[tied]), missing) + 1]] = True
    return marked


def _smallest_marked(indicators: Array, goal: float) -> float:
    """Return the least marked indicator. Halving finds it in linear time, without a sort."""
    values = indicators.copy()
    while len(values) > 1:
        half = len(values) // 2
        values.partition(half)
        upper = values[half:].sum()
        if upper >= goal:
            values = values[half:]
        else:
            values, goal = values[:half], goal - upper
    return float(values[0])


def maximum(indicators: Array, bulk: float, tie: float = TIE) -> Array:
    """Mark every element with η_K ≥ (1 − bulk) max η_K, so that a larger bulk marks more."""
    return (indicators >= (1 - bulk) ** 2 * indicators.max() * (1 - tie)) & (indicators > 0)


def uniform(indicators: Array, bulk: float, tie: float = TIE) -> Array:
    """Mark every element."""
    return np.ones(len(indicators), dtype=bool)


MARKINGS: dict[str, Callable[[Array, float, float], Array]] = {
    "doerfler": doerfler,
    "maximum": maximum,
    "uniform": uniform,
}
