"""The unknowns of the Lagrange space of one degree on one mesh."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints2
from ilgpipe.fem.basis import CellBasis
from ilgpipe.fem.element.mapping import AffineMapping
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.fem.element.reference import ReferenceCell
from ilgpipe.mesh.facets import sorted_corners
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.threads import blocks

# `cell_bases` makes blocks of about this many points, which bounds the temporary arrays.
POINTS_IN_A_BLOCK = 200_000


class DofHandler:
    """Numbers the unknowns, in the same way for every engine, and makes bases on the cells.

    A function's first coefficients are its values at the vertices. At degree 1 those are all, and
    the numbering is only built if a general algorithm asks for it.
    """

    def __init__(self, mesh: Triangulation, degree: int) -> None:
        self.mesh, self.degree, self.nodes = mesh, degree, nodes_of(mesh.dimension, degree)

    @cached_property
    def numbering(self) -> Numbering:
        """The sorted corners and the unknowns of each cell."""
        return Numbering(self.mesh.cells, self.mesh.vertices, self.nodes)

    @property
    def size(self) -> int:
        """The number of unknowns, including those with Dirichlet values."""
        return self.mesh.vertices if self.degree == 1 else self.numbering.size

    def on_boundary(self) -> Ints2:
        """Return the unknowns of each boundary facet, in the order of `ReferenceFacet.nodes`."""
        if self.degree == 1:
            return sorted_corners(self.mesh.boundary)
        cells, opposite = self.mesh.boundary_sides
        return self.numbering.dofs[cells[:, None], np.array(self.nodes.on_facets)[opposite]]

    def cell_basis(self, cells: slice | Array, reference: ReferenceCell) -> CellBasis:
        """Return the basis on these cells. Its mapping takes their corners in sorted order."""
        if self.degree == 1 and not isinstance(cells, slice):
            corners = dofs = sorted_corners(self.mesh.cells.take(cells, axis=0))
        else:
            corners, dofs = self.numbering.cells[cells], self.numbering.dofs[cells]
        mapping = AffineMapping(self.mesh.points, corners)
        return CellBasis(reference, mapping, dofs, self.mesh.regions[cells])

    def cell_bases(self, cells: Array, reference: ReferenceCell) -> Iterator[CellBasis]:
        """Yield the bases on consecutive blocks of these cells."""
        corners = self.mesh.dimension + 1
        for block in blocks(len(cells), POINTS_IN_A_BLOCK // (len(reference.points) + corners)):
            yield self.cell_basis(cells[block], reference)

    def checked(self, u: Array) -> Floats:
        """Return a function as the kernels need it. They check no index, so its size is checked."""
        if len(u) != self.size:
            raise ValueError(f"a function of this space has {self.size} values, not {len(u)}")
        return np.ascontiguousarray(u, float)


def cache_blocks(elements: int, points_per_element: int, points: int) -> list[slice]:
    """Cut the elements into blocks of about this many points.

    Each block's rows are an odd number of cache lines long, so that they do not evict each other.
    """
    return blocks(elements, points // points_per_element // 16 * 16 + 8)
