"""What the finite element spaces add for the guaranteed bound."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem import weak_source
from ilgpipe.fem.estimate.equilibrated.order import flux_order
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.duality import SUM_ROUNDING, EquilibratedFlux, Gap, lowest_order_gap
from ilgpipe.method.space import Flux, Law, squared
from ilgpipe.problem.assumptions import OSCILLATES, failed_assumptions
from ilgpipe.timing import timed

if TYPE_CHECKING:  # other estimators do without their import
    from ilgpipe.fem.estimate.equilibrated.data import Loads
    from ilgpipe.fem.estimate.equilibrated.energy_bound import Enclosure
    from ilgpipe.fem.estimate.equilibrated.p1_triangles.flux import Equilibrator

# Dirichlet data count as met within the first share of |u|, and are known to the second.
MET, KNOWN = 1e-12, 1e-15


class EnclosedSpace(FiniteElementSpace):
    """Meets `EnclosingSpace`."""

    @property
    def uncovered(self) -> tuple[str, ...]:
        """Why there is no gap: no quadrature gives the load of a pole along a line."""
        if not weak_source.is_needed(self.problem):
            return ()
        return tuple(failed_assumptions(self.problem, math.inf, math.inf))

    @timed("estimate")
    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        loads = self.enclosure.loads(u, u if z is None else z)
        gap = self.enclosure.gap(self, flux, functions, loads, u, self._doubts_for(u, loads))
        return gap._replace(rounding=gap.rounding + self._dirichlet_rounding(flux, functions, z, u))

    def doubts(self, u: Array) -> tuple[str, ...]:
        """The assumptions of the guaranteed bound that fail."""
        return self.uncovered or self._doubts_for(u, self.enclosure.loads(u, u))

    @cached_property
    def enclosure(self) -> "Enclosure":
        from ilgpipe.fem.estimate.equilibrated.energy_bound import Enclosure

        return Enclosure(self, self._workers)

    def _doubts_for(self, u: Array, loads: "Loads") -> tuple[str, ...]:
        found = self._doubts(u, *(float(each.squares.sum()) for each in loads))
        return found or (OSCILLATES,) * self.enclosure.cannot_bound(loads)

    def _doubts(self, u: Array, source: float, neumann: float) -> tuple[str, ...]:
        """From ∫ g² and ∫ g_N² by this mesh's quadrature."""
        doubts = list(failed_assumptions(self.problem, source, neumann))
        if self.boundary.dirichlet_deviation > MET * np.abs(u).max():
            shape = "linear" if self.degree == 1 else f"polynomials of degree {self.degree}"
            doubts.append(f"the Dirichlet data are not {shape} on each {self.mesh.words.facet}")
        return tuple(doubts)

    def _dirichlet_rounding(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> float:
        """u_D is known only to its rounding, and the energy changes by the flux times that."""
        boundary = self.boundary
        if not boundary.values.any():
            return 0.0
        flows = self.tested(flux, *functions) - self.load
        if z is not None:
            flows += self.lower_order(z)
        deviation = min(boundary.dirichlet_deviation, MET * np.abs(u).max())
        deviation += KNOWN * np.abs(boundary.values).max()
        return float(deviation * np.abs(flows[boundary.fixed]).sum())


class EquilibratingSpace(EnclosedSpace):
    """Also a `DualSpace`, which is far quicker for a plain problem on triangles of degree 1."""

    @property
    def uncovered(self) -> tuple[str, ...]:
        return () if self._is_plain else super().uncovered

    @timed("estimate")
    def duality_gap(
        self, flux: Flux, functions: tuple[Array, ...], z: Array | None, u: Array
    ) -> Gap:
        if not self._is_plain:
            return super().duality_gap(flux, functions, z, u)
        rounding = SUM_ROUNDING * float(np.einsum("i,i", np.abs(self.load), np.abs(u)))
        rounding += self._dirichlet_rounding(flux, functions, z, u)
        return lowest_order_gap(self, flux, functions, u, rounding)

    def doubts(self, u: Array) -> tuple[str, ...]:
        if not self._is_plain:
            return super().doubts(u)
        return self._doubts(u, *self._equilibrator.squared_norms)

    def load_error(self, u: Array) -> tuple[float, float]:
        return self.resolution.load_error(u)

    def convexity(self) -> float:
        return self.problem.convexity

    @timed("estimate")
    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        def rows(law: Law, gradient: Array, *others: Array) -> Array:
            return np.vstack([flux(law, *others), gradient, law.mu(squared(gradient))[None]])

        values = self._on_elements(rows, u, *functions)
        return self._equilibrator(q=values[:2], gradient=values[2:4], mu=values[4])

    @property
    def _is_plain(self) -> bool:
        return self.spatial_dimension == 2 and flux_order(self.problem) == 0

    @cached_property
    def _equilibrator(self) -> "Equilibrator":
        from ilgpipe.fem.estimate.equilibrated.p1_triangles.flux import Equilibrator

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
