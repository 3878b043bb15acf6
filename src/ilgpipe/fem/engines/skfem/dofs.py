"""Finite element functions in scikit-fem's numbering."""

from functools import cached_property

import numpy as np
import skfem

from ilgpipe.arrays import Array
from ilgpipe.fem.element.lagrange import Lagrange
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.threads import blocks

# These are scikit-fem's meshes by dimension, and its elements by dimension and by degree from 1.
MESHES = {2: skfem.MeshTri, 3: skfem.MeshTet}
ELEMENTS = {
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}
# The corners of a fine cell are repeated midpoints. With up to six halvings in one refinement,
# their reference coordinates in the parent are multiples of one over this number.
CORNER_GRID = 64


class SkfemDofs:
    """A mesh and a Lagrange element in scikit-fem, with scikit-fem's numbering of the unknowns.

    The vertices and cells keep the numbers of the triangulation, but each cell's corners are
    sorted.
    """

    def __init__(self, triangulation: Triangulation, degree: int) -> None:
        self.triangulation, self.degree = triangulation, degree
        d, cells = triangulation.dimension, np.sort(triangulation.cells)
        self.mesh = MESHES[d](triangulation.points.T.copy(), cells.T.copy())
        self.element = ELEMENTS[d][degree - 1]()
        self.reference = Lagrange(self.element.doflocs, degree)
        self.numbering = skfem.assembly.Dofs(self.mesh, self.element)
        self.element_dofs = self.numbering.element_dofs.T
        corners = triangulation.points[cells]
        # Each cell is the image of the reference cell under x = origin + jacobian ξ.
        self.origin = corners[:, 0]
        self.jacobian = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self.inverse = np.linalg.inv(self.jacobian)

    def physical(self, reference_points: Array) -> Array:
        """Map reference points (points, d) into every element, as (elements, points, d)."""
        return self.origin[:, None] + np.einsum("eia,qa->eqi", self.jacobian, reference_points)

    def local(self, elements: Array, points: Array) -> Array:
        """Return the reference coordinates of points (n, points, d) that lie in n elements."""
        return np.einsum(
            "eai,eqi->eqa", self.inverse[elements], points - self.origin[elements, None]
        )

    def values(self, u: Array, elements: Array, reference_points: Array) -> Array:
        """Return u at reference points (n, points, d) in n elements, as (n, points)."""
        result = np.empty(reference_points.shape[:2])
        for block in blocks(len(elements), 4096):
            basis = self.reference(reference_points[block])
            result[block] = np.einsum("eqn,en->eq", basis, u[self.element_dofs[elements[block]]])
        return result

    def prolong(self, u: Array, fine: "SkfemDofs", parent: Array) -> Array:
        """Return u on a finer mesh, whose cell k lies in cell parent[k] of this mesh."""
        local = self.local(parent, fine.physical(fine.reference.nodes))
        # The nodes lie on a known grid in their parent; snapping to it removes the rounding.
        grid = CORNER_GRID * self.degree
        result = np.empty(fine.numbering.N)
        result[fine.element_dofs] = self.values(u, parent, np.round(local * grid) / grid)
        return result

    @cached_property
    def boundary_facets(self) -> Array:
        """The number in scikit-fem of each boundary facet of the triangulation."""
        keys, ours = facet_keys(self.mesh.facets.T, self.triangulation.boundary)
        order = np.argsort(keys)
        return order[np.searchsorted(keys, ours, sorter=order)]

    def named_mesh(self) -> skfem.Mesh:
        """Return the scikit-fem mesh, with the named boundaries and subdomains attached."""
        ours = self.triangulation
        boundaries = {
            name: self.boundary_facets[np.isin(ours.boundary_parts, list(parts))]
            for name, parts in ours.names.boundaries.items()
        }
        subdomains = {
            name: np.flatnonzero(np.isin(ours.regions, list(parts)))
            for name, parts in ours.names.regions.items()
        }
        return self.mesh.with_boundaries(boundaries).with_subdomains(subdomains)
