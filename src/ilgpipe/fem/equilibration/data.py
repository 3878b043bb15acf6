"""One mesh's data, as the equilibrated flux needs them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.fields import Field
from ilgpipe.fem.equilibration import loads
from ilgpipe.fem.equilibration.elements import Elements
from ilgpipe.fem.equilibration.loads import Load
from ilgpipe.fem.equilibration.tables import data_tables
from ilgpipe.native.threads import Workers

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

# The quadrature points that are evaluated at once.
POINTS = 50_000


class Loads(NamedTuple):
    cells: Load
    facets: Load
    """Those that are not Dirichlet."""


class Data:
    def __init__(
        self, space: "FiniteElementSpace", parts: list[Elements], order: int, workers: Workers
    ) -> None:
        problem, mesh, boundary = space.problem, space.mesh, space.boundary
        self._problem, self._boundary, self._parts, self._workers = problem, boundary, parts, workers
        self._in_cells, self._on_facets = (
            data_tables(mesh.dimension, space.degree, order, on_facets=each) for each in (False, True)
        )
        self.free = np.flatnonzero(~boundary.is_dirichlet)
        self.beside = mesh.boundary_cells[self.free]
        self.reactions = _constants(problem.reactions)[mesh.regions]
        """c on each element where it is a number, and else 0."""
        self.robins = _constants([each.robin for each in problem.conditions])[
            mesh.boundary_parts[self.free]
        ]
        points = self._on_facets.rules.points
        self._neumann = boundary.data(self.free, points).T
        self._robin = boundary.robin_at(points).T if problem.has_robin else None
        is_plain = problem.sources and not problem.has_reaction
        self._sources = None
        if is_plain and all(each.constant is not None for each in problem.sources):
            self._sources = _constants(problem.sources)

    def loads(self, u: Array, z: Array, pieces: Array | None) -> Loads:
        """The load of a piece without Dirichlet data must add up to zero. So z moves by a constant
        there, or g does where nothing holds u but its zero mean."""
        zero = np.zeros(len(self.reactions))
        first = self._shifted(u, z, zero, zero)
        if pieces is None:
            return first
        hosts = np.append(pieces, pieces[self.beside])
        total = np.bincount(hosts, np.append(first.cells.moments[0], first.facets.moments[0]))
        weight = np.bincount(hosts, np.append(first.cells.weight, first.facets.weight))
        volume = np.bincount(pieces, np.concatenate([part.sizes for part in self._parts]))
        total[0], is_held = 0.0, weight > 0
        shift = total / np.where(is_held, weight, np.maximum(volume, 1e-300))
        return self._shifted(u, z, (shift * is_held)[pieces], (shift * ~is_held)[pieces])

    def dirichlet_work(self, moments: Array) -> Array:
        """∫ σ·n (u_D − u) over each boundary facet, from the moments of σ·n there."""
        facets, misfit = self._boundary.dirichlet_misfit(self._on_facets.rules.points)
        work = np.zeros(len(moments))
        work[facets] = np.einsum("fj,fj->f", moments[facets], misfit @ self._on_facets.to_moments.T)
        return work

    def _shifted(self, u: Array, z: Array, on_z: Array, off_g: Array) -> Loads:
        def of_part(part: Elements) -> Load:
            return self._in(part, u, z, on_z[part.rows], off_g[part.rows])

        dofs, sizes = self._boundary.dofs[self.free].T, self._boundary.sizes[self.free]
        held = z[dofs] + on_z[self.beside]
        return Loads(
            loads.joined(self._workers.map(of_part, self._parts)),
            loads.sampled(self._on_facets, sizes, self._neumann, self._robin, u[dofs], held),
        )

    def _in(self, part: Elements, u: Array, z: Array, on_z: Array, off_g: Array) -> Load:
        problem, tables, own = self._problem, self._in_cells, u.take(part.dofs.T)
        if self._sources is not None:
            return loads.constant(tables, part.sizes, self._sources[part.regions] - off_g, own)
        held, step, found = z.take(part.dofs.T) + on_z, POINTS // len(tables.values), []
        for start in range(0, len(part.sizes), step):
            some = slice(start, start + step)
            at = part.placed(tables.rules.points, some)
            regions = np.broadcast_to(part.regions[some], at.shape[1:])
            g = problem.data(at, regions)[0] - off_g[some]
            c = problem.reaction(at, regions) if problem.has_reaction else None
            found.append(loads.sampled(tables, part.sizes[some], g, c, own[:, some], held[:, some]))
        return loads.joined(found)


def _constants(fields: list[Field] | list[Field | None]) -> Array:
    return np.array([(each.constant if each else None) or 0.0 for each in fields])
