"""When the steps on one mesh have failed."""

import math

from ilgpipe.errors import ConvergenceError
from ilgpipe.method.levels import Step

BLOW_UP = 1e6
PATIENCE = 20


def check_finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise ConvergenceError(f"the iteration diverges: the {name} is not finite")


class Watchdog:
    """Every test is relative. Steps may grow by any factor while the energy falls."""

    def __init__(self, max_steps: int) -> None:
        self._max_steps = max_steps
        self._last_progress = 0
        self.forget()

    def forget(self) -> None:
        """The steps so far are no measure for those to come."""
        self._shortest = self._lowest = math.inf

    def observe(self, step: Step) -> None:
        """Raise unless another step may help."""
        norm, energy = step.step_norm, step.energy
        falls = energy < self._lowest - 1e-12 * abs(energy)
        if norm > BLOW_UP * self._shortest and energy > self._lowest + 1e-12 * abs(energy):
            raise ConvergenceError(
                f"the iteration diverges: the step norm grew from {self._shortest:.3g} "
                f"to {norm:.3g} in {step.step} steps"
            )
        if norm < 0.999 * self._shortest or falls:
            self._last_progress = step.step
        self._shortest, self._lowest = min(norm, self._shortest), min(energy, self._lowest)
        if step.step - self._last_progress >= PATIENCE:
            raise ConvergenceError(
                f"the iteration does not converge: in {PATIENCE} steps neither the step norm "
                f"({norm:.3g}) nor the energy ({energy:.6g}) reached a new low"
            )
        if step.step >= self._max_steps:
            raise ConvergenceError(
                f"the iteration is too slow: it has not converged after {step.step} steps on one "
                f"mesh (adaptivity.max_steps), and the step norm is {norm:.3g}"
            )
