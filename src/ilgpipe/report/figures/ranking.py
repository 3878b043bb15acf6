"""The choice of the run that a figure shows for an experiment."""

from collections.abc import Callable, Sequence

import numpy as np

from ilgpipe.report.study import Case


def representative(cases: list[Case]) -> Case:
    """Return the first finished run, preferring one without a warning, or else the longest run."""
    return _most_trusted(cases)[0]


def best_converged(cases: list[Case], shown: Callable[[Case], Sequence[int]]) -> Case:
    """Return the run that lags least behind the others on the levels that `shown` selects.

    The error decides, or the energy if the error is not known. The estimates cannot decide: a slow
    iteration takes small steps, and so reports a small linearization part.
    """
    candidates = _most_trusted([case for case in cases if shown(case)] or cases)
    if not shown(candidates[0]):
        return candidates[0]
    column = "error" if cases[0].has_exact else "energy"
    curves = [(np.log(case.run.levels["elements"]), case.run.levels[column]) for case in candidates]

    def lag(case: Case) -> tuple[float, float]:
        rows = case.run.levels.iloc[list(shown(case))]
        best = np.min([np.interp(np.log(rows["elements"]), *curve) for curve in curves], axis=0)
        return (rows[column] - best).max(), rows[column].iloc[-1]

    return min(candidates, key=lag)


def _most_trusted(cases: list[Case]) -> list[Case]:
    """Return the runs that finished without a warning, or all finished ones, or the longest run."""
    finished = [case for case in cases if not case.run.failed]
    unwarned = [case for case in finished if not case.run.info.get("warnings")]
    return unwarned or finished or [max(cases, key=lambda case: len(case.run.levels))]
