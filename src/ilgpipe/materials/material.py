"""A material law that does not depend on the position, and a mixture of laws by region."""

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
from ilgpipe.materials.formula import DIFFERENCE_STEP, LawFormula
from ilgpipe.materials.potential import Potential, inverse_law
from ilgpipe.materials.regularized import JumpSmoothing, Regularized
from ilgpipe.method.space import Bounds, Regularization
from ilgpipe.timing import timed

# A law that comes from no file is named by its key alone in messages.
DEFAULT_ORIGIN = Origin(key="mu")
# Under this t, a μ′ that is not finite is replaced by 0. μ′ is always multiplied by ∇u twice, so a
# pole at t = 0, as that of μ = 1 + √t, does not count.
NEGLIGIBLE_T = 1e-100
# A jump of the flux at s is smoothed over a width between this share of s and s itself. The lower
# limit keeps the width well above the rounding error of s.
LEAST_SMOOTHING_WIDTH = 1e-9
# The flux curve gets a sample at this relative distance before each jump, so that it stays steep.
BEFORE_JUMP = 1e-12
# A law is singular if μ falls by this factor between t = 0 and this t, which is under any likely t.
SINGULAR_FACTOR, SINGULAR_T = 1e3, 1e-12
# With m = 0, the flux counts as unbounded if it grows by this factor from s = 10¹⁰ to s = 10²⁰.
UNBOUNDED_GROWTH = 1.01
# A smaller m counts as 0, because an error bound that divides by m would leave the range of floats.
LEAST_CONVEXITY = 1e-100


class Material:
    """A material law μ(t), with t = |∇u|², from an expression, a table or a callable on arrays.

    `at_rest` is μ(0), and `law` evaluates the formula without checking the values.
    """

    def __init__(self, mu: Formula, origin: Origin = DEFAULT_ORIGIN, *, tree: Tree = None) -> None:
        self.formula, self.origin = mu, origin
        self.law = LawFormula(mu, tree)
        self.tree = self.law.tree
        self.at_rest = float(self.mu(np.zeros(1))[0])

    def placed(self, at: Array | None) -> "Material":
        """Return the law at the points `at`, which is this law, since it is the same everywhere."""
        return self

    def mu(self, t: Array) -> Array:
        """Return μ(t), or raise an error if a value is not positive and finite."""
        values = self.law.mu(t)
        if values.size and not 0 < values.min() <= values.max() < math.inf:
            self._raise_invalid(t, values, ~((values > 0) & (values < math.inf)))
        return values

    def dmu(self, t: Array) -> Array:
        """Return μ′(t), or raise an error if a value is not finite."""
        values = self.law.dmu(t)
        if not np.isfinite(values).all():
            values = np.where((t < NEGLIGIBLE_T) & ~np.isfinite(values), 0.0, values)
            if (bad := ~np.isfinite(values)).any():
                # If μ ends within the step of the difference quotient, this raises a better error.
                self.mu(t[bad] * (1 + DIFFERENCE_STEP))
                raise ConvergenceError(
                    f"the iteration diverges: μ′ overflows at t = {t[bad][0]:.3g}"
                )
        return values

    @cached_property
    def potential(self) -> Potential:
        """The potential, as a function t ↦ ψ(t) = ½∫₀ᵗ μ."""
        return Potential(self.law.mu, self._features)

    def conjugate(self, tau: Array) -> Array:
        """Return W*(σ), the supremum of σs − ψ(s²) over all s, for tau = σ².

        The flux must grow without bound.
        """
        return self._unit * self._dual_potential(tau / self._unit**2)

    def gradient_size(self, flux: Array) -> Array:
        """Return roughly the |∇u| at which |A(∇u)| equals `flux`.

        The result increases with `flux`, even if the law is not monotone.
        """
        return self._curve.gradient(flux)

    def relaxed(self, floor: Regularization) -> Regularized:
        """Return the regularized law, with μ constant for small t and with a continuous flux.

        μ is constant where A(∇u)·∇u < `floor.density` or t < `floor.t`. A jump of the flux of
        height h is smoothed over the width `floor.density`/h in s, so that the energy density
        changes by an amount of the order of `floor.density`.
        """
        # A bounded flux may not reach the given density, and needs no regularization either.
        least = max(self._curve.floor(floor.density if self.is_coercive else 0.0), floor.t)
        smoothings = tuple(
            JumpSmoothing(
                t,
                height,
                float(np.clip(floor.density / height, LEAST_SMOOTHING_WIDTH * t**0.5, t**0.5)),
            )
            for t, height in self._jumps
        )
        return Regularized(self, least, smoothings)

    @cached_property
    @timed("setup")
    def bounds(self) -> Bounds:
        """The bounds m and M on the slope μ + 2tμ′ of the flux, estimated from samples."""
        return bounds.sampled_bounds(self.law, self._features)

    @cached_property
    def elasticities(self) -> tuple[float, float]:
        """The least and the greatest value of 2tμ′/μ."""
        return bounds.elasticities(self.law, self._features)

    @property
    def is_singular(self) -> bool:
        """True if μ falls by several powers of ten between t = 0 and any t of a likely size."""
        return not self.at_rest < SINGULAR_FACTOR * self.law.mu(np.array([SINGULAR_T]))[0]

    @cached_property
    def is_coercive(self) -> bool:
        """True if the flux grows without bound, so that every load has a solution."""
        early, late = self.law.mu(np.array([1e20, 1e40])) * [1e10, 1e20]
        return self.bounds.m > 0 or (self.bounds.m == 0 and not late < UNBOUNDED_GROWTH * early)

    @cached_property
    def convexity(self) -> float:
        """The modulus of strong convexity of W, or 0 if W is not strongly convex.

        It is m, or the least secant slope of the flux if that is smaller. Unlike slopes, secants
        also show a jump of μ.
        """
        if not self.bounds.m > LEAST_CONVEXITY:
            return 0.0
        return max(min(self.bounds.m, self._least_secant), 0.0)

    @property
    def has_conjugate(self) -> bool:
        """True if W is convex and its conjugate W* is finite."""
        return self.is_coercive and self._least_secant >= 0

    @cached_property
    def _least_secant(self) -> float:
        return bounds.least_secant(self.law, self.potential.breaks)

    @property
    def _unit(self) -> float:
        """The scale of μ in which the conjugate is tabulated."""
        return self.convexity or 1.0

    @cached_property
    def _features(self) -> Array:
        return bounds.narrow_features(self.law)

    @cached_property
    @timed("setup")
    def _curve(self) -> FluxCurve:
        beside = [t * factor for t, _ in self._jumps for factor in (1 - BEFORE_JUMP, 1)]
        return FluxCurve(self.law.mu, distinct(self.potential.breaks, np.array(beside)))

    @cached_property
    def _jumps(self) -> list[tuple[float, float]]:
        return bounds.upward_jumps(self.law, self._features)

    @cached_property
    @timed("setup")
    def _dual_potential(self) -> Potential:
        """The conjugate for the law μ/`_unit`, as a function of σ².

        The conjugate is the potential of the inverse law: W*(σ) = ½∫ f⁻¹(√τ)/√τ dτ over (0, σ²).
        """

        def compliance(tau: Array) -> Array:
            flux = np.sqrt(tau).ravel()
            guess = self._curve.gradient(flux * self._unit)
            sizes = inverse_law(lambda t, _: self.law.mu(t) / self._unit, flux, guess)
            return (sizes / flux).reshape(tau.shape)

        with np.errstate(all="ignore"):
            features = (self.law.mu(self._features) / self._unit) ** 2 * self._features
        return Potential(compliance, features)

    def _raise_invalid(self, t: Array, values: Array, bad: Array) -> NoReturn:
        """Raise the error for an invalid μ, which blames either the iteration or the law."""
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
    """Several laws that act as one. Row i of an argument t belongs to materials[which[i]].

    Each method applies the method of `Material` with the same name to the rows of each law.
    """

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
