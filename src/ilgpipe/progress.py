"""The progress display of `ilgpipe solve`: a line for each level, and a bar on a terminal."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ilgpipe.method.levels import Step
from ilgpipe.runs.driver import Observer
from ilgpipe.runs.files.tables import Row

HEADING = "level   elements  steps       error  discretization  linearization  seconds"


class LinePrinter(Observer):
    """An observer that prints each note, and one line of a table for each level."""

    def __init__(self) -> None:
        self._has_heading = False

    def note(self, text: str) -> None:
        print(text, flush=True)

    def moved(self, text: str) -> None:
        self.note(text)

    def level(self, row: Row, seconds: float) -> None:
        if not self._has_heading:
            self.note(HEADING)
            self._has_heading = True
        error = "-" if row["error"] is None else f"{row['error']:.4e}"
        self.note(
            f"{row['level']:5d} {row['elements']:10d} {row['steps']:6d} {error:>11} "
            f"{row['discretization']:15.4e} {row['linearization']:14.4e} {seconds:8.2f}"
        )


class BarPrinter(LinePrinter):
    """An observer that also shows a progress bar, which grows with log(elements)."""

    def __init__(self, bar: Any, max_elements: int) -> None:
        super().__init__()
        self._bar = bar
        self._task = bar.add_task("starting", total=math.log(max_elements + 1))

    def step(self, step: Step) -> None:
        text = f"level {step.level}, step {step.step}: step norm {step.step_norm:.2e}"
        self._bar.update(self._task, description=text)

    def level(self, row: Row, seconds: float) -> None:
        super().level(row, seconds)
        self._bar.update(self._task, completed=math.log(row["elements"]))


@contextmanager
def progress(max_elements: int) -> Iterator[Observer]:
    """Provide the observer for a run, with a progress bar if standard output is a terminal."""
    if not sys.stdout.isatty():
        yield LinePrinter()
        return
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, transient=True) as bar:
        yield BarPrinter(bar, max_elements)
