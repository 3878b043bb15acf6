"""Detect that the system denies memory or threads, and tell that from a fault of the input."""

import errno
import mmap
import re
from collections.abc import Iterator

MB = 1 << 20
# This exceeds the size of LLVM, the largest library that is loaded. With this much memory free, a
# vague error is not put down to a shortage.
LIBRARY_BYTES = 256 * MB
# This exceeds the usual stack of a thread. With less memory free, a refused thread is a shortage.
THREAD_BYTES = 64 * MB
# The loader and C libraries report a failed allocation in these words. A noexec mount gives the
# first phrase too.
SHORTAGE = r"(?i)failed to map|cannot map|alloc|out of memory|not enough memory"


class DeniedError(RuntimeError):
    """The system forbids something that a run needs. The message says what."""


def reserved(size: int) -> mmap.mmap:
    """Reserve `size` bytes, which count against the process's limits until the map is closed.

    The reservation takes no physical memory.
    """
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


def has_room(size: int) -> bool:
    """Tell whether the process could get this many more bytes at the moment."""
    try:
        reserved(size).close()
    except (OSError, MemoryError, OverflowError):
        return False
    return True


def require_room(size: int) -> None:
    """Raise MemoryError unless the process could get this many more bytes.

    Call it before a library that would hang or abort if it ran out of memory.
    """
    if not has_room(size):
        raise MemoryError


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error, or one of its causes, comes from a lack of memory.

    Libraries pass a failed allocation on as an error of almost any type.
    """
    for link in _chain(error):
        if isinstance(link, MemoryError) or getattr(link, "errno", None) == errno.ENOMEM:
            return True
    return not has_room(LIBRARY_BYTES) and any(
        isinstance(link, SystemError) or re.search(SHORTAGE, str(link)) for link in _chain(error)
    )


def raise_if_denied(error: Exception) -> None:
    """Raise an error if `error` comes from a limit of the system.

    Call it in a broad `except`, which would otherwise blame the input for the system's limits.
    """
    if isinstance(error, DeniedError | MemoryError):
        raise error
    if is_out_of_memory(error):
        raise MemoryError from error


def refused_thread(error: RuntimeError) -> Exception:
    """Return the error to raise for a thread that could not be started.

    Python's message is the same whether there is no room for the stack or a limit on processes.
    """
    if not has_room(THREAD_BYTES):
        return MemoryError()
    return DeniedError(f"the system allows no further thread ({error}); see ulimit -u")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
