"""The estimators, which split the error into a discretization part and a linearization part.

Each starts from a `DiscreteFlux` q that balances the load on the discrete space. The paper's two
take the residual indicators of q. The guaranteed one makes q balance the load exactly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from ilgpipe.arrays import Array
from ilgpipe.method.adapter import complete
from ilgpipe.method.certificate import Certificate
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.duality import POTENTIAL_ROUNDING
from ilgpipe.method.registry import Registry
from ilgpipe.method.space import Bounds, Flux, GalerkinSpace, Law, flux, identity
from ilgpipe.method.step import Update

# The relative accuracy of a linear solve whose result is recorded as it is, with four digits.
RECORDED_ACCURACY = 1e-4
# At degree 1 in the plane, a residual estimator is at least about this many times the error in
# the flux. This is an observed effectivity and no theorem.
LEAST_EFFECTIVITY = 3.0

Constants = Callable[[Bounds, float], tuple[float, float]]
"""A function constants(bounds, δ) for an iteration's coercivity α and continuity β."""


@dataclass(frozen=True)
class Estimate:
    """An estimator's result for one step."""

    indicators: Array
    """The squared indicators η_K², whose sum is the square of the discretization part."""
    linearization: float
    """The linearization part."""
    per_flux: float
    """The factor by which an error in the flux enters η."""
    certificate: Certificate | None = None
    has_one_unit: bool = True
    """True if the two parts have the same physical unit, so that they can be compared."""
    energy: float | None = None
    """H(u), rounded up, if the estimator knows it better than the space does."""

    @cached_property
    def discretization(self) -> float:
        """The discretization part η."""
        return math.sqrt(self.indicators.sum())

    @property
    def total(self) -> float:
        """The estimate of the whole error."""
        return self.discretization + self.linearization


class Estimator(ABC):
    """The interface of an estimator."""

    label: ClassVar[str] = ""
    certifies: ClassVar[bool] = False
    """True if its estimates come with a certificate."""
    step_accuracy: ClassVar[float] = RECORDED_ACCURACY
    """The accuracy of a step's linear solve at which the estimate no longer depends on it."""

    @abstractmethod
    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        """Estimate the error of `update.new`. Without `constants`, the theorem's factors are 1."""


class Reconstruction(NamedTuple):
    """An elliptic reconstruction: its flux, as in `DiscreteFlux`, and its linearization part."""

    flux: Flux
    functions: tuple[Array, ...]
    linearization: float
    terms: LinearizedTerms | None = None


class ResidualEstimator(Estimator):
    """An estimator of the paper: the residual indicators of an elliptic reconstruction."""

    linearization_is_a_flux: ClassVar[bool] = True

    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        q = self.reconstruct(space, update)
        on_eta, on_linearization = 1.0, 1.0
        if constants:
            alpha, beta = constants(space.bounds, update.delta)
            on_eta, on_linearization = self.factors(space.bounds, alpha, beta)
        indicators = complete(space).residual_indicators(DiscreteFlux(q.flux, q.functions, q.terms))
        indicators *= on_eta**2
        has_one_unit = bool(constants) or self.linearization_is_a_flux
        return Estimate(indicators, on_linearization * q.linearization, on_eta, None, has_one_unit)

    @abstractmethod
    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        """Return the flux q whose indicators are taken."""

    @abstractmethod
    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        """Return the theorem's factors on the discretization and the linearization part."""


class Linear(ResidualEstimator):
    """The linear elliptic reconstruction: q = A(∇uⁿ) + C∇w, and the part ‖uⁿ⁺¹ − uⁿ‖."""

    label = "linear"
    linearization_is_a_flux = False

    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        q = update.balanced_flux()
        return Reconstruction(q.flux, q.functions, update.norm, q.terms)

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return beta / (alpha * bounds.m), (beta + 3 * bounds.M) / bounds.m


class Nonlinear(ResidualEstimator):
    """The nonlinear elliptic reconstruction: q = A(∇uⁿ⁺¹) − ∇ψ_N, and the part ‖∇ψ_N‖.

    ψ_N is the discrete function with ∫ ∇ψ_N·∇v = ⟨F(uⁿ⁺¹), v⟩. The paper prints +ψ_N and its L²
    norm; docs/method.md says why both are misprints.
    """

    label = "nonlinear"
    # ψ_N holds the step's algebraic error, and after a Newton step it is 1000 times smaller than w.
    step_accuracy = 1e-3 * RECORDED_ACCURACY

    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        def q(law: Law, new: Array, psi: Array) -> Array:
            return flux(law, new) - psi

        u = update.new
        psi = space.solve(identity, u, space.residual(u), RECORDED_ACCURACY)
        terms = LinearizedTerms(u, psi, -1 / space.bounds.mean_slope, u)
        return Reconstruction(q, (u, psi), space.norm(psi), terms)

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return 1 / bounds.m, 1 / bounds.m


class Guaranteed(Estimator):
    """A proven bound, from the duality gap of an equilibrated flux σ. It is not in the paper."""

    label = "guaranteed"
    certifies = True

    def estimate(
        self, space: GalerkinSpace, update: Update, constants: Constants | None
    ) -> Estimate:
        bound = complete(space).energy_bound
        if bound.obstacles:
            return _without_a_bound(space, update, bound.obstacles)
        gap = bound.gap(update.balanced_flux(), update.new)

        # σ − A(∇u) = (σ − q) + (q − A(∇u)). The two parts share the bound in that ratio.
        discretization, linearization = _shares(gap.bound, gap.discretization, gap.linearization)
        indicators = gap.indicators
        if total := indicators.sum():
            indicators *= discretization * discretization / total
        widening = gap.margin + gap.rounding
        width = None if gap.excess is None else gap.excess + 2 * widening
        # The excess is rounded up too, by the rounding of the potential and of its conjugate.
        rounding = 2 * gap.rounding + 2 * POTENTIAL_ROUNDING * gap.potential
        certificate = Certificate(width, gap.doubts, gap.potential, rounding)
        return Estimate(
            indicators, linearization, 1 / gap.stiffness, certificate, energy=gap.energy + widening
        )


def _without_a_bound(space: GalerkinSpace, update: Update, doubts: tuple[str, ...]) -> Estimate:
    """Return the linear estimator's result, scaled to about the size of the error."""
    estimate, bounds = Linear().estimate(space, update, None), space.bounds
    factor = 1 / (bounds.m if bounds.hold else bounds.mean_slope)
    indicators = estimate.indicators * (factor / LEAST_EFFECTIVITY) ** 2
    return Estimate(indicators, update.norm, factor, Certificate(None, doubts), has_one_unit=False)


def _shares(whole: float, first: float, second: float) -> tuple[float, float]:
    """Split `whole` in the ratio of `first` to `second`."""
    part = whole * second / (first + second) if second else 0.0
    return whole - part, part


ESTIMATORS: Registry[Estimator] = Registry(
    "estimator", linear=Linear, nonlinear=Nonlinear, guaranteed=Guaranteed
)
