"""The equilibration, which turns the flux q of a step into a Raviart-Thomas flux σ near q.

σ is equilibrated: div σ = −Π(g − c z) on each element, and σ·n = Π(g_N − h z) on each Neumann or
Robin facet, where Π projects onto the polynomials of σ's order. Among such fields, σ approximately
minimizes ∫ (σ − q)·G(σ − q), with the G of pointwise.py. It is built in three stages:

1. The patch problems of patches.py give the net flow ∫ σ·n through each facet.
2. The spanning-tree correction of patches.py makes those flows balance the load exactly.
3. The Gauss-Seidel smoothing of smoothing.py sets the higher moments, and brings σ nearer to q.
   A flux of order 0 skips this stage.

The bound holds for any z. So where c is a positive constant, the smoothing may change the moments
of div σ by a vector δ, and z changes to match. The change of z has ∫_K c (z′ − z)² = |δ|²/(c|K|),
which gives the penalty weight 1/(c|K|) for a change of div σ. Likewise, a Robin facet E with a
constant h has the penalty weight 1/(h|E|) for a change of σ·n. The gap of the lower-order terms is
computed with the changed z.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2
from ilgpipe.fem.estimate.equilibrated.loads import LoadIntegrator, Loads
from ilgpipe.fem.estimate.equilibrated.patches import PatchProblems
from ilgpipe.fem.estimate.equilibrated.pointwise import Projection
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import RaviartThomas
from ilgpipe.fem.estimate.equilibrated.smoothing import GaussSeidelSmoother

# The reaction on an element may absorb a change of div σ if c |K|^(2/d)/μ exceeds this number. For
# a weaker reaction, the penalty 1/(c|K|) would allow almost no change.
LEAST_REACTION = 1e-2


class Equilibrium(NamedTuple):
    """An equilibrated flux σ, with the sizes that the bound needs."""

    fields: Floats2
    """The Raviart-Thomas coefficients of σ, as (elements, coefficients)."""
    on_boundary: Floats2
    """The moments of σ·n, as (boundary facets, moments)."""
    lower_order_gap: Array
    """The part of each element's gap that its reaction and its Robin facets make."""
    distance: float
    """The squared distance D of σ from the projection of q, which smoothing.py defines."""
    squared_algebraic_error: float
    """The squared size of the spanning-tree correction that makes up for the inexact solve."""


class Equilibration:
    """Builds equilibrated fluxes on one mesh."""

    def __init__(
        self, reference: RaviartThomas, patches: PatchProblems, data: LoadIntegrator
    ) -> None:
        self._reference, self._patches, self._data = reference, patches, data
        self._facet_penalties = np.zeros(len(patches.outside[0]))
        with np.errstate(divide="ignore"):
            self._facet_penalties[data.facets] = 1 / (data.facet_slopes * data.facet_sizes)

    def __call__(self, projection: Projection, loads: Loads) -> Equilibrium:
        """Return a σ near q that balances the loads. This overwrites `projection.fields`."""
        (cells, facets), free, per_facet = loads, self._data.facets, self._reference.per_facet
        flows, algebraic = self._net_flows(projection.wanted, projection.flow_weights, loads)
        boundary = np.zeros((len(self._facet_penalties), per_facet))
        boundary[free] = facets.moments.T
        fields, cell_penalties = projection.fields, self._cell_penalties(projection.stiffness)
        if self._reference.order:
            divergence = np.ascontiguousarray(-cells.moments[1:].T)
            distance = self._smoother(
                fields, projection.metrics, flows, boundary, divergence, cell_penalties
            )
        else:  # At order 0, smoothing would double the cost and gain only a tenth.
            fields -= flows
            distance = float(np.einsum("ef,ef,ef", fields, fields, projection.flow_weights))
            fields = flows

        elements, opposite = self._patches.outside
        on_boundary = fields[
            elements[:, None], per_facet * opposite[:, None] + np.arange(per_facet)
        ]
        facet_penalties = np.nan_to_num(self._facet_penalties[free], posinf=0.0)
        lower_order = self._data.on_elements(
            facets.gap_after((boundary - on_boundary)[free].T, facet_penalties)
        )
        if cell_penalties is None:
            lower_order += cells.gap
        else:
            net = fields[:, : self._reference.on_facets : per_facet].sum(axis=1)
            higher = fields[:, self._reference.with_constant_divergence :]
            change = np.vstack([net, higher.T]) + cells.moments
            lower_order += cells.gap_after(change, cell_penalties)
        return Equilibrium(fields, on_boundary, lower_order, distance, algebraic)

    @cached_property
    def _smoother(self) -> GaussSeidelSmoother:
        return GaussSeidelSmoother(self._reference, self._patches, self._facet_penalties)

    def _net_flows(
        self, targets: Floats2, flow_weights: Floats2, loads: Loads
    ) -> tuple[Floats2, float]:
        """Return the balanced flows as (elements, d + 1), and their squared algebraic error.

        The patch problems take the loads by the space's own quadrature rule, since q balances
        those. So the first spanning-tree correction measures only the inexact linear solve. If the
        loads are not constant, a second correction adds the difference to the finer rule.
        """
        (cells, facets), patches, free = loads, self._patches, self._data.facets
        boundary_flows = np.zeros((len(self._facet_penalties), len(facets.hats)))
        boundary_flows[free] = facets.hats.T
        by_corner = targets.reshape(len(targets), -1, flow_weights.shape[1])
        hats = np.ascontiguousarray(cells.hats[:1] if self._data.is_constant else cells.hats)
        flows = patches.solve(by_corner, hats, boundary_flows, flow_weights)
        by_finer_rule = np.ascontiguousarray(cells.moments[0])
        by_own_rule = by_finer_rule if self._data.is_constant else cells.hats.sum(axis=0)
        algebraic = patches.correct_along_tree(by_own_rule, flow_weights, flows)
        if not self._data.is_constant:
            flows[tuple(each[free] for each in patches.outside)] = facets.moments[0]
            patches.correct_along_tree(by_finer_rule, flow_weights, flows)
        return flows, algebraic

    def _cell_penalties(self, stiffness: Array) -> Array | None:
        """Return 1/(c|K|) where div σ may change and 0 elsewhere, or None if it changes nowhere."""
        c, sizes = self._data.cell_slopes, self._data.sizes
        if not c.any():
            return None
        is_penalized = c * sizes ** (2 / self._reference.dimension) > LEAST_REACTION * stiffness
        return is_penalized / np.where(is_penalized, c * sizes, 1.0) if is_penalized.any() else None
