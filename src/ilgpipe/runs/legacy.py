"""Checks the levels that an earlier release stored, since its tests were weaker than today's.

Those that pass are kept as they are.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ilgpipe import __version__
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.fem.dual import EquilibratingSpace
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.adapter import complete
from ilgpipe.method.certificate import Certificate, relative_gap
from ilgpipe.method.estimators import Linear
from ilgpipe.method.levels import Handover, Memory
from ilgpipe.method.safeguards.probe import step_in_place
from ilgpipe.method.safeguards.rule import is_exact, measure_errors
from ilgpipe.method.space import squared
from ilgpipe.runs import diagnostics
from ilgpipe.runs.job import Job
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.checkpoint import Checkpoint, Record
from ilgpipe.runs.store.folder import RunFolder

# The largest residual as a share of the error. It is wide, since a doubtful result beats none.
RESIDUAL_SHARE = 1.5
# The largest error of quadrature, as a share of the enclosure's width.
QUADRATURE_SHARE = 0.05


@np.errstate(all="ignore")
def audited(
    folder: RunFolder, job: Job, stored: list[Checkpoint], note: Callable[[str], None]
) -> list[Checkpoint]:
    """Up to the first false guarantee, and without the last levels that had not converged."""
    records = [each.record for each in stored]
    if not records or records[-1].unresolved is not None:
        return stored
    count = len(records)
    for number, record in enumerate(records):
        if record.level.get("guaranteed") and not _holds(
            record, checkpoint.restore(folder, job, number)
        ):
            count = number
            break
    while count:
        last = records[count - 1]
        found = _unresolved(job, last, checkpoint.restore(folder, job, count - 1))
        if found is not None:
            records[count - 1] = dataclasses.replace(last, unresolved=found)
            break
        count -= 1
    if count < len(records):
        note(
            f"from level {count} on, the results of an earlier release had not converged "
            "or claimed too much, and are computed again"
        )
    return [dataclasses.replace(stored[k], record=records[k]) for k in range(count)]


def with_relative_gap(folder: RunFolder, job: Job, stored: list[Checkpoint]) -> list[Checkpoint]:
    """An earlier release did not store it, and its last level may meet a relative_tolerance."""
    if not (stored and job.adaptivity.relative_tolerance) or stored[-1].version == __version__:
        return stored
    last, row = stored[-1], stored[-1].record.level
    if last.record.gap or row.get("energy_lower") is None:
        return stored
    level = checkpoint.restore(folder, job, last.level)
    assert isinstance(level.space, FiniteElementSpace)
    potential = level.space.integrals(lambda law, grad: [law.potential(squared(grad))], level.u)
    width = row["energy"] - row["energy_lower"]
    gap = relative_gap(Certificate(width, tuple(last.record.doubts), float(potential[0])))
    record = dataclasses.replace(last.record, gap=gap)
    return [*stored[:-1], dataclasses.replace(last, record=record)]


def _holds(record: Record, level: Handover) -> bool:
    assert isinstance(level.space, EquilibratingSpace)
    missed, margin = level.space.load_error(level.u)
    width = record.level["energy"] - record.level["energy_lower"]
    return not level.space.doubts(level.u) and abs(missed) + margin <= QUADRATURE_SHARE * width


def _unresolved(job: Job, record: Record, level: Handover) -> tuple[str, ...] | None:
    """What the mesh does not resolve, or None if u has not converged on it."""
    space, u = complete(level.space), level.u
    try:
        update = step_in_place(space, u, Linear.step_accuracy, Memory())
        estimate = Linear().estimate(space, update, None)
    except (ConvergenceError, InputError):
        return None
    measure = measure_errors(space, update, estimate)
    if is_exact(space, u, measure) or (
        measure.residual_is_under(RESIDUAL_SHARE) and not record.exact
    ):
        return diagnostics.unresolved(level.space, u, estimate.discretization)
    return None
