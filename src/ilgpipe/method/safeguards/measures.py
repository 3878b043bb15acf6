"""The sizes that the stopping criteria compare, where one stiffness stands for the whole law.

The flux q = A(∇uⁿ) + C∇w of a step balances the load. So ‖q − A(∇uⁿ⁺¹)‖ bounds the discrete
residual of uⁿ⁺¹ whatever δ was, and it is a flux, as η is. weighted.py has the measure for hard
laws.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.estimators import LEAST_EFFECTIVITY, Estimate
from ilgpipe.method.full_space import FullSpace
from ilgpipe.method.space import Law, flux, identity, squared
from ilgpipe.method.step import Update
from ilgpipe.timing import timed

# The residual's dual norm is only compared with a rough error, so two digits of it are enough.
DUAL_NORM_ACCURACY = 1e-2


class ErrorMeasure(Protocol):
    """The residual, the length and the discretization error of one step, in comparable units."""

    def residual_is_under(self, share: float) -> bool:
        """Return whether the residual is at most this share of the discretization error."""

    @property
    def step(self) -> float:
        """The size of uⁿ⁺¹ − uⁿ, in the unit of `discretization`."""

    @property
    def discretization(self) -> float:
        """The size of η."""

    @property
    def error_as_gradient(self) -> float:
        """The change of ‖∇u‖ that η amounts to."""

    @property
    def residual_as_gradient(self) -> float:
        """The change of ‖∇u‖ that the residual amounts to."""

    @property
    def indicators(self) -> list[Array]:
        """The sets of squared indicators to mark by."""


def least_effectivity(space: FullSpace) -> float:
    """Return about the least ratio of η to the error in the flux, which grows with p and d."""
    return LEAST_EFFECTIVITY * space.degree * space.spatial_dimension / 2


class UniformMeasure:
    """The `ErrorMeasure` for a mild law, in which each size is the L² norm of a flux."""

    def __init__(self, space: FullSpace, update: Update, estimate: Estimate) -> None:
        self._space, self._update = space, update
        self.indicators = [estimate.indicators]
        self.discretization = estimate.discretization / estimate.per_flux
        self._error = self.discretization / (
            1 if estimate.certificate else least_effectivity(space)
        )
        self.step = self._stiffness * update.norm
        self.error_as_gradient = self.discretization / self._stiffness

    def residual_is_under(self, share: float) -> bool:
        allowed = share * self._error
        return allowed < math.inf and (
            self._update.residual_bound <= allowed or self._residual <= allowed
        )

    @property
    def residual_as_gradient(self) -> float:
        return self._residual / self._stiffness

    @cached_property
    @timed("estimate")
    def _residual(self) -> float:
        """‖q − A(∇uⁿ⁺¹)‖, together with the same difference for the equation's terms."""
        space, u, q = self._space, self._update.new, self._update.balanced_flux()

        def mismatch(law: Law, gradient: Array, *others: Array) -> list[Array]:
            return [squared(q.flux(law, *others) - flux(law, gradient))]

        of_terms = space.linearization_error_of_terms(u, self._update.linearized_terms())
        of_terms *= space.bounds.mean_slope
        return math.sqrt(space.integrals(mismatch, u, *q.functions)[0] + of_terms)

    @cached_property
    def _stiffness(self) -> float:
        """The factor from a gradient to a flux."""
        return self._space.bounds.unit


class DualNormMeasure(UniformMeasure):
    """The `ErrorMeasure` for a plugin's space that cannot integrate, under any law."""

    @cached_property
    @timed("estimate")
    def _residual(self) -> float:
        """The dual norm of the residual, which costs a linear solve."""
        space, u = self._space, self._update.new
        return space.norm(space.solve(identity, u, space.residual(u), DUAL_NORM_ACCURACY))

    @cached_property
    def _stiffness(self) -> float:
        """The factor from a gradient to a flux. Under a hard law it is the secant at u."""
        space, u = self._space, self._update.new
        if space.bounds.mild:
            return space.bounds.unit
        work = float(np.einsum("i,i", space.residual(u) - space.residual(0 * u), u))
        return work / space.norm(u) ** 2 if work > 0 else 1.0
