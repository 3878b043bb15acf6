"""One process at a time holds a folder: by `flock`, or by a lease where there is none."""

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
# How long, in seconds, a starting process waits for calls of `is_held` to get out of its way.
PATIENCE = 10.0


class _LockFile(io.TextIOWrapper):
    give_back: Callable[[], object] | None = None

    def close(self) -> None:
        if self.give_back:
            self.give_back()
        super().close()


def take_lock(folder: Path) -> IO[str]:
    """Held until the returned file is closed or dropped, or the process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    file = _LockFile((folder / LOCK).open("a+b"), "utf-8")
    try:
        try:
            free, has_flock = _lock_alone(file), True
        except OSError:  # file systems say that they have no locks in many ways
            free, has_flock = True, False
        # Another node may mount the same folder without locks, so leases count in any case.
        if not (free and lease.wait_until_free(folder)):
            raise _in_use(folder)
        if not has_flock:
            if not (release := lease.take(folder)):
                raise _in_use(folder)
            file.give_back = weakref.finalize(file, release)
    except BaseException:
        file.close()
        raise
    return file


def is_held(folder: Path) -> bool:
    """Whether a process holds the folder now. Writes nothing and does not wait."""
    with suppress(OSError), (folder / LOCK).open("rb") as file:
        if not _try(file.fileno(), fcntl.LOCK_SH):
            return True
    return lease.is_live(folder)


def _lock_alone(file: IO[str]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while not _try(file.fileno(), fcntl.LOCK_EX):
        # A lock that can be shared is that of `is_held`, and lasts only a moment.
        if not _try(file.fileno(), fcntl.LOCK_SH) or time.monotonic() > deadline:
            return False
        fcntl.flock(file, fcntl.LOCK_UN)
        time.sleep(0.001)
    return True


def _try(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        raise
    return True


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder}: is in use by another ilgpipe process")
