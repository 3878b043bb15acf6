"""The parameters of the adaptive loop, and when a run ends."""

import functools
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.certificate import RelativeGap
from ilgpipe.method.marking import MARKINGS, tie_for_degree
from ilgpipe.method.space import GalerkinSpace
from ilgpipe.timing import timed


@dataclass(frozen=True)
class Adaptivity:
    """The parameters of the loop. The defaults are the paper's, and docs/experiments.md has each.

    `bulk` is Dörfler's θ. `vartheta` and `upsilon` are the ϑ and Υ of the stopping criteria.
    """

    bulk: float = 0.5
    vartheta: float = 2.0
    upsilon: float = 10.0
    max_elements: int = 10**6
    tolerance: float = 0.0
    constants: str = "unit"
    marking: str = "doerfler"
    max_steps: int = 1000
    relative_tolerance: float = 0.0

    def is_met_by(self, gap: RelativeGap | None) -> bool:
        """Return whether this enclosure of the energy meets `relative_tolerance`."""
        return bool(self.relative_tolerance and gap and gap.width <= self.relative_tolerance**2)

    def reason_to_end(
        self, elements: int, estimate: float, exact: bool, gap: RelativeGap | None = None
    ) -> str | None:
        """Return why the run ends after a level with these figures, or None if it goes on."""
        if exact:
            return "exact"
        if estimate < self.tolerance or self.is_met_by(gap):
            return "tolerance"
        if self.relative_tolerance and gap and gap.is_stuck_over(self.relative_tolerance**2):
            return "rounding"
        return "max_elements" if elements > self.max_elements else None

    @timed("mark")
    def marked(self, space: GalerkinSpace, indicators: list[Array]) -> Array:
        """Mark by each set of squared indicators, and return the union of the marks."""
        mark, tie = MARKINGS[self.marking], tie_for_degree(space.degree)
        marks = (mark(space.refinable(each), self.bulk, tie) for each in indicators)
        return functools.reduce(np.logical_or, marks)
