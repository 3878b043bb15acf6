"""The duality gap of an equilibrated flux, for any degree, dimension, term and engine."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.estimate.equilibrated import third_rule
from ilgpipe.fem.estimate.equilibrated.data import Data, Loads
from ilgpipe.fem.estimate.equilibrated.elements import Elements
from ilgpipe.fem.estimate.equilibrated.flux import Equilibrium, Reconstruction
from ilgpipe.fem.estimate.equilibrated.order import flux_order
from ilgpipe.fem.estimate.equilibrated.patches import Network
from ilgpipe.fem.estimate.equilibrated.pointwise import Energies, Pointwise, Start
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import raviart_thomas
from ilgpipe.fem.estimate.equilibrated.unseen import Unseen
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.duality import LARGEST_MARGIN, POTENTIAL_ROUNDING, SUM_ROUNDING, TRACE, Gap
from ilgpipe.method.space import Flux
from ilgpipe.native.threads import Workers, blocks

Rows = TypeVar("Rows", Start, Energies)

# The quadrature points of a block of elements.
POINTS = 60_000
# The rounding of a new vertex, as a share of its coordinates.
PLACE_ROUNDING = 1e-15
# A flux is built again if its gap is this many times what its norm promised.
SURPRISE, FURTHER_ATTEMPTS = 2, 2


class Attempt(NamedTuple):
    sigma: Equilibrium
    energies: Energies
    mu: Array
    unit: float
    """m, or else a mean of μ."""
    mismatch: float
    """‖(q − A(∇u))/√μ‖² + b(u − z, u − z)."""


class Enclosure:
    """What all steps on one mesh share. It keeps no reference to the space, which owns it."""

    def __init__(self, space: FiniteElementSpace, workers: Workers) -> None:
        problem, mesh, numbering = space.problem, space.mesh, space.numbering
        self._problem, self._mesh, self._boundary = problem, mesh, space.boundary
        self._workers, order = workers, flux_order(problem)
        self._pointwise = Pointwise(problem, order)
        rows = blocks(mesh.elements, POINTS // self._pointwise.points // 16 * 16 + 8)
        self._parts = workers.map(lambda each: Elements(problem, mesh, numbering, each), rows)
        self._data, self._unseen = Data(space, self._parts, order, workers), Unseen(space, order)
        self._network = Network(numbering, space.outside, space.boundary.is_dirichlet)
        self.reference = raviart_thomas(mesh.dimension, order)
        self.reconstruction = Reconstruction(self.reference, self._network, self._data)

    def loads(self, u: Array, z: Array) -> Loads:
        return self._data.loads(u, z, self._network.pieces if self._network.loose else None)

    def start(self, flux: Flux, functions: tuple[Array, ...], u: Array, reach: Array) -> Start:
        start = self._pointwise.start
        return self._on_all(lambda part: start(part, flux, functions, u, reach[part.rows]))

    def gap(
        self, space: FiniteElementSpace, flux: Flux, functions: tuple[Array, ...],
        loads: Loads, u: Array, doubts: tuple[str, ...],
    ) -> Gap:  # fmt: skip
        """For the q = flux(law, *gradients of the functions) that balances these loads."""
        sigma, energies, mu, unit, mismatch = self._best_flux(flux, functions, loads, u)
        m = np.where(self._m > 0, self._m, mu) if self.cannot_bound(loads) else self._m
        oscillation = self._oscillation(loads, m)
        gaps = (np.sqrt(energies.gap + sigma.lower_order) + oscillation) ** 2
        np.add.at(gaps, self._network.outside[0], self._dirichlet_misfit(mu))
        excess, densities = float(gaps.sum()), energies.both / self._data.sizes

        noise, rounding = self._rounding(energies, loads)
        margins, correction = self._quadrature(space, u, energies, loads, excess + rounding)
        # The energy between a straight facet and its curve is about two thirds of this.
        np.add.at(margins, space.slivers[0], space.slivers[1] * densities[space.slivers[0]] / 2)
        width = excess + margins.sum() + rounding
        unseen, lasting, uncertain = self._unseen(
            u, densities, mu, width, float(energies.both.sum()), is_doubted=bool(doubts)
        )
        margins += unseen
        widening = 2 * np.maximum(margins - noise, 0.0)
        reducible = excess + widening.sum()
        return Gap(
            energy=self._energy(energies, loads, sigma) + correction,
            excess=excess if self._problem.has_conjugate else None,
            margin=float(margins.sum()),
            rounding=rounding + lasting,
            potential=float(energies.potential.sum()),
            bound=math.sqrt(2 * (reducible + min(lasting, LARGEST_MARGIN * reducible)) / unit),
            stiffness=unit,
            indicators=gaps + widening,
            discretization=math.sqrt(sigma.distance + 2 * widening.sum())
            + math.sqrt(2 * oscillation @ oscillation),
            linearization=math.sqrt(mismatch) + math.sqrt(sigma.algebraic),
            # What the survey misses says nothing new about data that are already in doubt.
            doubts=doubts or uncertain,
        )

    def _best_flux(
        self, flux: Flux, functions: tuple[Array, ...], loads: Loads, u: Array
    ) -> Attempt:
        """Past a knee of a hard law, such as a yield stress, the norm does not stand for the gap.

        It is then taken again, at the flux that σ has reached.
        """
        reach = np.broadcast_to(0.0, self._mesh.elements)
        best = last = self._attempt(flux, functions, loads, u, reach)
        for _ in range(0 if self._problem.bounds.mild else FURTHER_ATTEMPTS):
            expected = (math.sqrt(last.sigma.distance) + math.sqrt(last.mismatch)) ** 2 / 2
            noise = 10 * POTENTIAL_ROUNDING * last.energies.both.sum()
            if last.energies.gap.sum() <= SURPRISE * expected + noise:
                break
            reach = np.fmax(reach, last.energies.reach)
            last = self._attempt(flux, functions, loads, u, reach)
            best = min(
                best, last, key=lambda each: np.nan_to_num(each.energies.gap.sum(), nan=np.inf)
            )
        return best

    def _attempt(
        self, flux: Flux, functions: tuple[Array, ...], loads: Loads, u: Array, reach: Array
    ) -> Attempt:
        start = self.start(flux, functions, u, reach)
        sigma, mu, work = self.reconstruction(start, loads), start.stiffness, start.work.sum()
        unit = self._problem.convexity or (float(start.work @ mu / work) if work else 1.0)
        mismatch = start.mismatch.sum() + 2 * sum(each.lag[0].sum() for each in loads)
        del start
        energies = self._on_all(
            lambda part: self._pointwise.energies(part, sigma.fields[part.rows], u, mu[part.rows])
        )
        return Attempt(sigma, energies, mu, unit, float(mismatch))

    def cannot_bound(self, loads: Loads) -> bool:
        """Whether σ misses some load where m = 0."""
        return not (self._problem.convexity or np.isfinite(self._oscillation(loads, self._m)).all())

    def _rounding(self, energies: Energies, loads: Loads) -> tuple[Array, float]:
        """That of each element's terms, and that of the whole energy."""
        noise = POTENTIAL_ROUNDING * energies.both + SUM_ROUNDING * loads.cells.energy[2]
        moved = PLACE_ROUNDING * np.abs(self._problem.mesh.points).max() / self._problem.mesh.extent
        rest = SUM_ROUNDING * loads.facets.energy[2].sum() + moved * energies.both.sum()
        return noise, float(noise.sum() + rest)

    def _quadrature(
        self, space: FiniteElementSpace, u: Array, energies: Energies, loads: Loads, gap: float
    ) -> tuple[Array, float]:
        """Each element's margin on H(u), and what a third rule adds to H(u)."""
        margins = np.abs(energies.left_out + loads.cells.energy[1])
        rough = third_rule.worth_it(margins, gap)
        correction = third_rule.left_out(space, u, rough)
        margins[rough] = np.abs(correction)
        np.add.at(margins, self._data.beside, np.abs(loads.facets.energy[1]))
        return margins, float(correction.sum())

    def _energy(self, energies: Energies, loads: Loads, sigma: Equilibrium) -> float:
        """H(u), and to first order what it would gain if u met the Dirichlet data."""
        inside = (energies.potential + loads.cells.energy[0]).sum()
        work = self._data.dirichlet_work(sigma.on_boundary)
        return float(inside + loads.facets.energy[0].sum() + work)

    def _oscillation(self, loads: Loads, m: Array) -> Array:
        """By how much the load that σ misses can raise the root of each element's gap.

        A further flux can carry it, or a constant reaction or Robin term can absorb it.
        """
        (cells, facets), data, beside = loads, self._data, self._data.beside
        if not (cells.remainder.any() or facets.remainder.any()):
            return np.zeros(len(m))
        h = self._diameters
        trace = TRACE * h[beside] * np.sqrt(data.free_sizes / data.sizes[beside])
        inside = _over(
            cells.remainder, np.maximum(m / (self.reference.poincare * h) ** 2, data.reactions)
        )
        outside = _over(facets.remainder, np.maximum(m[beside] / trace**2, data.robins))
        return inside + data.on_elements(outside)

    def _dirichlet_misfit(self, mu: Array) -> Array:
        """Roughly the energy that it takes to extend u_D − u from each facet. It bounds nothing."""
        if not (slopes := self._boundary.dirichlet_oscillation()).any():
            return slopes
        widths = self._boundary.sizes ** (1 / (self._mesh.dimension - 1))
        return mu[self._network.outside[0]] * widths * slopes / (2 * np.pi * self._problem.degree)

    @cached_property
    def _m(self) -> Array:
        return self._pointwise.convexities[self._mesh.regions]

    @cached_property
    def _diameters(self) -> Array:
        return np.concatenate(self._workers.map(Elements.diameters, self._parts))

    def _on_all(self, work: Callable[[Elements], Rows]) -> Rows:
        """Each block goes straight to its rows, which halves the memory that joining takes."""
        first: Any = work(self._parts[0])
        whole = type(first)(*map(self._room_for, first))

        def fill(part: Elements) -> None:
            for into, values in zip(whole, work(part) if part.rows.start else first, strict=True):
                into[part.rows] = values

        self._workers.map(fill, self._parts)
        return whole

    def _room_for(self, rows: Array) -> Array:
        return np.empty((self._mesh.elements, *rows.shape[1:]))


def _over(remainder: Array, curvature: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(remainder > 0, remainder / np.sqrt(2 * curvature), 0.0)
