"""Detects that the steps on one mesh have failed."""

import math

from ilgpipe.errors import ConvergenceError
from ilgpipe.method.levels import Step

# The iteration diverges if a step is this many times the shortest one while the energy rises.
BLOW_UP = 1e6
# It has stagnated after this many steps without a new low of the step's length or of the energy.
STEPS_WITHOUT_PROGRESS = 20
# A step is a new low if it is under this share of the shortest one, so a cycle is no progress.
SHORTER = 0.999
# A change of the energy by less than this share of it is rounding.
ENERGY_ROUNDING = 1e-12


class DivergenceMonitor:
    """Watches the steps on one mesh. They may grow by any factor while the energy falls."""

    def __init__(self, max_steps: int) -> None:
        self._max_steps = max_steps
        self._last_progress = 0
        self.restart()

    def restart(self) -> None:
        """Forget the lows so far, since the law has changed and they are no measure any more."""
        self._shortest = self._lowest = math.inf

    def observe(self, step: Step) -> None:
        """Raise a ConvergenceError unless another step may help."""
        norm, energy = step.step_norm, step.energy
        rounding = ENERGY_ROUNDING * abs(energy)
        if norm > BLOW_UP * self._shortest and energy > self._lowest + rounding:
            raise ConvergenceError(
                f"the iteration diverges: the step norm grew from {self._shortest:.3g} "
                f"to {norm:.3g} in {step.step} steps"
            )
        if norm < SHORTER * self._shortest or energy < self._lowest - rounding:
            self._last_progress = step.step
        self._shortest, self._lowest = min(norm, self._shortest), min(energy, self._lowest)
        if step.step - self._last_progress >= STEPS_WITHOUT_PROGRESS:
            raise ConvergenceError(
                f"the iteration does not converge: in {STEPS_WITHOUT_PROGRESS} steps neither the "
                f"step norm ({norm:.3g}) nor the energy ({energy:.6g}) reached a new low"
            )
        if step.step >= self._max_steps:
            raise ConvergenceError(
                f"the iteration is too slow: it has not converged after {step.step} steps on one "
                f"mesh (adaptivity.max_steps), and the step norm is {norm:.3g}"
            )
