"""The stopping rule: the part of the algorithm that decides when the steps on one space end.

This module has the interface. The rule that the solver uses is in safeguards/.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ilgpipe.arrays import Array
from ilgpipe.method.estimators import Estimate
from ilgpipe.method.levels import Memory, Step
from ilgpipe.method.space import GalerkinSpace, Regularization
from ilgpipe.method.step import Update


class Outcome(NamedTuple):
    """The report of a stopping rule that is met."""

    indicators: list[Array]
    """One or more sets of squared indicators. Each is marked by itself, so each sum falls."""
    is_exact: bool
    """True if the error is at rounding level, so that refinement can gain nothing."""
    memory: Memory
    """The numbers that the rule on the next level starts from."""


class StoppingRule(Protocol):
    """The rule for one level."""

    def regularization(self, u: Array) -> Regularization | None:
        """Return how the step from u is to regularize the law, or None for the true law."""

    def judge(self, update: Update, estimate: Estimate, step: Step) -> Outcome | None:
        """Return the outcome if the level ends with this step, or None to ask for another.

        Raise a ConvergenceError if no further step can help.
        """


Stopping = Callable[[GalerkinSpace, Memory], StoppingRule]
"""A function that makes the rule for a level, from its space and the memory of the last level."""
