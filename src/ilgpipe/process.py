"""Settings of the whole process, which the programs make and the library never does."""

import atexit
import ctypes
import gc
import mmap
import os
import resource
import sys
from contextlib import suppress

from ilgpipe.limits import MB, require_room

BLAS_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
M_TRIM_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -4, -8  # from glibc's malloc.h
# Huge pages are requested for this much of the start of the heap.
HUGE_HEAP_BYTES = 256 * MB
# These imports need this much free memory. OpenBLAS hangs or exits if it finds too little while it
# loads.
IMPORT_BYTES = {"numpy": 128 * MB, "scipy.linalg": 96 * MB, "scipy.special": 96 * MB}


def take_thread_count() -> int:
    """Return the number of threads that the environment grants, and limit BLAS to one thread.

    The sums of BLAS would depend on its number of threads. Call this function before NumPy is
    imported.
    """
    granted = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))
    return max(int(granted), 1) if granted.isdecimal() else 1


def collect_rarely() -> None:
    """Make the garbage collector run rarely, and skip the surviving objects at exit.

    Imports and plans make many long-lived objects, which it would search again and again.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def keep_memory() -> None:
    """Tune the allocator to keep freed memory, which is usually needed again at once.

    Under a limit on memory, also check that there is room before each large import.
    """
    collect_rarely()
    # glibc returns each large array to the system, and the next one then pays for its pages.
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    is_limited = any(limit != resource.RLIM_INFINITY for limit in limits)
    with suppress(AttributeError, OSError):
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**31 - 1)
        if is_limited:  # a heap for each thread is quicker, but reserves address space
            libc.mallopt(M_ARENA_MAX, 1)
        else:
            _ask_for_huge_pages(libc)
    if is_limited:
        sys.meta_path.insert(0, _ImportGuard())


def _ask_for_huge_pages(libc: ctypes.CDLL) -> None:
    """Request huge pages for the start of the heap.

    NumPy requests them only for arrays over 4 MB, and most arrays are smaller.
    """
    advice, libc.malloc.restype = mmap.MADV_HUGEPAGE, ctypes.c_void_p
    if start := libc.malloc(HUGE_HEAP_BYTES):
        page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(HUGE_HEAP_BYTES), advice)
        libc.free(ctypes.c_void_p(start))


class _ImportGuard:
    """An import hook that raises MemoryError if a module of IMPORT_BYTES has too little room."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in IMPORT_BYTES:
            require_room(IMPORT_BYTES[name])
