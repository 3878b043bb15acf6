"""Data that the survey has seen and both quadrature rules miss, as margins on the energy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.assumptions import too_coarse
from ilgpipe.fem.equilibration.tables import data_tables
from ilgpipe.fem.missed import Missed
from ilgpipe.method.duality import LARGEST_MARGIN, UNCERTAIN_LOAD

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

# By dimension: the difference of two rules is trusted where the finer one's polynomial misses at
# most this share of what the coarser one's misses of the survey's samples.
DECAY = {2: 0.25, 3: 0.5}
# What such a polynomial's rounding leaves of the data.
NOISE = 1e-11


class Datum(NamedTuple):
    name: str
    missed: Missed
    elements: Array
    blind: Array
    """∫ |f − a polynomial| on the hosts where the rules have not begun to converge."""
    power: int
    """Of the u that multiplies it in the energy. 0 stands for the law."""


class Unseen:
    def __init__(self, space: "FiniteElementSpace", order: int) -> None:
        self._data = list(_surveyed(space, order))

    def __call__(
        self, u: Array, densities: Array, stiffness: Array, gap: float
    ) -> tuple[Array, float, tuple[str, ...]]:
        """The margin of each element, one that no refinement lessens, and doubts if they are wide.

        `densities` has the mean of W + W* on each element.
        """
        margins, lasting, doubts = np.zeros(len(densities)), 0.0, []
        for name, missed, elements, blind, power in self._data:
            factor = 2 * np.abs(u[missed.vertices]).max(axis=1) ** power
            if not power:  # its samples are those of log μ
                factor *= densities[elements] * np.exp(np.minimum(missed.largest, 20))
            own = blind * factor
            if power == 1:  # u* may be far larger there than u
                own += np.where(blind > 0, missed.squares, 0.0) / stiffness[elements]
            np.add.at(margins, elements, own)
            lasting += float(missed.hidden @ factor)
            if own.sum() > LARGEST_MARGIN * gap:
                doubts.append(too_coarse(name))
        if lasting > LARGEST_MARGIN * (gap + margins.sum()):
            return margins, 0.0, (UNCERTAIN_LOAD,)
        return margins, lasting, tuple(doubts)


def _surveyed(space: "FiniteElementSpace", order: int) -> Iterator[Datum]:
    problem, resolution, boundary = space.problem, space.resolution, space.boundary
    for name, missed, on_facets, power in (
        ("the source", resolution.source, False, 1),
        ("the reaction", resolution.reaction, False, 2),
        ("the variation of mu", resolution.law, False, 0),
        ("the Neumann data", boundary.missed_neumann, True, 1),
        ("the Robin coefficient", problem.has_robin and boundary.missed_robin, True, 2),
    ):
        if missed:
            tables = data_tables(space.spatial_dimension, space.degree, order, on_facets=on_facets)
            finer = missed.by_another(tables.rules.finer, tables.determined)
            assert finer
            before, after = (each.absolute - each.unseen for each in (missed, finer))
            noise = NOISE * missed.mass / len(after)
            blind = after * (after > DECAY[space.spatial_dimension] * before + noise)
            elements = space.mesh.boundary_cells[missed.hosts] if on_facets else missed.hosts
            yield Datum(name, missed, elements, blind, power)
