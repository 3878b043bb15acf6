"""The grey line of the optimal rate −p/d."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

SLOPE_LOOK: dict[str, Any] = {"color": "0.5", "linestyle": "-", "linewidth": 0.7, "marker": ""}


def slope_through(sizes: pd.Series, last: float, rate: Fraction) -> pd.Series:
    """Return the values last · (size / last size)^(−rate) of the optimal slope at `sizes`."""
    return (sizes / sizes.iloc[-1]) ** -float(rate) * last


def slope_label(rate: Fraction) -> str:
    """Return the label of the slope −rate, as mathtext."""
    return f"$-{rate}$"


def draw_slope(
    axes: Axes, curves: Iterable[tuple[pd.Series, pd.Series]], rate: Fraction
) -> tuple[int, pd.Series, pd.Series] | None:
    """Draw the optimal slope under the finer half of the lowest curve.

    Return that curve's index, and the x and y values of the line. Return None if no curve has two
    points to show.
    """
    tails = []
    for number, (x, y) in enumerate(curves):
        shown = (x > 0) & (y > 0)
        x, y = x[shown], y[shown]
        if x.nunique() > 1:
            x = x.tail(max((x >= math.sqrt(x.min()) * math.sqrt(x.max())).sum(), 2))
            lowest = (y / slope_through(x, 1, rate)).min()
            tails.append((lowest * x.iloc[-1] ** float(rate), number, lowest, x))
    if not tails:
        return None
    _, number, lowest, x = min(tails, key=lambda each: each[0])
    slope = slope_through(x, 0.6 * lowest, rate)
    axes.plot(x, slope, **SLOPE_LOOK)
    end = (x.iloc[-1], slope.iloc[-1])
    axes.update_datalim([(end[0] * (x.iloc[-1] / x.iloc[0]) ** 0.2, end[1])])  # for the label
    axes.annotate(
        slope_label(rate), end, xytext=(2, 0), textcoords="offset points",
        va="center", color="0.35", fontsize="small", in_layout=False,
    )  # fmt: skip
    return number, x, slope
