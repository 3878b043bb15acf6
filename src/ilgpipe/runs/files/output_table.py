"""The table outputs.csv. Its values follow from the checkpoints, so a new output needs no solve."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ilgpipe import __version__
from ilgpipe.fem.postprocess.outputs import Outputs
from ilgpipe.files import json_digest, write_text
from ilgpipe.native.threads import one_blas_thread
from ilgpipe.runs.files import tables
from ilgpipe.runs.job import Job, MeshHandover
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.checkpoint import Checkpoint
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.provenance import solver_digest


def evaluate(job: Job, level: MeshHandover, names: Sequence[str]) -> dict[str, float]:
    """Return the values of the named outputs on one level."""
    if not names:
        return {}
    value_of = Outputs(level.space, level.u, level.memory)
    with one_blas_thread(), np.errstate(all="ignore"):
        return {name: value_of(job.problem.functionals[name]) for name in names}


class OutputTable:
    """The outputs of a run. Each value is remembered under its level and its definition."""

    def __init__(self, folder: RunFolder, job: Job) -> None:
        self._folder, self._job = folder, job
        self._definitions = job.experiment.resolved().get("outputs", {})
        self._known: dict[str, float] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = json.loads(folder.known_outputs.read_bytes())
            self._known = {key: float(value) for key, value in stored.items()}

    def catch_up(self, levels: Sequence[Checkpoint]) -> None:
        """Evaluate what the stored levels lack, and write the table."""
        lacking = [stored.level for stored in levels if self._lacking(stored)]
        for level in checkpoint.restored(self._folder, self._job, lacking):
            self.add(levels[level.level], level)
            del level
        self.write(levels)

    def add(self, stored: Checkpoint, level: MeshHandover) -> None:
        """Evaluate the outputs that are not yet known on this level."""
        for name, value in evaluate(self._job, level, self._lacking(stored)).items():
            self._known[self._key(stored, name)] = value

    def values(self, stored: Checkpoint) -> dict[str, float]:
        """Return all outputs of a level that has been added."""
        return {name: self._known[self._key(stored, name)] for name in self._definitions}

    def write(self, levels: Sequence[Checkpoint]) -> None:
        """Write outputs.csv for these levels, if the experiment has outputs."""
        if self._definitions:
            rows = [stored.record.level | self.values(stored) for stored in levels]
            write_text(self._folder.known_outputs, json.dumps(self._known))
            text = tables.outputs_text(list(self._definitions), rows)
            write_text(self._folder.outputs, text, durable=True)

    def _lacking(self, stored: Checkpoint) -> list[str]:
        return [name for name in self._definitions if self._key(stored, name) not in self._known]

    def _key(self, stored: Checkpoint, name: str) -> str:
        maker = [__version__, solver_digest()]
        return json_digest([stored.problem, stored.link, self._definitions[name], maker])[:20]
