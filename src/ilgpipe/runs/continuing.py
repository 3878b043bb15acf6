"""Which iteration goes on in a folder, when the user names none."""

import json
from contextlib import suppress
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.runs import checkpoint
from ilgpipe.runs.folder import RunFolder
from ilgpipe.runs.job import Job


def as_stored(job: Job, out: Path) -> Job:
    """The job with the iteration of the run in `out`, if that solves its problem and can go on."""
    if not job.choice:
        return job
    folder, summary = RunFolder(out), {}
    with suppress(OSError, ValueError, TypeError):
        summary = dict(json.loads(folder.summary.read_bytes()))
    if summary.get("status") == "failed":
        return job
    fingerprint, name = checkpoint.stored_job(folder)
    name = name or summary.get("iteration")
    fingerprint = fingerprint or summary.get("digests", {}).get("problem")
    if name and name not in ITERATIONS:
        raise InputError(
            f"{out}: holds a run of the iteration '{name}'; "
            "load its plugin to go on, or name an iteration to replace it"
        )
    if not fingerprint:
        return job
    # A released checkpoint does not name its iteration, but its fingerprint depends on it.
    for candidate in [name] if name else ITERATIONS:
        with suppress(InputError):
            other = job.with_iteration(candidate, "the run in this folder has it")
            if other.fingerprint == fingerprint:
                return other
    return job
