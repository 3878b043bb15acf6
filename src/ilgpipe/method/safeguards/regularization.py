"""Controls how strongly the steps regularize a hard law.

A step sees a μ that is constant wherever the energy density A(∇u)·∇u is under a threshold. That
keeps μ(0) out of the step, be it 0 or ∞. The threshold follows the residual down, and the residual
is always that of the true law. So a level ends only when the regularization has changed u by less
than the discretization error.
"""

import math

from ilgpipe.arrays import Array
from ilgpipe.method.full_space import FullSpace
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.weighted import DENSITY_ROUNDING, WeightedMeasure
from ilgpipe.method.space import Regularization

# The key under which checkpoints store the threshold.
THRESHOLD_KEY = "_floor"
# The threshold changes by at most this factor at a time, so a step starts near its solution.
FASTEST_CHANGE = 10


class RegularizationControl:
    """Keeps the threshold at `share` times the mean energy density of the residual."""

    def __init__(self, share: float, memory: Memory) -> None:
        self._share = share
        self._threshold: float = memory.state.get(THRESHOLD_KEY, 0.0)

    @property
    def state(self) -> dict[str, float]:
        """The threshold, as the next level and a checkpoint get it."""
        return {THRESHOLD_KEY: self._threshold} if self._threshold else {}

    def for_step(self, space: FullSpace, u: Array) -> Regularization:
        """Return the regularization for the step from u. It also covers the rounding of ∇u."""
        rounding = space.rounding_level(u) ** 2 / space.element_sizes().sum()
        return Regularization(self._threshold, rounding)

    def lower(self, measure: WeightedMeasure) -> bool:
        """Lower the threshold for another step, and return whether that changes the law much."""
        last, wanted = self._threshold, self._share * measure.residual**2 / measure.volume
        if last:  # On one mesh it never rises, so that the steps cannot cycle.
            wanted = min(last, max(wanted, last / FASTEST_CHANGE))
        self._set(wanted, measure)
        return bool(self._share and wanted) and not (last and wanted > last / 2)

    def raise_for_next_level(self, measure: WeightedMeasure, residual_share: float) -> None:
        """Set the threshold as high as the error allows, since a low one makes steps hard.

        It rises only gradually, because a part with little energy may have needed it low.
        """
        allowed = (residual_share * measure.error) ** 2 / measure.volume
        highest = FASTEST_CHANGE * (self._threshold or math.inf)
        self._set(min(self._share * allowed, highest), measure)

    def _set(self, threshold: float, measure: WeightedMeasure) -> None:
        if threshold := max(threshold, DENSITY_ROUNDING * measure.density):
            self._threshold = float(threshold)
