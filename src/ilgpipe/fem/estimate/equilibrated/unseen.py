"""Data that the survey has seen and both quadrature rules miss, as margins on the energy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import DataTables, data_tables
from ilgpipe.fem.missed import Missed, in_cells, on_facets
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.duality import LARGEST_MARGIN, UNCERTAIN_LOAD
from ilgpipe.problem.assumptions import too_coarse

# By dimension: the difference of two rules is trusted where the finer one's polynomial misses at
# most this share of what the coarser one's misses of the survey's samples.
DECAY = {2: 0.25, 3: 0.5}
# What such a polynomial's rounding leaves of the data.
NOISE = 1e-11
# The mean of u* − u on an element is taken to be at most this many times its norm, in the plane.
POINTWISE = 3
# What hides from the survey is only a margin if it is at most this share of the energies.
NEGLIGIBLE = 1e-5
# The thorough survey is worth its cost if it comes within this factor of what is needed.
THOROUGH_GAIN = 20


class Margins(NamedTuple):
    local: Array
    """For each element."""
    lasting: float
    """For what hides from the survey itself, which no refinement lessens."""
    doubts: tuple[str, ...]


class Datum:
    def __init__(
        self, name: str, power: int, missed: Missed, mesh: Triangulation, tables: DataTables
    ) -> None:
        """It multiplies that `power` of u in the energy. 0 stands for the law."""
        self.name, self._power, self._mesh, self._tables = name, power, mesh, tables
        self._is_inside = missed.vertices.shape[1] > mesh.dimension
        self._take(missed)

    def lasting(self, u: Array, densities: Array) -> float:
        return float(self._missed.hidden @ self._factors(u, densities))

    def margins(self, u: Array, densities: Array, mu: Array) -> tuple[Array, float]:
        """For each element, and the root of the energy by which u* may answer what is missed."""
        missed, own = self._missed, self._blind * self._factors(u, densities)
        if self._power:
            loads = self._blind * np.abs(u[missed.vertices]).max(axis=1) ** (self._power - 1)
            widths = missed.diameters ** (self._mesh.dimension / 2 - 1)
            answers = POINTWISE * loads / widths / np.sqrt(mu.min())
            answer = float(answers.sum())
            own += answers * answer
        else:
            answer = float(np.sqrt(own @ np.minimum(missed.largest, 1)))
        return np.bincount(self._elements, own, len(densities)), answer

    def look_closer(self, needed: float) -> None:
        """Takes the thorough survey, if that leaves at most this share of what hides now."""
        samples, tables = self._missed.samples, self._tables
        if samples.thorough.hidden.sum() < needed * samples.hidden.sum():
            compare = in_cells if self._is_inside else on_facets
            if missed := compare(
                samples.thorough, self._mesh, tables.rules.coarser, tables.degrees[0]
            ):
                self._take(missed)

    def _take(self, missed: Missed) -> None:
        finer = missed.by_another(self._tables.rules.finer, self._tables.degrees[1])
        assert finer
        before, after = (each.absolute - each.unseen for each in (missed, finer))
        noise = NOISE * missed.mass / len(after)
        self._blind = after * (after > DECAY[self._mesh.dimension] * before + noise)
        """∫ |f − a polynomial| on the hosts where the rules have not begun to converge."""
        self._missed, hosts = missed, missed.hosts
        self._elements = hosts if self._is_inside else self._mesh.boundary_cells[hosts]

    def _factors(self, u: Array, densities: Array) -> Array:
        if self._power:
            return 2 * np.abs(u[self._missed.vertices]).max(axis=1) ** self._power
        # The samples are those of log μ.
        return 2 * densities[self._elements] * np.exp(np.minimum(self._missed.largest, 20))


class Unseen:
    def __init__(self, space: FiniteElementSpace, order: int) -> None:
        self._data = list(_surveyed(space, order))

    def __call__(
        self, u: Array, densities: Array, mu: Array, gap: float, stored: float, *, is_doubted: bool
    ) -> Margins:
        """`densities` are the means of W + W*, and `stored` its integral."""
        margins, lasting, answers = np.zeros(len(densities)), 0.0, {}
        for datum in self._data:
            if not is_doubted and (own := datum.lasting(u, densities)) > LARGEST_MARGIN * gap:
                datum.look_closer(min(THOROUGH_GAIN * LARGEST_MARGIN * gap / own, 0.5))
            lasting += datum.lasting(u, densities)
            local, answers[datum.name] = datum.margins(u, densities, mu)
            margins += local
        if (total := float(margins.sum())) > 0:  # the mixed term of (√gap + answers)²
            margins *= 1 + sum(answers.values()) * gap**0.5 / total
        if lasting > max(LARGEST_MARGIN * (gap + total), NEGLIGIBLE * stored):
            return Margins(margins, 0.0, (UNCERTAIN_LOAD,))
        doubts = (too_coarse(name) for name in answers if answers[name] ** 2 > LARGEST_MARGIN * gap)
        return Margins(margins, lasting, tuple(doubts))


def _surveyed(space: FiniteElementSpace, order: int) -> Iterator[Datum]:
    resolution, boundary, d = space.resolution, space.boundary, space.spatial_dimension
    for name, power, missed in (
        ("the source", 1, resolution.source),
        ("the reaction", 2, resolution.reaction),
        ("the variation of mu", 0, resolution.law),
        ("the Neumann data", 1, boundary.missed_neumann),
        ("the Robin coefficient", 2, boundary.missed_robin),
    ):
        if missed:
            tables = data_tables(d, space.degree, order, on_facets=missed.vertices.shape[1] == d)
            yield Datum(name, power, missed, space.mesh, tables)
