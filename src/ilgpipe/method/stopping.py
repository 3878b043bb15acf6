"""When the steps on one mesh may stop."""

import math

from ilgpipe.arrays import Array
from ilgpipe.method.balance import Balance, LocalSpace, is_weighed
from ilgpipe.method.estimators import Estimate, Update
from ilgpipe.method.lower_order import with_lower_order
from ilgpipe.method.noise import noise
from ilgpipe.method.space import GalerkinSpace, dimension_of, squared

# η and the residual sum a dozen rounded fluxes for each element.
SUMMED_NOISE = 20
# The largest residual, as a share of the discretization error, with which a level may end.
RESIDUAL_SHARE = 0.5
# Under this share over ϑ, a further step would gain under 1 % of the energy error.
NEGLIGIBLE_SHARE = 0.1
# A bound may rightly object to so many such steps, since one bad step inflates η.
PATIENCE = 3
# The first iterate stands for the solution's size, unless it is off by more than this factor.
YARDSTICK_FACTOR = 4


class Stopping:
    """The paper's two tests, and one on the residual itself, which no short step can pass."""

    def __init__(self, vartheta: float, upsilon: float, first_norm: float) -> None:
        self._vartheta, self._upsilon = vartheta, upsilon
        self.first_norm = first_norm
        self._on_first_mesh, self._negligible = not first_norm, 0

    def is_met(
        self, space: GalerkinSpace, update: Update, estimate: Estimate, balance: Balance
    ) -> bool:
        is_short = self._is_short(space, update)
        rounding = noise(space, update.new)
        if update.norm <= rounding:  # the paper's tests might never be met
            return balance.is_under(RESIDUAL_SHARE) or _is_noise(
                balance.residual_as_gradient, rounding
            )
        return (
            (is_short or self._needs_no_short_step(space, estimate, balance))
            and self._is_balanced(estimate, balance)
            and balance.is_under(RESIDUAL_SHARE)
        )

    def _is_short(self, space: GalerkinSpace, update: Update) -> bool:
        """‖uⁿ⁺¹ − uⁿ‖ ≤ σ."""
        share = self._upsilon * space.elements ** (-space.degree / dimension_of(space))
        if self._on_first_mesh or update.norm > share * self.first_norm:
            norm = _yardstick(space, update.new)
            if not norm / YARDSTICK_FACTOR <= self.first_norm <= norm * YARDSTICK_FACTOR:
                self.first_norm = norm
        return update.norm <= share * self.first_norm

    def _needs_no_short_step(
        self, space: GalerkinSpace, estimate: Estimate, balance: Balance
    ) -> bool:
        """Past the paper's degree, σ is often far under the error, which a first step removes.

        A second would only show that it is short. With Υ = 10 it would gain about 1 % of the
        error. The residual misses the linear solver's error, so the step must be under η too,
        unless the estimate is a bound and has that error in it.
        Under a hard law a bad step inflates η and all that is measured by it, and only σ tells.
        """
        return (
            space.degree > 1
            and space.bounds.mild
            and (estimate.certificate is not None or balance.step <= balance.discretization)
            and balance.is_under(self._upsilon / 200)
        )

    def _is_balanced(self, estimate: Estimate, balance: Balance) -> bool:
        """discretization > ϑ·linearization, with both in one unit."""
        if not estimate.has_one_unit:
            return balance.discretization > self._vartheta * balance.step
        if estimate.discretization > self._vartheta * estimate.linearization:
            return True
        # Where μ degenerates, rounding can keep the estimator's own part large.
        if not balance.is_under(NEGLIGIBLE_SHARE / self._vartheta):
            return False
        self._negligible += 1
        return self._negligible > (PATIENCE if estimate.certificate else 0)


def _yardstick(space: GalerkinSpace, u: Array) -> float:
    """With b the norm counts an offset in u. Under a hard law no other test makes up for that."""
    if not (with_lower_order(space) and is_weighed(space)):
        return space.norm(u)
    assert isinstance(space, LocalSpace)
    return math.sqrt(space.integrals(lambda law, gradient: [squared(gradient)], u)[0])


def is_exact(space: GalerkinSpace, u: Array, balance: Balance) -> bool:
    """Whether η and the residual are both at rounding level. NaN is not."""
    rounding = noise(space, u)
    return _is_noise(balance.error_as_gradient, rounding) and _is_noise(
        balance.residual_as_gradient, rounding
    )


def _is_noise(size: float, rounding: float) -> bool:
    return size <= SUMMED_NOISE * rounding < math.inf
