"""Messages on what a run with the guaranteed estimator proved, and on a run's tolerances."""

import math
from collections.abc import Iterator, Sequence

from ilgpipe.mesh.curving import find_polygonal_curve
from ilgpipe.method.certificate import RelativeGap, proved_digits
from ilgpipe.method.space import LARGEST_MILD_RATIO
from ilgpipe.runs.files.tables import Row
from ilgpipe.runs.job import Job


def verdict(job: Job, row: Row, doubts: Sequence[str]) -> str:
    """Return the line that states a level's guaranteed bounds, or why they are not guaranteed."""
    lower, upper = row["energy_lower"], row["energy"]
    if doubts:
        estimated = "" if lower is None else f". The energy is estimated at {lower} to {upper}"
        return f"NOT guaranteed: {'; '.join(doubts)}{estimated}"
    polygon = " for the polygon, not the curve" * (find_polygonal_curve(job.mesh) is not None)
    norm = f"error ≤ {row['estimate']}, and " * bool(job.problem.equation.diffusion.convexity)
    digits = proved_digits(lower, upper)
    proved = f"which proves {digits} digit{'s' * (digits != 1)}"
    return f"guaranteed{polygon}: {norm}{lower} ≤ exact energy ≤ {upper}, {proved}"


def tolerance_warnings(
    job: Job, last: Row, end: str | None, gap: RelativeGap | None
) -> Iterator[str]:
    """Yield warnings about tolerances that the run missed, or met without bounding the error.

    `last` is the level's row of levels.csv. `end` is the reason why the run ends on this level, or
    None if it goes on, in which case there are no warnings.
    """
    adaptivity, m = job.adaptivity, job.problem.bounds.m
    if end in ("max_elements", "rounding") and adaptivity.tolerance:
        yield f"the estimate {last['estimate']:.3g} misses the tolerance {adaptivity.tolerance:g}"
    if end and adaptivity.relative_tolerance:
        yield from _relative_tolerance_warnings(job, last, end, gap)
    if end != "tolerance" or adaptivity.is_met_by(gap):
        return
    if not job.certifies and adaptivity.constants == "unit" and m < 1 / LARGEST_MILD_RATIO:
        yield (
            f"this estimate has the unit of a flux and m = {m:.3g}, so the error can be far over "
            "the tolerance; the estimator 'guaranteed' bounds the error itself"
        )
    if job.certifies and not job.problem.equation.diffusion.convexity:
        yield "m is not positive, so the estimate bounds nothing; use relative_tolerance"


def _relative_tolerance_warnings(
    job: Job, last: Row, end: str, gap: RelativeGap | None
) -> Iterator[str]:
    """Yield a warning if the relative_tolerance has no effect, is missed or is not guaranteed."""
    named = f"the relative_tolerance {job.adaptivity.relative_tolerance:g}"
    if not job.certifies:
        yield f"{named} has no effect without the estimator 'guaranteed'"
    elif gap is None:
        yield f"the run misses {named}: its last level has no enclosure, or no energy, to judge by"
    elif not job.adaptivity.is_met_by(gap):
        why = {"max_elements": ["raise max_elements"], "tolerance": ["'tolerance' was met first"]}
        causes = why.get(end, [])
        if job.adaptivity.relative_tolerance**2 < gap.rounding or not causes:
            causes.append(
                "on this level rounding and the sampling of the data allow no less than "
                f"{math.sqrt(min(gap)):.2g}, and an offset in u raises that"
            )
        reached = f"the enclosure reaches {math.sqrt(gap.width):.3g} and misses {named}"
        yield "; ".join([reached, *causes])
    elif not last["guaranteed"]:
        yield f"{named} is met by an estimate only, which is not guaranteed"
