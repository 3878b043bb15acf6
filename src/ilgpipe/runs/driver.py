"""Runs a job into a folder, from what is stored there already."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.fem.postprocess.cell_fields import cell_fields
from ilgpipe.files import checksum
from ilgpipe.method.certificate import relative_gap
from ilgpipe.method.levels import Step
from ilgpipe.runs import cost, diagnostics
from ilgpipe.runs.files import tables
from ilgpipe.runs.files.output_table import OutputTable
from ilgpipe.runs.files.summary import Outcome, ending_in_words, summary_text
from ilgpipe.runs.files.vtu import write_vtu
from ilgpipe.runs.job import Job, MeshLevel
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
    """Is told how a run goes. This one prints only what becomes of stored results."""

    def note(self, text: str) -> None:
        """Take a remark, a warning or the result."""

    def moved(self, text: str) -> None:
        """Take the news that stored files were set aside or brought back."""
        print(f"ilgpipe: {text}", file=sys.stderr)

    def step(self, step: Step) -> None:
        """Take a finished step."""

    def level(self, row: tables.Row, seconds: float) -> None:
        """Take a finished level, and the time that it took."""


class Driver:
    """Runs one job into the folder `out`. `meshes` says which levels get a mesh file."""

    def __init__(self, job: Job, out: Path, meshes: str, observer: Observer) -> None:
        self._job, self._folder, self._observer = job, RunFolder(out), observer
        self._store = RunStore(self._folder, job, meshes, observer.moved)
        # A run from a larger machine may need no computing at all.
        cost.check_size(job, runs_here=not self._folder.is_ours)
        self._outputs = OutputTable(self._folder, job)
        self.failure_recorded = False

    def run(self, *, fresh: bool = False) -> None:
        """Compute the levels that are not stored, or all if `fresh`, and then write run.json."""
        job, store, note = self._job, self._store, self._observer.note
        with self._folder.claimed():
            store.begin(fresh=fresh, if_unfinished=lambda: cost.check_size(job))
            sound = audited(self._folder, job, store.levels, note)
            store.cut(len(sound))
            store.levels = with_relative_gap(self._folder, job, sound)
            try:
                self._write_missing_meshes()
                self._outputs.catch_up(store.levels)
                if store.levels:
                    note(f"resuming after level {len(store.levels) - 1} from the checkpoint")
                reason = self._ending() or self._compute()
            except (ConvergenceError, InputError) as error:
                reason = (
                    "no_convergence" if isinstance(error, ConvergenceError) else "invalid_input"
                )
                message = f"on level {len(store.levels)}, {error}"
                store.end(summary_text(store, Outcome(reason, message)))
                self.failure_recorded = True
                raise
            rows, last = [each.record.level for each in store.levels], store.levels[-1].record
            warnings = diagnostics.warnings(
                job, rows, last.unresolved or (), reason, last.relative_gap
            )
            message = ending_in_words(reason, job.adaptivity, last.relative_gap)
            store.end(summary_text(store, Outcome(reason, message, warnings)))
            note(f"finished: {message}")
            for warning in warnings:
                note(f"WARNING: {warning}")
            for remark in last.notes:
                note(f"note: {remark}")
            if values := self._outputs.values(store.levels[-1]):
                note(", ".join(f"{name} = {value:.10g}" for name, value in values.items()))
            if job.certifies:
                note(verdict(job, last.level, last.doubts))

    def _levels_from(self, first: int, least_steps: int = 1) -> Iterator[MeshLevel]:
        return self._job.levels(
            checkpoint.restore(self._folder, self._job, first - 1) if first else None,
            self._observer.step,
            least_steps,
        )

    def _write_missing_meshes(self) -> None:
        """Solve again each stored level that lacks its mesh file, which needs its indicators."""
        store, levels, following = self._store, iter(list[MeshLevel]()), None
        if missing := store.missing_meshes():
            self._observer.note(f"solving {len(missing)} level(s) again, for their mesh files")
        for number in missing:
            stored = store.levels[number]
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
                store.cut(number)
                return
            mesh_checksum = self._write_mesh(level, checkpoint.iterate(stored))
            store.add(checkpoint.with_mesh(stored, mesh_checksum, self._job.experiment.fields))
            following = number + 1 if row == stored.record.level else None
            del level

    def _compute(self) -> str:
        if note := cost.memory_note(self._job):
            self._observer.note(f"note: {note}")
        with stopwatch() as watch:
            for level in self._levels_from(len(self._store.levels)):
                self._save(level, watch)
                del level  # Otherwise it would stay in memory all through the next level.
        return str(self._ending())

    @timed("write")
    def _save(self, level: MeshLevel, watch: Stopwatch) -> None:
        store, is_last = self._store, bool(level.end)
        mesh_checksum = self._write_mesh(level, level.u) if store.wants_mesh(is_last) else None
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
        path, before = self._folder.checkpoint(level.level), store.last
        store.add(checkpoint.save(path, self._job, record, level, before))
        self._outputs.add(store.levels[-1], level)
        self._outputs.write(store.levels)
        self._observer.level(record.level, timing["total"])

    def _write_mesh(self, level: MeshLevel, u: Array) -> int | None:
        path = self._store.place_for_mesh(level.level)
        discrete, cell_data = level.space.discrete, {"indicator": np.sqrt(level.indicators)}
        cell_data |= cell_fields(discrete, u, self._job.experiment.fields)
        write_vtu(path, discrete.dofs, u, cell_data, self._job.workers)
        return checksum(path)

    def _ending(self) -> str | None:
        last = self._store.last
        return self._store.reason_to_end(last.record) if last else None


def _agrees(new: tables.Row, old: tables.Row) -> bool:
    return all(
        math.isclose(new[name], old[name], rel_tol=SAME_LEVEL)
        for name in ("elements", "dofs", "discretization", "energy")
    )
