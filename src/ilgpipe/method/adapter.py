"""Adapts a plugin's space to `FullSpace`.

A plugin's space meets `GalerkinSpace`, and may add any of the optional protocols in balance.py,
lower_order.py and duality.py. This module finds out which, so that the loop's parts need not ask.
"""

import math
from typing import Any, cast

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.method.algebraic import LinearSystem
from ilgpipe.method.balance import LocalSpace
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.duality import DualSpace, EnclosingSpace, Gap, lowest_order_gap
from ilgpipe.method.full_space import FullSpace, rounding_level
from ilgpipe.method.space import Coefficient, GalerkinSpace, Regularization, squared


def complete(space: GalerkinSpace) -> FullSpace:
    """Return the space itself if it is a `FullSpace`, and else an adapter around it."""
    return space if isinstance(space, FullSpace) else cast(FullSpace, PluginSpace(space))


class PluginSpace:
    """A plugin's space, with the methods of `FullSpace`, which describes each of them.

    What is not defined here is the plugin's own method of the same name.
    """

    has_linear_terms = True

    def __init__(self, space: Any) -> None:
        self.as_given = space
        self.spatial_dimension = int(getattr(space, "spatial_dimension", 2))
        self.regions = getattr(space, "regions", None)
        self.is_local = isinstance(space, LocalSpace)
        self._has_lower_order = getattr(space, "has_lower_order", False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.as_given, name)

    def linearized(self, coefficient: Coefficient, at: Array) -> LinearSystem:
        space = self.as_given
        weight = space.weight_of(coefficient, at) if self._has_lower_order else 1.0
        return LinearSystem(lambda load, tol: space.solve(coefficient, at, load, tol), weight)

    def residual_indicators(self, q: DiscreteFlux, weights: Array | None = None) -> Array:
        space = self.as_given
        if self._has_lower_order and q.terms:
            space = space.holding(q.terms.z)
        if weights is None:
            return space.indicators(q.flux, *q.functions)
        return space.weighted_indicators(weights, q.flux, *q.functions)

    @property
    def energy_bound(self) -> "PluginBound":
        return PluginBound(self.as_given, has_lower_order=self._has_lower_order)

    def gradient_norm(self, v: Array) -> float:
        if not self._has_lower_order:
            return self.as_given.norm(v)
        return math.sqrt(self.as_given.integrals(lambda law, gradient: [squared(gradient)], v)[0])

    def lower_order_square(self, v: Array) -> float:
        return max(float(v @ self.as_given.lower_order(v)), 0.0) if self._has_lower_order else 0.0

    def linearization_error_of_terms(self, u: Array, terms: LinearizedTerms) -> float:
        return self.lower_order_square(u - terms.z)

    def rounding_level(self, u: Array) -> float:
        if hasattr(self.as_given, "basis_squares"):
            return rounding_level(self.as_given.basis_squares(u))
        # A Lagrange basis function in the plane has ‖∇v‖² ≈ 1.
        return rounding_level(np.einsum("i,i", u, u))

    def regularized(self, regularization: Regularization) -> FullSpace:
        return complete(self.as_given.relaxed(regularization))

    def junction_factors(self, weights: Array) -> Array | float:
        return self.as_given.emphasis(weights)


class PluginBound:
    """The `EnergyBound` of a plugin's space that is an `EnclosingSpace` or a `DualSpace`."""

    def __init__(self, space: Any, *, has_lower_order: bool) -> None:
        self._space, self._has_lower_order = space, has_lower_order
        self.obstacles = getattr(space, "uncovered", ())

    def gap(self, q: DiscreteFlux, u: Array) -> Gap:
        space = self._space
        if isinstance(space, EnclosingSpace):
            z = q.terms.z if self._has_lower_order and q.terms else None
            return space.duality_gap(q.flux, q.functions, z, u)
        if isinstance(space, DualSpace):
            return lowest_order_gap(space, q.flux, q.functions, u)
        raise InputError(f"the guaranteed estimator needs {type(space).__name__}.equilibrate")
