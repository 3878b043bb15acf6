"""Iterative linearizations. Each step solves ∫ C∇w·∇v = −⟨F(uⁿ),v⟩ and adds δw to uⁿ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.method.line_search import line_search
from ilgpipe.method.registry import Registry
from ilgpipe.method.space import Bounds, GalerkinSpace, Law, squared

SMALLEST_DAMPING = 1e-14


@dataclass
class Iteration(ABC):
    """An iteration is its C and its δ. Its dataclass fields are its parameters."""

    label: ClassVar[str] = ""

    @cached_property
    def state(self) -> dict[str, Any]:
        """What it remembers between steps: numbers, and functions as arrays.

        The loop carries functions to each finer space, and checkpoints keep all of it.
        """
        return {}

    @abstractmethod
    def coefficient(self, law: Law, gradient: Array) -> Array | float:
        """C at each point: a multiple of I, or a symmetric array of shape (d, d, ...)."""

    def linearization_point(self, u: Array) -> Array:
        """The function whose gradient `coefficient` is given. Called once in each step."""
        return u

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        """δ for the step from u along w."""
        return 1.0

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        """(α, β): coercivity and continuity of C/δ, for the theorem's error bound."""
        raise InputError(f"constants: theorem needs {type(self).__name__}.constants")

    def guarantee(self, bounds: Bounds) -> str:
        """What theory says about convergence, given that 0 < m ≤ M < ∞."""
        return "no statement"


@dataclass
class Zarantonello(Iteration):
    label = "Zarantonello"
    delta: float

    def coefficient(self, law: Law, gradient: Array) -> float:
        return 1.0

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        return self.delta

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return 1 / delta, 1 / delta

    def guarantee(self, bounds: Bounds) -> str:
        limit = 2 * bounds.m / (9 * bounds.M**2)
        verdict = "covered" if self.delta < limit else "not covered"
        return f"{verdict}: δ = {self.delta:.6g}, proven for 0 < δ < 2m/(9M²) = {limit:.6g}"


@dataclass
class Kacanov(Iteration):
    label = "Kačanov"

    def coefficient(self, law: Law, gradient: Array) -> Array:
        return law.mu(squared(gradient))

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m, bounds.M

    def guarantee(self, bounds: Bounds) -> str:
        return "covered: μ′ ≤ 0" if bounds.decreasing else "not covered: the proof needs μ′ ≤ 0"


@dataclass
class DampedKacanov(Kacanov):
    """Kačanov's direction, as far as the energy falls along it. Not in the paper."""

    label = "Damped Kačanov"

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        return line_search(space, u, w)

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m / delta, bounds.M / delta

    def guarantee(self, bounds: Bounds) -> str:
        return "covered: the energy falls at every step, whether μ falls or rises"


@dataclass
class Newton(Iteration):
    """Newton's method with the paper's prediction and correction of the damping."""

    label = "Newton"
    delta0: float = 1.0
    kappa: float = 0.5
    epsilon: float = 1e-6

    def coefficient(self, law: Law, gradient: Array) -> Array:
        t = squared(gradient)
        matrix = gradient[:, None] * gradient[None, :] * (2 * law.dmu(t))
        mu = law.mu(t)
        for axis in range(len(gradient)):
            matrix[axis, axis] += mu
        return matrix

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        last = self.state.get("last", self.delta0)
        before_last = self.state.get("before_last", self.delta0)
        delta = min(last / self.kappa, 1.0) if before_last <= last else last
        length = space.norm(w)
        while True:
            drop, noise = space.energy_drop(u, u + delta * w)
            if np.isfinite(drop) and drop + noise >= self.epsilon * (delta * length) ** 2:
                break
            safe = self._safe_damping(space.bounds)
            if delta <= safe:
                break
            delta = max(safe, self.kappa * delta)
            if delta < SMALLEST_DAMPING:
                raise ConvergenceError("no damping of the Newton step lowers the energy")
        self.state.update(before_last=last, last=delta)
        return delta

    def _safe_damping(self, bounds: Bounds) -> float:
        return bounds.m / (self.epsilon + 1.5 * bounds.M) if bounds.hold else 0.0

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m / delta, (2 * bounds.M - bounds.m) / delta

    def guarantee(self, bounds: Bounds) -> str:
        proven = f"0 < δ < 2m/(3M) = {2 * bounds.m / (3 * bounds.M):.6g}"
        if bounds.decreasing:
            return f"covered: proven for {proven}, and for any δ that passes the energy test"
        return f"not covered: the proof for {proven} needs μ′ ≤ 0"


ITERATIONS: Registry[Iteration] = Registry(
    "iteration", zarantonello=Zarantonello, kacanov=Kacanov, newton=Newton
)
ITERATIONS.register("damped_kacanov", DampedKacanov)  # not reserved: a plugin may have this name


def register_iteration(name: str, iteration: type[Iteration]) -> None:
    """Make an iteration known to `solve`, the command line and the workflow."""
    if not (isinstance(iteration, type) and issubclass(iteration, Iteration)):
        raise InputError(f"iteration '{name}' must be a subclass of ilgpipe.Iteration")
    ITERATIONS.register(name, iteration)
