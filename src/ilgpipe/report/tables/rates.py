"""Fitted convergence rates, and the tables of rates, effort and bounds."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ilgpipe.report.study import Case
from ilgpipe.runs.files.tables import Row

# Rates are fitted over the meshes with at least this many elements, to leave out the pre-asymptotic
# range.
FIT_FROM = 10_000
# A fit needs at least this many levels, because a line passes through any two points.
FEWEST_LEVELS = 3
# Rates are rounded to this many decimals, because later digits depend on the LAPACK library.
RATE_DECIMALS = 8
# FIT and WINDOW are the notes that are printed under the tables.
FIT = (
    "Rates are least-squares slopes against the number of elements on log-log axes. They are "
    f"fitted over the meshes of {FIT_FROM} elements and more or, where a run has fewer than "
    f"{FEWEST_LEVELS} of those, over the later half of its meshes."
)
WINDOW = f"{FIT} The effectivity range is over all meshes."


def fitting_window(levels: pd.DataFrame) -> pd.DataFrame:
    """Return the levels over which rates are fitted, by the rule that FIT states."""
    large = levels[levels["elements"] >= FIT_FROM]
    return (
        large if len(large) >= FEWEST_LEVELS else levels.tail(max(FEWEST_LEVELS, len(levels) // 2))
    )


def fitted_rate(window: pd.DataFrame, column: str) -> float:
    """Return the least-squares slope of log(column) against log(elements).

    The rate is NaN if the window has too few levels, or a value that is not positive.
    """
    if len(window) < FEWEST_LEVELS or not (window[column] > 0).all():
        return math.nan
    slope = np.polyfit(np.log(window["elements"]), np.log(window[column]), 1)[0]
    return round(float(slope), RATE_DECIMALS)


def rates_table(cases: list[Case]) -> pd.DataFrame:
    """Return a row for each run, with its fitted rates, effectivity range and last error."""
    return _table(cases, _rates)


def effort_table(cases: list[Case]) -> pd.DataFrame:
    """Return a row for each run, with its iteration steps and processor time."""
    return _table(cases, _effort)


def bounds_table(cases: list[Case]) -> pd.DataFrame:
    """Return a row for each run with its bounds. All runs must use the guaranteed estimator."""
    return _table(cases, _bounds)


def _table(cases: list[Case], own_columns: Callable[[Case], Row]) -> pd.DataFrame:
    """Return a row for each run, with the common columns and those that `own_columns` gives."""
    frame = pd.DataFrame(
        {
            "experiment": case.experiment,
            "iteration": case.iteration,
            "estimator": case.estimator,
            "status": case.run.info["status"],
            "degree": case.degree,
            "levels": len(case.run.levels),
            "elements": _last(case, "elements"),
            "dofs": _last(case, "dofs"),
            **own_columns(case),
            "last_energy": _last(case, "energy"),
            "title": case.title,
            "message": case.run.info["message"],
        }
        for case in cases
    )
    counts = ("elements", "dofs", "fit_from_elements", "fit_to_elements", "most_steps")
    return frame.astype({name: "Int64" for name in counts if name in frame})


def _last(case: Case, column: str) -> float:
    return case.run.levels[column].iloc[-1] if len(case.run.levels) else math.nan


def _window(case: Case) -> pd.DataFrame:
    return fitting_window(case.run.levels.head(0) if case.run.failed else case.run.levels)


def _accuracy(case: Case) -> Row:
    return {
        "effectivity_min": case.run.levels["effectivity"].min(),
        "effectivity_max": case.run.levels["effectivity"].max(),
        "last_error": _last(case, "error"),
        "last_estimate": _last(case, "estimate"),
    }


def _rates(case: Case) -> Row:
    window, parts = _window(case), ("error", "discretization", "linearization")
    return {
        "total_steps": int(case.run.levels["steps"].sum()),
        **{f"{part}_rate": fitted_rate(window, part) for part in parts},
        "fit_from_elements": window["elements"].min(),
        "fit_to_elements": window["elements"].max(),
        **_accuracy(case),
    }


def _effort(case: Case) -> Row:
    levels, seconds = case.run.levels, case.run.timings["cpu"].sum(min_count=1)
    return {
        "total_steps": int(levels["steps"].sum()),
        "most_steps": levels["steps"].max(),
        "seconds": round(seconds, 6),
        "microseconds_per_element": round(1e6 * seconds / max(levels["elements"].sum(), 1), 6),
    }


def _bounds(case: Case) -> Row:
    return {
        "guaranteed_levels": int(case.run.levels["guaranteed"].sum()),
        "doubts": case.doubts,
        "estimate_rate": fitted_rate(_window(case), "estimate"),
        **_accuracy(case),
        "last_energy_lower": _last(case, "energy_lower"),
    }
