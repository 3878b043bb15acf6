"""The null space of a pure Neumann problem.

On a connected piece of the domain without Dirichlet data and without lower-order terms, u is
determined only up to a constant. There u gets zero mean, and the load must add up to zero.
"""

from typing import NoReturn

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.element.reference import reference_cell
from ilgpipe.fem.terms import LowerOrderIntegrals
from ilgpipe.oscillation.on_mesh import SAMPLING_MARGIN, DataOscillation
from ilgpipe.problem.equation import Equation
from ilgpipe.simplices.geometry import place

# Quadrature may leave this share of the data out of their balance.
IMBALANCE = 1e-4
# Beside a curve they may also be out of balance by this many times the share of the volume that
# the straight elements miss, since both the source and the boundary data are affected.
IMBALANCE_PER_GEOMETRY_GAP = 3


class NullSpace:
    """The constants on each piece of a mesh that nothing else determines."""

    def __init__(
        self, equation: Equation, dofs: DofHandler, sizes: Array, lower_order: LowerOrderIntegrals
    ) -> None:
        """`sizes` has the size of each element."""
        mesh = dofs.mesh
        self._equation, self._mesh = equation, mesh
        self._is_one_piece = not equation.free_pieces.any()
        piece = (
            np.zeros(mesh.elements, int) if self._is_one_piece else equation.free_pieces_of(mesh)
        )
        of_cells = mesh.cells if dofs.degree == 1 else dofs.numbering.dofs
        self._piece = np.empty(dofs.size, int)
        self._piece[of_cells] = piece[:, None]
        if (is_shared := (self._piece[of_cells] != piece[:, None]).any(axis=1)).any():
            self._refuse(
                of_cells[is_shared][0, 0],
                "has no Dirichlet part, and touches another only at a point or an edge",
            )
        self._drop_pieces_with_terms(of_cells[:, 0], lower_order)
        self._rows = [np.flatnonzero(self._piece == k) for k in np.unique(self._piece) if k >= 0]

        reference = reference_cell(mesh.dimension, dofs.degree)
        local = np.outer(sizes, reference.weights @ reference.values)
        self._masses = np.bincount(of_cells.ravel(), local.ravel())
        first = np.flatnonzero(mesh.parents[:, 0] == mesh.parents[:, 1])
        self.pinned = np.array([np.intersect1d(rows, first)[0] for rows in self._rows], int)
        """The unknowns that a solve fixes: a vertex of the first mesh, which all grids have."""

    def remove_means(self, u: Array) -> None:
        """Subtract from u its mean on each piece."""
        for rows in self._rows:
            u[rows] -= u[rows] @ self._masses[rows] / self._masses[rows].sum()

    def make_compatible(self, load: Array, oscillation: DataOscillation) -> None:
        """Make the load add up to zero on each piece. Refuse it if quadrature is not to blame."""
        for rows in self._rows:
            total, allowed = self._imbalance(load, rows, oscillation)
            if abs(total) > allowed:
                self._refuse(
                    rows[0],
                    f"has no Dirichlet part, and its data do not balance: the source and the "
                    f"Neumann data add up to {total:.6g}, but must add up to 0",
                )
            load[rows] -= load[rows].sum() * self._masses[rows] / self._masses[rows].sum()

    def _imbalance(
        self, load: Array, rows: Array, oscillation: DataOscillation
    ) -> tuple[float, float]:
        """Return ∫ g + ∫ g_N on one piece, and by how much that number may be off."""
        total, size, margin = load[rows].sum(), np.abs(load[rows]).sum(), 0.0
        for error in oscillation.load_vector_errors():
            own = self._piece[error.vertices[:, 0]] == self._piece[rows[0]]
            total, size = total + error.moments[own].sum(), size + error.absolute[own].sum()
            margin += SAMPLING_MARGIN * error.sampling_error[own].sum()
        gap = self._mesh.geometry_gap[1].sum() / self._masses[rows].sum()
        return total, margin + (IMBALANCE + IMBALANCE_PER_GEOMETRY_GAP * gap) * size

    def _drop_pieces_with_terms(self, vertices: Array, lower_order: LowerOrderIntegrals) -> None:
        """Leave out the pieces on which a term fixes the constant. `vertices` has one per cell."""
        mesh, slopes = self._mesh, np.zeros(len(self._piece))
        lower_order.add_slopes(slopes, at=1.0)
        self._piece[np.bincount(self._piece + 1, slopes)[self._piece + 1] > 0] = -1
        for term in self._equation.lower_order_terms:
            if term.role.on_facets:
                touched = vertices[mesh.boundary_cells[term.datum.support[mesh.boundary_parts]]]
            else:
                touched = vertices[term.datum.support[mesh.regions]]
            if len(missed := touched[self._piece[touched] >= 0]):
                self._refuse(
                    missed[0],
                    f"has no Dirichlet part, and its '{term.key}' is 0 wherever the mesh samples "
                    "it; write a plain 0, or give it a part of its own",
                )

    def _refuse(self, vertex: int, cause: str) -> NoReturn:
        point = place(self._mesh.points[vertex])
        what = "the problem" if self._is_one_piece else f"the piece of the mesh at {point}"
        raise self._equation.boundary_origin.error(f"{what} {cause}")
