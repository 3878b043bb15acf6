"""Leases, by which a process holds a folder on a file system without locks.

A process creates a lease file whose name identifies the process. It holds the folder if it then
finds no other lease. No name is used twice, so removing a dead process's lease can never remove a
live one's. On the holder's own machine, its process id tells whether it is alive. Other machines
watch its heartbeat, which is a regular write to the lease file.
"""

import hashlib
import itertools
import logging
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ilgpipe.limits import refused_thread

PREFIX = ".ilgpipe.lease."
NAME = re.compile(re.escape(PREFIX) + r"(?P<place>\w+)\.(?P<pid>\d{1,9})\.(?P<start>\d*)\.\w+")
# A holder writes a heartbeat every BEAT seconds. It counts as dead after EXPIRY seconds without
# one, which is long enough that a few delayed writes do not cost it the lease.
BEAT, EXPIRY = 2.0, 60.0
# However old a lease looks, it is watched for this many beats: two nodes' clocks may differ.
WATCHED_BEATS = 5

_log = logging.getLogger(__name__)


def take(folder: Path) -> Callable[[], None] | None:
    """Take a lease, and return the function that releases it, or None if the folder is held."""
    pid, ended = os.getpid(), threading.Event()
    name = f"{PREFIX}{_place(folder)}.{pid}.{_start_time(pid) or ''}"
    folder = folder.absolute()  # the process may change its directory
    while True:
        own = folder / f"{name}.{os.urandom(8).hex()}"
        own.touch(exist_ok=False)
        if set(_leases(folder)) <= {own}:
            break
        # Processes that start together all withdraw, and try again after a random delay.
        own.unlink()
        time.sleep(os.urandom(1)[0] / 2000)
        if not wait_until_free(folder):
            return None

    def release() -> None:
        if os.getpid() == pid:  # a forked child must not release its parent's lease
            ended.set()
            with suppress(OSError):
                own.unlink()

    try:
        threading.Thread(target=_keep_alive, args=(own, ended), daemon=True).start()
    except RuntimeError as error:
        release()
        raise refused_thread(error) from None
    return release


def wait_until_free(folder: Path) -> bool:
    """Remove the leases of dead processes, and return whether the folder is free.

    Return False as soon as a holder proves to be alive. A silent holder on another machine is
    watched until its lease expires.
    """
    for path in _leases(folder):
        runs = _holder_runs(path)
        if runs or (runs is None and _has_heartbeat(path)):
            return False
        path.unlink(missing_ok=True)
    return True


def is_live(folder: Path) -> bool:
    """Return whether a live process has a lease on the folder, without waiting.

    A holder on another machine counts as alive until its lease expires.
    """
    for path in _leases(folder):
        with suppress(OSError):
            runs = _holder_runs(path)
            if runs or (runs is None and time.time() - _last_heartbeat(path)[0] < EXPIRY):
                return True
    return False


def _leases(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{PREFIX}*") if NAME.fullmatch(path.name)]


def _keep_alive(own: Path, ended: threading.Event) -> None:
    """Write heartbeats until `ended` is set. Exit the process if it has lost its lease."""
    for count in itertools.count():
        if ended.wait(BEAT):
            return
        try:
            with own.open("r+b") as file:
                file.write(b"%d\n" % count)
        except FileNotFoundError:
            if not ended.is_set() and own.parent.exists():
                # This process was suspended until its lease expired. Further writes would spoil
                # the new holder's run.
                _log.error("error: %s: was taken over by another ilgpipe process", own.parent)
                os._exit(1)
            return
        except (OSError, MemoryError):  # the next beat may get through
            pass


def _has_heartbeat(path: Path) -> bool:
    """Watch a lease. Return True at its next heartbeat, and False if it expires or is removed."""
    began, told = time.monotonic(), False
    with suppress(FileNotFoundError):
        first = _last_heartbeat(path)
        while _last_heartbeat(path) == first:
            watched = time.monotonic() - began
            if watched > WATCHED_BEATS * BEAT:
                left = EXPIRY - max(watched, time.time() - first[0])
                if left <= 0:
                    return False
                if not told:
                    _log.warning("%s: waiting %.0f s for its holder to answer", path.parent, left)
                    told = True
            time.sleep(BEAT / 4)
        return True
    return False


def _last_heartbeat(path: Path) -> tuple[float, bytes]:
    """Return a lease's modification time and content, which change with each heartbeat."""
    # Opening makes NFS ask its server, where `stat` may answer from a cache.
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime, file.read()


def _holder_runs(path: Path) -> bool | None:
    """Return whether the lease's holder still runs, or None if this machine cannot tell."""
    holder = NAME.fullmatch(path.name)
    if not holder or holder["place"] != _place(path.parent):
        return None
    pid = int(holder["pid"])
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # the process belongs to another user
        pass
    start = _start_time(pid)
    return None if start is None else start == holder["start"]


def _start_time(pid: int) -> str | None:
    """Return the start time of a process, which tells apart processes that had the same id.

    The result is empty for a zombie process, and None if /proc has no entry for the id.
    """
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return "" if fields[0] == b"Z" else fields[19].decode()
    return None


def _place(folder: Path) -> str:
    """Return a digest of the machine, its boot, its process namespace and the folder's inode.

    A lease's process id has a meaning only where this digest is the same. The inode is part of it
    so that a copy of a held folder does not count as held by that process.
    """
    parts: list[object] = [os.uname().nodename, folder.stat().st_ino]
    with suppress(OSError):  # containers may share a host name
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(Path("/proc/self/ns/pid").stat().st_ino)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
