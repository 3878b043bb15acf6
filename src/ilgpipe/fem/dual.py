"""A quicker guaranteed bound for the plainest case: triangles of degree 1 under a mild law."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.equilibration.flux import Equilibrator
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.duality import EquilibratedFlux, Gap, lowest_order_gap
from ilgpipe.method.space import Flux, Law, squared
from ilgpipe.timing import timed


class EquilibratingSpace(FiniteElementSpace):
    def load_error(self, u: Array) -> tuple[float, float]:
        return self.resolution.load_error(u)

    def convexity(self) -> float:
        return self.problem.convexity

    def doubts(self, u: Array) -> tuple[str, ...]:
        if not self._is_plain:
            return super().doubts(u)
        return self._doubts(u, *self._equilibrator.squared_norms)

    @property
    def uncovered(self) -> tuple[str, ...]:
        return () if self._is_plain else super().uncovered

    @timed("estimate")
    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        if self._is_plain:
            return lowest_order_gap(self, flux, functions, u)
        return super().duality_gap(flux, functions, z, u)

    @property
    def _is_plain(self) -> bool:
        problem = self.problem
        if (self.spatial_dimension, self.degree) != (2, 1) or self._floating or self.mesh.shape:
            return False
        return problem.bounds.mild and bool(problem.convexity) and not problem.has_further_terms

    @timed("estimate")
    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        def rows(law: Law, gradient: Array, *others: Array) -> Array:
            return np.vstack([flux(law, *others), gradient, law.mu(squared(gradient))[None]])

        values = self._on_elements(rows, u, *functions)
        return self._equilibrator(q=values[:2], gradient=values[2:4], mu=values[4])

    @cached_property
    def _equilibrator(self) -> Equilibrator:
        missed = self.resolution.in_the_load
        return Equilibrator(
            self.problem, self.mesh, self.boundary, self._source_means(), missed, self._workers
        )

    @abstractmethod
    def _on_elements(self, function: Flux, *functions: Array) -> Array:
        """function(law, *gradients) for degree 1, as (values, elements)."""

    @abstractmethod
    def _source_means(self) -> Array:
        """For degree 1, each element's means of g v for the hat function of each vertex, and g²."""
