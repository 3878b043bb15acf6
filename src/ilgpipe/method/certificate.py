"""The enclosure of the exact energy that the guaranteed estimator gives, and its width."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ilgpipe.method.duality import PassingDoubt

# Refinement is given up once rounding makes up this share of the enclosure's width: the first if
# rounding alone is over the wanted width, and the second if that width may still be reached.
ROUNDING_SHARE_IF_HOPELESS, ROUNDING_SHARE_IF_WITHIN_REACH = 0.75, 0.95


@dataclass(frozen=True)
class Certificate:
    """The claim that E − `energy_error` ≤ H(u*) ≤ E, where E is the estimate's energy.

    It is proven unless there are `doubts`, each of which names an assumption that fails.
    """

    energy_error: float | None
    doubts: tuple[str, ...]
    potential: float = 0.0
    """The stored energy ∫ W(∇u), against which the width is measured."""
    rounding: float = 0.0
    """The part of `energy_error` that no refinement lessens."""


class RelativeGap(NamedTuple):
    """The width of the enclosure and its rounding, as shares of the stored energy."""

    width: float
    rounding: float

    def is_stuck_over(self, wanted: float) -> bool:
        """Return whether a finer mesh would gain little, and would not reach the wanted width."""
        if self.rounding >= wanted:
            return self.rounding >= ROUNDING_SHARE_IF_HOPELESS * self.width
        return self.rounding >= ROUNDING_SHARE_IF_WITHIN_REACH * self.width


def relative_gap(certificate: Certificate | None) -> RelativeGap | None:
    """Return the relative width of the enclosure, by which a run may end.

    Return None if there is no enclosure, or if it has only doubts that a finer mesh will lift.
    """
    if certificate is None or certificate.energy_error is None:
        return None
    if certificate.doubts and all(isinstance(each, PassingDoubt) for each in certificate.doubts):
        return None
    if not certificate.potential > 0:
        return None if certificate.energy_error else RelativeGap(0.0, 0.0)
    return RelativeGap(
        certificate.energy_error / certificate.potential,
        certificate.rounding / certificate.potential,
    )


def proved_digits(lower: float, upper: float) -> int:
    """Return the largest n such that the width is at most 10⁻ⁿ of any value in the enclosure."""
    if lower <= 0 <= upper:
        return 0
    least = min(abs(lower), abs(upper))
    return max(math.floor(math.log10(least / max(upper - lower, math.ulp(least)))), 0)
