"""What the method needs from a Galerkin space.

A *function* is a vector of coefficients. A *gradient* holds values at points that the space
chooses: its first axis is the space dimension, and the others count the points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ilgpipe.arrays import Array

# The largest M/m of a mild law.
MILD = 8


class Law(Protocol):
    """The material law at a set of points, as a function of t = |∇u|²."""

    def mu(self, t: Array) -> Array: ...

    def dmu(self, t: Array) -> Array: ...


@dataclass(frozen=True)
class Bounds:
    """m and M, the infimum and supremum of μ(t) + 2tμ′(t), and whether μ′ ≤ 0."""

    m: float
    M: float
    decreasing: bool

    @property
    def hold(self) -> bool:
        """Whether the paper's basic assumption 0 < m ≤ M < ∞ is met."""
        return self.m > 0 and math.isfinite(self.M)

    @property
    def mild(self) -> bool:
        """Whether one number can stand for the stiffness everywhere."""
        return self.hold and MILD * self.m >= self.M

    @property
    def unit(self) -> float:
        """That number. The paper takes 1, and so do we wherever 1 lies between m and M."""
        return 1.0 if self.m <= 1 + 1e-9 and self.M >= 1 - 1e-9 else math.sqrt(self.m * self.M)


class Regularization(NamedTuple):
    """A law that is relaxed has a constant μ wherever A(∇u)·∇u or t is under these."""

    density: float
    t: float


Coefficient = Callable[[Law, Array], Array | float]
"""C at each point, from the gradient there: a multiple of I, or a symmetric (d, d, ...) array."""

Flux = Callable[..., Array]
"""q at each point, from the law and the gradients of some functions there."""

Prolongation = Callable[[Array], Array]


class GalerkinSpace(Protocol):
    """It may also have `spatial_dimension`, the d of its domain. Without that, d is 2."""

    @property
    def elements(self) -> int:
        """|T|, the number of indicators."""

    @property
    def dofs(self) -> int:
        """The number of free unknowns."""

    @property
    def degree(self) -> int:
        """p, where |T|^(−p/d) is the expected rate."""

    @property
    def bounds(self) -> Bounds: ...

    def initial_guess(self, inherited: Array | None) -> Array:
        """u⁰, or else the coarser space's solution, with this space's Dirichlet values."""

    def residual(self, u: Array) -> Array:
        """⟨F(u), v⟩ for each basis function v."""

    def solve(self, coefficient: Coefficient, at: Array, load: Array, accuracy: float) -> Array:
        """The w with ∫ C(∇at) ∇w·∇v = load(v), to a relative `accuracy` or better."""

    def norm(self, v: Array) -> float:
        """‖∇v‖ in L², with any terms of lower order."""

    def energy(self, u: Array) -> float:
        """H(u)."""

    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        """H(u) − H(v), summed as local differences, and a bound on its rounding error."""

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        """η_K² for q = flux(law, *gradients of the functions)."""

    def error(self, u: Array) -> float | None:
        """‖u* − u‖, if u* is known."""

    def refinable(self, indicators: Array) -> Array:
        """The indicators, with zero for elements that cannot be refined any further."""

    def refine(self, marked: Array) -> tuple["GalerkinSpace", Prolongation]:
        """A larger space, and the inclusion of this one in it."""


def dimension_of(space: GalerkinSpace) -> int:
    return int(getattr(space, "spatial_dimension", 2))


def dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def squared(gradient: Array) -> Array:
    """t = |∇u|²."""
    return dot(gradient, gradient)


def flux(law: Law, gradient: Array) -> Array:
    """A(∇u) = μ(|∇u|²)∇u."""
    return law.mu(squared(gradient)) * gradient


def identity(law: Law, gradient: Array) -> float:
    """The coefficient of the inner product."""
    return 1.0


def times(coefficient: Array | float, gradient: Array) -> Array:
    """C∇w."""
    if np.ndim(coefficient) > gradient.ndim:
        return np.einsum("ij...,j...->i...", coefficient, gradient)
    return coefficient * gradient
