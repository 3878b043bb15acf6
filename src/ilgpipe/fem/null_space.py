"""The pieces of a mesh that no Dirichlet, Robin or reaction term holds. u has zero mean on each."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.quadrature import cell_rule
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices.geometry import place

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

# Quadrature may leave this share of the data out of their balance.
IMBALANCE = 1e-4


def may_float(problem: Problem) -> bool:
    return not problem.is_dirichlet.all() and bool((_loose_on_the_first(problem) >= 0).any())


@functools.lru_cache(maxsize=8)
def _loose_on_the_first(problem: Problem) -> Array:
    return _loose(problem, problem.mesh)


def _loose(problem: Problem, mesh: Triangulation) -> Array:
    """For each element the number of its piece, or −1 if that has a Dirichlet part."""
    from ilgpipe.mesh.cracks import pieces

    piece = pieces(mesh)
    held = piece[mesh.boundary_cells[problem.is_dirichlet[mesh.boundary_parts]]]
    return np.where(np.isin(piece, held), -1, piece)


class NullSpace:
    def __init__(self, space: "FiniteElementSpace") -> None:
        problem, mesh, self._space = space.problem, space.mesh, space
        is_one = not _loose_on_the_first(problem).any()
        piece = np.zeros(mesh.elements, int) if is_one else _loose(problem, mesh)
        dofs, size = mesh.cells if space.degree == 1 else space.numbering.dofs, len(space.load)
        self._piece = np.empty(size, int)
        self._piece[dofs] = piece[:, None]
        if (touching := (self._piece[dofs] != piece[:, None]).any(axis=1)).any():
            self._refuse(
                dofs[touching][0, 0],
                "has no Dirichlet part, and touches another only at a point or an edge",
            )
        if space.has_lower_order:
            self._drop_those_held(piece, dofs)
        self._rows = [np.flatnonzero(self._piece == k) for k in np.unique(self._piece) if k >= 0]

        points, weights = cell_rule(mesh.dimension, space.degree)
        means = weights @ space.nodes.basis(points[:, 1:])
        self._masses = np.bincount(dofs.ravel(), np.outer(space.element_sizes(), means).ravel())
        # One vertex of the first mesh, which all grids have, stands in for the mean in a solve.
        first = np.flatnonzero(mesh.parents[:, 0] == mesh.parents[:, 1])
        self.pinned = np.array([np.intersect1d(rows, first)[0] for rows in self._rows], int)

    def centre(self, u: Array) -> None:
        for rows in self._rows:
            u[rows] -= u[rows] @ self._masses[rows] / self._masses[rows].sum()

    def balance(self, load: Array) -> None:
        """Takes what quadrature leaves over from the source. Refuses anything more."""
        for rows in self._rows:
            total, slack = self._total(load, rows)
            if abs(total) > slack:
                self._refuse(
                    rows[0],
                    f"has no Dirichlet part, and its data do not balance: the source and the "
                    f"Neumann data add up to {total:.6g}, but must add up to 0",
                )
            load[rows] -= load[rows].sum() * self._masses[rows] / self._masses[rows].sum()

    def _total(self, load: Array, rows: Array) -> tuple[float, float]:
        """Of the data on one piece, and how far that may be off."""
        space, piece = self._space, self._piece[rows[0]]
        total, size, slack = load[rows].sum(), np.abs(load[rows]).sum(), 0.0
        for missed in (space.resolution.in_the_load, space.boundary.missed_neumann):
            if missed:
                own = self._piece[missed.vertices[:, 0]] == piece
                total, size = total + missed.moments[own].sum(), size + missed.absolute[own].sum()
                slack += 2 * missed.hidden[own].sum()
        slivers = space.slivers[1].sum() / self._masses[rows].sum()
        return total, slack + (IMBALANCE + 3 * slivers) * size

    def _drop_those_held(self, piece: Array, dofs: Array) -> None:
        space, mesh = self._space, self._space.mesh
        sums = np.bincount(self._piece + 1, space.lower_order(np.ones(len(self._piece))))
        self._piece[sums[self._piece + 1] > 0] = -1
        robin = np.array([bool(each.robin) for each in space.problem.conditions])
        has_term = np.array([each.constant != 0 for each in space.problem.reactions])[mesh.regions]
        has_term[mesh.boundary_cells[robin[mesh.boundary_parts]]] = True
        if (unseen := has_term & (self._piece[dofs[:, 0]] >= 0)).any():
            self._refuse(
                dofs[unseen][0, 0],
                "has no Dirichlet part, and its 'reaction' and 'robin' are 0 wherever the mesh "
                "samples them; write a plain 0, or give them a part of their own",
            )

    def _refuse(self, vertex: int, cause: str) -> None:
        problem, point = self._space.problem, self._space.mesh.points[vertex]
        is_whole = not _loose_on_the_first(problem).any()
        what = "the problem" if is_whole else f"the piece of the mesh at {place(point)}"
        raise problem.experiment.origin("boundary").error(f"{what} {cause}")
