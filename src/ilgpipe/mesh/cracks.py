"""Connected components, and the difference between a crack and points that were not merged.

Both show as coinciding boundary facets. A crack has a tip, and its two sides belong to the same
connected component of the mesh.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ilgpipe.arrays import Array
from ilgpipe.mesh.facets import facet_keys, neighbours, sorted_corners
from ilgpipe.mesh.triangulation import Triangulation


def components(first: Array, second: Array, size: int) -> Array:
    """Label the connected components of a graph with `size` nodes and edges first[i]-second[i]."""
    links = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def pieces(mesh: Triangulation) -> Array:
    """Return the connected component of each cell, where cells are connected through facets."""
    first, second = np.array(neighbours(sorted_corners(mesh.cells))) // mesh.cells.shape[1]
    return components(first, second, mesh.elements)


def cracks(mesh: Triangulation, place: Array) -> tuple[Array, Array]:
    """Return masks of the boundary facets on cracks, and of the duplicate vertices on no crack.

    `place` gives the same number to vertices that coincide.
    """
    facets, is_doubled = place[mesh.boundary], np.bincount(place)[place] > 1
    _, pair, uses = np.unique(facet_keys(facets)[0], return_inverse=True, return_counts=True)
    piece = pieces(mesh)[mesh.boundary_cells]
    is_side = (uses[pair] == 2) & (np.bincount(pair, piece)[pair] == 2 * piece)
    sides = facets[is_side]
    crack = components(sides[:, :1].repeat(sides.shape[1]), sides.ravel(), mesh.vertices)
    # In 2D a tip is a vertex without a duplicate. In 3D it is an edge between two such vertices.
    # A tip is not part of the remaining boundary, though in 3D its two ends may be.
    single = ~is_doubled[mesh.boundary]
    if mesh.dimension == 2:
        tips = np.setdiff1d(facets[is_side[:, None] & single], facets[~is_side])
    else:
        edges = np.stack([facets, np.roll(facets, 1, axis=1)], axis=2)
        own, outer = facet_keys(edges.reshape(-1, 2), edges[~is_side].reshape(-1, 2))
        is_tip = is_side[:, None] & single & np.roll(single, 1, axis=1)
        tips = facets[is_tip & ~np.isin(own, outer).reshape(-1, 3)]
    is_side &= np.isin(crack[facets[:, 0]], crack[tips])
    is_doubled[mesh.boundary[is_side]] = False
    return is_side, is_doubled
