"""The duality gap of an equilibrated flux, for any degree, dimension, term and engine."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ilgpipe.arrays import Array, Floats2
from ilgpipe.experiment.assumptions import OSCILLATES
from ilgpipe.fem.equilibration.data import Data, Loads
from ilgpipe.fem.equilibration.elements import Elements
from ilgpipe.fem.equilibration.network import Network
from ilgpipe.fem.equilibration.pointwise import Energies, Pointwise, Start
from ilgpipe.fem.equilibration.sweeps import Sweeps
from ilgpipe.fem.equilibration.tables import raviart_thomas
from ilgpipe.fem.equilibration.unseen import Unseen
from ilgpipe.method.duality import POINCARE, ROUNDING, TRACE, Gap
from ilgpipe.method.space import Flux
from ilgpipe.native.threads import Workers, blocks

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

Rows = TypeVar("Rows", Start, Energies)

# The quadrature points of a block of elements.
POINTS = 60_000
# From this c h²/μ on, an element's reaction may take over some of the flux's divergence.
LEAST_SOFT = 1e-2
# A sum of products, as a share of their sizes.
SUM_ROUNDING = 1e-14


class Flows(NamedTuple):
    """An equilibrated flux."""

    fields: Floats2
    on_boundary: Floats2
    """The moments of σ·n on each boundary facet."""
    lower_order: Array
    """The part of each element's gap that its reaction and its Robin facets make."""
    distance: float
    """From q, squared."""
    algebraic: float
    """The squared size of the part that makes up for the inexact linear solve."""


def order_for(space: "FiniteElementSpace") -> int:
    """That of the space, except where the lowest is sharp enough at a fraction of the cost."""
    is_lowest = (space.spatial_dimension, space.degree) == (3, 1)
    return 0 if is_lowest and space.bounds.mild and not space.has_lower_order else space.degree


class Enclosure:
    """What all steps on one mesh share. It keeps no reference to the space, which owns it."""

    def __init__(self, space: "FiniteElementSpace", workers: Workers) -> None:
        problem, mesh, numbering, order = space.problem, space.mesh, space.numbering, order_for(space)
        self._problem, self._mesh, self._boundary = problem, mesh, space.boundary
        self._workers, self._outside = workers, space.outside
        self._reference, self._pointwise = raviart_thomas(mesh.dimension, order), Pointwise(problem, order)
        rows = blocks(mesh.elements, POINTS // self._pointwise.points // 16 * 16 + 8)
        self._parts = workers.map(lambda each: Elements(problem, mesh, numbering, each), rows)
        self._sizes = np.concatenate([part.sizes for part in self._parts])
        self._data, self._unseen = Data(space, self._parts, order, workers), Unseen(space, order)
        self._network = Network(numbering.cells, numbering.twins, space.outside, space.boundary.is_dirichlet)
        self._springs, free = np.zeros(len(mesh.boundary)), self._data.free
        with np.errstate(divide="ignore"):
            self._springs[free] = 1 / (self._data.robins * space.boundary.sizes[free])
        self._sweeps = Sweeps(self._reference, numbering.cells, self._network.across, self._springs)
        self._slivers = space.slivers

    def loads(self, u: Array, z: Array) -> Loads:
        return self._data.loads(u, z, self._network.pieces if self._network.loose else None)

    def gap(self, flux: Flux, functions: tuple[Array, ...], loads: Loads, u: Array) -> Gap:
        """For the q = flux(law, *gradients of the functions) that balances these loads."""
        start = self.start(flux, functions, u)
        sigma, stiffness = self.equilibrated(start, loads), start.stiffness
        linearization = math.sqrt(start.mismatch.sum() + 2 * sum(each.lag[0].sum() for each in loads))
        work = start.work.sum()
        mean_stiffness = float(start.work @ stiffness / work) if work else 1.0
        del start

        def energies(part: Elements) -> Energies:
            return self._pointwise.energies(part, sigma.fields[part.rows], u, stiffness[part.rows])

        potential, left_out, both, gaps = _joined(self._workers.map(energies, self._parts))
        oscillation, doubts = self._oscillation(loads, stiffness)
        gaps = (np.sqrt(gaps + sigma.lower_order) + oscillation) ** 2
        gaps += self._on_elements(self._dirichlet_misfit(stiffness), slice(None))

        cells, facets = (each.energy for each in loads)
        rounding = ROUNDING * both + SUM_ROUNDING * cells[2]
        margins = np.abs(left_out + cells[1]) + self._on_elements(np.abs(facets[1]))
        densities = both / self._sizes
        np.add.at(margins, self._slivers[0], self._slivers[1] * densities[self._slivers[0]] / 2)
        unseen, lasting, uncertain = self._unseen(u, densities, stiffness, gaps.sum() + margins.sum())
        margins += unseen

        energy = (potential + cells[0]).sum() + facets[0].sum()
        energy += self._data.dirichlet_work(sigma.on_boundary).sum()
        m, total = self._problem.convexity or mean_stiffness, float(gaps.sum())
        far = 1e-15 * np.abs(self._mesh.points).max() / self._problem.mesh.extent
        return Gap(
            energy=float(energy),
            excess=total if self._problem.has_conjugate else None,
            margin=float(margins.sum()) + lasting,
            rounding=float(rounding.sum() + SUM_ROUNDING * facets[2].sum() + far * both.sum()),
            potential=float(potential.sum()),
            bound=math.sqrt(2 * total / m),
            stiffness=m,
            indicators=gaps + 2 * np.maximum(margins - rounding, 0.0),
            discretization=math.sqrt(sigma.distance) + math.sqrt(2 * oscillation @ oscillation),
            linearization=linearization + math.sqrt(sigma.algebraic),
            doubts=doubts + uncertain,
        )

    def start(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> Start:
        start = self._pointwise.start
        return _joined(self._workers.map(lambda part: start(part, flux, functions, u), self._parts))

    def equilibrated(self, start: Start, loads: Loads) -> Flows:
        """It uses up `start.fields` and `start.wanted`."""
        (cells, facets), free, each = loads, self._data.free, self._reference.per_facet
        given = np.zeros((len(self._springs), each))
        given[free] = facets.moments.T
        flows, algebraic = self._net_flows(start, loads)
        softness, inner = self._softness(start.stiffness), np.ascontiguousarray(-cells.moments[1:].T)
        fields = start.fields
        distance = self._sweeps(fields, start.metrics, flows, given, inner, softness)

        elements, opposite = self._outside
        on_boundary = fields[elements[:, None], each * opposite[:, None] + np.arange(each)]
        springs = np.nan_to_num(self._springs[free], posinf=0.0)
        lower_order = self._on_elements(facets.lower_order_gap((given - on_boundary)[free].T, springs))
        if softness is None:
            lower_order += cells.lag[0]
        else:
            net = fields[:, : self._reference.on_facets : each].sum(axis=1)
            change = np.vstack([net, fields[:, self._reference.solenoidal :].T]) + cells.moments
            lower_order += cells.lower_order_gap(change, softness)
        return Flows(fields, on_boundary, lower_order, distance, algebraic)

    def _net_flows(self, start: Start, loads: Loads) -> tuple[Floats2, float]:
        """The patches balance the load of the space's own rule, since q does."""
        (cells, facets), network, corners = loads, self._network, self._mesh.dimension + 1
        start.wanted[:, :: corners + 1] -= cells.hats.T
        wanted = start.wanted.reshape(-1, corners, corners)
        elements, opposite = (each[self._data.free] for each in self._outside)
        for k, hats in enumerate(facets.hats):
            wanted[elements, k + (k >= opposite), opposite] = hats
        resistances = self._sweeps.resistances(start.metrics)
        flows = network.patch_flows(wanted, resistances)
        algebraic = network.drain(cells.hats.sum(axis=0), resistances, flows)
        flows[elements, opposite] = facets.moments[0]
        network.drain(np.ascontiguousarray(cells.moments[0]), resistances, flows)
        return flows, algebraic

    def _softness(self, stiffness: Array) -> Array | None:
        c, sizes = self._data.reactions, self._sizes
        if not c.any():
            return None
        is_soft = c * sizes ** (2 / self._mesh.dimension) > LEAST_SOFT * stiffness
        return is_soft / np.where(is_soft, c * sizes, 1.0) if is_soft.any() else None

    def _oscillation(self, loads: Loads, stiffness: Array) -> tuple[Array, tuple[str, ...]]:
        """By how much the load that σ misses can raise the root of each element's gap.

        A further flux can carry it, or a constant reaction or Robin term can absorb it.
        """
        (cells, facets), data = loads, self._data
        if not (cells.remainder.any() or facets.remainder.any()):
            return np.zeros(len(stiffness)), ()
        h, m = self._mesh.diameters(), self._pointwise.convexities[self._mesh.regions]
        beside = data.beside
        trace = TRACE * h[beside] * np.sqrt(self._boundary.sizes[data.free] / self._sizes[beside])

        def raised(m: Array) -> Array:
            inside = _over(cells.remainder, np.maximum(m / (POINCARE * h) ** 2, data.reactions))
            outside = _over(facets.remainder, np.maximum(m[beside] / trace**2, data.robins))
            return inside + self._on_elements(outside)

        if np.isfinite(result := raised(m)).all():
            return result, ()
        return raised(np.where(m > 0, m, stiffness)), (OSCILLATES,) * self._problem.has_conjugate

    def _dirichlet_misfit(self, stiffness: Array) -> Array:
        """Roughly the energy that it takes to extend u_D − u from each facet. It bounds nothing."""
        widths = self._boundary.sizes ** (1 / (self._mesh.dimension - 1))
        slopes = self._boundary.dirichlet_oscillation()
        return stiffness[self._outside[0]] * widths * slopes / (2 * np.pi * self._problem.degree)

    def _on_elements(self, values: Array, facets: Array | slice | None = None) -> Array:
        """From boundary facets, by default those that are not Dirichlet."""
        beside = self._outside[0][self._data.free if facets is None else facets]
        return np.bincount(beside, values, len(self._sizes)).astype(float, copy=False)


def _over(remainder: Array, curvature: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(remainder > 0, remainder / np.sqrt(2 * curvature), 0.0)


def _joined(parts: list[Rows]) -> Rows:
    columns: Any = (np.ascontiguousarray(np.concatenate(each)) for each in zip(*parts, strict=True))
    return type(parts[0])(*columns)
