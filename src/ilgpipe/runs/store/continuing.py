"""The choice of the iteration that continues a stored run, when the user names none."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.runs.job import Job
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.folder import RunFolder, read_summary
from ilgpipe.runs.store.stash import Stash


def with_stored_iteration(job: Job, out: Path) -> Job:
    """Return the job with the iteration of a run in `out` that solves the same problem.

    The job is returned unchanged if the user named its iteration, or if no stored run can be
    continued.
    """
    if not job.choice:
        return job
    for fingerprint, name, which in _stored_runs(RunFolder(out)):
        # A checkpoint of version 0.1 names no iteration, so each is tried against its fingerprint.
        for candidate in [name] if name else ITERATIONS:
            with suppress(InputError):
                other = job.with_iteration(candidate, f"the run {which} has it")
                if other.fingerprint == fingerprint:
                    return other
    return job


def _stored_runs(folder: RunFolder) -> Iterator[tuple[str, str | None, str]]:
    """Yield the fingerprint, the iteration's name and the place in words of each stored run.

    The folder's own run comes first, unless it failed. The finished runs in the stash follow.
    """
    summary, first = folder.read_summary(), checkpoint.read(folder.checkpoint(0))
    if summary.get("status") != "failed" and (first or summary):
        name = (first and first.iteration) or summary.get("iteration")
        if name and name not in ITERATIONS:
            raise InputError(
                f"{folder.path}: holds a run of the iteration '{name}'; "
                "load its plugin to go on, or name an iteration to set it aside"
            )
        yield first.problem if first else summary["digests"].get("problem"), name, "in this folder"
    for summary in map(read_summary, Stash(folder.path).find(folder.summary)):
        if summary.get("status") == "finished":
            yield summary["digests"].get("problem"), summary.get("iteration"), "set aside here"
