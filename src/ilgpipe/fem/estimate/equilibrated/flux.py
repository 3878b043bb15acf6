"""From q to a Raviart-Thomas flux σ that is in equilibrium with the load."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2
from ilgpipe.fem.estimate.equilibrated.loads import LoadIntegrator, Loads
from ilgpipe.fem.estimate.equilibrated.patches import Network
from ilgpipe.fem.estimate.equilibrated.pointwise import Projection
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import RaviartThomas
from ilgpipe.fem.estimate.equilibrated.smoothing import Sweeps

# From this c h²/μ on, an element's reaction may take over some of the flux's divergence.
LEAST_SOFT = 1e-2


class Equilibrium(NamedTuple):
    fields: Floats2
    """The coefficients of σ on each element."""
    on_boundary: Floats2
    """The moments of σ·n on each boundary facet."""
    lower_order_gap: Array
    """The part of each element's gap that its reaction and its Robin facets make."""
    distance: float
    """From q, squared."""
    algebraic: float
    """The squared size of the part that makes up for the inexact linear solve."""


class Equilibration:
    def __init__(self, reference: RaviartThomas, network: Network, data: LoadIntegrator) -> None:
        self._reference, self._network, self._data = reference, network, data
        self._springs = np.zeros(len(network.outside[0]))
        with np.errstate(divide="ignore"):
            self._springs[data.facets] = 1 / (data.facet_slopes * data.facet_sizes)

    def __call__(self, projection: Projection, loads: Loads) -> Equilibrium:
        """It uses up `projection.fields`."""
        (cells, facets), free, each = loads, self._data.facets, self._reference.per_facet
        flows, algebraic = self._net_flows(projection.wanted, projection.resistances, loads)
        given = np.zeros((len(self._springs), each))
        given[free] = facets.moments.T
        fields, softness = projection.fields, self._softness(projection.stiffness)
        if self._reference.order:
            inner = np.ascontiguousarray(-cells.moments[1:].T)
            distance = self._sweeps(fields, projection.metrics, flows, given, inner, softness)
        else:  # sweeps would double the cost, to gain a tenth
            fields -= flows
            distance = float(np.einsum("ef,ef,ef", fields, fields, projection.resistances))
            fields = flows

        elements, opposite = self._network.outside
        on_boundary = fields[elements[:, None], each * opposite[:, None] + np.arange(each)]
        springs = np.nan_to_num(self._springs[free], posinf=0.0)
        lower_order = self._data.on_elements(
            facets.gap_after((given - on_boundary)[free].T, springs)
        )
        if softness is None:
            lower_order += cells.gap
        else:
            net = fields[:, : self._reference.on_facets : each].sum(axis=1)
            change = np.vstack([net, fields[:, self._reference.solenoidal :].T]) + cells.moments
            lower_order += cells.gap_after(change, softness)
        return Equilibrium(fields, on_boundary, lower_order, distance, algebraic)

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self._reference, self._network, self._springs)

    def _net_flows(
        self, wanted: Floats2, resistances: Floats2, loads: Loads
    ) -> tuple[Floats2, float]:
        """The patches balance the load of the space's own rule, as q does. The rest is drained."""
        (cells, facets), network, free = loads, self._network, self._data.facets
        given = np.zeros((len(self._springs), len(facets.hats)))
        given[free] = facets.hats.T
        by_corner = wanted.reshape(len(wanted), -1, resistances.shape[1])
        hats = np.ascontiguousarray(cells.hats[:1] if self._data.is_constant else cells.hats)
        flows = network.patch_flows(by_corner, hats, given, resistances)
        whole = np.ascontiguousarray(cells.moments[0])
        own = whole if self._data.is_constant else cells.hats.sum(axis=0)
        algebraic = network.drain(own, resistances, flows)
        if not self._data.is_constant:
            flows[tuple(each[free] for each in network.outside)] = facets.moments[0]
            network.drain(whole, resistances, flows)
        return flows, algebraic

    def _softness(self, stiffness: Array) -> Array | None:
        """1/(c|K|) where the divergence may change, and else 0."""
        c, sizes = self._data.cell_slopes, self._data.sizes
        if not c.any():
            return None
        is_soft = c * sizes ** (2 / self._reference.dimension) > LEAST_SOFT * stiffness
        return is_soft / np.where(is_soft, c * sizes, 1.0) if is_soft.any() else None
