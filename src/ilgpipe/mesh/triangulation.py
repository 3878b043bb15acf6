"""An immutable mesh of triangles or tetrahedra that remembers how it was bisected.

The "first mesh" is the mesh that `building.triangulate` returns, before any bisection. A facet is
an edge of a triangle or a face of a tetrahedron.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array, Bytes, Floats2, Ints, Ints2
from ilgpipe.files import json_digest
from ilgpipe.mesh.edges import Edges, number_edges
from ilgpipe.mesh.facets import WORDS, Words, cells_beside
from ilgpipe.mesh.shape import Shape
from ilgpipe.simplices import geometry

# Large meshes are measured in blocks of this many cells, which bounds the temporary arrays.
CELLS_IN_A_BLOCK = 20_000


@dataclass(frozen=True)
class Names:
    """The names of a mesh's boundaries and regions.

    The boundary facets and the cells are divided into numbered, disjoint parts. A name stands for a
    set of parts, so names may overlap.
    """

    boundaries: Mapping[str, frozenset[int]]
    """Each boundary name maps to its numbers in `Triangulation.boundary_parts`."""
    regions: Mapping[str, frozenset[int]]
    """Each region name maps to its numbers in `Triangulation.regions`."""
    interior_lines: frozenset[str] = frozenset()
    """The names of the lines (surfaces in 3D) that lie wholly or partly inside the domain."""
    not_boundaries: Mapping[str, str] = field(default_factory=dict)
    """Each named line, surface or node set that is not a boundary maps to the reason why."""
    notes: tuple[str, ...] = ()
    """The notes that tell the user how the mesh and its names were read."""
    inner: Mapping[str, Array] = field(default_factory=dict)
    """Each of the `interior_lines` that consists of facets maps to those of the first mesh."""
    cracks: frozenset[int] = frozenset()
    """The numbers of the boundary parts that are the two coinciding sides of a crack."""


def with_notes(message: str, notes: Sequence[str]) -> str:
    """Append the notes to an error message, since how a file was read often explains the error."""
    return f"{message.rstrip('.')}. {' '.join(notes)}" if notes else message


@dataclass(frozen=True, eq=False)
class Triangulation:
    """A conforming mesh of triangles (d = 2) or tetrahedra (d = 3)."""

    points: Floats2
    """The coordinates of the vertices have the shape (vertices, d)."""

    cells: Ints2
    """The vertex numbers of the cells have the shape (elements, d + 1).

    The first two vertices span the refinement edge. Triangles are counterclockwise, and tetrahedra
    have either orientation.
    """

    regions: Ints
    """Entry t is the number of the part of the domain that cell t lies in."""

    boundary: Ints2
    """The vertex numbers of the boundary facets have the shape (facets, d).

    The order of the vertices makes the normal point outwards. The first two vertices span the
    facet's marked edge, which is the edge that is bisected first.
    """

    boundary_parts: Ints
    """Entry f is the number of the part of the boundary that boundary facet f lies on."""

    parents: Ints2
    """Row v holds the ends of the edge that vertex v bisected, or (v, v) for an initial vertex."""

    names: Names

    kinds: Bytes = field(default_factory=lambda: np.empty(0, np.uint8))
    """Entry t is the type of marked tetrahedron t (see `simplices.children`). It is empty in 2D."""

    bends: Array = field(default_factory=lambda: np.empty(0))
    """A first mesh read from second-order cells lists its curved edges here, as (edges, 2, d).

    Each row holds the midpoint of the straight edge and the corresponding point on the curved edge.
    """

    shape: Shape | None = None
    """This is the exact geometry of boundaries and interfaces, or None if all are flat."""

    @property
    def dimension(self) -> int:
        """Return the space dimension d, which is 2 or 3."""
        return self.points.shape[1]

    @property
    def words(self) -> Words:
        """Return the words that messages use for cells and facets in this dimension."""
        return WORDS[self.dimension]

    @property
    def triangles(self) -> Ints2:
        """Return `cells`. Plugins may use this name."""
        return self.cells

    @property
    def elements(self) -> int:
        """Return the number of cells."""
        return len(self.cells)

    @property
    def vertices(self) -> int:
        """Return the number of vertices."""
        return len(self.points)

    @property
    def extent(self) -> float:
        """Return the longest side of the mesh's bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def digest(self) -> str:
        """Return a hash of all the mesh data that a problem depends on, including the names."""
        arrays: tuple[Array, ...] = (
            self.points,
            self.cells,
            self.regions,
            self.boundary,
            self.boundary_parts,
        )
        arrays += (self.bends,) * bool(len(self.bends))
        names = [
            {name: sorted(parts) for name, parts in group.items()}
            for group in (self.names.boundaries, self.names.regions)
        ]
        return json_digest([[hashlib.sha256(each.tobytes()).hexdigest() for each in arrays], names])

    @cached_property
    def edges(self) -> Edges:
        """Return the numbering of the edges. The mesh must consist of triangles."""
        return number_edges(self.cells, self.boundary, self.vertices)

    @cached_property
    def boundary_cells(self) -> Ints:
        """Return the cell beside each boundary facet."""
        return cells_beside(self.boundary, self.cells, self.vertices)

    def boundary_regions(self) -> Ints:
        """Return the part of the domain beside each boundary facet."""
        if not self.regions.any():
            return np.zeros(len(self.boundary), np.int32)
        return self.regions[self.boundary_cells]

    def corners(self, cells: Array | None = None) -> Array:
        """Return the coordinates of simplices as (d, corners, simplices), by default of `cells`."""
        return geometry.corners_of(self.points, self.cells if cells is None else cells)

    def sizes(self) -> Array:
        """Return the area or volume |T| of each cell."""
        return geometry.sizes(self.corners())

    def diameters(self) -> Array:
        """Return the diameter of each cell, which is the length of its longest edge."""
        return geometry.diameters(self.corners())

    @cached_property
    def boundary_sizes(self) -> Array:
        """The length or area of each boundary facet."""
        return geometry.sizes(self.corners(self.boundary))

    @cached_property
    def boundary_sides(self) -> tuple[Array, Array]:
        """The cell of each boundary facet, and which of that cell's sorted corners is opposite."""
        cells, facets = self.cells.take(self.boundary_cells, axis=0).T, self.boundary.T
        opposite = sum(cells) - sum(facets)  # An overflow cancels.
        return self.boundary_cells, sum(corner < opposite for corner in facets)

    @cached_property
    def geometry_gap(self) -> tuple[Array, Array]:
        """A cell beside each curved facet, and the volume between the facet and the true shape."""
        if not self.shape:
            return np.arange(0), np.zeros(0)
        facets = self.shape.facets[self.shape.is_curved]
        volumes = self.shape.gaps(self.points) * geometry.sizes(self.corners(facets))
        return cells_beside(facets, self.cells, self.vertices), volumes

    @cached_property
    def shape_ratios(self) -> Array:
        """Each cell's diameter over that of its inscribed ball, relative to a regular simplex."""
        blocks = np.array_split(self.cells, self.elements // CELLS_IN_A_BLOCK + 1)
        return np.concatenate([geometry.shapes(self.corners(cells)) for cells in blocks])
