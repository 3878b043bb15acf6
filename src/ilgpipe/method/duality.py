"""Convex duality: the gap that bounds the error, and what a space supplies for it.

Let W(∇u) = ψ(|∇u|²) be the energy density, W* its conjugate, and σ any flux that is in equilibrium
with the load. Then H(u) − H(u*) ≤ ∫ W(∇u) + W*(σ) − σ·∇u. The right side is the duality gap, and
docs/bound.md derives it.

A built-in space has an `EnergyBound`. A plugin's space is an `EnclosingSpace` or a `DualSpace`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.space import Flux, Law, dot, squared

# The relative error of W and W*, which come from tables that are good to 10⁻¹³. The gap is what
# is left when they cancel, so it is rounded up by this.
POTENTIAL_ROUNDING = 2.5e-13
# The rounding error of a sum of products, as a share of the sum of their sizes.
SUM_ROUNDING = 1e-14
# At degree 1 the gap is a few times the error of H(u). If it is over this many times the rounding
# error, it covers that as well.
FAR_FROM_ROUNDING = 1e5
# On a convex K, ‖v − v̄‖_K ≤ POINCARE h_K ‖∇v‖_K. On its side E, ‖v − v̄‖_E is at most
# TRACE h_K √(|E|/|K|) ‖∇v‖_K.
POINCARE = 1 / math.pi
TRACE = math.sqrt(POINCARE**2 + POINCARE)
# The margin for what the samples of the data miss is only an estimate. So the enclosure is in
# doubt if that margin is more than this share of it.
LARGEST_MARGIN = 0.05
UNCERTAIN_LOAD = "the data have jumps or features too fine to be integrated to this accuracy"


class PassingDoubt(str):
    """A doubt about the bound that refinement will lift."""


class Gap(NamedTuple):
    """The duality gap of an iterate, and all that follows from it.

    It gives the enclosure energy − excess ≤ H(u*) ≤ energy, which `margin` and `rounding` widen.
    """

    energy: float
    """The energy H(u) of the iterate."""
    excess: float | None
    """The bound on H(u) − H(u*), or None if the energy is not convex."""
    margin: float
    """The allowance for quadrature error, at each end of the enclosure."""
    rounding: float
    """The allowance for rounding and all else that no refinement lessens, at each end."""
    potential: float
    """The stored energy ∫ W(∇u)."""
    bound: float
    """The bound on ‖∇(u* − u)‖. For m = 0 it is only an estimate."""
    stiffness: float
    """The m with which `bound` was taken from the energy, or a mean of μ if m = 0."""
    indicators: Array
    """The squared indicators η_K², up to a common factor."""
    discretization: float
    """The norm ‖(σ − q)/√μ‖, together with the data oscillation."""
    linearization: float
    """The norm ‖(q − A(∇u))/√μ‖, together with the algebraic error."""
    doubts: tuple[str, ...]
    """The assumptions of the bound that fail, in words."""


class EnergyBound(Protocol):
    """The guaranteed bound on one space."""

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The reasons why no gap can be computed at all. There are usually none."""

    def gap(self, q: DiscreteFlux, u: Array) -> Gap:
        """Return the duality gap between u and an equilibrated flux σ near q."""


@runtime_checkable
class EnclosingSpace(Protocol):
    """A plugin's Galerkin space that computes its own gap, at any degree."""

    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        """Return the gap of u, starting from q = flux(law, *gradients of the functions).

        q balances the load less b(z, v). Without terms of lower order, z is None.
        """


class ConvexLaw(Law, Protocol):
    """A law with an energy density and its conjugate. `ilgpipe.Material` is one."""

    def potential(self, t: Array) -> Array:
        """Return W(∇u), from t = |∇u|²."""

    def conjugate(self, tau: Array) -> Array:
        """Return W*(σ) = sup σ·ξ − W(ξ) over all ξ, from τ = |σ|²."""


class LocalFlux(NamedTuple):
    """The flux σ on some elements."""

    mean: Array
    """The mean of σ on each element, as (d, elements)."""
    variance: Array
    """The mean of |σ − its mean|² on each element."""
    squares: Array
    """|σ|² at the points of a quadrature rule, as (elements, points)."""
    weights: Array
    """The weights of that rule, which add up to 1."""

    def distance(self, constant: Array) -> Array:
        """Return the mean of |σ − constant|² on each element."""
        return squared(self.mean - constant) + self.variance

    def mean_of(self, f: Callable[[Array], Array]) -> Array:
        """Return the mean of f(|σ|²) on each element."""
        return np.einsum("ep,p", f(self.squares), self.weights)


Means = Callable[[ConvexLaw, LocalFlux, Array, Array], list[Array]]
"""A function means(law, σ, q, ∇u) that returns a list of means over each element."""


class EquilibratedFlux(Protocol):
    """A flux σ near q. On each element −div σ is the mean of g, and σ·n is likewise that of g_N."""

    @property
    def oscillation(self) -> Array:
        """The squares osc_K², where the load that σ misses is at most Σ osc_K ‖∇v‖_K."""

    @property
    def misfit(self) -> Array:
        """An estimate of the squared error that the Dirichlet data cause, for each element."""

    @property
    def algebraic(self) -> float:
        """The size, as ‖·/√μ‖, of the part of σ that makes up for the inexact linear solve."""

    def integrals(self, means: Means) -> Array:
        """Return each of these means times the element's size, as (means, elements)."""


@runtime_checkable
class DualSpace(Protocol):
    """A Galerkin space of degree 1 that supplies only the flux σ, for `lowest_order_gap`."""

    def convexity(self) -> float:
        """Return m, or 0 if the energy is not known to be strongly convex."""

    def doubts(self, u: Array) -> tuple[str, ...]:
        """Return the assumptions of the bound that fail, in words."""

    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        """Return a σ near q = flux(law, *gradients of the functions), in the norm ‖·/√μ‖."""


def lowest_order_gap(
    space: Any, flux: Flux, functions: tuple[Array, ...], u: Array, rounding: float = 0.0
) -> Gap:
    """Return the gap of u, for a `DualSpace` that also has `energy`.

    `rounding` is the rounding error of the data's part of the energy. The space may have a method
    `load_error(u)`, for what its quadrature leaves out of ∫ g u + ∫ g_N u and a margin on that.
    """
    sigma, convexity = space.equilibrate(flux, functions, u), space.convexity()
    if m := convexity:
        gaps, stored, to_q, to_flux = sigma.integrals(partial(_by_duality, m))
        potential = float(stored.sum())
    else:  # There is no bound, and the mean stiffness gives the estimate its unit.
        gaps, squares, work, to_q, to_flux = sigma.integrals(_with_frozen_law)
        m, potential = float(squares.sum() / work.sum()) if work.any() else 1.0, 0.0

    gap, oscillation = float(gaps.sum()), math.sqrt(sigma.oscillation.sum())
    bound = error_bound(gap, oscillation, m) + math.sqrt(sigma.misfit.sum())
    left_out, margin = space.load_error(u) if hasattr(space, "load_error") else (0.0, 0.0)
    doubts, energy = space.doubts(u), space.energy(u) - left_out
    if margin > LARGEST_MARGIN * (gap + oscillation * bound):
        margin, doubts = 0.0, doubts or (UNCERTAIN_LOAD,)
    rounding += POTENTIAL_ROUNDING * (potential + abs(energy))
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
    """Return the means of the gap W(∇u) + W*(σ) − σ·∇u and of W(∇u), and the two distances."""
    t = squared(gradient)
    mu, stored = law.mu(t), law.potential(t)
    a, energies = mu * gradient, stored + sigma.mean_of(law.conjugate)
    # W, W* and σ·∇u ≤ W + W* are each rounded, which four roundings of W + W* cover.
    gap = np.maximum((1 + 4 * POTENTIAL_ROUNDING) * energies - dot(sigma.mean, gradient), 0)
    # W* curves by at most 1/m. That gives a second bound, which does not cancel.
    return [np.fmin(gap, sigma.distance(a) / (2 * m)), stored, *_distances(sigma, q, a, mu)]


def _with_frozen_law(law: ConvexLaw, sigma: LocalFlux, q: Array, gradient: Array) -> list[Array]:
    """Return the means of the gap for a frozen μ, of |σ|² and of |σ|²/μ, and the two distances.

    This stands in for the true gap where W* may not exist.
    """
    mu, tau = law.mu(squared(gradient)), sigma.distance(0 * q)
    a = mu * gradient
    if hasattr(law, "gradient_size"):  # μ at the size of σ, where it would degenerate
        size = np.sqrt(tau)
        mu = np.maximum(mu, size / np.maximum(law.gradient_size(size), 1e-150))
    return [sigma.distance(a) / (2 * mu), tau, tau / mu, *_distances(sigma, q, a, mu)]


def _distances(sigma: LocalFlux, q: Array, a: Array, mu: Array) -> list[Array]:
    """Return the means of |σ − q|²/μ and of |q − A(∇u)|²/μ."""
    return [sigma.distance(q) / mu, squared(q - a) / mu]


def error_bound(gap: float, oscillation: float, m: float) -> float:
    """Return the largest e with (m/2) e² ≤ gap + oscillation·e."""
    return (oscillation + math.sqrt(oscillation**2 + 2 * m * gap)) / m
