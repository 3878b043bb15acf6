"""Which of an experiment's runs a figure shows."""

from collections.abc import Callable, Sequence

import numpy as np

from ilgpipe.report.study import Case


def representative(cases: list[Case]) -> Case:
    """The first run that finished, if possible without a warning, or else the furthest."""
    return _most_trusted(cases)[0]


def best_converged(cases: list[Case], shown: Callable[[Case], Sequence[int]]) -> Case:
    """The run that is least behind the others on the levels that would be shown of it.

    The error decides, or else the energy. The estimates cannot: an iteration that crawls takes
    small steps, and so reports a small linearization part.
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
    finished = [case for case in cases if not case.run.failed]
    unwarned = [case for case in finished if not case.run.info.get("warnings")]
    return unwarned or finished or [max(cases, key=lambda case: len(case.run.levels))]
