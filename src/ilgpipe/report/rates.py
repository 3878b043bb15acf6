"""Fitted convergence rates, and the other figures that sum up a run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ilgpipe.report.study import Case

FIT_FROM = 10_000
FEWEST_LEVELS = 3
WINDOW = (
    "Rates are least-squares slopes against the number of elements on log-log axes. They are "
    f"fitted over the meshes of {FIT_FROM} elements and more or, where a run has fewer than "
    f"{FEWEST_LEVELS} of those, over the later half of its meshes. "
    "The effectivity range is over all meshes."
)


def fitting_window(levels: pd.DataFrame) -> pd.DataFrame:
    large = levels[levels["elements"] >= FIT_FROM]
    return (
        large if len(large) >= FEWEST_LEVELS else levels.tail(max(FEWEST_LEVELS, len(levels) // 2))
    )


def fitted_rate(window: pd.DataFrame, column: str) -> float:
    if len(window) < FEWEST_LEVELS or not (window[column] > 0).all():
        return math.nan
    slope = np.polyfit(np.log(window["elements"]), np.log(window[column]), 1)[0]
    return round(float(slope), 8)  # later digits depend on the LAPACK library


def rates_table(cases: list[Case]) -> pd.DataFrame:
    counts = ("elements", "dofs", "fit_from_elements", "fit_to_elements")
    return pd.DataFrame(map(_row, cases)).astype(dict.fromkeys(counts, "Int64"))


def _row(case: Case) -> dict[str, Any]:
    levels = case.run.levels
    last = levels.iloc[-1] if len(levels) else pd.Series(math.nan, levels.columns)
    window = fitting_window(levels.head(0) if case.run.failed else levels)
    parts = ("error", "discretization", "linearization")
    return {
        "experiment": case.experiment,
        "iteration": case.iteration,
        "estimator": case.estimator,
        "status": case.run.info["status"],
        "degree": case.degree,
        "levels": len(levels),
        "elements": last["elements"],
        "dofs": last["dofs"],
        "total_steps": int(levels["steps"].sum()),
        **{f"{part}_rate": fitted_rate(window, part) for part in parts},
        "fit_from_elements": window["elements"].min(),
        "fit_to_elements": window["elements"].max(),
        "effectivity_min": levels["effectivity"].min(),
        "effectivity_max": levels["effectivity"].max(),
        "last_error": last["error"],
        "last_estimate": last["estimate"],
        "last_energy": last["energy"],
        "title": case.title,
        "message": case.run.info["message"],
    }
