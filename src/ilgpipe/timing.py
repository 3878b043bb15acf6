"""Measure the seconds that each phase of a run takes.

A nested phase is not charged to the outer one, so the phases add up to the time that passed.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PHASES = (
    "setup",
    "refine",
    "data",
    "assemble",
    "solve",
    "estimate",
    "measure",
    "mark",
    "write",
    "other",
)


class Stopwatch:
    """A clock that charges time to one phase at a time. Other threads cannot switch its phase."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._phase = "other"
        self._thread = threading.get_ident()
        self._since, self._cpu_since = time.perf_counter(), time.process_time()
        self._cpu = 0.0

    def switch(self, phase: str) -> str:
        """Charge the time so far to the current phase, start `phase`, and return the old one."""
        if threading.get_ident() != self._thread:
            return phase
        now, cpu_now = time.perf_counter(), time.process_time()
        if self._phase not in ("setup", "write"):
            self._cpu += cpu_now - self._cpu_since
        self._cpu_since = cpu_now
        self._seconds[self._phase] += now - self._since
        previous, self._phase, self._since = self._phase, phase, now
        return previous

    def lap(self) -> dict[str, float]:
        """Return the seconds of each phase since the last lap, and start a new lap.

        "total" is their sum, and "cpu" is the processor time outside "setup" and "write".
        """
        self.switch(self._phase)
        seconds, self._seconds = self._seconds, dict.fromkeys(PHASES, 0.0)
        cpu, self._cpu = self._cpu, 0.0
        return seconds | {"total": sum(seconds.values()), "cpu": cpu}


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    """Run a new stopwatch, to which `timed` charges its phases within the context."""
    watch = Stopwatch()
    token = _running.set(watch)
    try:
        yield watch
    finally:
        _running.reset(token)


@contextmanager
def timed(phase: str) -> Iterator[None]:
    """Charge a block or a decorated function to a phase, if a stopwatch is running."""
    watch = _running.get() or Stopwatch()
    previous = watch.switch(phase)
    try:
        yield
    finally:
        watch.switch(previous)
