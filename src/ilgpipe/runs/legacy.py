"""Checks the levels that version 0.1 stored, and supplies what early versions did not store.

The stopping criteria and the checks of the data in version 0.1 let some wrong levels pass. Levels
that pass today's checks are kept as they are.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ilgpipe import __version__
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.method.certificate import Certificate, relative_gap
from ilgpipe.method.estimators import Linear
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.probe import step_in_place
from ilgpipe.method.safeguards.rule import is_exact, measure_errors
from ilgpipe.runs import diagnostics
from ilgpipe.runs.job import Job, MeshHandover
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.checkpoint import Checkpoint, Record
from ilgpipe.runs.store.folder import RunFolder

# A stored level is kept if its residual is at most this many times its error. That is generous,
# since a doubtful result is better than none.
KEPT_RESIDUAL = 1.5
# A stored guarantee is kept if its quadrature error is at most this share of the enclosure's width.
QUADRATURE_SHARE = 0.05


@np.errstate(all="ignore")
def audited(
    folder: RunFolder, job: Job, stored: list[Checkpoint], note: Callable[[str], None]
) -> list[Checkpoint]:
    """Return the levels before the first false guarantee, less those at the end that are wrong."""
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
    """Give the last level its relative gap, which may meet a tolerance. Before 0.4 none has one."""
    if not (stored and job.adaptivity.relative_tolerance) or stored[-1].version == __version__:
        return stored
    last, row = stored[-1], stored[-1].record.level
    if last.record.gap or row.get("energy_lower") is None:
        return stored
    level = checkpoint.restore(folder, job, last.level)
    potential = level.space.discrete.stored_energy(level.u)
    width = row["energy"] - row["energy_lower"]
    gap = relative_gap(Certificate(width, tuple(last.record.doubts), potential))
    record = dataclasses.replace(last.record, gap=gap)
    return [*stored[:-1], dataclasses.replace(last, record=record)]


def _holds(record: Record, level: MeshHandover) -> bool:
    """Return whether a stored guarantee stands up to the checks of the data."""
    missed, margin = level.space.discrete.oscillation.load_error(level.u)
    width = record.level["energy"] - record.level["energy_lower"]
    doubts = level.space.energy_bound.doubts(level.u)
    return not doubts and abs(missed) + margin <= QUADRATURE_SHARE * width


def _unresolved(job: Job, record: Record, level: MeshHandover) -> tuple[str, ...] | None:
    """Return the warnings about a level's mesh, or None if u has not converged on it."""
    space, u = level.space, level.u
    try:
        update = step_in_place(space, u, Linear.step_accuracy, Memory())
        estimate = Linear().estimate(space, update, None)
    except (ConvergenceError, InputError):
        return None
    measure = measure_errors(space, update, estimate)
    if is_exact(space, u, measure) or (
        measure.residual_is_under(KEPT_RESIDUAL) and not record.exact
    ):
        return diagnostics.unresolved(space, u, estimate.discretization)
    return None
