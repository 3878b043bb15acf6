"""The numbers that summarize each run of a sweep."""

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
    """Return each level's unknowns, cumulative cost or cumulative time, as `against` selects.

    The cost of a level is its unknowns times its steps. The time is processor time.
    """
    levels = case.run.levels
    if against == "time":
        return case.run.timings["cpu"].cumsum()
    return (levels["dofs"] * levels["steps"]).cumsum() if against == "cost" else levels["dofs"]


def costs_to_common_accuracy(cases: list[Case]) -> list[float]:
    """Return the cost at which each run reaches the best accuracy that all finished runs reach.

    Accuracy is the error if all runs know it, and else the estimate. The cost is NaN for a failed
    run, and for a run whose first mesh is already more accurate.
    """
    measure = measure_of(cases)
    reached = [case.run.levels[measure].min() for case in cases if not case.run.failed]
    return [
        math.nan if case.run.failed else _cost_to(case, measure, max(reached)) for case in cases
    ]


def _cost_to(case: Case, measure: str, target: float) -> float:
    """Return the cost of reaching `target`, interpolated between two levels on log-log axes."""
    values, cost = case.run.levels[measure].to_numpy(), effort(case, "cost").to_numpy()
    first = int(np.argmax(values <= target))
    if first == 0 and values[0] < target:  # it may have got there with far less
        return math.nan
    if first == 0 or not (values[first] > 0 and cost[first - 1] > 0):
        return float(cost[first])
    share = math.log(values[first - 1] / target) / math.log(values[first - 1] / values[first])
    return round(cost[first - 1] * (cost[first] / cost[first - 1]) ** share)


def output_columns(cases: list[Case]) -> dict[str, str]:
    """Map the name of each output to its column in the sweep's table.

    An output that is named like a column of the enclosure gets the prefix "outputs.". The names of
    the table's other columns are refused as names of outputs.
    """
    taken = ENCLOSURE * any(case.is_certified for case in cases)
    names = (name for case in cases for name in case.outputs)
    return {name: f"outputs.{name}" if name in taken else name for name in names}


def points_table(cases: list[Case], *, timed: bool) -> pd.DataFrame:
    """Return a row for each run of a sweep, with the swept keys in the first columns.

    Times vary from run to run, so they are included only if `timed` is set.
    """
    any_certified, columns = any(case.is_certified for case in cases), output_columns(cases)
    rows = [
        _final_values(case)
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


def _final_values(case: Case) -> Row:
    """Return a run's final values and rates. They are NaN for a failed run, however far it got."""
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
