"""When the paper's inner loop would never end: at rounding level, or without convergence."""

import math

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError

RELATIVE_NOISE = 1e-13
BLOW_UP = 1e6
PATIENCE = 20


def noise(u: Array, norm: float) -> float:
    """A change of u that rounding alone can cause. A large constant has noise but no norm."""
    return RELATIVE_NOISE * (norm + math.sqrt(np.einsum("i,i", u, u)))


def flux_noise(u: Array, norm: float, mu: float) -> float:
    """The same for η, which sums a dozen rounded fluxes for each element."""
    return 20 * mu * noise(u, norm)


class Watchdog:
    """Watches the steps on one mesh."""

    def __init__(self, max_steps: int) -> None:
        self._max_steps = max_steps
        self._steps = self._last_progress = 0
        self._shortest = self._lowest = math.inf

    def observe(self, step_norm: float, energy: float) -> None:
        """Raise unless another step may help."""
        self._steps += 1
        if step_norm > BLOW_UP * self._shortest:
            raise ConvergenceError(
                f"the iteration diverges: the step norm grew from {self._shortest:.3g} "
                f"to {step_norm:.3g} in {self._steps} steps"
            )
        if step_norm < 0.999 * self._shortest or energy < self._lowest - 1e-12 * abs(energy):
            self._last_progress = self._steps
        self._shortest, self._lowest = min(step_norm, self._shortest), min(energy, self._lowest)
        if self._steps - self._last_progress >= PATIENCE:
            raise ConvergenceError(
                f"the iteration does not converge: in {PATIENCE} steps neither the step norm "
                f"({step_norm:.3g}) nor the energy ({energy:.6g}) reached a new low"
            )
        if self._steps >= self._max_steps:
            raise ConvergenceError(
                f"the step norm is still {step_norm:.3g} after {self._steps} steps on one mesh "
                "(adaptivity.max_steps)"
            )
