"""Junctions: the points and edges where several materials meet crosswise, as on a chessboard.

Two stiff pieces that touch only there pass their whole flux through it. The residual then
understates the error by up to the contrast, on the elements around it and on every mesh.
"""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.mesh.facets import corners_on, neighbours, sorted_corners
from ilgpipe.mesh.triangulation import Triangulation


class Junctions(NamedTuple):
    """Pairs of a cell and the number of a junction that the cell touches."""

    cells: Array
    numbers: Array

    def contrasts(self, weights: Array) -> Array | float:
        """Return for each cell the largest ratio of the weights around a junction of it, or 1."""
        cells, numbers = self
        if not len(cells):
            return 1.0
        least, most = np.full(len(numbers), np.inf), np.zeros(len(numbers))
        np.minimum.at(least, numbers, weights[cells])
        np.maximum.at(most, numbers, weights[cells])
        result = np.ones(len(weights))
        np.maximum.at(result, cells, most[numbers] / least[numbers])
        return result


NONE = Junctions(np.arange(0), np.arange(0))


def find(mesh: Triangulation, law_numbers: Array, is_dirichlet: Array) -> Junctions:
    """Find the vertices at which two of the surrounding pieces of material share no facet.

    `law_numbers` has an entry for each region, and `is_dirichlet` one for each boundary part. A
    Dirichlet side counts as a stiff piece, since u is constant along it as well.
    """
    from ilgpipe.mesh.cracks import components

    laws, width = law_numbers[mesh.regions], mesh.dimension + 1
    some_law = np.empty(mesh.vertices, int)
    some_law[mesh.cells] = laws[:, None]
    is_shared = np.zeros(mesh.vertices, bool)
    is_shared[mesh.cells[some_law[mesh.cells] != laws[:, None]]] = True
    near = np.flatnonzero(is_shared[mesh.cells].any(axis=1))
    cells, laws = sorted_corners(mesh.cells[near]), laws[near]

    # The corners of cells, as places in cells.ravel(), that face each other across a facet.
    ours, theirs = (corners_on(row, width) for row in neighbours(cells))
    is_same = laws[ours // width] == laws[theirs // width]
    piece = components(ours[is_same], theirs[is_same], cells.size)
    first, second = piece[ours[~is_same]], piece[theirs[~is_same]]

    # The Dirichlet side at vertex v is the piece cells.size + v.
    fixed = is_dirichlet[mesh.boundary_parts] & is_shared[mesh.boundary].any(axis=1)
    beside = np.searchsorted(near, mesh.boundary_cells[fixed])
    on_side = (cells[beside, :, None] == mesh.boundary[fixed, None]).any(axis=2)
    places = (beside[:, None] * width + np.arange(width))[on_side]
    first = np.append(first, piece[places])
    second = np.append(second, cells.size + cells.ravel()[places].astype(int))

    vertex = np.append(np.empty(cells.size, int), np.arange(mesh.vertices))
    vertex[piece] = cells.ravel()
    contacts = distinct(np.minimum(first, second).astype(int) << 32 | np.maximum(first, second))
    pieces, touching = (
        np.bincount(vertex[each], minlength=mesh.vertices)
        for each in (distinct(piece, second), contacts >> 32)
    )
    rows, corners = np.nonzero((is_shared & (2 * touching < pieces * (pieces - 1)))[cells])
    return Junctions(near[rows], np.unique(cells[rows, corners], return_inverse=True)[1])
