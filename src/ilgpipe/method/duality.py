"""Convex duality: what it needs from a space, and the gap that bounds the error.

With W(∇u) = ψ(|∇u|²), its conjugate W*, and any σ in equilibrium with the load,
H(u) − H(u*) ≤ ∫ W(∇u) + W*(σ) − σ·∇u. docs/bound.md has the derivation.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.space import Flux, Law, dot, squared

# W and W* come from tables that are good to 10⁻¹³, and the gap is what is left when they cancel.
ROUNDING = 2.5e-13
# That of a sum of products, as a share of their sizes.
SUM_ROUNDING = 1e-14
# At degree 1 the gap is a few times the error of H(u), so this many roundings leave no doubt.
FAR_FROM_ROUNDING = 1e5
# ‖v − v̄‖_K ≤ POINCARE h_K ‖∇v‖_K and ‖v − v̄‖_E ≤ TRACE h_K √(|E|/|K|) ‖∇v‖_K.
POINCARE = 1 / math.pi
TRACE = math.sqrt(POINCARE**2 + POINCARE)
# The largest share of the enclosure that may be a margin for data between all samples.
LARGEST_MARGIN = 0.05
UNCERTAIN_LOAD = "the data have jumps or features too fine to be integrated to this accuracy"


class PassingDoubt(str):
    """One that refinement lifts."""


class Gap(NamedTuple):
    """energy − excess ≤ H(u*) ≤ energy, up to `margin` and `rounding` at either end."""

    energy: float
    excess: float | None
    """None without convexity."""
    margin: float
    """For quadrature."""
    rounding: float
    """And whatever else no refinement lessens."""
    potential: float
    """∫ ψ."""
    bound: float
    """On ‖u* − u‖. For m = 0 it is an estimate."""
    stiffness: float
    """m, or else a mean of μ."""
    indicators: Array
    """Up to a common factor, η_K²."""
    discretization: float
    linearization: float
    """The sizes of σ − q and of q − A(∇u), as ‖·/√μ‖."""
    doubts: tuple[str, ...]


@runtime_checkable
class EnclosingSpace(Protocol):
    """A Galerkin space that finds its own gap, at any degree."""

    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        """For q = flux(law, *gradients of the functions), which with z balances the load."""


class ConvexLaw(Law, Protocol):
    def potential(self, t: Array) -> Array:
        """W(∇u), from t = |∇u|²."""

    def conjugate(self, tau: Array) -> Array:
        """W*(σ) = sup σ·ξ − W(ξ) over all ξ, from τ = |σ|²."""


class LocalFlux(NamedTuple):
    """σ on some elements, and |σ|² at the points of a quadrature rule on each."""

    mean: Array
    variance: Array
    squares: Array
    weights: Array

    def distance(self, constant: Array) -> Array:
        """The mean of |σ − constant|²."""
        return squared(self.mean - constant) + self.variance

    def mean_of(self, f: Callable[[Array], Array]) -> Array:
        """The mean of f(|σ|²)."""
        return np.einsum("ep,p", f(self.squares), self.weights)


Means = Callable[[ConvexLaw, LocalFlux, Array, Array], list[Array]]
"""Some means over each element, from the law, σ, q and ∇u there."""


class EquilibratedFlux(Protocol):
    """A σ near q whose divergence is the mean of −g on each element, and likewise for g_N."""

    @property
    def oscillation(self) -> Array:
        """osc_K², such that the load that σ misses is at most Σ osc_K ‖∇v‖_K for every v."""

    @property
    def misfit(self) -> Array:
        """For each element, an estimate of the squared error that the Dirichlet data cause."""

    @property
    def algebraic(self) -> float:
        """The size, as ‖·/√μ‖, of the part of σ that makes up for the inexact linear solve."""

    def integrals(self, means: Means) -> Array:
        """Each of these means times the element's size."""


@runtime_checkable
class DualSpace(Protocol):
    """What a Galerkin space of degree 1 may add instead, for `lowest_order_gap`."""

    def convexity(self) -> float:
        """m, or 0 if the energy is not known to be strongly convex."""

    def doubts(self, u: Array) -> tuple[str, ...]:
        """The assumptions of the bound that fail, in words."""

    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        """For q = flux(law, *gradients of the functions), in the norm ‖·/√μ(|∇u|²)‖."""


@runtime_checkable
class SurveyedSpace(Protocol):
    def load_error(self, u: Array) -> tuple[float, float]:
        """What its quadrature leaves out of ∫ g u + ∫ g_N u, and how far that may be off."""


def lowest_order_gap(
    space: Any, flux: Flux, functions: tuple[Array, ...], u: Array, rounding: float = 0.0
) -> Gap:
    """For a Galerkin space that is a `DualSpace`. `rounding` is that of its data."""
    sigma, convexity = space.equilibrate(flux, functions, u), space.convexity()
    if m := convexity:
        gaps, stored, to_q, to_flux = sigma.integrals(partial(_by_duality, m))
        potential = float(stored.sum())
    else:  # only a unit is left to choose: the mean stiffness
        gaps, squares, work, to_q, to_flux = sigma.integrals(_with_frozen_law)
        m, potential = float(squares.sum() / work.sum()) if work.any() else 1.0, 0.0

    gap, oscillation = float(gaps.sum()), math.sqrt(sigma.oscillation.sum())
    bound = error_bound(gap, oscillation, m) + math.sqrt(sigma.misfit.sum())
    missed, margin = space.load_error(u) if isinstance(space, SurveyedSpace) else (0.0, 0.0)
    doubts, energy = space.doubts(u), space.energy(u) - missed
    if margin > LARGEST_MARGIN * (gap + oscillation * bound):
        margin, doubts = 0.0, doubts or (UNCERTAIN_LOAD,)
    rounding += ROUNDING * (potential + abs(energy))
    return Gap(
        energy=energy,
        excess=gap + oscillation * bound if convexity else None,
        margin=margin,
        rounding=0.0 if gap > FAR_FROM_ROUNDING * rounding else rounding,
        potential=potential,
        bound=bound,
        stiffness=m,
        indicators=2 * gaps / m + sigma.oscillation / m**2 + sigma.misfit,
        discretization=math.sqrt(to_q.sum()) + oscillation / math.sqrt(m),
        linearization=math.sqrt(to_flux.sum()) + sigma.algebraic,
        doubts=doubts,
    )


def _by_duality(
    m: float, law: ConvexLaw, sigma: LocalFlux, q: Array, gradient: Array
) -> list[Array]:
    """The means of W(∇u) + W*(σ) − σ·∇u ≥ 0 and of W(∇u), and the distances."""
    t = squared(gradient)
    mu, stored = law.mu(t), law.potential(t)
    a, energies = mu * gradient, stored + sigma.mean_of(law.conjugate)
    gap = np.maximum((1 + 4 * ROUNDING) * energies - dot(sigma.mean, gradient), 0)
    # W* curves by at most 1/m. That gives a second bound, which does not cancel.
    return [np.fmin(gap, sigma.distance(a) / (2 * m)), stored, *_distances(sigma, q, a, mu)]


def _with_frozen_law(law: ConvexLaw, sigma: LocalFlux, q: Array, gradient: Array) -> list[Array]:
    """Where W* may not exist: the gap of the linear problem, |σ|², |σ|²/μ, and the distances."""
    mu, tau = law.mu(squared(gradient)), sigma.distance(0 * q)
    a = mu * gradient
    if hasattr(law, "gradient_size"):  # μ at the size of σ, where it would degenerate
        size = np.sqrt(tau)
        mu = np.maximum(mu, size / np.maximum(law.gradient_size(size), 1e-150))
    return [sigma.distance(a) / (2 * mu), tau, tau / mu, *_distances(sigma, q, a, mu)]


def _distances(sigma: LocalFlux, q: Array, a: Array, mu: Array) -> list[Array]:
    """The means of |σ − q|²/μ and of |q − A(∇u)|²/μ."""
    return [sigma.distance(q) / mu, squared(q - a) / mu]


def error_bound(gap: float, oscillation: float, m: float) -> float:
    """The largest e with (m/2) e² ≤ gap + oscillation·e."""
    return (oscillation + math.sqrt(oscillation**2 + 2 * m * gap)) / m
