"""Convex duality: what it needs from a space, and the gap that bounds the error.

With W(∇u) = ψ(|∇u|²), its conjugate W*, and any σ in equilibrium with the load,
H(u) − H(u*) ≤ ∫ W(∇u) + W*(σ) − σ·∇u. docs/beyond.md has the derivation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.space import Flux, Law, dot, squared

# W and W* are known to 10⁻¹³, and the gap is what is left when they cancel.
ROUNDED_UP = 1 + 1e-12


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
    """What a Galerkin space of degree 1 must add for a guaranteed bound.

    Any space may instead list under `uncovered` why it has none for its problem.
    """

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


def gap_and_distances(
    m: float, law: ConvexLaw, sigma: LocalFlux, q: Array, gradient: Array
) -> list[Array]:
    """The means of W(∇u) + W*(σ) − σ·∇u ≥ 0, of |σ − q|²/μ and of |q − A(∇u)|²/μ.

    For m = 0 those of |σ|² and |σ|²/μ follow.
    """
    t = squared(gradient)
    mu = law.mu(t)
    a = mu * gradient
    if m > 0:
        energies = law.potential(t) + sigma.mean_of(law.conjugate)
        gap = np.maximum(ROUNDED_UP * energies - dot(sigma.mean, gradient), 0)
        # W* curves by at most 1/m. That gives a second bound, which does not cancel.
        gap = np.fmin(gap, sigma.distance(a) / (2 * m))
        sizes = []
    else:  # W* may not exist, so we take the gap of the linear problem with this μ
        tau = sigma.distance(0 * q)
        if hasattr(law, "gradient_size"):  # or with μ at the size of σ, where it would degenerate
            size = np.sqrt(tau)
            mu = np.maximum(mu, size / np.maximum(law.gradient_size(size), 1e-150))
        gap, sizes = sigma.distance(a) / (2 * mu), [tau, tau / mu]
    return [gap, sigma.distance(q) / mu, squared(q - a) / mu, *sizes]


def error_bound(gap: float, oscillation: float, m: float) -> float:
    """The largest e with (m/2) e² ≤ gap + oscillation·e."""
    return (oscillation + math.sqrt(oscillation**2 + 2 * m * gap)) / m
