"""Holding a folder on a file system without locks.

A process makes a file whose name says who it is, and holds the folder if it then finds no other.
No name is used twice, so removing a dead process's lease can never remove a live one's.
On its own machine a holder is known by its process id. Others see it by its heartbeat.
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
# In seconds: between heartbeats, and without one until the holder counts as dead.
BEAT, EXPIRY = 2.0, 60.0
# However old a lease looks, it is watched for this many beats: two nodes' clocks may differ.
WATCHED_BEATS = 5

_log = logging.getLogger(__name__)


def take(folder: Path) -> Callable[[], None] | None:
    """The function that ends the lease, or None if another process holds the folder."""
    pid, ended = os.getpid(), threading.Event()
    name = f"{PREFIX}{_place(folder)}.{pid}.{_start(pid) or ''}"
    folder = folder.absolute()  # the process may change its directory
    while True:
        own = folder / f"{name}.{os.urandom(8).hex()}"
        own.touch(exist_ok=False)
        if set(_leases(folder)) <= {own}:
            break
        # Of several that start together each steps back, for a time of its own.
        own.unlink()
        time.sleep(os.urandom(1)[0] / 2000)
        if not wait_until_free(folder):
            return None

    def release() -> None:
        if os.getpid() == pid:  # and not a forked child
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
    """Remove the leases of dead processes. False as soon as one proves to be alive."""
    for path in _leases(folder):
        runs = _runs_here(path)
        if runs or (runs is None and _beats(path)):
            return False
        path.unlink(missing_ok=True)
    return True


def is_live(folder: Path) -> bool:
    """Without waiting, so a holder on another node counts until its lease expires."""
    for path in _leases(folder):
        with suppress(OSError):
            runs = _runs_here(path)
            if runs or (runs is None and time.time() - _pulse(path)[0] < EXPIRY):
                return True
    return False


def _leases(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{PREFIX}*") if NAME.fullmatch(path.name)]


def _keep_alive(own: Path, ended: threading.Event) -> None:
    for count in itertools.count():
        if ended.wait(BEAT):
            return
        try:
            with own.open("r+b") as file:
                file.write(b"%d\n" % count)
        except FileNotFoundError:
            if not ended.is_set() and own.parent.exists():
                # We were suspended for too long. To write on would spoil the new holder's run.
                _log.error("error: %s: was taken over by another ilgpipe process", own.parent)
                os._exit(1)
            return
        except (OSError, MemoryError):  # the next beat may get through
            pass


def _beats(path: Path) -> bool:
    began, told = time.monotonic(), False
    with suppress(FileNotFoundError):
        first = _pulse(path)
        while _pulse(path) == first:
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


def _pulse(path: Path) -> tuple[float, bytes]:
    # Opening makes NFS ask its server, where `stat` may answer from a cache.
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime, file.read()


def _runs_here(path: Path) -> bool | None:
    """Whether the holder still runs, or None if this machine cannot tell."""
    holder = NAME.fullmatch(path.name)
    if not holder or holder["place"] != _place(path.parent):
        return None
    pid = int(holder["pid"])
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # another user's
        pass
    start = _start(pid)
    return None if start is None else start == holder["start"]


def _start(pid: int) -> str | None:
    """When a process began, since ids are used again. Empty once it has ended."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return "" if fields[0] == b"Z" else fields[19].decode()
    return None


def _place(folder: Path) -> str:
    """Where a process id has its meaning. A copy of a held folder is another place."""
    parts: list[object] = [os.uname().nodename, folder.stat().st_ino]
    with suppress(OSError):  # containers may share a host name
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(Path("/proc/self/ns/pid").stat().st_ino)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
