"""A disk cache of compiled kernels and symbolic derivatives, shared by an environment's jobs."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ilgpipe.files import replacing

# Each file starts with the SHA-256 digest of the rest, so that a damaged file is built again.
DIGEST_BYTES = 32


def fetch(name: str, build: Callable[[], bytes], *, in_turn: bool = True) -> bytes:
    """Return the cached bytes of this name, and build and store them if they are missing.

    With `in_turn`, one job builds at a time and the others wait for it.
    """
    for folder in _folders():
        if code := _read(folder / name):
            return code
    for folder in _folders():
        with suppress(OSError):  # read-only or full: try the next place
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / "lock").open("a") as lock:
                with suppress(OSError):  # without locks jobs compile twice, but still safely
                    fcntl.flock(lock, fcntl.LOCK_EX if in_turn else fcntl.LOCK_UN)
                if not (code := _read(folder / name)):
                    code = build()
                    with replacing(folder / name) as file:
                        file.write(hashlib.sha256(code).digest() + code)
                return code
    return build()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:DIGEST_BYTES], content[DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _folders() -> Iterator[Path]:
    """Yield the folders that may hold the cache, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "ilgpipe"
    else:
        yield Path(__file__).parent / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ilgpipe"
    with suppress(OSError):
        scratch = Path(tempfile.gettempdir()) / f"ilgpipe-{os.getuid()}"
        scratch.mkdir(mode=0o700, exist_ok=True)
        status = scratch.lstat()
        # The cached code is executed, so no other user may be able to write to the folder.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield scratch
