"""One mesh's data, as the equilibrated flux needs them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.fields import Field
from ilgpipe.fem.estimate.equilibrated import loads
from ilgpipe.fem.estimate.equilibrated.elements import Elements
from ilgpipe.fem.estimate.equilibrated.loads import Load
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import data_tables
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.native.threads import Workers, blocks

# The quadrature points at which data are evaluated at once.
POINTS = 50_000


class Loads(NamedTuple):
    cells: Load
    facets: Load
    """Those that are not Dirichlet."""


class Data:
    def __init__(
        self, space: FiniteElementSpace, parts: list[Elements], order: int, workers: Workers
    ) -> None:
        problem, mesh, boundary = space.problem, space.mesh, space.boundary
        self._problem, self._boundary, self._regions = problem, boundary, mesh.regions
        self._parts, self._workers = parts, workers
        self._in_cells = data_tables(mesh.dimension, space.degree, order, on_facets=False)
        self._on_facets = data_tables(mesh.dimension, space.degree, order, on_facets=True)
        self.sizes = np.concatenate([part.sizes for part in parts])
        self.free, self.free_sizes = boundary.free, boundary.free_sizes
        self.beside = mesh.boundary_cells[self.free]
        robins = _constants([each.robin for each in problem.conditions])
        self.robins = robins[mesh.boundary_parts[self.free]]
        self.reactions = _constants(problem.reactions)[mesh.regions]
        """Like `robins`, the coefficient where it is a number, and else 0."""

        points = self._on_facets.rules.points
        self._neumann = boundary.data(self.free, points).T
        self._robin = boundary.robin_at(points).T if problem.has_robin else None
        self._is_sampled = problem.source_varies or problem.has_reaction
        self.is_constant = not (self._is_sampled or problem.has_robin) and all(
            each.is_dirichlet or each.constant is not None for each in problem.conditions
        )
        """Whether any rule integrates the load exactly."""

    def loads(self, u: Array, z: Array, pieces: Array | None) -> Loads:
        """The load of a piece without Dirichlet data must add up to zero.

        So z moves by a constant there, or g does where only its zero mean holds u.
        """
        zero = np.broadcast_to(0.0, len(self.sizes))
        first = self._shifted(u, z, zero, zero)
        if pieces is None:
            return first
        hosts = np.append(pieces, pieces[self.beside])
        total = np.bincount(hosts, np.append(first.cells.moments[0], first.facets.moments[0]))
        weight = np.bincount(hosts, np.append(first.cells.weight, first.facets.weight))
        total[0], is_held = 0.0, weight > 0
        shift = total / np.where(is_held, weight, np.bincount(pieces, self.sizes) + 1e-300)
        return self._shifted(u, z, (shift * is_held)[pieces], (shift * ~is_held)[pieces])

    def dirichlet_work(self, moments: Array) -> float:
        """∫ σ·n (u_D − u), from the moments of σ·n on each boundary facet."""
        facets, misfit = self._boundary.dirichlet_misfit(self._on_facets.rules.points)
        return float((moments[facets] * (misfit @ self._on_facets.to_moments.T)).sum())

    def on_elements(self, values: Array) -> Array:
        """From the facets that are not Dirichlet."""
        return np.bincount(self.beside, values, len(self.sizes)).astype(float, copy=False)

    def _shifted(self, u: Array, z: Array, on_z: Array, off_g: Array) -> Loads:
        tables, dofs = self._in_cells, self._boundary.dofs[self.free].T
        held = z[dofs] + on_z[self.beside]
        facets = loads.sampled(
            self._on_facets, self.free_sizes, self._neumann, self._robin, u[dofs], held
        )
        if self._is_sampled:
            found = self._workers.map(
                lambda part: self._sampled(part, u, z, on_z[part.rows], off_g[part.rows]),
                self._parts,
            )
            return Loads(loads.joined([each for part in found for each in part]), facets)
        to_mean = tables.rules.fine @ tables.values
        means = self._workers.map(lambda part: u.take(part.dofs) @ to_mean, self._parts)
        g = _constants(self._problem.sources)[self._regions] - off_g
        return Loads(loads.constant(tables, self.sizes, g, np.concatenate(means)), facets)

    def _sampled(self, part: Elements, u: Array, z: Array, on_z: Array, off_g: Array) -> list[Load]:
        problem, tables, found = self._problem, self._in_cells, []
        own, held = u.take(part.dofs.T), z.take(part.dofs.T) + on_z
        for some in blocks(len(part.sizes), POINTS // len(tables.values)):
            at = part.placed(tables.rules.points, some)
            regions = np.broadcast_to(part.regions[some], at.shape[1:])
            g = problem.data(at, regions)[0] - off_g[some]
            c = problem.reaction(at, regions) if problem.has_reaction else None
            found.append(loads.sampled(tables, part.sizes[some], g, c, own[:, some], held[:, some]))
        return found


def _constants(fields: Sequence[Field | None]) -> Array:
    return np.array([(each.constant if each else None) or 0.0 for each in fields])
