"""Finite element functions of degree 1 to 4 in scikit-fem's numbering, and their point values."""

from functools import cached_property

import numpy as np
import skfem

from ilgpipe.arrays import Array
from ilgpipe.fem.lagrange import Lagrange
from ilgpipe.mesh.building import edge_keys
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.threads import blocks

ELEMENTS = {
    1: skfem.ElementTriP1,
    2: skfem.ElementTriP2,
    3: skfem.ElementTriP3,
    4: skfem.ElementTriP4,
}


class Functions:
    """The vertices and triangles keep our numbers, but scikit-fem sorts each triangle's corners."""

    def __init__(self, triangulation: Triangulation, degree: int) -> None:
        self.triangulation, self.degree = triangulation, degree
        self.mesh = skfem.MeshTri(triangulation.points.T.copy(), triangulation.triangles.T.copy())
        self.element = ELEMENTS[degree]()
        self.reference = Lagrange(self.element.doflocs, degree)
        self.numbering = skfem.assembly.Dofs(self.mesh, self.element)
        self.element_dofs = self.numbering.element_dofs.T
        corners = triangulation.points[self.mesh.t.T]
        # x = origin + jacobian ξ
        self.origin = corners[:, 0]
        self.jacobian = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self.inverse = np.linalg.inv(self.jacobian)

    def physical(self, reference_points: Array) -> Array:
        """(elements, points, 2)."""
        return self.origin[:, None] + np.einsum("eia,qa->eqi", self.jacobian, reference_points)

    def local(self, elements: Array, points: Array) -> Array:
        """The reference coordinates of (n, points, 2) points in n elements."""
        return np.einsum(
            "eai,eqi->eqa", self.inverse[elements], points - self.origin[elements, None]
        )

    def values(self, u: Array, elements: Array, reference_points: Array) -> Array:
        result = np.empty(reference_points.shape[:2])
        for block in blocks(len(elements), 4096):
            basis = self.reference(reference_points[block])
            result[block] = np.einsum("eqn,en->eq", basis, u[self.element_dofs[elements[block]]])
        return result

    def evaluate(self, u: Array, points: Array) -> Array:
        """u at (n, 2) points, and NaN outside the domain."""
        elements = self._locator(points)
        inside = elements >= 0
        result = np.full(len(points), np.nan)
        local = self.local(elements[inside], points[inside, None])
        result[inside] = self.values(u, elements[inside], local)[:, 0]
        return result

    def prolong(self, u: Array, fine: "Functions", parent: Array) -> Array:
        """The same function on a finer mesh, where triangle k lies in our triangle parent[k]."""
        local = self.local(parent, fine.physical(fine.reference.nodes))
        # The nodes lie on a known grid in their parent; snapping to it removes the rounding.
        grid = 4 * self.degree
        result = np.empty(fine.numbering.N)
        result[fine.element_dofs] = self.values(u, parent, np.round(local * grid) / grid)
        return result

    @cached_property
    def boundary_facets(self) -> Array:
        """scikit-fem's number of each of our boundary edges."""
        keys = edge_keys(self.mesh.facets.T)
        order = np.argsort(keys)
        return order[np.searchsorted(keys, edge_keys(self.triangulation.boundary), sorter=order)]

    def named_mesh(self) -> skfem.MeshTri:
        """The mesh with its boundaries and subdomains by name."""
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

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.triangulation.points, self.triangulation.triangles)
