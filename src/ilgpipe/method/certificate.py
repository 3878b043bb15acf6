"""What the guaranteed estimator says of one iterate, and how narrow that is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ilgpipe.method.duality import PassingDoubt


@dataclass(frozen=True)
class Certificate:
    """H(u*) is at most `energy_error` under the estimate's energy, unless there are doubts."""

    energy_error: float | None
    doubts: tuple[str, ...]
    potential: float = 0.0
    """∫ ψ."""
    rounding: float = 0.0
    """The part of `energy_error` that no refinement lessens."""


class RelativeGap(NamedTuple):
    """Both as shares of ∫ ψ."""

    width: float
    rounding: float

    def is_stuck_over(self, wanted: float) -> bool:
        """Whether a finer mesh would gain little, and not reach that width."""
        share = 0.75 if self.rounding >= wanted else 0.95
        return self.rounding >= share * self.width


def relative_gap(certificate: Certificate | None) -> RelativeGap | None:
    """None if there is no enclosure, or if a finer mesh will prove what this one only suggests."""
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
    """The largest n such that the width is at most 10⁻ⁿ of any value in the enclosure."""
    if lower <= 0 <= upper:
        return 0
    least = min(abs(lower), abs(upper))
    return max(math.floor(math.log10(least / max(upper - lower, math.ulp(least)))), 0)
