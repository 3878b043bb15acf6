"""The iterations, each of which is a coefficient C and a damping δ.

A step solves ∫ C∇w·∇v = −⟨F(uⁿ), v⟩ for w, and sets uⁿ⁺¹ = uⁿ + δw.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.method.line_search import line_search
from ilgpipe.method.registry import Registry
from ilgpipe.method.space import Bounds, Flux, GalerkinSpace, Law, dot, squared

# Under a hard law, a damped iteration's steps regularize μ where the energy density is under this
# share of the residual's. The regularization then stays well under the error that is left.
REGULARIZATION_SHARE = 0.1
# Newton's prediction would need many steps to recover from a δ under this, so a line search
# takes over.
SMALL_DAMPING = 0.1
# A δ under this only mended the scale of μ(0), and says nothing about the next step's δ.
RESCALING_DAMPING = 1e-4
# Under a hard law, Newton's drop in energy may miss its quadratic model's by this share.
MODEL_TOLERANCE = 0.2
# Under a hard law, Newton's C keeps the flux's slope over a share of μ, which is at least this.
LEAST_SLOPE = 1e-7
# After a δ under the first number, that share is at least the second. It grows by the third with
# each such step, and falls by the third with each other step.
SHORT_DAMPING, SLOPE_AFTER_A_SHORT_STEP, SLOPE_FACTOR = 0.5, 0.05, 4


@dataclass
class Iteration(ABC):
    """The interface of an iteration. Its dataclass fields are its parameters."""

    label: ClassVar[str] = ""
    relaxation: ClassVar[float] = 0.0
    """The iteration's `REGULARIZATION_SHARE`, under the name that plugins rely on."""

    @cached_property
    def state(self) -> dict[str, Any]:
        """The iteration's memory between steps: numbers, and functions as arrays.

        The loop carries functions to each finer space, and checkpoints keep all of it.
        """
        return {}

    @abstractmethod
    def coefficient(self, law: Law, gradient: Array) -> Array | float:
        """Return C at each point: a multiple of I, or a symmetric array of shape (d, d, ...)."""

    def linearization_point(self, u: Array) -> Array:
        """Return the function whose gradient `coefficient` gets. It is called once in each step."""
        return u

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        """Return δ for the step from u along w."""
        return 1.0

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        """Return the coercivity α and the continuity β of C/δ, for the theorem's error bound."""
        raise InputError(f"constants: theorem needs {type(self).__name__}.constants")

    def guarantee(self, bounds: Bounds) -> str:
        """Return what theory says about convergence, given that 0 < m ≤ M < ∞."""
        return "no statement"


@dataclass
class Zarantonello(Iteration):
    """Zarantonello's iteration: C = I, with a fixed damping."""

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
    """Kačanov's iteration: C = μ(|∇u|²), without damping."""

    label = "Kačanov"

    def coefficient(self, law: Law, gradient: Array) -> Array:
        return law.mu(squared(gradient))

    def _linearized_flux(self, law: Law, gradient: Array, w: Array) -> Array:
        return law.mu(squared(gradient)) * (gradient + w)

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m, bounds.M

    def guarantee(self, bounds: Bounds) -> str:
        return "covered: μ′ ≤ 0" if bounds.decreasing else "not covered: the proof needs μ′ ≤ 0"


@dataclass
class DampedKacanov(Kacanov):
    """Kačanov's direction with a line search on the energy. It is not in the paper."""

    label = "Damped Kačanov"
    relaxation = REGULARIZATION_SHARE

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        last = self.state.get("last", 1.0)
        # A short step tends to follow a short one.
        first = last if RESCALING_DAMPING < last < SMALL_DAMPING else 1.0
        self.state["last"] = line_search(space, u, w, first)
        return float(self.state["last"])

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m / delta, bounds.M / delta

    def guarantee(self, bounds: Bounds) -> str:
        return "covered: the energy falls at every step, whether μ falls or rises"


@dataclass
class Newton(Iteration):
    """Newton's method, C = μI + 2μ′ ∇u⊗∇u, with the paper's prediction and correction of δ.

    `delta0` is the first δ, `kappa` the factor by which a correction shortens δ, and `epsilon`
    the least drop in energy. The state has the `last` δ and the one `before_last`, and under a
    hard law the δ that was `taken` and the `least_slope` of C.
    """

    label = "Newton"
    relaxation = REGULARIZATION_SHARE
    delta0: float = 1.0
    kappa: float = 0.5
    epsilon: float = 1e-6

    def coefficient(self, law: Law, gradient: Array) -> Array:
        mu, factor = self._parts(law, gradient)
        matrix = gradient[:, None] * gradient[None, :]
        matrix *= factor
        for axis in range(len(gradient)):
            matrix[axis, axis] += mu
        return matrix

    def _linearized_flux(self, law: Law, gradient: Array, w: Array) -> Array:
        mu, factor = self._parts(law, gradient)
        factor *= dot(gradient, w)
        factor += mu
        q = factor * gradient
        q += mu * w
        return q

    def _parts(self, law: Law, gradient: Array) -> tuple[Array, Array]:
        """Return the factors of I and of ∇u⊗∇u in C."""
        t = squared(gradient)
        mu, dmu = law.mu(t), law.dmu(t)
        if least := self.state.get("least_slope"):
            dmu = np.maximum(dmu, (least - 1) * mu / np.maximum(2 * t, 1e-150))
        return mu, 2 * dmu

    def linearization_point(self, u: Array) -> Array:
        # This is the start of a step. Adapting C in `damping` would be too early, since the last
        # step's estimate needs the C that it was solved with.
        if "taken" in self.state:
            self._adapt_least_slope(self.state["taken"])
        return u

    def _adapt_least_slope(self, last_delta: float) -> None:
        """Move C towards Kačanov's after a short step, since a flat flux sends a step far off."""
        least = self.state.get("least_slope", LEAST_SLOPE)
        if last_delta < SHORT_DAMPING:
            least = min(max(SLOPE_FACTOR * least, SLOPE_AFTER_A_SHORT_STEP), 1.0)
        else:
            least = max(least / SLOPE_FACTOR, LEAST_SLOPE)
        self.state["least_slope"] = least

    def damping(self, space: GalerkinSpace, u: Array, w: Array) -> float:
        last = self.state.get("last", self.delta0)
        before_last = self.state.get("before_last", self.delta0)
        predicted = min(last / self.kappa, 1.0) if before_last <= last else last
        if delta := self._corrected(space, u, w, predicted):
            self.state.update(before_last=last, last=delta)
        else:
            self.state.update(before_last=1.0, last=1.0)
            delta = line_search(space, u, w)
        if not space.bounds.mild:
            self.state["taken"] = delta
        return delta

    def _corrected(self, space: GalerkinSpace, u: Array, w: Array, delta: float) -> float | None:
        """Shorten δ until the energy falls enough, as the paper does.

        Return None if δ would become small, or if the energy is far from its quadratic model.
        Under a hard law the curvature of H along w replaces the paper's ‖w‖².
        """
        bounds = space.bounds
        if bounds.mild:
            safe = bounds.m / (self.epsilon * bounds.unit + 1.5 * bounds.M)
            curvature = bounds.unit * space.norm(w) ** 2
        else:
            safe, curvature = 0.0, -float(np.einsum("i,i", space.residual(u), w))
        smallest = SMALL_DAMPING if "last" in self.state else min(SMALL_DAMPING, delta)
        while delta >= smallest:
            drop, rounding = space.energy_drop(u, u + delta * w)
            if np.isfinite(drop) and drop + rounding >= self.epsilon * delta**2 * abs(curvature):
                # For a quadratic energy the drop is `expected`.
                expected = delta * (1 - delta / 2) * curvature
                deviation = abs(drop - expected) + rounding
                fits_model = curvature <= 0 or deviation <= MODEL_TOLERANCE * expected
                return delta if bounds.mild or fits_model else None
            if delta <= safe:
                return delta
            delta = max(safe, self.kappa * delta)
        if curvature < 0:
            raise ConvergenceError("the Newton step goes uphill: its matrix is indefinite")
        return None

    def constants(self, bounds: Bounds, delta: float) -> tuple[float, float]:
        return bounds.m / delta, (2 * bounds.M - bounds.m) / delta

    def guarantee(self, bounds: Bounds) -> str:
        proven = f"0 < δ < 2m/(3M) = {2 * bounds.m / (3 * bounds.M):.6g}"
        if bounds.decreasing:
            return f"covered: proven for {proven}, and for any δ that passes the energy test"
        return f"not covered: the proof for {proven} needs μ′ ≤ 0"


def largest_mismatch(iteration: Iteration, bounds: Bounds, delta: float) -> float:
    """Return a bound on ‖q − A(∇uⁿ⁺¹)‖/‖uⁿ⁺¹ − uⁿ‖, or ∞ if none is known.

    The difference is (C/δ − A′)∇(uⁿ⁺¹ − uⁿ), where C/δ lies in [α, β] and the mean A′ in [m, M].
    """
    if type(iteration) not in (Zarantonello, Kacanov, DampedKacanov, Newton) or not bounds.mild:
        return math.inf  # a subclass may inherit constants that do not hold for it
    alpha, beta = iteration.constants(bounds, delta)
    return max(beta - bounds.m, bounds.M - alpha)


def linearized_flux(iteration: Iteration) -> Flux | None:
    """Return a function for A(∇u) + C(∇u)∇w that evaluates the law only once.

    Return None unless the iteration has Kačanov's or Newton's own `coefficient`.
    """
    for kind in (Kacanov, Newton):
        if getattr(iteration.coefficient, "__func__", None) is kind.coefficient:
            return partial(kind._linearized_flux, iteration)  # type: ignore[arg-type]
    return None


ITERATIONS: Registry[Iteration] = Registry(
    "iteration", zarantonello=Zarantonello, kacanov=Kacanov, newton=Newton
)
ITERATIONS.register("damped_kacanov", DampedKacanov)  # not reserved: a plugin may have this name


def register_iteration(name: str, iteration: type[Iteration]) -> None:
    """Make an iteration known to `solve`, the command line and the workflow."""
    if not (isinstance(iteration, type) and issubclass(iteration, Iteration)):
        raise InputError(f"iteration '{name}' must be a subclass of ilgpipe.Iteration")
    ITERATIONS.register(name, iteration)
