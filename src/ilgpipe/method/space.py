"""`GalerkinSpace`, which is all that the method needs from a discretization, and the law.

The equation is −div A(∇u) + r(u) = g, with the flux A(∇u) = μ(|∇u|²)∇u and any lower-order terms r.
Its residual F(u) is the derivative of the energy H(u).

A *function* is a vector of coefficients. A *gradient* holds values at points that the space
chooses: its first axis is the space dimension, and the other axes count the points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ilgpipe.arrays import Array

# The largest M/m of a mild law. It covers the paper's three laws, and up to this ratio an error
# in the flux costs about the same energy wherever it occurs. Any other law is called hard.
LARGEST_MILD_RATIO = 8
# m and M are sampled, so a bound that is exactly 1 comes out as 1 only within this.
BOUND_ROUNDING = 1e-9


class Law(Protocol):
    """The material law at a set of points, as a function of t = |∇u|²."""

    def mu(self, t: Array) -> Array:
        """Return μ(t)."""

    def dmu(self, t: Array) -> Array:
        """Return the derivative μ′(t)."""


@dataclass(frozen=True)
class Bounds:
    """The infimum m and the supremum M of the flux's slope μ(t) + 2tμ′(t), and whether μ′ ≤ 0."""

    m: float
    M: float
    decreasing: bool

    @property
    def hold(self) -> bool:
        """True if the paper's basic assumption 0 < m ≤ M < ∞ is met."""
        return self.m > 0 and math.isfinite(self.M)

    @property
    def mild(self) -> bool:
        """True if M/m is so small that one number can stand for the stiffness everywhere."""
        return self.hold and LARGEST_MILD_RATIO * self.m >= self.M

    @property
    def unit(self) -> float:
        """The stiffness s of a mild law: the paper's 1 if that lies in [m, M], and else √(mM)."""
        has_one = self.m <= 1 + BOUND_ROUNDING and self.M >= 1 - BOUND_ROUNDING
        return 1.0 if has_one else math.sqrt(self.m * self.M)

    @property
    def mean_slope(self) -> float:
        """A positive number s_b in [m, M], for any law. It scales the norm's lower-order part."""
        return (max(self.m, 0.0) + self.M) / 2 if math.isfinite(self.M) else max(self.m, 1.0)


class Regularization(NamedTuple):
    """A regularized law has a constant μ wherever A(∇u)·∇u < `density` or |∇u|² < `t`."""

    density: float
    t: float


Floor = Regularization
"""The name under which released plugins know it."""

Coefficient = Callable[[Law, Array], Array | float]
"""A function coefficient(law, gradient) for C: a multiple of I, or a symmetric (d, d, ...)."""

Flux = Callable[..., Array]
"""A function flux(law, *gradients) that returns a vector field q at the same points."""

Prolongation = Callable[[Array], Array]
"""A function from the coefficients on a space to those of the same function on a finer space."""


class GalerkinSpace(Protocol):
    """A discretization of the equation that can be refined.

    It may also have `spatial_dimension`, the d of its domain. Without that, d is 2.
    """

    @property
    def elements(self) -> int:
        """The number |T| of elements, each of which has one indicator."""

    @property
    def dofs(self) -> int:
        """The number of free unknowns."""

    @property
    def degree(self) -> int:
        """The degree p, so that |T|^(−p/d) is the expected rate of the error."""

    @property
    def bounds(self) -> Bounds:
        """The bounds m and M of the law."""

    def initial_guess(self, inherited: Array | None) -> Array:
        """Return u⁰, or else the inherited function, with this space's Dirichlet values."""

    def residual(self, u: Array) -> Array:
        """Return ⟨F(u), v⟩ for each basis function v."""

    def solve(self, coefficient: Coefficient, at: Array, load: Array, accuracy: float) -> Array:
        """Return the w with ∫ C(∇at) ∇w·∇v = load(v), to a relative `accuracy` or better."""

    def norm(self, v: Array) -> float:
        """Return ‖∇v‖ in L², with the terms of lower order if there are any."""

    def energy(self, u: Array) -> float:
        """Return H(u)."""

    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        """Return H(u) − H(v), summed as local differences, and a bound on its rounding error."""

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        """Return the residual indicators η_K² of q = flux(law, *gradients of the functions)."""

    def error(self, u: Array) -> float | None:
        """Return ‖∇(u* − u)‖, or None if the exact solution u* is not known."""

    def refinable(self, indicators: Array) -> Array:
        """Return the indicators, with zero for elements that cannot be refined any further."""

    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        """Return a larger space, and the inclusion of this space in it."""


def dot(a: Array, b: Array) -> Array:
    """Return the dot product of two vector fields, at each point."""
    return np.einsum("i...,i...->...", a, b)


def squared(gradient: Array) -> Array:
    """Return t = |∇u|² at each point."""
    return dot(gradient, gradient)


def flux(law: Law, gradient: Array) -> Array:
    """Return A(∇u) = μ(|∇u|²)∇u at each point."""
    return law.mu(squared(gradient)) * gradient


def identity(law: Law, gradient: Array) -> float:
    """Return C = 1, the coefficient whose linear system is that of the inner product."""
    return 1.0


def times(coefficient: Array | float, gradient: Array) -> Array:
    """Return C∇w at each point, for a C that is a scalar or a matrix."""
    if np.ndim(coefficient) > gradient.ndim:
        return np.einsum("ij...,j...->i...", coefficient, gradient)
    return coefficient * gradient
