"""A posteriori estimators. Each starts from a flux q with ∫ q·∇v = ∫ g v for all discrete v."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.method.certificate import Certificate
from ilgpipe.method.duality import ROUNDING, DualSpace, EnclosingSpace, lowest_order_gap
from ilgpipe.method.lower_order import holding, stiffness, with_lower_order
from ilgpipe.method.registry import Registry
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Flux,
    GalerkinSpace,
    Law,
    Regularization,
    flux,
    identity,
    times,
)

# The relative accuracy of a linear solve whose result is recorded as it is.
ACCURACY = 1e-4
# η is at least about this many times the error in the flux, at degree 1 in the plane.
LOOSENESS = 3.0

Constants = Callable[[Bounds, float], tuple[float, float]]
"""An iteration's (α, β), from m and M and its δ."""


@dataclass(frozen=True)
class Update:
    """One step: new = old + δw, where w was solved for with C = coefficient(∇at)."""

    old: Array
    new: Array
    w: Array
    delta: float
    coefficient: Coefficient
    at: Array
    norm: float
    floor: Regularization | None = None
    """The step saw the law relaxed by this."""
    mismatch: float = math.inf
    """A bound on ‖q − A(∇uⁿ⁺¹)‖ that costs nothing."""
    shortcut: Flux | None = None
    """A(∇old) + C∇w from these two gradients, if there is a quicker way than through C."""
    weight: float = 1.0
    """The factor on the terms of lower order in the step's matrix."""


@dataclass(frozen=True)
class Estimate:
    indicators: Array
    """η_K²."""
    linearization: float
    per_flux: float
    """The factor by which an error in the flux enters η."""
    certificate: Certificate | None = None
    has_one_unit: bool = True
    """Whether the two parts have the same unit."""
    energy: float | None = None
    """H(u), rounded up, if it is known better than the space knows it."""

    @cached_property
    def discretization(self) -> float:
        return math.sqrt(self.indicators.sum())

    @property
    def total(self) -> float:
        return self.discretization + self.linearization


class Estimator(ABC):
    label: ClassVar[str] = ""
    certifies: ClassVar[bool] = False
    """Whether its estimates come with a certificate."""
    step_accuracy: ClassVar[float] = ACCURACY
    """How accurately the step must be solved for, so that the estimate does not notice."""

    @abstractmethod
    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        """Without `constants`, the theorem's factors are set to 1."""


@dataclass(frozen=True)
class Reconstruction:
    """q = flux(law, *gradients of functions), and the linearization part."""

    flux: Flux
    functions: tuple[Array, ...]
    linearization: float
    value: Array | None = None
    """The z whose terms of lower order, with q, balance the load. None without such terms."""


class ResidualEstimator(Estimator):
    """The paper's two: the residual indicators of an elliptic reconstruction."""

    linearization_is_a_flux: ClassVar[bool] = True

    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        q = self.reconstruct(space, update)
        on_eta, on_linearization = 1.0, 1.0
        if constants:
            alpha, beta = constants(space.bounds, update.delta)
            on_eta, on_linearization = self.factors(space.bounds, alpha, beta)
        indicators = holding(space, q.value).indicators(q.flux, *q.functions)
        indicators *= on_eta**2
        has_one_unit = bool(constants) or self.linearization_is_a_flux
        return Estimate(indicators, on_linearization * q.linearization, on_eta, None, has_one_unit)

    @abstractmethod
    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction: ...

    @abstractmethod
    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        """The theorem's factors on the discretization and the linearization part."""


class Linear(ResidualEstimator):
    """The linear elliptic reconstruction: q = A(∇uⁿ) + C∇w."""

    label = "linear"
    linearization_is_a_flux = False

    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        def q(law: Any, old: Array, w: Array, at: Array) -> Array:
            law = law if update.floor is None else law.relaxed(update.floor)
            if update.shortcut:
                return update.shortcut(law, old, w)
            return flux(law, old) + times(update.coefficient(law, at), w)

        value = update.old + update.weight * update.w if with_lower_order(space) else None
        return Reconstruction(q, (update.old, update.w, update.at), update.norm, value)

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return beta / (alpha * bounds.m), (beta + 3 * bounds.M) / bounds.m


class Nonlinear(ResidualEstimator):
    """The nonlinear elliptic reconstruction: q = A(∇uⁿ⁺¹) − ∇ψ_N.

    The paper prints +ψ_N and its L² norm; docs/method.md says why both are misprints.
    """

    label = "nonlinear"
    # ψ_N holds the step's algebraic error, and after a Newton step it is 1000 times smaller than w.
    step_accuracy = 1e-3 * ACCURACY

    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        def q(law: Law, new: Array, psi: Array) -> Array:
            return flux(law, new) - psi

        psi = space.solve(identity, update.new, space.residual(update.new), ACCURACY)
        value = update.new - psi / stiffness(space.bounds) if with_lower_order(space) else None
        return Reconstruction(q, (update.new, psi), space.norm(psi), value)

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return 1 / bounds.m, 1 / bounds.m


class Guaranteed(Estimator):
    """The duality gap of the linear reconstruction's flux, once equilibrated. Not in the paper."""

    label = "guaranteed"
    certifies = True

    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        if doubts := getattr(space, "uncovered", ()):
            return _without_a_bound(space, update, doubts)
        q = Linear().reconstruct(space, update)
        if isinstance(space, EnclosingSpace):
            gap = space.duality_gap(q.flux, q.functions, q.value, update.new)
        elif isinstance(space, DualSpace):
            gap = lowest_order_gap(space, q.flux, q.functions, update.new)
        else:
            raise InputError(f"the guaranteed estimator needs {type(space).__name__}.equilibrate")

        # σ − A(∇u) = (σ − q) + (q − A(∇u)). The two parts share the bound in that ratio.
        discretization, linearization = _shares(gap.bound, gap.discretization, gap.linearization)
        indicators = gap.indicators
        if total := indicators.sum():
            indicators *= discretization * discretization / total
        widening = gap.margin + gap.rounding
        width = None if gap.excess is None else gap.excess + 2 * widening
        floor = 2 * gap.rounding + 2 * ROUNDING * gap.potential  # the excess is rounded up too
        certificate = Certificate(width, gap.doubts, gap.potential, floor)
        return Estimate(
            indicators, linearization, 1 / gap.stiffness, certificate, energy=gap.energy + widening
        )


def _without_a_bound(space: GalerkinSpace, update: Update, doubts: tuple[str, ...]) -> Estimate:
    """The linear estimator, scaled to about the size of the error."""
    estimate, bounds = Linear().estimate(space, update, None), space.bounds
    factor = 1 / (bounds.m if bounds.hold else stiffness(bounds))
    indicators = estimate.indicators * (factor / LOOSENESS) ** 2
    return Estimate(indicators, update.norm, factor, Certificate(None, doubts), has_one_unit=False)


def _shares(whole: float, first: float, second: float) -> tuple[float, float]:
    part = whole * second / (first + second) if second else 0.0
    return whole - part, part


ESTIMATORS: Registry[Estimator] = Registry(
    "estimator", linear=Linear, nonlinear=Nonlinear, guaranteed=Guaranteed
)
