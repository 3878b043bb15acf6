"""One linearization step: solve a(uⁿ; w, v) = −⟨F(uⁿ), v⟩, and set uⁿ⁺¹ = uⁿ + δw."""

import math
from dataclasses import dataclass
from typing import Any

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.method.adapter import complete
from ilgpipe.method.algebraic import AlgebraicSolver
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.iterations import Iteration, largest_mismatch, linearized_flux
from ilgpipe.method.space import Coefficient, Flux, GalerkinSpace, Regularization, flux, times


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
    """The length ‖new − old‖ of the step."""
    regularization: Regularization | None = None
    """The regularization of the law in this step, if there was any."""
    residual_bound: float = math.inf
    """A bound on ‖q − A(∇new)‖, for the q of `balanced_flux`, that needs no quadrature."""
    linearized_flux: Flux | None = None
    """A function for A(∇old) + C∇w from ∇old and ∇w that is quicker than forming C, if any."""
    weight: float = 1.0
    """The factor on the derivative of the equation's terms in the step's matrix."""

    def linearized_terms(self) -> LinearizedTerms:
        """Return the lower-order terms as the step's linear system had them."""
        return LinearizedTerms(self.old, self.w, self.weight, self.at)

    def balanced_flux(self) -> DiscreteFlux:
        """Return q = A(∇old) + C∇w, which balances the load whatever δ was."""

        def q(law: Any, old: Array, w: Array, at: Array) -> Array:
            if self.regularization is not None:
                law = law.relaxed(self.regularization)
            if self.linearized_flux:
                return self.linearized_flux(law, old, w)
            return flux(law, old) + times(self.coefficient(law, at), w)

        return DiscreteFlux(q, (self.old, self.w, self.at), self.linearized_terms())


def take_step(
    space: GalerkinSpace,
    u: Array,
    iteration: Iteration,
    solver: AlgebraicSolver,
    regularization: Regularization | None = None,
    delta: float | None = None,
) -> Update:
    """Take one step from u. A given `delta` replaces the iteration's own damping."""
    full = complete(space)
    if regularization is not None:
        full = full.regularized(regularization)

    at = iteration.linearization_point(u)
    right_hand_side = -full.residual(u)
    system = full.linearized(iteration.coefficient, at)
    w, weight = solver.solve(system, right_hand_side), system.weight
    del system, right_hand_side  # The matrix is the largest thing in memory.

    length = full.norm(w)
    check_finite(step=length)
    if delta is None:
        delta = float(iteration.damping(full.as_given, u, w))
    norm = abs(delta) * length
    is_bounded = delta > 0 and full.has_linear_terms
    return Update(
        old=u,
        new=u + delta * w,
        w=w,
        delta=delta,
        coefficient=iteration.coefficient,
        at=at,
        norm=norm,
        regularization=regularization,
        residual_bound=(
            norm * largest_mismatch(iteration, full.bounds, delta) if is_bounded else math.inf
        ),
        linearized_flux=linearized_flux(iteration) if at is u else None,
        weight=weight,
    )


def check_finite(**values: float) -> None:
    """Raise a ConvergenceError that names the first of these values that is not finite."""
    for name, value in values.items():
        if not math.isfinite(value):
            raise ConvergenceError(f"the iteration diverges: the {name} is not finite")
