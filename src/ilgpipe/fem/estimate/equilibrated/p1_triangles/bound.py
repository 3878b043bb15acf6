"""The guaranteed bound for a plain equation on triangles of degree 1, with a flux of order 0.

It is several times quicker than the general one. It supplies the flux, and `lowest_order_gap` in
method/duality.py turns that into the gap.
"""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.estimate.equilibrated.assumptions import dirichlet_rounding, doubts_on_mesh
from ilgpipe.fem.estimate.equilibrated.p1_triangles.flux import (
    LowestOrderEquilibration,
    RaviartThomasFlux,
)
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.duality import SUM_ROUNDING, Gap, lowest_order_gap
from ilgpipe.method.space import Flux, Law, squared
from ilgpipe.timing import timed


class LowestOrderBound:
    """A `MeshBound`, and the `DualSpace` that it hands to `lowest_order_gap`."""

    obstacles = ()

    def __init__(self, discrete: DiscreteEquation) -> None:
        self._discrete, self._equilibration = discrete, LowestOrderEquilibration(discrete)
        self.energy, self.load_error = discrete.energy, discrete.oscillation.load_error

    @timed("estimate")
    def gap(self, q: DiscreteFlux, u: Array) -> Gap:
        rounding = SUM_ROUNDING * float(np.einsum("i,i", np.abs(self._discrete.load), np.abs(u)))
        rounding += dirichlet_rounding(self._discrete, q, u)
        return lowest_order_gap(self, q.flux, q.functions, u, rounding)

    def doubts(self, u: Array) -> tuple[str, ...]:
        return doubts_on_mesh(self._discrete, u, *self._equilibration.squared_norms)

    def convexity(self) -> float:
        return self._discrete.diffusion.convexity

    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> RaviartThomasFlux:
        def rows(law: Law, gradient: Array, *others: Array) -> list[Array]:
            return [*flux(law, *others), *gradient, law.mu(squared(gradient))]

        values = self._discrete.engine.element_means(self._discrete.diffusion, rows, u, *functions)
        return self._equilibration(q=values[:2], gradient=values[2:4], mu=values[4])
