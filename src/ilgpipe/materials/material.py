"""Material laws: μ, μ′, the potential ψ and its conjugate, and the bounds m and M."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import ConvergenceError, Origin
from ilgpipe.expressions.fields import Formula
from ilgpipe.expressions.trees import Tree
from ilgpipe.materials import bounds
from ilgpipe.materials.curve import FluxCurve
from ilgpipe.materials.formula import LawFormula
from ilgpipe.materials.potential import Potential, inverse_law
from ilgpipe.materials.regularized import Ramp, Regularized
from ilgpipe.method.space import Bounds, Regularization
from ilgpipe.timing import timed

UNFILED = Origin(key="mu")


class Material:
    """μ(t), from an expression in t, a table or a callable on arrays."""

    def __init__(self, mu: Formula, origin: Origin = UNFILED, *, tree: Tree = None) -> None:
        self.formula, self.origin = mu, origin
        self.law = LawFormula(mu, tree)
        self.tree = self.law.tree
        self.at_rest = float(self.mu(np.zeros(1))[0])

    def placed(self, at: Array | None) -> "Material":
        """It is the same everywhere."""
        return self

    def mu(self, t: Array) -> Array:
        values = self.law.mu(t)
        if values.size and not 0 < values.min() <= values.max() < math.inf:
            self._refuse(t, values, ~((values > 0) & (values < math.inf)))
        return values

    def dmu(self, t: Array) -> Array:
        values = self.law.dmu(t)
        if not np.isfinite(values).all():
            # μ′ is always multiplied by ∇u twice, so for μ = 1 + √t its pole at 0 does not count.
            values = np.where((t < 1e-100) & ~np.isfinite(values), 0.0, values)
            if (bad := ~np.isfinite(values)).any():
                self.mu(t[bad] * (1 + 1e-5))  # which says why, if μ ends there
                raise ConvergenceError(
                    f"the iteration diverges: μ′ overflows at t = {t[bad][0]:.3g}"
                )
        return values

    @cached_property
    def potential(self) -> Potential:
        """t ↦ ψ(t) = ½∫₀ᵗ μ."""
        return Potential(self.law.mu, self._features)

    def conjugate(self, tau: Array) -> Array:
        """|σ|² ↦ sup |σ|s − ψ(s²) over all s. It needs a flux that grows without bound."""
        return self._unit * self._dual_potential(tau / self._unit**2)

    def gradient_size(self, flux: Array) -> Array:
        """Roughly the |∇u| that has this |A(∇u)|. It grows with it, whatever the law."""
        return self._curve.gradient(flux)

    def relaxed(self, floor: Regularization) -> Regularized:
        """With μ constant under the floor, and jumps spread out at the cost of its density."""
        # A bounded flux reaches no given density, and needs no relaxation either.
        least = max(self._curve.floor(floor.density if self.is_coercive else 0.0), floor.t)
        ramps = tuple(
            Ramp(t, height, float(np.clip(floor.density / height, 1e-9 * t**0.5, t**0.5)))
            for t, height in self._jumps
        )
        return Regularized(self, least, ramps)

    @cached_property
    @timed("setup")
    def bounds(self) -> Bounds:
        return bounds.sampled_bounds(self.law, self._features)

    @cached_property
    def elasticities(self) -> tuple[float, float]:
        """The least and the greatest 2tμ′/μ."""
        return bounds.elasticities(self.law, self._features)

    @property
    def is_singular(self) -> bool:
        """Whether μ falls by many powers of ten before t is of any likely size."""
        return not self.at_rest < 1e3 * self.law.mu(np.array([1e-12]))[0]

    @cached_property
    def is_coercive(self) -> bool:
        """Whether the flux grows without bound, so that every load has a solution."""
        early, late = self.law.mu(np.array([1e20, 1e40])) * [1e10, 1e20]
        return self.bounds.m > 0 or (self.bounds.m == 0 and not late < 1.01 * early)

    @cached_property
    def convexity(self) -> float:
        """m, checked against the flux's secants, which also see a jump of μ. At least 0."""
        if not self.bounds.m > 1e-100:  # or the bound is out of the floats' range
            return 0.0
        return max(min(self.bounds.m, self._least_secant), 0.0)

    @property
    def has_conjugate(self) -> bool:
        """Whether W is convex, and W* finite."""
        return self.is_coercive and self._least_secant >= 0

    @cached_property
    def _least_secant(self) -> float:
        return bounds.least_secant(self.law, self.potential.breaks)

    @property
    def _unit(self) -> float:
        return self.convexity or 1.0

    @cached_property
    def _features(self) -> Array:
        return bounds.narrow_features(self.law)

    @cached_property
    @timed("setup")
    def _curve(self) -> FluxCurve:
        beside = [t * factor for t, _ in self._jumps for factor in (1 - 1e-12, 1)]
        return FluxCurve(self.law.mu, distinct(self.potential.breaks, np.array(beside)))

    @cached_property
    def _jumps(self) -> list[tuple[float, float]]:
        return bounds.upward_jumps(self.law, self._features)

    @cached_property
    @timed("setup")
    def _dual_potential(self) -> Potential:
        """The conjugate is the potential of the inverse law, here in a unit of μ."""

        def compliance(tau: Array) -> Array:
            flux = np.sqrt(tau).ravel()
            guess = self._curve.gradient(flux * self._unit)
            sizes = inverse_law(lambda t, _: self.law.mu(t) / self._unit, flux, guess)
            return (sizes / flux).reshape(tau.shape)

        with np.errstate(all="ignore"):
            features = (self.law.mu(self._features) / self._unit) ** 2 * self._features
        return Potential(compliance, features)

    def _refuse(self, t: Array, values: Array, bad: Array) -> NoReturn:
        if not np.isfinite(t).all():
            raise ConvergenceError("the iteration diverges: the gradient is not finite")
        where, value = float(t[bad][0]), values[bad][0]
        if where > 0 and self.law.overflows(where):
            raise ConvergenceError(
                f"the iteration diverges: a step went to t = {where:.3g}, "
                "where μ is out of the range of floating point"
            )
        raise self.origin.error(
            f"μ must be positive and finite, but is {value:.6g} at t = {where:.6g}"
        )


class Mixture:
    """Several materials. `which` gives the material along the first axis of t."""

    def __init__(self, materials: Sequence[Any], which: Array) -> None:
        self._which = which
        self._pieces = [(material, which == index) for index, material in enumerate(materials)]

    def mu(self, t: Array) -> Array:
        return self._each("mu", t)

    def dmu(self, t: Array) -> Array:
        return self._each("dmu", t)

    def potential(self, t: Array) -> Array:
        return self._each("potential", t)

    def conjugate(self, tau: Array) -> Array:
        return self._each("conjugate", tau)

    def gradient_size(self, flux: Array) -> Array:
        return self._each("gradient_size", flux)

    @property
    def is_coercive(self) -> bool:
        return all(material.is_coercive for material, _ in self._pieces)

    def relaxed(self, floor: Regularization) -> "Mixture":
        return Mixture([material.relaxed(floor) for material, _ in self._pieces], self._which)

    def _each(self, name: str, t: Array) -> Array:
        result = np.empty(t.shape)
        for material, members in self._pieces:
            result[members] = getattr(material, name)(t[members])
        return result
