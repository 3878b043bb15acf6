"""Which iteration goes on in a folder, when the user names none."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.runs.job import Job
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.folder import RunFolder, read_summary
from ilgpipe.runs.store.stash import Stash


def as_stored(job: Job, out: Path) -> Job:
    """The job with the iteration of the run in `out`, if that solves its problem and can go on."""
    if not job.choice:
        return job
    for fingerprint, name, which in _stored(RunFolder(out)):
        # The first version's checkpoint does not name its iteration, but depends on it.
        for candidate in [name] if name else ITERATIONS:
            with suppress(InputError):
                other = job.with_iteration(candidate, f"the run {which} has it")
                if other.fingerprint == fingerprint:
                    return other
    return job


def _stored(folder: RunFolder) -> Iterator[tuple[str, str | None, str]]:
    """The fingerprint and iteration of the folder's run, then of those set aside."""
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
