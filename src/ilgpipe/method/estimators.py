"""A posteriori estimators. Each is a Galerkin-orthogonal flux q and a linearization part."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ilgpipe.arrays import Array
from ilgpipe.method.registry import Registry
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Flux,
    GalerkinSpace,
    Law,
    flux,
    identity,
    times,
)

# The relative accuracy of a linear solve whose result is recorded as it is.
ACCURACY = 1e-4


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


@dataclass(frozen=True)
class Reconstruction:
    """q = flux(law, *gradients of functions), and the linearization part."""

    flux: Flux
    functions: tuple[Array, ...]
    linearization: float


class Estimator(ABC):
    label: ClassVar[str] = ""
    step_accuracy: ClassVar[float] = ACCURACY
    """How accurately the step must be solved for, so that the estimate does not notice."""

    @abstractmethod
    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction: ...

    @abstractmethod
    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        """The theorem's factors on the discretization and the linearization part."""


class Linear(Estimator):
    """The linear elliptic reconstruction: q = A(∇uⁿ) + C∇w."""

    label = "linear"

    def reconstruct(self, space: GalerkinSpace, update: Update) -> Reconstruction:
        def q(law: Law, old: Array, w: Array, at: Array) -> Array:
            return flux(law, old) + times(update.coefficient(law, at), w)

        return Reconstruction(q, (update.old, update.w, update.at), update.norm)

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return beta / (alpha * bounds.m), (beta + 3 * bounds.M) / bounds.m


class Nonlinear(Estimator):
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
        return Reconstruction(q, (update.new, psi), space.norm(psi))

    def factors(self, bounds: Bounds, alpha: float, beta: float) -> tuple[float, float]:
        return 1 / bounds.m, 1 / bounds.m


ESTIMATORS: Registry[Estimator] = Registry("estimator", linear=Linear, nonlinear=Nonlinear)
