"""Runs a job into a folder, from what is stored there already."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.files import checksum
from ilgpipe.method.certificate import relative_gap
from ilgpipe.method.levels import Level, Step
from ilgpipe.runs import cost, diagnostics
from ilgpipe.runs.files import tables
from ilgpipe.runs.files.output_table import OutputTable
from ilgpipe.runs.files.summary import Outcome, ending_in_words, summary_text
from ilgpipe.runs.files.vtu import write_vtu
from ilgpipe.runs.job import Job
from ilgpipe.runs.legacy import audited, with_relative_gap
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.checkpoint import Record
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.run_store import RunStore
from ilgpipe.runs.verdict import verdict
from ilgpipe.timing import Stopwatch, stopwatch, timed

# Another processor or library moves a level's figures by less than this.
SAME_LEVEL = 1e-6


class Observer:
    """Hears how a run goes. This one says only what becomes of stored results."""

    def note(self, text: str) -> None: ...

    def moved(self, text: str) -> None:
        print(f"ilgpipe: {text}", file=sys.stderr)

    def step(self, step: Step) -> None: ...

    def level(self, row: tables.Row, seconds: float) -> None: ...


class Driver:
    def __init__(self, job: Job, out: Path, meshes: str, observer: Observer) -> None:
        self._job, self._folder, self._observer = job, RunFolder(out), observer
        self._keeper = RunStore(self._folder, job, meshes, observer.moved)
        # A run from a larger machine may need no computing at all.
        cost.check_size(job, runs_here=not self._folder.is_ours)
        self._outputs = OutputTable(self._folder, job)
        self.failure_recorded = False

    def run(self, *, fresh: bool = False) -> None:
        job, keeper, note = self._job, self._keeper, self._observer.note
        with self._folder.claimed():
            keeper.begin(fresh=fresh, if_unfinished=lambda: cost.check_size(job))
            sound = audited(self._folder, job, keeper.levels, note)
            keeper.cut(len(sound))
            keeper.levels = with_relative_gap(self._folder, job, sound)
            try:
                self._write_missing_meshes()
                self._outputs.catch_up(keeper.levels)
                if keeper.levels:
                    note(f"resuming after level {len(keeper.levels) - 1} from the checkpoint")
                reason = self._ending() or self._compute()
            except (ConvergenceError, InputError) as error:
                reason = (
                    "no_convergence" if isinstance(error, ConvergenceError) else "invalid_input"
                )
                message = f"on level {len(keeper.levels)}, {error}"
                keeper.end(summary_text(keeper, Outcome(reason, message)))
                self.failure_recorded = True
                raise
            rows, last = [each.record.level for each in keeper.levels], keeper.levels[-1].record
            warnings = diagnostics.warnings(
                job, rows, last.unresolved or (), reason, last.relative_gap
            )
            message = ending_in_words(reason, job.adaptivity, last.relative_gap)
            keeper.end(summary_text(keeper, Outcome(reason, message, warnings)))
            note(f"finished: {message}")
            for warning in warnings:
                note(f"WARNING: {warning}")
            for remark in last.notes:
                note(f"note: {remark}")
            if values := self._outputs.values(keeper.levels[-1]):
                note(", ".join(f"{name} = {value:.10g}" for name, value in values.items()))
            if job.certifies:
                note(verdict(job, last.level, last.doubts))

    def _levels_from(self, first: int, least_steps: int = 1) -> Iterator[Level]:
        return self._job.levels(
            checkpoint.restore(self._folder, self._job, first - 1) if first else None,
            self._observer.step,
            least_steps,
        )

    def _write_missing_meshes(self) -> None:
        """A checkpoint has no indicators, so such a level is solved again. Its records stay."""
        keeper, levels, following = self._keeper, iter(list[Level]()), None
        if missing := keeper.missing_meshes():
            self._observer.note(f"solving {len(missing)} level(s) again, for their mesh files")
        for number in missing:
            stored = keeper.levels[number]
            if number != following:
                levels = self._levels_from(number, len(stored.record.steps))
            try:
                level = next(levels)
            except (ConvergenceError, InputError):
                level = None
            if not (level and _agrees(row := tables.level_row(level), stored.record.level)):
                self._observer.note(
                    f"level {number} comes out differently now; going on from there"
                )
                keeper.cut(number)
                return
            mesh_checksum = self._write_mesh(level, checkpoint.iterate(stored))
            keeper.add(checkpoint.with_mesh(stored, mesh_checksum, self._job.experiment.fields))
            following = number + 1 if row == stored.record.level else None
            del level

    def _compute(self) -> str:
        if note := cost.memory_note(self._job):
            self._observer.note(f"note: {note}")
        with stopwatch() as watch:
            for level in self._levels_from(len(self._keeper.levels)):
                self._store(level, watch)
                del level  # or it would stay in memory all through the next one
        return str(self._ending())

    @timed("write")
    def _store(self, level: Level, watch: Stopwatch) -> None:
        keeper, is_last = self._keeper, bool(level.end)
        mesh_checksum = self._write_mesh(level, level.u) if keeper.wants_mesh(is_last) else None
        timing, found = tables.timing_row(level, watch.lap()), diagnostics.of_level(level)
        record = Record(
            tables.level_row(level),
            tables.step_rows(level),
            timing,
            level.end == "exact",
            mesh_checksum,
            level.doubts,
            found.warnings,
            self._job.experiment.fields,
            found.notes,
            relative_gap(level.certificate),
        )
        path, before = self._folder.checkpoint(level.level), keeper.last
        keeper.add(checkpoint.save(path, self._job, record, level, before))
        self._outputs.add(keeper.levels[-1], level)
        self._outputs.write(keeper.levels)
        self._observer.level(record.level, timing["total"])

    def _write_mesh(self, level: Level, u: Array) -> int | None:
        assert isinstance(level.space, FiniteElementSpace)
        path = self._keeper.place_for_mesh(level.level)
        write_vtu(path, level.space, u, np.sqrt(level.indicators), self._job.workers)
        return checksum(path)

    def _ending(self) -> str | None:
        last = self._keeper.last
        return self._keeper.reason_to_end(last.record) if last else None


def _agrees(new: tables.Row, old: tables.Row) -> bool:
    return all(
        math.isclose(new[name], old[name], rel_tol=SAME_LEVEL)
        for name in ("elements", "dofs", "discretization", "energy")
    )
