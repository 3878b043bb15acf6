"""The statements of the paper's numerical section, each judged by a stated criterion."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from ilgpipe.expressions.definitions import VARIABLES
from ilgpipe.expressions.parsing import parse
from ilgpipe.report.study import Case
from ilgpipe.report.tables.points import costs_to_common_accuracy
from ilgpipe.report.tables.rates import fitted_rate, fitting_window

# This relative tolerance is how the criteria read the paper's words "roughly" and "nearly".
TOLERANCE = 0.1
# This many meshes count as the start of a run, which the claims on steps and on dominance omit.
INITIAL_MESHES = 3
# The paper reports effectivity indices roughly in this range for its smooth example.
LEAST_EFFECTIVITY, MOST_EFFECTIVITY = 2, 4
# The table names at most this many runs that fail a claim, and counts the rest.
MOST_NAMED = 3
# The paper calls this step size of Zarantonello's iteration close to optimal for SMOOTH.
PAPERS_DELTA = 0.85
# These are the law and the exact solution of the paper's smooth example.
SMOOTH = {"mu": "1/(t + 1) + 1/2", "exact": "sin(pi*x) * sin(pi*y)"}


@dataclass(frozen=True)
class Finding:
    """The result of testing a claim on one run: whether it holds, and the measured values."""

    holds: bool
    values: dict[str, list[float]]


Findings = Callable[[list[Case]], Iterator[tuple[str, Finding]]]
"""A function that takes all runs, and yields the name and finding of each that tests a claim."""


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, with the criterion and the function by which it is tested."""

    key: str
    statement: str
    criterion: str
    findings: Findings


def _rate(case: Case, column: str) -> float:
    return fitted_rate(fitting_window(case.run.levels), column)


def _is_optimal(case: Case, rate: float) -> bool:
    return abs(rate / -float(case.run.optimal_rate) - 1) <= TOLERANCE


def _rates(case: Case) -> Finding | None:
    """Test that the error and both parts of the estimator fall at the optimal rate."""
    columns = ("error", "discretization")[not case.has_exact :]
    rates = {f"{column} rate": _rate(case, column) for column in columns}
    if any(map(math.isnan, rates.values())):
        return None
    holds = all(_is_optimal(case, rate) for rate in rates.values())
    if not math.isnan(linearization := _rate(case, "linearization")):
        rates["linearization rate"] = linearization
        holds &= linearization <= -(1 - TOLERANCE) * float(case.run.optimal_rate)
    return Finding(holds, {name: [rate] for name, rate in rates.items()})


def _effectivity(case: Case) -> Finding | None:
    """Test that the effectivity index stays roughly between 2 and 4."""
    values = case.run.levels["effectivity"].dropna()
    holds = values.between(
        LEAST_EFFECTIVITY * (1 - TOLERANCE), MOST_EFFECTIVITY * (1 + TOLERANCE)
    ).all()
    return Finding(holds, {"effectivity": list(values)}) if len(values) else None


def _one_step(case: Case) -> Finding | None:
    """Test that every mesh after the start takes one step."""
    steps = case.run.levels["steps"]
    values = {
        "steps on the first meshes": list(steps[:INITIAL_MESHES]),
        "later": list(steps[INITIAL_MESHES:]),
    }
    return (
        Finding((steps[INITIAL_MESHES:] == 1).all(), values)
        if len(steps) > INITIAL_MESHES
        else None
    )


def _dominance(case: Case) -> Finding | None:
    """Test that the discretization part is over twice the linearization part after the start."""
    # The stopping criterion enforces dominance after a mesh's last step, so the first is tested.
    first = case.run.steps.query(f"step == 1 and level >= {INITIAL_MESHES}")
    ratio = first["discretization"] / first["linearization"]
    return Finding((ratio > 2).all(), {"ratio": list(ratio)}) if len(ratio) else None


def _newton_is_faster(case: Case) -> Finding | None:
    """Test that the linearization part falls clearly faster than the optimal rate."""
    rate = _rate(case, "linearization")
    holds = rate < -(1 + 2 * TOLERANCE) * float(case.run.optimal_rate)
    return None if math.isnan(rate) else Finding(holds, {"linearization rate": [rate]})


def _converges(case: Case) -> Finding | None:
    """Test that the error falls at the optimal rate."""
    rate = _rate(case, "error")
    return None if math.isnan(rate) else Finding(_is_optimal(case, rate), {"error rate": [rate]})


def _is_the_smooth_problem(case: Case) -> bool:
    keys = case.run.info["experiment"]
    if not (case.has_exact and keys["domain"] == "l_shape" and not keys["boundary"]):
        return False
    if keys["regions"] or "reaction" in keys or not isinstance(keys["mu"], str):
        return False
    return all(
        parse(keys[key], VARIABLES) == parse(text, VARIABLES) for key, text in SMOOTH.items()
    )


def _delta_findings(cases: list[Case]) -> Iterator[tuple[str, Finding]]:
    """Yield a finding on the paper's δ for each set of runs that differ in δ alone."""
    families: dict[str, dict[float, Case]] = {}
    swept = (case for case in cases if case.point and case.iteration == "zarantonello")
    for case in filter(_is_the_smooth_problem, swept):
        keys = case.run.info["experiment"]
        others = [case.experiment, case.estimator, keys["degree"], keys["adaptivity"]]
        if (delta := keys["zarantonello"]["delta"]) is not None:
            families.setdefault(repr(others), {})[delta] = case
    for family in families.values():
        if PAPERS_DELTA not in family or not min(family) < PAPERS_DELTA < max(family):
            continue
        ours = family[PAPERS_DELTA]
        if ours.run.failed:
            yield ours.name + ours.remark, Finding(False, {})
            continue
        costs = pd.Series(costs_to_common_accuracy(list(family.values())), index=list(family))
        if costs[[not case.run.failed for case in family.values()]].isna().any():
            continue  # the runs are too short to have an error in common
        ratio = costs[PAPERS_DELTA] / costs.min()
        steps = [len(case.run.steps) for case in family.values() if not case.run.failed]
        values = {
            "cost over the least": [ratio],
            "cheapest δ": [costs.idxmin()],
            "steps over the fewest": [len(ours.run.steps) / min(steps)],
        }
        yield ours.name, Finding(ratio <= 1 + TOLERANCE, values)


def _for_each_run(
    examine: Callable[[Case], Finding | None], applies: Callable[[Case], bool] = lambda case: True
) -> Findings:
    """Return a function that tests a claim on each run to which the claim `applies`.

    `examine` returns None for a run that is too short to tell. A failed run counts against the
    claim. The runs of a sweep are left out, because a sweep leaves the paper's settings on purpose.
    """

    def findings(cases: list[Case]) -> Iterator[tuple[str, Finding]]:
        for case in (case for case in cases if not case.point and applies(case)):
            if finding := Finding(False, {}) if case.run.failed else examine(case):
                yield case.name + case.remark, finding

    return findings


CLAIMS = (
    Claim(
        "optimal_rate",
        "The error and both estimator parts converge at the rate −p/d (degree over dimension).",
        "Error and discretization rates are within 10 % of it; "
        "the linearization rate is at most 10 % slower.",
        _for_each_run(_rates),
    ),
    Claim(
        "effectivity",
        "For the smooth solution the effectivity index is roughly between 2 and 4.",
        "It is between 1.8 and 4.4 on every mesh.",
        _for_each_run(_effectivity, lambda case: case.experiment == "smooth"),
    ),
    Claim(
        "one_step",
        "After a short start there is one step on each mesh.",
        f"Every mesh after the first {INITIAL_MESHES} takes one step.",
        _for_each_run(_one_step),
    ),
    Claim(
        "discretization_dominates",
        "The discretization part dominates the linearization part.",
        f"Their ratio is over 2 after the first step on every mesh "
        f"after the first {INITIAL_MESHES}.",
        _for_each_run(_dominance),
    ),
    Claim(
        "newton_linearization_rate",
        "For Newton with the nonlinear estimator the linearization part has a higher rate.",
        "Its rate is more than 20 % faster than −p/d.",
        _for_each_run(
            _newton_is_faster,
            lambda case: (case.iteration, case.estimator) == ("newton", "nonlinear"),
        ),
    ),
    Claim(
        "increasing_mu",
        "Kačanov and Newton converge, at the optimal rate, for an increasing μ.",
        "The runs finish, with an error rate within 10 % of −p/d.",
        _for_each_run(
            _converges,
            lambda case: (
                case.experiment == "increasing" and case.iteration in ("kacanov", "newton")
            ),
        ),
    ),
    Claim(
        "optimal_delta",
        "For the smooth solution δ = 0.85 is close to optimal for Zarantonello's iteration.",
        "In a sweep with smaller and larger δ, the cost (unknowns × steps) of reaching the same "
        "error is at most 10 % over the least.",
        _delta_findings,
    ),
)


def claims_table(cases: list[Case]) -> pd.DataFrame:
    """Return a row for each claim with its verdict. Runs beyond the paper are not counted."""
    judged = [case for case in cases if not case.is_beyond_the_paper]
    return pd.DataFrame([_judge(claim, list(claim.findings(judged))) for claim in CLAIMS])


def _judge(claim: Claim, findings: list[tuple[str, Finding]]) -> dict[str, object]:
    # Failed runs, which have no values, come first, so that a shortened list still shows them.
    findings.sort(key=lambda pair: bool(pair[1].values))
    against = [name for name, finding in findings if not finding.holds]
    verdict = (
        "holds" if not against else "fails" if len(against) == len(findings) else "holds in part"
    )
    more = [f"{len(against) - MOST_NAMED} more"] * (len(against) > MOST_NAMED)
    return {
        "claim": claim.key,
        "statement": claim.statement,
        "criterion": claim.criterion,
        "measured": "; ".join(_ranges([finding for _, finding in findings])),
        "verdict": verdict if findings else "not tested",
        "runs_holding": len(findings) - len(against),
        "runs_tested": len(findings),
        "exceptions": ", ".join(against[:MOST_NAMED] + more),
    }


def _ranges(findings: list[Finding]) -> Iterator[str]:
    """Yield the name and the range of each measured quantity, to three digits."""
    for name in dict.fromkeys(name for finding in findings for name in finding.values):
        values = [value for finding in findings for value in finding.values.get(name, [])]
        ends = dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in (min(values), max(values)))
        yield f"{name} {' to '.join(ends)}"
