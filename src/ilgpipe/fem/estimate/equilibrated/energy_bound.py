"""The guaranteed bound on the energy, for any degree, dimension, term and engine.

For an iterate u and any flux σ that is in equilibrium with the load, convex duality gives

    0 ≤ H(u) − H(u*) ≤ Σ_K (√gap_K + osc_K/√(2m))²,
    gap_K = ∫_K W(∇u) + W*(σ) − σ·∇u + ½ c (u − z)²  +  ½ ∫ h (u − z)² over K's Robin facets.

osc_K measures the part of the load that is no polynomial, which σ cannot balance. docs/bound.md
derives this. `EquilibratedBound.gap` takes four steps:

1. loads.py integrates the load against polynomials.
2. pointwise.py projects the step's flux q, and flux.py corrects it to a σ that balances that load.
3. pointwise.py integrates gap_K, with two rules.
4. Margins for quadrature, for the data and for rounding widen the enclosure at both ends.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.dofs import cache_blocks
from ilgpipe.fem.estimate.equilibrated import third_rule
from ilgpipe.fem.estimate.equilibrated.assumptions import (
    OSCILLATES,
    dirichlet_rounding,
    doubts_on_mesh,
)
from ilgpipe.fem.estimate.equilibrated.flux import Equilibration, Equilibrium
from ilgpipe.fem.estimate.equilibrated.loads import LoadIntegrator, Loads
from ilgpipe.fem.estimate.equilibrated.patches import PatchProblems
from ilgpipe.fem.estimate.equilibrated.pointwise import Energies, Pointwise, Projection
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import raviart_thomas
from ilgpipe.fem.estimate.equilibrated.rule_pairs import data_tables
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.duality import LARGEST_MARGIN, POTENTIAL_ROUNDING, SUM_ROUNDING, TRACE, Gap
from ilgpipe.oscillation.margins import DataMargins
from ilgpipe.simplices import geometry
from ilgpipe.timing import timed

Rows = TypeVar("Rows", Projection, Energies)

# A block of elements has about this many quadrature points, so that its arrays fit the cache.
POINTS = 60_000
# A new vertex is rounded by this share of its coordinates, which changes the domain.
VERTEX_ROUNDING = 1e-15
# Under a hard law, σ is built again if its gap is over the first number times what its norm
# promised. That is done at most the second number of times.
SURPRISE, FURTHER_ATTEMPTS = 2, 2
# A gap of under this many roundings of the energies says nothing about σ.
ROUNDINGS_IN_A_GAP = 10


class Attempt(NamedTuple):
    """An equilibrated flux, with its gap."""

    sigma: Equilibrium
    energies: Energies
    mu: Array
    """About the stiffness μ of each element."""
    convexity: float
    """The m by which the energy bounds the norm, or a mean of μ if m = 0."""
    mismatch: float
    """The square of the linearization error, ‖(q − A(∇u))/√μ‖² + b(u − z, u − z)."""


class EquilibratedBound:
    """The `MeshBound` with a Raviart-Thomas flux of the given order. All steps share it."""

    obstacles = ()

    def __init__(self, discrete: DiscreteEquation, order: int) -> None:
        mesh, dofs = discrete.mesh, discrete.dofs
        self._discrete, self._mesh, self._diffusion = discrete, mesh, discrete.equation.diffusion
        self._pointwise = Pointwise(self._diffusion, dofs, order)
        self._blocks = cache_blocks(mesh.elements, self._pointwise.points, POINTS)
        self._patches = PatchProblems(
            dofs.numbering, mesh.boundary_sides, discrete.dirichlet.is_on_facet
        )
        self._integrator = LoadIntegrator(discrete, order)
        self._margins = DataMargins(
            discrete.oscillation,
            lambda on_facets: data_tables(mesh.dimension, dofs.degree, order, on_facets).mesh_rules,
        )
        self.fields = raviart_thomas(mesh.dimension, order)
        self.equilibrate = Equilibration(self.fields, self._patches, self._integrator)

    @timed("estimate")
    def gap(self, q: DiscreteFlux, u: Array) -> Gap:
        """Return the enclosure of H(u*) from the iterate u and the flux q of its step."""
        loads = self.loads(u, q.terms.z if q.terms else u)
        doubts = self._doubts(u, loads)
        sigma, energies, mu, convexity, mismatch = self._best_flux(q, u, loads)

        # If m = 0, nothing bounds the oscillation. That is a doubt, and μ stands in for m.
        m = np.where(self._m > 0, self._m, mu) if self._cannot_bound(loads) else self._m
        oscillation = self._oscillation_cost(loads, m)
        gaps = (np.sqrt(energies.gap + sigma.lower_order_gap) + oscillation) ** 2
        np.add.at(gaps, self._mesh.boundary_cells, self._dirichlet_misfit(mu))
        excess = float(gaps.sum())

        local_rounding, rounding = self._rounding(energies, loads)
        margins, correction = self._quadrature_margins(u, energies, loads, excess + rounding)
        densities, (curved, volumes) = (
            energies.primal_plus_dual / self._integrator.sizes,
            self._mesh.geometry_gap,
        )
        # The energy between a straight facet and its curve is about two thirds of this margin.
        np.add.at(margins, curved, volumes * densities[curved] / 2)
        width, energies_size = (
            excess + margins.sum() + rounding,
            float(energies.primal_plus_dual.sum()),
        )
        of_data = self._margins(u, densities, mu, width, energies_size, is_doubted=bool(doubts))
        margins += of_data.local

        # The indicators and the bound on the norm leave out what refinement cannot lessen.
        widening = 2 * np.maximum(margins - local_rounding, 0.0)
        reducible = excess + widening.sum()
        for_norm = reducible + min(of_data.lasting, LARGEST_MARGIN * reducible)
        return Gap(
            energy=self._energy(energies, loads, sigma) + correction,
            excess=excess if self._diffusion.has_conjugate else None,
            margin=float(margins.sum()),
            rounding=rounding + of_data.lasting + dirichlet_rounding(self._discrete, q, u),
            potential=float(energies.potential.sum()),
            bound=math.sqrt(2 * for_norm / convexity),
            stiffness=convexity,
            indicators=gaps + widening,
            discretization=math.sqrt(sigma.distance + 2 * widening.sum())
            + math.sqrt(2 * oscillation @ oscillation),
            linearization=math.sqrt(mismatch) + math.sqrt(sigma.squared_algebraic_error),
            # The margins say nothing new about data that are in doubt already.
            doubts=doubts or of_data.doubts,
        )

    def doubts(self, u: Array) -> tuple[str, ...]:
        return self._doubts(u, self.loads(u, u))

    def loads(self, u: Array, z: Array) -> Loads:
        """Return the loads that σ must balance, with the lower-order terms taken at z."""
        pieces = self._patches.pieces if self._patches.pieces_without_dirichlet else None
        return self._integrator.loads(u, z, pieces)

    def project(self, q: DiscreteFlux, u: Array, least_flux: Array) -> Projection:
        """Project q onto the fields. The norm takes the law at a |σ|² of at least `least_flux`."""
        project = self._pointwise.project
        return self._on_all_blocks(lambda cells: project(cells, q, u, least_flux[cells]))

    def _doubts(self, u: Array, loads: Loads) -> tuple[str, ...]:
        found = doubts_on_mesh(self._discrete, u, *(float(each.squares.sum()) for each in loads))
        return found or (OSCILLATES,) * self._cannot_bound(loads)

    def _best_flux(self, q: DiscreteFlux, u: Array, loads: Loads) -> Attempt:
        """Equilibrate q, and under a hard law try again if the gap is surprisingly large.

        σ is chosen near q in a norm that takes a hard law's slope at q. If σ passes a sharp bend
        of the law that q does not reach, such as a yield stress, that norm understates the gap.
        The next attempt takes the slope at the largest flux that σ has reached.
        """
        reached = np.broadcast_to(0.0, self._mesh.elements)
        best = last = self._attempt(q, u, loads, reached)
        for _ in range(0 if self._diffusion.bounds.mild else FURTHER_ATTEMPTS):
            expected = (math.sqrt(last.sigma.distance) + math.sqrt(last.mismatch)) ** 2 / 2
            rounding = (
                ROUNDINGS_IN_A_GAP * POTENTIAL_ROUNDING * last.energies.primal_plus_dual.sum()
            )
            if last.energies.gap.sum() <= SURPRISE * expected + rounding:
                break
            reached = np.fmax(reached, last.energies.largest_flux)
            last = self._attempt(q, u, loads, reached)
            best = min(
                best, last, key=lambda each: np.nan_to_num(each.energies.gap.sum(), nan=np.inf)
            )
        return best

    def _attempt(self, q: DiscreteFlux, u: Array, loads: Loads, least_flux: Array) -> Attempt:
        projection = self.project(q, u, least_flux)
        sigma, mu, work = self.equilibrate(projection, loads), projection.stiffness, projection.work
        convexity = self._diffusion.convexity or (
            float(work @ mu / work.sum()) if work.sum() else 1.0
        )
        mismatch = projection.mismatch.sum() + 2 * sum(each.gap.sum() for each in loads)
        del projection, work
        energies = self._on_all_blocks(
            lambda cells: self._pointwise.energies(cells, sigma.fields[cells], u, mu[cells])
        )
        return Attempt(sigma, energies, mu, convexity, float(mismatch))

    def _oscillation_cost(self, loads: Loads, m: Array) -> Array:
        """Return osc_K/√(2m), by which the load that σ misses can raise the root of gap_K.

        A further flux can carry that load, by Poincaré's or the trace inequality. Or a
        lower-order term with a constant slope can absorb it, if that is cheaper.
        """
        (cells, facets), data, beside = loads, self._integrator, self._integrator.beside
        if not (cells.oscillation.any() or facets.oscillation.any()):
            return np.zeros(len(m))
        poincare = self.fields.poincare * self._diameters
        trace = TRACE * self._diameters[beside] * np.sqrt(data.facet_sizes / data.sizes[beside])
        inside = _root_of_energy(cells.oscillation, np.maximum(m / poincare**2, data.cell_slopes))
        curvature = np.maximum(m[beside] / trace**2, data.facet_slopes)
        return inside + data.on_elements(_root_of_energy(facets.oscillation, curvature))

    def _cannot_bound(self, loads: Loads) -> bool:
        """Return whether σ misses some load where m = 0, so that the oscillation is infinite."""
        if self._diffusion.convexity:
            return False
        return not np.isfinite(self._oscillation_cost(loads, self._m)).all()

    def _dirichlet_misfit(self, mu: Array) -> Array:
        """Return roughly the energy of extending u_D − u from each boundary facet.

        It enters the estimate and the width, but bounds nothing, so any misfit is a doubt. The
        factor is that of the harmonic extension of p half waves of a sine along the facet.
        """
        mesh = self._mesh
        if not (slopes := self._discrete.dirichlet.oscillation()).any():
            return slopes
        widths = mesh.boundary_sizes ** (1 / (mesh.dimension - 1))
        return mu[mesh.boundary_cells] * widths * slopes / (2 * np.pi * self._discrete.dofs.degree)

    def _rounding(self, energies: Energies, loads: Loads) -> tuple[Array, float]:
        """Return the rounding error of each element's energy, and that of the whole energy."""
        local = (
            POTENTIAL_ROUNDING * energies.primal_plus_dual + SUM_ROUNDING * loads.cells.energy_size
        )
        first = self._discrete.equation.mesh
        moved = VERTEX_ROUNDING * np.abs(first.points).max() / first.extent
        rest = (
            SUM_ROUNDING * loads.facets.energy_size.sum() + moved * energies.primal_plus_dual.sum()
        )
        return local, float(local.sum() + rest)

    def _quadrature_margins(
        self, u: Array, energies: Energies, loads: Loads, gap: float
    ) -> tuple[Array, float]:
        """Return each element's margin for the quadrature of H(u), and a correction to H(u)."""
        margins = np.abs(energies.potential_error + loads.cells.energy_error)
        rough = third_rule.elements_that_need_it(margins, gap)
        corrections = third_rule.corrections(self._discrete, u, rough)
        margins[rough] = np.abs(corrections)
        np.add.at(margins, self._integrator.beside, np.abs(loads.facets.energy_error))
        return margins, float(corrections.sum())

    def _energy(self, energies: Energies, loads: Loads, sigma: Equilibrium) -> float:
        """Return H(u) by the finer rule, plus to first order its change if u met u_D exactly."""
        inside = (energies.potential + loads.cells.energy).sum()
        work = self._integrator.dirichlet_work(sigma.on_boundary)
        return float(inside + loads.facets.energy.sum() + work)

    @cached_property
    def _m(self) -> Array:
        """The convexity m of each element's material."""
        return self._pointwise.convexities[self._mesh.regions]

    @cached_property
    def _diameters(self) -> Array:
        mesh = self._mesh
        return np.concatenate(
            [geometry.diameters(mesh.corners(mesh.cells[cells])) for cells in self._blocks]
        )

    def _on_all_blocks(self, work: Callable[[slice], Rows]) -> Rows:
        """Join the results for all blocks. Each goes straight to its rows, to spare memory."""
        first: Any = work(self._blocks[0])

        def room_for(rows: Array) -> Array:
            return np.empty((self._mesh.elements, *rows.shape[1:]))

        whole = type(first)(*map(room_for, first))

        def fill(cells: slice) -> None:
            for into, values in zip(whole, work(cells) if cells.start else first, strict=True):
                into[cells] = values

        self._discrete.engine.workers.map(fill, self._blocks)
        return whole


def _root_of_energy(load: Array, curvature: Array) -> Array:
    """Return the root of load²/(2 curvature), the most energy that a load of this norm releases."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(load > 0, load / np.sqrt(2 * curvature), 0.0)
