"""An immutable mesh of triangles or tetrahedra that remembers how it was bisected."""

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


@dataclass(frozen=True)
class Names:
    """What the parts of a mesh are called. One name may cover several parts, and names overlap."""

    boundaries: Mapping[str, frozenset[int]]
    regions: Mapping[str, frozenset[int]]
    interior_lines: frozenset[str] = frozenset()
    """In three dimensions these are surfaces."""
    not_boundaries: Mapping[str, str] = field(default_factory=dict)
    """The lines and node sets that can carry no condition, and why."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on how the mesh's file was read."""
    inner: Mapping[str, Array] = field(default_factory=dict)
    """The facets of `interior_lines` in the first mesh."""
    cracks: frozenset[int] = frozenset()
    """The parts of the boundary that lie on another."""


def with_notes(message: str, notes: Sequence[str]) -> str:
    """How a file was read is often the cause of a refusal."""
    return f"{message.rstrip('.')}. {' '.join(notes)}" if notes else message


@dataclass(frozen=True, eq=False)
class Triangulation:
    points: Floats2
    """(vertices, d), where d is 2 or 3."""

    cells: Ints2
    """(elements, d + 1). The first two vertices span the refinement edge.

    Triangles are counterclockwise, and tetrahedra of either hand.
    """

    regions: Ints
    """The part of the domain that each cell lies in."""

    boundary: Ints2
    """The corners of each boundary facet, with its normal outwards and its marked edge first."""

    boundary_parts: Ints
    """The part of the boundary that each boundary facet lies on."""

    parents: Ints2
    """The ends of the edge that each vertex bisected. A vertex of the first mesh names itself."""

    names: Names

    kinds: Bytes = field(default_factory=lambda: np.empty(0, np.uint8))
    """How each tetrahedron goes on being bisected. Triangles have but one way."""

    bends: Array = field(default_factory=lambda: np.empty(0))
    """Of a first mesh of second order: the middle of each bent edge, and where that belongs."""

    shape: Shape | None = None
    """None if all is straight."""

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def words(self) -> Words:
        return WORDS[self.dimension]

    @property
    def triangles(self) -> Ints2:
        """The cells, for plugins."""
        return self.cells

    @property
    def elements(self) -> int:
        return len(self.cells)

    @property
    def vertices(self) -> int:
        return len(self.points)

    @property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def digest(self) -> str:
        """Of all that a problem on it depends on."""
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
        """Of triangles."""
        return number_edges(self.cells, self.boundary, self.vertices)

    @cached_property
    def boundary_cells(self) -> Ints:
        """The cell beside each boundary facet."""
        return cells_beside(self.boundary, self.cells, self.vertices)

    def boundary_regions(self) -> Ints:
        """The part of the domain beside each boundary facet."""
        if not self.regions.any():
            return np.zeros(len(self.boundary), np.int32)
        return self.regions[self.boundary_cells]

    def corners(self, cells: Array | None = None) -> Array:
        """(axes, corners, cells), by default of its own cells."""
        return geometry.corners_of(self.points, self.cells if cells is None else cells)

    def sizes(self) -> Array:
        return geometry.sizes(self.corners())

    def diameters(self) -> Array:
        return geometry.diameters(self.corners())
