"""Some elements: their map from the reference simplex, and the law at points in them."""

from typing import Any

import numpy as np

from ilgpipe.arrays import Array, Floats3
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem.simplex.numbering import Numbering
from ilgpipe.fem.simplex.small_matrices import inverse_and_sizes, mapped
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices import geometry


class Elements:
    """Values come as (..., points, elements)."""

    def __init__(
        self, problem: Problem, mesh: Triangulation, numbering: Numbering, rows: slice
    ) -> None:
        self._problem, self._mesh, self.rows = problem, mesh, rows
        self._cells, self.dofs = numbering.cells[rows], numbering.dofs[rows]
        self.regions, corners = mesh.regions[rows], mesh.corners(self._cells)
        self.jacobian = corners[:, 1:] - corners[:, :1]
        self._inverse, self.sizes = inverse_and_sizes(self.jacobian)

    def diameters(self) -> Array:
        return geometry.diameters(self._mesh.corners(self._cells))

    def placed(self, points: Array, some: slice = slice(None)) -> Floats3:
        return points @ self._mesh.corners(self._cells[some])

    def law(self, points: Array) -> Any:
        at = self.placed(points) if self._problem.law_varies else None
        return self._problem.law_in_elements(self.regions, len(points), at)

    def derivatives(self, table: Array, u: Array) -> Floats3:
        """Along the reference's axes. `table` has them for all basis functions but the first."""
        local = u.take(self.dofs.T)
        return table @ (local[1:] - local[0])

    def gradient(self, derivatives: Floats3) -> Floats3:
        return mapped(self._inverse, derivatives)

    def pulled_back(self, q: Floats3) -> Floats3:
        """q̂, which has the same flows on the reference simplex."""
        return mapped(np.multiply(self._inverse.transpose(1, 0, 2), self.sizes, order="C"), q)

    def pushed_forward(self, fields: Floats3) -> Floats3:
        return mapped(self.jacobian / self.sizes, fields)
