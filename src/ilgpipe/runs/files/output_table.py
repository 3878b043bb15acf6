"""outputs.csv. Its values follow from the checkpoints, so a new output needs no new solve."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ilgpipe import __version__
from ilgpipe.fem.postprocess.outputs import Outputs
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.files import json_digest, write_text
from ilgpipe.method.levels import Handover
from ilgpipe.native.threads import one_blas_thread
from ilgpipe.runs.files import tables
from ilgpipe.runs.job import Job
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.checkpoint import Checkpoint
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.provenance import solver_digest


def evaluate(job: Job, level: Handover, names: Sequence[str]) -> dict[str, float]:
    if not names:
        return {}
    assert isinstance(level.space, FiniteElementSpace)
    value_of = Outputs(level.space, level.u, level.memory)
    with one_blas_thread(), np.errstate(all="ignore"):
        return {name: value_of(job.problem.quantities[name]) for name in names}


class OutputTable:
    """It remembers each value under the level and the definition that gave it."""

    def __init__(self, folder: RunFolder, job: Job) -> None:
        self._folder, self._job = folder, job
        self._definitions = job.experiment.resolved().get("outputs", {})
        self._known: dict[str, float] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = json.loads(folder.known_outputs.read_bytes())
            self._known = {key: float(value) for key, value in stored.items()}

    def catch_up(self, levels: Sequence[Checkpoint]) -> None:
        lacking = [stored.level for stored in levels if self._lacking(stored)]
        for level in checkpoint.restored(self._folder, self._job, lacking):
            self.add(levels[level.level], level)
            del level
        self.write(levels)

    def add(self, stored: Checkpoint, level: Handover) -> None:
        for name, value in evaluate(self._job, level, self._lacking(stored)).items():
            self._known[self._key(stored, name)] = value

    def values(self, stored: Checkpoint) -> dict[str, float]:
        return {name: self._known[self._key(stored, name)] for name in self._definitions}

    def write(self, levels: Sequence[Checkpoint]) -> None:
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
