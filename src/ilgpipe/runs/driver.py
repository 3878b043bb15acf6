"""Runs a job into a folder, from where an earlier attempt stopped."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ilgpipe.errors import ConvergenceError, InputError, suggestion
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.files import append_text, write_text
from ilgpipe.method.levels import Level, Step
from ilgpipe.runs import checkpoint, findings, provenance, tables
from ilgpipe.runs.audit import audited
from ilgpipe.runs.checkpoint import Record
from ilgpipe.runs.cost import check_size
from ilgpipe.runs.folder import FORMAT_VERSION, RunFolder
from ilgpipe.runs.job import Job, mesh_digest, solver_digest
from ilgpipe.runs.vtu import write_vtu
from ilgpipe.timing import Stopwatch, stopwatch, timed

MESH_CHOICES = ("all", "final", "none")
ENDINGS = {
    "max_elements": "the mesh has more than max_elements elements",
    "tolerance": "the estimate is under the tolerance",
    "exact": "the discrete solution is exact up to rounding",
}


class Observer:
    """Hears how a run goes. This one says nothing."""

    def note(self, text: str) -> None: ...

    def step(self, step: Step) -> None: ...

    def level(self, row: tables.Row, seconds: float) -> None: ...


class Driver:
    def __init__(self, job: Job, out: Path, meshes: str, observer: Observer) -> None:
        if meshes not in MESH_CHOICES:
            raise InputError(
                f"meshes: unknown value '{meshes}'; {suggestion(meshes, MESH_CHOICES)}"
            )
        check_size(job)
        self._job, self._folder = job, RunFolder(out)
        self._meshes, self._observer = meshes, observer
        self._columns = {
            name: tables.columns(name, job.estimator.certifies) for name in tables.COLUMNS
        }
        self._records: list[Record] = []
        self.failure_recorded = False

    def run(self, *, fresh: bool = False) -> None:
        """run.json is removed first and written last, so only an ended run has one."""
        with self._folder.claimed():
            note = self._observer.note
            stored = [] if fresh else checkpoint.usable_records(self._folder, self._job, note)
            self._keep(audited(self._folder, self._job, self._until_the_end(stored), note))
            try:
                reason = self._ending() or self._compute()
            except (ConvergenceError, InputError) as error:
                reason = (
                    "no_convergence" if isinstance(error, ConvergenceError) else "invalid_input"
                )
                self._finish("failed", reason, f"on level {len(self._records)}, {error}")
                self.failure_recorded = True
                raise
            rows, last = [record.level for record in self._records], self._records[-1]
            warnings = findings.warnings(self._job, rows, last.unresolved or (), reason)
            self._finish("finished", reason, ENDINGS[reason], warnings)
            note(f"finished: {ENDINGS[reason]}")
            for warning in warnings:
                note(f"WARNING: {warning}")
            if self._job.estimator.certifies:
                note(_verdict(self._records[-1]))

    def _until_the_end(self, records: list[Record]) -> list[Record]:
        """The stored levels that an unbroken run would have made."""
        ends = [number for number, record in enumerate(records) if self._reason_to_end(record)]
        return records[: ends[0] + 1] if ends else records

    def _keep(self, records: list[Record]) -> None:
        """Keep these levels as far as their meshes are whole."""
        meshes = set()
        for number, record in enumerate(records):
            if self._wants_mesh(bool(self._reason_to_end(record))):
                found = checkpoint.checksum(self._folder.mesh(number))
                if found is None or found != record.mesh_checksum:
                    self._observer.note(f"mesh {self._folder.mesh(number)} is missing or damaged")
                    break
                meshes.add(number)
            self._records.append(record)
        self._folder.prune(len(self._records), meshes)
        self._write_tables()
        if self._records:
            self._observer.note(
                f"resuming after level {len(self._records) - 1} from the checkpoint"
            )

    def _compute(self) -> str:
        job, done = self._job, len(self._records)
        with stopwatch() as watch:
            for level in job.levels(
                checkpoint.restore(self._folder, job, done - 1) if done else None,
                self._observer.step,
            ):
                self._store(level, watch)
                del level  # or it would stay in memory all through the next one
        return str(self._ending())

    @timed("write")
    def _store(self, level: Level, watch: Stopwatch) -> None:
        mesh_checksum = None
        if self._wants_mesh(bool(level.end)):
            assert isinstance(level.space, FiniteElementSpace)
            path = self._folder.mesh(level.level)
            write_vtu(path, level.space, level.u, np.sqrt(level.indicators), self._job.workers)
            mesh_checksum = checkpoint.checksum(path)
        timing = tables.timing_row(level, watch.lap())
        record = Record(
            tables.level_row(level),
            tables.step_rows(level),
            timing,
            level.end == "exact",
            mesh_checksum,
            level.doubts,
            findings.of_level(level),
        )
        checkpoint.save(self._folder, self._job, record, level)
        self._records.append(record)
        # levels.csv comes last, so that it is never ahead.
        for name, columns in reversed(self._columns.items()):
            append_text(self._folder.table(name), tables.csv_lines(columns, record.rows(name)))
        self._observer.level(record.level, timing["total"])

    def _wants_mesh(self, is_last: bool) -> bool:
        return self._meshes == "all" or (self._meshes == "final" and is_last)

    def _reason_to_end(self, record: Record) -> str | None:
        row = record.level
        return self._job.adaptivity.reason_to_end(row["elements"], row["estimate"], record.exact)

    def _ending(self) -> str | None:
        return self._reason_to_end(self._records[-1]) if self._records else None

    def _write_tables(self, *, durable: bool = False) -> None:
        for name, columns in self._columns.items():
            rows = [row for record in self._records for row in record.rows(name)]
            text = ",".join(columns) + "\n" + tables.csv_lines(columns, rows)
            write_text(self._folder.table(name), text, durable=durable)

    def _finish(self, status: str, reason: str, message: str, warnings: Sequence[str] = ()) -> None:
        job = self._job
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "reason": reason,
            "message": message,
            "warnings": warnings,
            "levels": len(self._records),
            "iteration": job.iteration_name,
            "estimator": job.estimator_name,
            "engine": job.engine,
            "meshes": self._meshes,
            "threads": job.workers.threads,
            "experiment": job.problem.experiment.resolved(),
            "digests": {
                "problem": job.fingerprint,
                "first_mesh": mesh_digest(job.problem),
                "solver": solver_digest(),
            },
            "versions": provenance.versions(),
            "commit": provenance.commit(),
            "machine": provenance.machine(),
        }
        if job.iteration_name == "zarantonello":  # its default depends on μ
            summary["experiment"]["zarantonello"]["delta"] = vars(job.iteration)["delta"]
        if job.estimator.certifies:
            summary["doubts"] = self._records[-1].doubts if self._records else []
        self._write_tables(durable=True)
        text = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
        write_text(self._folder.summary, text, durable=True)


def _verdict(record: Record) -> str:
    if record.doubts:
        return f"NOT guaranteed: {'; '.join(record.doubts)}"
    row = record.level
    return (
        f"guaranteed: error ≤ {row['estimate']}, "
        f"and {row['energy_lower']} ≤ exact energy ≤ {row['energy']}"
    )
