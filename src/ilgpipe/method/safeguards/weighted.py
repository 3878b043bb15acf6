"""The sizes that the stopping criteria compare, under a hard law.

Under a power law or an iron-air contrast, the same error in the flux costs far more energy in one
place than in another. So each size is turned into an energy through the inverse ξ of the law A:

    residual² = ∫ (q − A(∇u))·(ξ(q) − ξ(A(∇u))), which bounds the energy that steps can still gain,
    step²     = ∫ (A(∇uⁿ⁺¹) − A(∇uⁿ))·∇(uⁿ⁺¹ − uⁿ),
    η²        = Σ η_K² times a compliance, which is a gradient per flux, such as |ξ(q)|/|q| on K.
"""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.balance import InvertibleLaw
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.estimators import LEAST_EFFECTIVITY, Estimate
from ilgpipe.method.full_space import FullSpace
from ilgpipe.method.safeguards.measures import least_effectivity
from ilgpipe.method.space import dot, flux, squared
from ilgpipe.method.step import Update

# No direction counts as more than this many times stiffer than μ. At a jump of the flux, or in
# the plug of a yield-stress fluid, the law is rigid, and η would count for nothing.
LARGEST_ANISOTROPY = 1e3
# A bad step inflates η at will, so the error counts as at most this share of the solution.
LARGEST_ERROR = 0.3
# In one region the error counts as at least this share of the solution there, so that a region
# whose solution is exact on the mesh does not ask for steps down to rounding.
LEAST_REGIONAL_ERROR = 0.01
# A region with less than this share of the energy may be at rest, and is not judged by itself.
AT_REST = 1e-12
# This share of the solution's energy density is rounding.
DENSITY_ROUNDING = 1e-14
# The law's tangent is a difference quotient over at least this share of the flux.
LEAST_INCREMENT = 1e-6
# These limits keep a compliance, and the square of a relative one, within the range of floats.
LEAST_RELATIVE_FLUX, FLOAT_RANGE, HALF_FLOAT_RANGE = 1e-30, (1e-150, 1e150), (1e-70, 1e70)


class Densities(NamedTuple):
    """The means over each element of the integrands that the measure needs. Here u is uⁿ⁺¹."""

    flux_squared: Array
    """|q|²."""
    residual: Array
    """(q − A(∇u))·(ξ(q) − ξ(A(∇u)))."""
    residual_as_gradient: Array
    """|ξ(q) − ξ(A(∇u))|²."""
    step: Array
    """(A(∇u) − A(∇uⁿ))·∇(u − uⁿ)."""
    energy: Array
    """A(∇u)·∇u."""
    gradient_squared: Array
    """|∇u|²."""


class WeightedIndicators(NamedTuple):
    """The squared indicators of q as energies, for each element."""

    for_marking: Array
    """η_K² times the secant compliance, which is the likely energy of the error."""
    least: Array
    """η_K² times the least compliance, so that a level does not end too early."""
    junction_factors: Array | float
    as_gradient: float
    """Σ η_K² times the square of the largest compliance."""


class WeightedMeasure:
    """The `ErrorMeasure` for a hard law, in which each size is the square root of an energy."""

    def __init__(self, space: FullSpace, update: Update, estimate: Estimate) -> None:
        q, sizes = update.balanced_flux(), space.element_sizes()
        self.volume = float(sizes.sum())
        self._effectivity = least_effectivity(space)
        has_stalled = update.norm <= space.rounding_level(update.new)

        with np.errstate(all="ignore"):  # The loop checks the numbers that it gets.
            local = _densities(space, update, q, has_stalled=has_stalled)
            mean = Densities(*np.einsum("ke,e", local, sizes) / self.volume)
            flux_sizes = np.sqrt(local.flux_squared)
            weighted = _weighted_indicators(space, q, flux_sizes, math.sqrt(mean.gradient_squared))
            self._worst_regional_share = _worst_regional_share(
                space, flux_sizes, local.residual * sizes, weighted.least / self._effectivity**2
            )
        residual = float(mean.residual) * self.volume
        residual += space.linearization_error_of_terms(update.new, update.linearized_terms())
        step = float(mean.step) * self.volume + space.lower_order_square(update.new - update.old)

        self.density = float(mean.energy)
        """The mean of A(∇u)·∇u over the domain."""
        energy = self.density * self.volume
        self.residual, self.step = np.sqrt([max(residual, 0), step])
        self.discretization = math.sqrt(weighted.least.sum())
        self.error = min(self.discretization / self._effectivity, LARGEST_ERROR * math.sqrt(energy))
        """The discretization error that the residual is compared with."""
        self.error_as_gradient = math.sqrt(weighted.as_gradient)
        self.residual_as_gradient = math.sqrt(mean.residual_as_gradient * self.volume)
        self.indicators = [
            weighted.junction_factors * each for each in (weighted.for_marking, estimate.indicators)
        ]
        # The regularization goes no lower than this, so once the steps stall nothing is left.
        is_at_the_limit = has_stalled and update.regularization is not None
        self._is_rounding = is_at_the_limit and residual <= DENSITY_ROUNDING * energy < math.inf

    def residual_is_under(self, share: float) -> bool:
        """Compare the residual with the error as an energy, in each region, and as a gradient.

        The last two are needed because a soft part holds little energy, however wrong u is there.
        """
        return self._is_rounding or (
            self.residual <= share * self.error < math.inf
            and self._worst_regional_share <= share
            and self._effectivity * self.residual_as_gradient <= share * self.error_as_gradient
        )


def _densities(
    space: FullSpace, update: Update, q: DiscreteFlux, *, has_stalled: bool
) -> Densities:
    def integrand(law: InvertibleLaw, new: Array, old: Array, *others: Array) -> list[Array]:
        balanced, own = q.flux(law, old, *others), flux(law, new)
        change = _inverse(law, balanced) - _inverse(law, own)
        if has_stalled and update.regularization:
            # Where μ degenerates, ξ would blow up the rounding of the flux.
            mu = law.relaxed(update.regularization).mu(squared(new))
            change = np.where(mu > law.mu(squared(new)), (balanced - own) / mu, change)
        values = Densities(
            flux_squared=squared(balanced),
            residual=dot(balanced - own, change),
            residual_as_gradient=squared(change),
            step=np.abs(dot(own - flux(law, old), new - old)),
            energy=dot(own, new),
            gradient_squared=squared(new),
        )
        return list(values)

    return Densities(*space.element_means(integrand, update.new, *q.functions))


def _inverse(law: InvertibleLaw, vector: Array) -> Array:
    """Return ξ(vector), the gradient that has this flux."""
    size = np.sqrt(squared(vector))
    return vector * np.where(size > 0, law.gradient_size(size) / size, 0.0)


def _weighted_indicators(
    space: FullSpace, q: DiscreteFlux, flux_size: Array, typical_gradient: float
) -> WeightedIndicators:
    """Weigh the indicators of q by the compliance of the law, where |q| is `flux_size`."""
    law = space.element_law()
    flux_size = np.maximum(flux_size, LEAST_RELATIVE_FLUX * flux_size.max() + FLOAT_RANGE[0])
    gradient = law.gradient_size(flux_size)
    secant = np.clip(gradient / flux_size, *FLOAT_RANGE)

    # A jump of the flux is shared out to its stiffer side, where it costs less energy, and less
    # yet in the gradient. The weights serve only for that, and are divided out again.
    relative = np.clip(secant / np.median(secant), *HALF_FLOAT_RANGE)
    for_energy, for_gradient = (
        space.residual_indicators(q, weights) / weights for weights in (relative, relative**2)
    )

    # The true flux may be larger than q by its error. So the law is also taken at that larger
    # flux, or μ(0) would set the weight wherever q is small.
    flux_error = np.sqrt(for_gradient / space.element_sizes()) / LEAST_EFFECTIVITY
    increment = np.maximum(flux_error, LEAST_INCREMENT * flux_size)
    larger_gradient = law.gradient_size(flux_size + increment)
    if not law.is_coercive and typical_gradient:  # No gradient may have so large a flux.
        larger_gradient = np.minimum(larger_gradient, 2 * gradient + typical_gradient)

    # The secant is the compliance across the flux, and the tangent is that along it.
    outer_secant = larger_gradient / (flux_size + increment)
    tangent = (larger_gradient - gradient) / increment
    least = np.clip(np.minimum(secant, tangent), outer_secant / LARGEST_ANISOTROPY, outer_secant)
    largest = np.maximum(outer_secant, tangent)
    return WeightedIndicators(
        for_marking=outer_secant * for_energy,
        least=least * for_energy,
        junction_factors=space.junction_factors(secant),
        as_gradient=float((largest**2 * for_gradient).sum()),
    )


def _worst_regional_share(
    space: FullSpace, flux_sizes: Array, residuals: Array, errors: Array
) -> float:
    """Return the largest ratio of the residual to the error in any one region.

    `residuals` and `errors` are their squares on each element, as energies.
    """
    regions = space.regions
    if regions is None or not regions.any():
        return 0.0
    # The region's energy is taken from q, which is near the true flux however wrong u is.
    energies = flux_sizes * space.element_law().gradient_size(flux_sizes) * space.element_sizes()
    residual, error, energy = (np.bincount(regions, each) for each in (residuals, errors, energies))
    shares = residual / np.maximum(error, LEAST_REGIONAL_ERROR**2 * energy)
    return math.sqrt(shares[energy > AT_REST * energy.sum()].max(initial=0))
