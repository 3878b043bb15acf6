"""The lock by which one process at a time holds a folder: `flock`, or else a lease."""

import errno
import fcntl
import io
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from ilgpipe.errors import InputError
from ilgpipe.runs.store import lease

LOCK = ".ilgpipe.lock"
# A starting process waits at most this many seconds for the shared locks of `is_held` to end. Each
# of those lasts only a moment, so the limit is generous.
LOCK_TIMEOUT = 10.0


class _LockFile(io.TextIOWrapper):
    """An open lock file, which also releases the folder's lease, if any, when it is closed."""

    release_lease: Callable[[], object] | None = None

    def close(self) -> None:
        if self.release_lease:
            self.release_lease()
        super().close()


def take_lock(folder: Path) -> IO[str]:
    """Lock a folder, creating it if needed. Raise an InputError if another process holds it.

    The lock lasts until the returned file is closed or garbage-collected, or the process ends.
    """
    folder.mkdir(parents=True, exist_ok=True)
    file = _LockFile((folder / LOCK).open("a+b"), "utf-8")
    try:
        try:
            free, has_flock = _lock_exclusively(file), True
        except OSError:  # file systems say that they have no locks in many ways
            free, has_flock = True, False
        # Another node may mount the same folder without locks, so leases count in any case.
        if not (free and lease.wait_until_free(folder)):
            raise _in_use(folder)
        if not has_flock:
            if not (release := lease.take(folder)):
                raise _in_use(folder)
            file.release_lease = weakref.finalize(file, release)
    except BaseException:
        file.close()
        raise
    return file


def is_held(folder: Path) -> bool:
    """Return whether a process holds the folder. This writes nothing and does not wait."""
    with suppress(OSError), (folder / LOCK).open("rb") as file:
        if not _try_flock(file.fileno(), fcntl.LOCK_SH):
            return True
    return lease.is_live(folder)


def _lock_exclusively(file: IO[str]) -> bool:
    """Take the exclusive lock on the file, and return whether that succeeded."""
    deadline = time.monotonic() + LOCK_TIMEOUT
    while not _try_flock(file.fileno(), fcntl.LOCK_EX):
        # If a shared lock succeeds, only calls of `is_held` are in the way, so waiting helps.
        if not _try_flock(file.fileno(), fcntl.LOCK_SH) or time.monotonic() > deadline:
            return False
        fcntl.flock(file, fcntl.LOCK_UN)
        time.sleep(0.001)
    return True


def _try_flock(descriptor: int, kind: int) -> bool:
    """Try `flock` without blocking, and return False if another lock is in the way."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        raise
    return True


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder}: is in use by another ilgpipe process")
