"""Threads that share work in blocks.

The blocks and their order are fixed, so no result depends on the number of threads.
"""

import contextvars
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from ilgpipe.limits import refused_thread
from ilgpipe.process import BLAS_VARIABLES

T = TypeVar("T")
R = TypeVar("R")


def blocks(count: int, size: int) -> list[slice]:
    """Split range(count) into consecutive slices of `size` items. The last may be shorter."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the context.

    The sums of BLAS could depend on the number of threads, and small products gain nothing from
    more.
    """
    if all(os.environ.get(name) == "1" for name in BLAS_VARIABLES):  # as on the command line
        yield
        return
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Workers:
    """A pool of threads, of which the caller's own thread is the first."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply a function to all items, and return the results in order."""
        return self.gather([functools.partial(function, item) for item in items])

    def gather(self, calls: Sequence[Callable[[], R]]) -> list[R]:
        """Make all calls, and return their results in order."""
        if self._pool is None or len(calls) < 2:
            return [call() for call in calls]
        results: list[Any] = [None] * len(calls)
        errors: dict[int, Exception] = {}
        waiting = enumerate(calls)

        def work() -> None:
            for index, call in waiting:
                try:
                    results[index] = call()
                except Exception as error:
                    errors[index] = error
                    return

        helpers = []
        try:
            for _ in range(1, self.threads):
                helpers.append(_submit(self._pool, work))
            work()
        finally:
            wait([helper for helper in helpers if not helper.cancel()])
        if errors:
            raise errors[min(errors)]
        return results


def _submit(pool: ThreadPoolExecutor, work: Callable[[], None]) -> Future[None]:
    try:
        # The context carries NumPy's error state.
        return pool.submit(contextvars.copy_context().run, work)
    except RuntimeError as error:
        raise refused_thread(error) from None
