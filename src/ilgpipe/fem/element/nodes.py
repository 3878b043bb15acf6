"""Where the Lagrange nodes of a simplex lie, and in which order.

Corners are always sorted by their number in the mesh. So all simplices around an edge or a face
see its nodes in one order, and nothing needs an orientation.
"""

import functools
import itertools

import numpy as np

from ilgpipe.fem.element.lagrange import Lagrange

Face = tuple[int, ...]
"""The corners that span a vertex, an edge, a triangle or the simplex itself."""


class Nodes:
    """By the lowest corner of their face, and then by face. The inner nodes come last."""

    def __init__(self, dimension: int, degree: int) -> None:
        def order(node: tuple[int, ...]) -> tuple[object, ...]:
            face = _face(node)
            return all(node), face[:1], len(face), face, node[::-1]

        every = itertools.product(range(degree + 1), repeat=dimension + 1)
        lattice = sorted((node for node in every if sum(node) == degree), key=order)
        self.dimension, self.degree, self.count = dimension, degree, len(lattice)
        self.lattice = np.array(lattice)
        """The barycentric coordinates, times the degree."""
        self.points = self.lattice[:, 1:] / max(degree, 1)
        self.basis = Lagrange(self.points, degree)
        self.faces = [_face(node) for node in lattice]
        self.outer = sum(not all(node) for node in lattice)
        """How many are not inner nodes."""
        along = np.lexsort(self.lattice.T)
        self.on_facets = [along[self.lattice[along, k] == 0] for k in range(dimension + 1)]
        """Facet k lies opposite corner k. An edge's nodes run from its lower end."""


@functools.cache
def nodes_of(dimension: int, degree: int) -> Nodes:
    return Nodes(dimension, degree)


def _face(node: tuple[int, ...]) -> Face:
    return tuple(corner for corner, share in enumerate(node) if share)
