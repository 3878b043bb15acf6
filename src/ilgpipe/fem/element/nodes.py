"""The positions and the order of the Lagrange nodes of a simplex.

Corners are always sorted by their number in the mesh. So all simplices around an edge or a face see
its nodes in one order, and nothing needs an orientation.
"""

import functools
import itertools

import numpy as np

from ilgpipe.fem.element.lagrange import Lagrange

Face = tuple[int, ...]
"""A face is given by the corners that span it: a vertex, an edge, a triangle or the simplex."""


class Nodes:
    """The Lagrange nodes of one degree on the reference simplex.

    They are sorted by the lowest corner of their face, and then by face. The interior nodes come
    last.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        def order(node: tuple[int, ...]) -> tuple[object, ...]:
            face = _face(node)
            return all(node), face[:1], len(face), face, node[::-1]

        every = itertools.product(range(degree + 1), repeat=dimension + 1)
        lattice = sorted((node for node in every if sum(node) == degree), key=order)
        self.dimension, self.degree, self.count = dimension, degree, len(lattice)
        self.lattice = np.array(lattice)
        """The barycentric coordinates times the degree, as (nodes, d + 1)."""
        self.points = self.lattice[:, 1:] / max(degree, 1)
        """The reference coordinates, as (nodes, d)."""
        self.basis = Lagrange(self.points, degree)
        self.faces = [_face(node) for node in lattice]
        """The smallest face that contains each node."""
        self.outer = sum(not all(node) for node in lattice)
        """The number of nodes on the boundary of the simplex."""
        along = np.lexsort(self.lattice.T)
        self.on_facets = [along[self.lattice[along, k] == 0] for k in range(dimension + 1)]
        """The nodes on the facet opposite each corner. An edge's nodes run from its lower end."""


@functools.cache
def nodes_of(dimension: int, degree: int) -> Nodes:
    """Return the nodes for this dimension and degree, which are built only once."""
    return Nodes(dimension, degree)


def _face(node: tuple[int, ...]) -> Face:
    """Return the smallest face that contains the node with these barycentric coordinates."""
    return tuple(corner for corner, share in enumerate(node) if share)
