"""All that the built-in parts of the algorithm ask of a space.

The finite element space offers it directly. A plugin's space need only be a `GalerkinSpace`, and
adapter.py supplies the rest.
"""

import math
from abc import ABC, abstractmethod

from ilgpipe.arrays import Array
from ilgpipe.method.algebraic import LinearSystem
from ilgpipe.method.balance import Integrand, InvertibleLaw
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.duality import EnergyBound
from ilgpipe.method.space import Coefficient, GalerkinSpace, Regularization

# A computed coefficient of a function is off by about this share of its size: some hundred
# roundings, since it comes from a linear solve.
COEFFICIENT_ROUNDING = 1e-13


class FullSpace(GalerkinSpace, ABC):
    """A Galerkin space with everything that the loop's parts use."""

    spatial_dimension: int
    regions: Array | None
    """The number of each element's material region, if the space has regions."""
    has_linear_terms: bool
    """True if all of the equation but the diffusion is linear in u."""
    is_local: bool = True
    """True if it can integrate pointwise functions. Only then has it the last six methods."""

    @property
    def as_given(self) -> GalerkinSpace:
        """The space that the user supplied, which is what the user's own parts are handed."""
        return self

    @abstractmethod
    def linearized(self, coefficient: Coefficient, at: Array) -> LinearSystem:
        """Return the linear system of a step, with C = coefficient(law, ∇at)."""

    @abstractmethod
    def residual_indicators(self, q: DiscreteFlux, weights: Array | None = None) -> Array:
        """Return η_K² for each element, times its weight. A jump takes the smaller weight."""

    @property
    @abstractmethod
    def energy_bound(self) -> EnergyBound:
        """The guaranteed bound on the energy, for this space."""

    @abstractmethod
    def gradient_norm(self, v: Array) -> float:
        """Return ‖∇v‖ in L², without the terms of lower order that `norm` includes."""

    @abstractmethod
    def lower_order_square(self, v: Array) -> float:
        """Return b(v, v), where b is the derivative of the equation's terms."""

    @abstractmethod
    def linearization_error_of_terms(self, u: Array, terms: LinearizedTerms) -> float:
        """Return ∫ (r(u) − r̃)²/r′. For linear terms this is b(u − z, u − z)."""

    @abstractmethod
    def basis_squares(self, u: Array) -> float:
        """Return roughly Σ uᵢ² ‖vᵢ‖², summed over the basis functions vᵢ."""

    def rounding_level(self, u: Array) -> float:
        """Return the change in ‖u‖ that rounding its coefficients can cause.

        A large constant has no gradient, but it still has a rounding level.
        """
        return rounding_level(self.basis_squares(u))

    @abstractmethod
    def regularized(self, regularization: Regularization) -> "FullSpace":
        """Return the same space with the regularized law."""

    @abstractmethod
    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        """Return the integral over the domain of each of the integrand's values."""

    @abstractmethod
    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        """Return the mean over each element of the integrand's values, as (values, elements)."""

    @abstractmethod
    def element_sizes(self) -> Array:
        """Return the area or volume of each element."""

    @abstractmethod
    def element_law(self) -> InvertibleLaw:
        """Return the law for arrays that have one entry for each element."""

    @abstractmethod
    def junction_factors(self, weights: Array) -> Array | float:
        """Return by how much weighted indicators may understate the error, for each element.

        They do so where materials meet crosswise. Elsewhere the factor is 1.
        """


def rounding_level(basis_squares: float) -> float:
    """Return the change in ‖u‖ that rounding can cause, from Σ uᵢ² ‖vᵢ‖²."""
    return COEFFICIENT_ROUNDING * math.sqrt(basis_squares)
