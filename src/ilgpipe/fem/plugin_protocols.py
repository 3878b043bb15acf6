"""The methods through which a plugin's iteration or estimator may use a finite element space.

docs/python.md names the protocols that a space can meet, and a plugin's `damping` is handed the
built-in space. So that space meets them too. Each method here restates one of `FullSpace`, and
apart from `indicators`, which `GalerkinSpace` requires, none is part of the package's own design.
"""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.estimate.equilibrated.choice import MeshBound
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.duality import EquilibratedFlux, Gap
from ilgpipe.method.full_space import FullSpace
from ilgpipe.method.space import Coefficient, Flux, Regularization


class PluginProtocols(FullSpace):
    """The methods of `LocalSpace`, `LowerOrderSpace`, `EnclosingSpace` and `DualSpace`."""

    discrete: DiscreteEquation
    _z: Array | None = None

    @property
    @abstractmethod
    def energy_bound(self) -> MeshBound:
        """The guaranteed bound on this mesh."""

    @property
    def load(self) -> Array:
        """The vector ∫ g v + ∫ g_N v."""
        return self.discrete.load

    @property
    def mu_at_rest(self) -> float:
        """The least μ(0) of any material."""
        return min(material.at_rest for material in self.discrete.diffusion.materials)

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        return self.residual_indicators(_discrete_flux(flux, functions, self._z))

    def weighted_indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        return self.residual_indicators(_discrete_flux(flux, functions, self._z), weights)

    def relaxed(self, floor: Regularization) -> FullSpace:
        return self.regularized(floor)

    def emphasis(self, weights: Array) -> Array | float:
        return self.junction_factors(weights)

    @property
    def has_lower_order(self) -> bool:
        """True if the equation has terms that depend on u."""
        return bool(self.discrete.equation.lower_order_terms)

    def lower_order(self, u: Array) -> Array:
        result = np.zeros(len(u))
        self.discrete.lower_order.add_linearized(result, LinearizedTerms.evaluated_at(u))
        return result

    def weight_of(self, coefficient: Coefficient, at: Array) -> float:
        return self.discrete.weight_of_terms(coefficient, self.discrete.dofs.checked(at))

    def holding(self, z: Array) -> Self:
        other = copy.copy(self)
        other._z = z
        return other

    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        return self.energy_bound.gap(_discrete_flux(flux, functions, z), u)

    def convexity(self) -> float:
        return self.discrete.diffusion.convexity

    def doubts(self, u: Array) -> tuple[str, ...]:
        return self.energy_bound.doubts(u)

    def load_error(self, u: Array) -> tuple[float, float]:
        return self.discrete.oscillation.load_error(u)

    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        if (self.spatial_dimension, self.degree) != (2, 1):
            raise InputError("equilibrate is only for triangles of degree 1; use duality_gap")
        from ilgpipe.fem.estimate.equilibrated.p1_triangles.bound import LowestOrderBound

        return LowestOrderBound(self.discrete).equilibrate(flux, functions, u)


def _discrete_flux(flux: Flux, functions: tuple[Array, ...], z: Array | None) -> DiscreteFlux:
    return DiscreteFlux(flux, functions, None if z is None else LinearizedTerms.evaluated_at(z))
