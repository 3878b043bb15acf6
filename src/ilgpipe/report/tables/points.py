"""The figures that sum up each run of a sweep."""

import math

import numpy as np
import pandas as pd

from ilgpipe.report.point_labels import number_or_text
from ilgpipe.report.study import Case, measure_of
from ilgpipe.report.tables.rates import fitted_rate, fitting_window
from ilgpipe.runs.files.tables import Row

RATES = ("error_rate", "discretization_rate", "linearization_rate")
ENCLOSURE = ("energy_lower", "guaranteed")


def effort(case: Case, against: str) -> pd.Series:
    """On each level: the unknowns, or the cost or the processor time up to there."""
    levels = case.run.levels
    if against == "time":
        return case.run.timings["cpu"].cumsum()
    return (levels["dofs"] * levels["steps"]).cumsum() if against == "cost" else levels["dofs"]


def costs_to_common_accuracy(cases: list[Case]) -> list[float]:
    """To the least error, or else estimate, that all finished runs reach. NaN for a failed one."""
    measure = measure_of(cases)
    reached = [case.run.levels[measure].min() for case in cases if not case.run.failed]
    return [
        math.nan if case.run.failed else _cost_to(case, measure, max(reached)) for case in cases
    ]


def _cost_to(case: Case, measure: str, target: float) -> float:
    """Between the two levels around the target, on log-log axes."""
    values, cost = case.run.levels[measure].to_numpy(), effort(case, "cost").to_numpy()
    first = int(np.argmax(values <= target))
    if first == 0 and values[0] < target:  # it may have got there with far less
        return math.nan
    if first == 0 or not (values[first] > 0 and cost[first - 1] > 0):
        return float(cost[first])
    share = math.log(values[first - 1] / target) / math.log(values[first - 1] / values[first])
    return round(cost[first - 1] * (cost[first] / cost[first - 1]) ** share)


def output_columns(cases: list[Case]) -> dict[str, str]:
    """By the output's name. Our other columns' names are refused for outputs."""
    taken = ENCLOSURE * any(case.is_certified for case in cases)
    names = (name for case in cases for name in case.outputs)
    return {name: f"outputs.{name}" if name in taken else name for name in names}


def points_table(cases: list[Case], *, timed: bool) -> pd.DataFrame:
    """The swept keys come first. Times are left out unless asked for, since they vary."""
    any_certified, columns = any(case.is_certified for case in cases), output_columns(cases)
    rows = [
        _figures(case)
        | {"cost_to_common_accuracy": cost}
        | (_enclosure(case) if any_certified else {})
        | {columns[name]: value for name, value in case.outputs.items()}
        | _last_columns(case, timed)
        for case, cost in zip(cases, costs_to_common_accuracy(cases), strict=True)
    ]
    counts = ("elements", "dofs", "steps", "cost", "cost_to_common_accuracy")
    frame = pd.DataFrame(rows).astype(dict.fromkeys(counts, "Int64"))
    for place, key in enumerate(cases[0].point):
        values = pd.Series([number_or_text(case.point[key]) for case in cases], dtype=object)
        frame.insert(place, f"define.{key}" if key in frame else key, values)
    return frame


def _figures(case: Case) -> Row:
    """A failed run has no results, however far it got."""
    levels = case.run.levels.head(0) if case.run.failed else case.run.levels
    last = levels.iloc[-1] if len(levels) else dict.fromkeys(levels, math.nan)
    window = fitting_window(levels)
    return {
        "iteration": case.iteration,
        "estimator": case.estimator,
        "status": case.run.info["status"],
        "elements": last["elements"],
        "dofs": last["dofs"],
        "steps": levels["steps"].sum(min_count=1),
        "estimate": last["estimate"],
        "energy": last["energy"],
        **{rate: fitted_rate(window, rate.removesuffix("_rate")) for rate in RATES},
        "error": last["error"],
        "cost": effort(case, "cost").iloc[-1] if len(levels) else math.nan,
    }


def _enclosure(case: Case) -> Row:
    if case.run.failed or not case.is_certified:
        return {"energy_lower": math.nan, "guaranteed": False}
    return {name: case.run.levels[name].iloc[-1] for name in ENCLOSURE}


def _last_columns(case: Case, timed: bool) -> Row:
    info = case.run.info
    seconds = math.nan if case.run.failed else round(case.run.timings["cpu"].sum(), 6)
    doubts = [f"no guarantee: {case.doubts}"] * bool(case.doubts)
    return ({"seconds": seconds} if timed else {}) | {
        "reason": info["reason"],
        "message": "; ".join(
            [info["message"]] * case.run.failed + info.get("warnings", []) + doubts
        ),
    }
