"""What is left of the residual after a step, against the discretization error.

The linear reconstruction q = A(∇uⁿ) + C∇w balances the load. So q − A(∇uⁿ⁺¹) bounds the discrete
residual whatever δ was, and it is a flux, as η is. Where the stiffness varies much, both are
weighed by the law at each point, which makes them energies. docs/method.md has the formulas.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.estimators import LOOSENESS, Estimate, Linear, Reconstruction, Update
from ilgpipe.method.lower_order import holding, squared_size, stiffness
from ilgpipe.method.noise import noise
from ilgpipe.method.space import (
    Flux,
    GalerkinSpace,
    Law,
    Regularization,
    dimension_of,
    dot,
    flux,
    identity,
    squared,
)
from ilgpipe.timing import timed

# The most by which a direction counts as stiffer than μ. At a jump or in a plug it is rigid.
STIFFEST = 1e3
# A bad step inflates η at will. So the error counts as at most this share of the solution.
LARGEST_ERROR = 0.3
# In one region it counts as at least this share.
SETTLED = 0.01
# A region with less than this share of the energy may be at rest, and is not judged by itself.
AT_REST = 1e-12
# The share of the solution's energy density that is rounding.
ROUNDING = 1e-14


class InvertibleLaw(Law, Protocol):
    def gradient_size(self, flux: Array) -> Array:
        """Roughly the |∇u| that has this |A(∇u)|, and growing with it."""

    def relaxed(self, floor: Regularization) -> Law: ...

    @property
    def is_coercive(self) -> bool:
        """Whether the flux grows without bound."""


Integrand = Callable[..., list[Array]]
"""Some values at each point, from the law and the gradients of some functions there."""


@runtime_checkable
class LocalSpace(Protocol):
    """What a Galerkin space can add, so that errors are weighed by the local stiffness."""

    def relaxed(self, floor: Regularization) -> GalerkinSpace:
        """The same space for the relaxed law."""

    def element_sizes(self) -> Array: ...

    def element_law(self) -> InvertibleLaw:
        """For arrays with an entry for each element."""

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        """The integral over the domain of each of the integrand's values."""

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        """The same as (values, elements)."""

    def weighted_indicators(self, weights: Array, flux: Flux, *functions: Array) -> Array:
        """η_K² times its weight. A jump between two elements takes the smaller weight."""

    def emphasis(self, weights: Array) -> Array | float:
        """By how much those can understate the error, where they are known to."""


class Balance(Protocol):
    def is_under(self, share: float) -> bool:
        """Whether the residual is at most this share of the discretization error."""

    @property
    def step(self) -> float:
        """uⁿ⁺¹ − uⁿ, in the unit in which the paper's test compares it with `discretization`."""

    @property
    def discretization(self) -> float: ...

    @property
    def error_as_gradient(self) -> float:
        """The change of ∇u that η amounts to."""

    @property
    def residual_as_gradient(self) -> float: ...

    @property
    def indicators(self) -> list[Array]:
        """Each set is marked by itself, so that each of their sums falls."""


def looseness(space: GalerkinSpace) -> float:
    return LOOSENESS * space.degree * dimension_of(space) / 2


def is_weighed(space: GalerkinSpace) -> bool:
    return not space.bounds.mild and isinstance(space, LocalSpace)


@timed("estimate")
def balance_of(space: GalerkinSpace, update: Update, estimate: Estimate) -> Balance:
    return (WeighedBalance if is_weighed(space) else PlainBalance)(space, update, estimate)


class PlainBalance:
    """Fluxes in L², with one number for the stiffness."""

    def __init__(self, space: GalerkinSpace, update: Update, estimate: Estimate) -> None:
        self._space, self._update = space, update
        self.indicators = [estimate.indicators]
        self.discretization = estimate.discretization / estimate.per_flux
        self.error = self.discretization / (1 if estimate.certificate else looseness(space))
        self.step = self._stiffness * update.norm
        self.error_as_gradient = self.discretization / self._stiffness

    @cached_property
    @timed("estimate")
    def residual(self) -> float:
        space, new = self._space, self._update.new
        if not isinstance(space, LocalSpace):
            return space.norm(space.solve(identity, new, space.residual(new), 1e-2))
        q = Linear().reconstruct(space, self._update)

        def mismatch(law: Law, gradient: Array, *others: Array) -> list[Array]:
            return [squared(q.flux(law, *others) - flux(law, gradient))]

        lower = 0.0 if q.value is None else squared_size(space, new - q.value)
        return math.sqrt(
            space.integrals(mismatch, new, *q.functions)[0] + stiffness(self._space.bounds) * lower
        )

    def is_under(self, share: float) -> bool:
        allowed = share * self.error
        return allowed < math.inf and (self._update.mismatch <= allowed or self.residual <= allowed)

    @property
    def residual_as_gradient(self) -> float:
        return self.residual / self._stiffness

    @cached_property
    def _stiffness(self) -> float:
        space, u = self._space, self._update.new
        if space.bounds.mild:
            return space.bounds.unit
        work = float(np.einsum("i,i", space.residual(u) - space.residual(0 * u), u))
        return work / space.norm(u) ** 2 if work > 0 else 1.0


class WeighedBalance:
    """Square roots of energies, through the inverse ξ of the law A."""

    def __init__(self, space: GalerkinSpace, update: Update, estimate: Estimate) -> None:
        assert isinstance(space, LocalSpace)
        q, sizes = Linear().reconstruct(space, update), space.element_sizes()
        stalled_at = update.floor if update.norm <= noise(space, update.new) else None

        def densities(law: InvertibleLaw, new: Array, old: Array, *others: Array) -> list[Array]:
            wanted, found = q.flux(law, old, *others), flux(law, new)
            change = _inverse(law, wanted) - _inverse(law, found)
            if stalled_at:  # where μ degenerates, ξ would blow the rounding of the flux up
                seen = law.relaxed(stalled_at).mu(squared(new))
                change = np.where(seen > law.mu(squared(new)), (wanted - found) / seen, change)
            return [
                squared(wanted), dot(wanted - found, change), squared(change),
                np.abs(dot(found - flux(law, old), new - old)), dot(found, new), squared(new),
            ]  # fmt: skip

        with np.errstate(all="ignore"):  # the loop checks what it gets
            fluxes, *rest = space.element_means(densities, update.new, *q.functions)
            gap, change, step, stored, t = np.einsum("ke,e", rest, sizes) / sizes.sum()
            energies, emphasis, least, most = _energies(space, q, np.sqrt(fluxes), math.sqrt(t))
            errors = least / looseness(space) ** 2
            self._in_a_region = _worst_share(space, np.sqrt(fluxes), rest[0] * sizes, errors)
        if q.value is not None:
            gap += squared_size(space, update.new - q.value) / sizes.sum()
            step += squared_size(space, update.new - update.old) / sizes.sum()
        self.volume, self.density = float(sizes.sum()), float(stored)
        self.residual, self.step = np.sqrt([max(gap, 0) * self.volume, step * self.volume])
        self.discretization = math.sqrt(least.sum())
        self._looseness = looseness(space)
        credible = LARGEST_ERROR * math.sqrt(self.density * self.volume)
        self.error = min(self.discretization / self._looseness, credible)
        self.error_as_gradient = math.sqrt(most)
        self.residual_as_gradient = math.sqrt(change * self.volume)
        # Steps see no finer law, so once they stall nothing is left to gain.
        self._is_rounding = bool(stalled_at) and gap <= ROUNDING * stored < math.inf
        self.indicators = [emphasis * energies, emphasis * estimate.indicators]

    def is_under(self, share: float) -> bool:
        """As a gradient too: a soft part holds little energy, however wrong u is there."""
        return self._is_rounding or (
            self.residual <= share * self.error < math.inf
            and self._in_a_region <= share
            and self._looseness * self.residual_as_gradient <= share * self.error_as_gradient
        )


def _worst_share(space: LocalSpace, flux_sizes: Array, gaps: Array, errors: Array) -> float:
    """Of the residual in the error, among the regions. The last two are the elements' energies."""
    regions = getattr(space, "regions", None)
    if regions is None or not regions.any():
        return 0.0
    # By q, which is near the true flux however wrong u is.
    due = flux_sizes * space.element_law().gradient_size(flux_sizes) * space.element_sizes()
    gap, error, size = (np.bincount(regions, each) for each in (gaps, errors, due))
    shares = gap / np.maximum(error, SETTLED**2 * size)
    return math.sqrt(shares[size > AT_REST * size.sum()].max(initial=0))


def _inverse(law: InvertibleLaw, vector: Array) -> Array:
    size = np.sqrt(squared(vector))
    return vector * np.where(size > 0, law.gradient_size(size) / size, 0.0)


def _energies(
    space: LocalSpace, q: Reconstruction, size: Array, typical: float
) -> tuple[Array, Array | float, Array, float]:
    """η_K² as an energy, its emphasis, that in the stiffest direction, and its sum as |∇u|².

    `size` is |q| on each element, and `typical` the mean |∇u|.
    """
    law, volumes = space.element_law(), space.element_sizes()
    size = np.maximum(size, 1e-30 * size.max() + 1e-150)
    gradient = law.gradient_size(size)
    secant = np.clip(gradient / size, 1e-150, 1e150)
    relative = np.clip(secant / np.median(secant), 1e-70, 1e70)
    # A jump beside a stiff element is a small error in the energy, and smaller yet in the gradient.
    squares, for_gradient = (
        holding(space, q.value).weighted_indicators(weights, q.flux, *q.functions) / weights
        for weights in (relative, relative**2)
    )
    # The true flux may be larger by its error. Without that, μ(0) would weigh where q is small.
    shift = np.maximum(np.sqrt(for_gradient / volumes) / LOOSENESS, 1e-6 * size)
    shifted = law.gradient_size(size + shift)
    if not law.is_coercive and typical:  # no gradient may have that flux
        shifted = np.minimum(shifted, 2 * gradient + typical)
    across, along = shifted / (size + shift), (shifted - gradient) / shift
    least = np.clip(np.minimum(secant, along), across / STIFFEST, across)
    most = np.maximum(across, along)
    as_gradient = float((most**2 * for_gradient).sum())
    return across * squares, space.emphasis(secant), least * squares, as_gradient
