"""Some elements: their map from the reference simplex, and the law at points in them."""

from typing import Any

from ilgpipe.arrays import Array, Floats3
from ilgpipe.fem.element.mapping import Maps
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices import geometry


class Elements:
    """Values come as (..., points, elements)."""

    def __init__(
        self, problem: Problem, mesh: Triangulation, numbering: Numbering, rows: slice
    ) -> None:
        self._problem, self._mesh, self.rows = problem, mesh, rows
        self._cells, self.dofs = numbering.cells[rows], numbering.dofs[rows]
        self.regions, self.sizes = mesh.regions[rows], self.maps().sizes

    def maps(self) -> Maps:
        """Made anew each time, which is quick and spares much memory."""
        return Maps(self._mesh.points, self._cells)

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
