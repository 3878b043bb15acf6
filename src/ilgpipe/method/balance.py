"""`LocalSpace`: what a plugin's space can add so that the loop treats hard laws well.

A law is hard if M/m is large or infinite. The safeguards then weigh each error by the stiffness
of the law where it occurs, for which they must integrate over single elements.

Plugins rely on the name of this module and on the names in it. In those, `relaxed` means
regularized, and `floor` is the `Regularization`.
"""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from ilgpipe.arrays import Array
from ilgpipe.method.space import Flux, GalerkinSpace, Law, Regularization


class InvertibleLaw(Law, Protocol):
    """A law that can also be inverted and regularized. `ilgpipe.Material` is one."""

    def gradient_size(self, flux: Array) -> Array:
        """Return roughly the |∇u| at which |A(∇u)| has this size. It must grow with the flux."""

    def relaxed(self, floor: Regularization) -> Law:
        """Return the regularized law."""

    @property
    def is_coercive(self) -> bool:
        """True if the flux grows without bound."""


Integrand = Callable[..., list[Array]]
"""A function integrand(law, *gradients) that returns a list of values at the same points."""


@runtime_checkable
class LocalSpace(Protocol):
    """A Galerkin space that can integrate pointwise functions over each of its elements."""

    def relaxed(self, floor: Regularization) -> GalerkinSpace:
        """Return the same space with the regularized law."""

    def element_sizes(self) -> Array:
        """Return the length, area or volume of each element."""

    def element_law(self) -> InvertibleLaw:
        """Return the law for arrays that have one entry for each element."""

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        """Return the integral over the domain of each of the integrand's values."""

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        """Return the mean over each element of the integrand's values, as (values, elements)."""

    def weighted_indicators(self, weights: Array, flux: Flux, *functions: Array) -> Array:
        """Return η_K² times its weight. A jump between two elements takes the smaller weight."""

    def emphasis(self, weights: Array) -> Array | float:
        """Return the factor by which each weighted indicator may understate the error, or 1."""
