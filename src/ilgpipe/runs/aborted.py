"""The record of a run whose process died or refused its input. The finished levels are kept."""

import signal
from contextlib import suppress
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.exits import INVALID_INPUT
from ilgpipe.experiment.schema import Experiment
from ilgpipe.problem.domain import first_mesh
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.files.summary import ABORTED, Outcome, summary_text
from ilgpipe.runs.job import Job
from ilgpipe.runs.request import Request
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.run_store import RunStore


def record_exit_of(
    experiment: Experiment,
    method: tuple[str, str, str],
    out: Path,
    meshes: str,
    status: int,
    log: Path,
) -> None:
    """Write the run.json of a failed run, for a process that ended with the exit `status`.

    `method` holds the names of the iteration, the estimator and the engine. `status` is as a shell
    gives it, so 128 + n stands for signal n. `log` holds the output of the process. A run that the
    user or the scheduler stopped has not failed: nothing is recorded, and this process exits with
    the same status.
    """
    if status - 128 in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        raise SystemExit(status)
    request = Request(experiment, first_mesh(experiment), *method)
    store = RunStore(RunFolder(out), request, meshes, print)
    outcome = Outcome(ABORTED, _cause(status, log))
    if status == INVALID_INPUT:
        try:
            Job(Problem(experiment), *method)
        except InputError as error:  # the input would be refused on any machine
            outcome = Outcome("invalid_input", str(error))
    with store.folder.claimed():
        store.begin()
        store.end(summary_text(store, outcome))


def _cause(status: int, log: Path) -> str:
    """Return why the process ended: its signal, or else the log's last line, or else its status."""
    with suppress(ValueError):
        name = signal.Signals(status - 128).name
        return f"the process ended by {name}" + ", perhaps for lack of memory" * (name == "SIGKILL")
    lines = log.read_text("utf-8", "replace").strip().splitlines()
    return lines[-1].removeprefix("error: ") if lines else f"the process ended with status {status}"
