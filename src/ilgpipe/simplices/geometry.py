"""Sizes and normals of segments, triangles and tetrahedra.

Corners come as (axes, corners, simplices), since NumPy is slow along a short last axis.
"""

import functools
import itertools
import math

import numpy as np

from ilgpipe.arrays import Array

# Row k is the facet opposite corner k, turned so that its normal leaves a positive simplex.
FACETS = {
    3: np.array([[1, 2], [2, 0], [0, 1]]),
    4: np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
}


def place(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def corners_of(points: Array, cells: Array) -> Array:
    return np.ascontiguousarray(points.take(cells, axis=0).T)


def placed(simplices: Array, points: Array) -> Array:
    """Barycentric points on each simplex, as (axes, simplices, points).

    Each is measured from its nearest corner, so that it keeps a coordinate that its face has.
    """
    nearest = simplices.transpose(0, 2, 1)[..., points.argmax(axis=1)]
    steps = (share * (simplices[:, k, :, None] - nearest) for k, share in enumerate(points.T))
    return np.ascontiguousarray(nearest + sum(steps))


def slopes(simplices: Array) -> Array:
    """The gradients of the barycentric coordinates after the first: (corners − 1, axes, ...)."""
    d = len(simplices)
    if simplices.shape[1] == d:  # a facet is the base of a cell whose tip is right over corner 0
        offsets = simplices - simplices[:, :1]
        tip = normals(offsets) * diameters(offsets) / sizes(offsets)
        return slopes(np.concatenate([offsets, tip[:, None]], axis=1))[:-1]
    opposite = np.array([normals(simplices[:, facet]) for facet in FACETS[d + 1][1:]])
    return opposite / (-d * signed_sizes(simplices))


def normals(facets: Array) -> Array:
    """As long as the facets are large: right of a segment, and by the right hand on a triangle."""
    sides = facets[:, 1:] - facets[:, :1]
    if len(facets) == 2:
        return np.array([sides[1, 0], -sides[0, 0]])
    return np.cross(sides[:, 0], sides[:, 1], axis=0) / 2


def signed_sizes(cells: Array) -> Array:
    """Positive for a counterclockwise triangle and a right-handed tetrahedron."""
    height = cells[:, 1] - cells[:, 0]
    return (normals(cells[:, 1:]) * height).sum(axis=0) / len(cells)


def sizes(simplices: Array) -> Array:
    """Of cells or facets."""
    if simplices.shape[1] > len(simplices):
        return np.abs(signed_sizes(simplices))
    return functools.reduce(np.hypot, normals(simplices))


def edge_lengths(simplices: Array) -> Array:
    """(edges, simplices). Side k of a triangle lies opposite its corner k."""
    pairs = edges_of(simplices.shape[1])
    return np.sqrt([((simplices[:, a] - simplices[:, b]) ** 2).sum(axis=0) for a, b in pairs])


def edges_of(corners: int) -> Array:
    return np.array(list(itertools.combinations(range(corners), 2))[::-1])


def diameters(simplices: Array) -> Array:
    return edge_lengths(simplices).max(axis=0)


def shapes(cells: Array) -> Array:
    """The diameter over the inscribed ball's, as a multiple of the regular simplex's."""
    d = len(cells)
    surface = sum(sizes(cells[:, facet]) for facet in FACETS[d + 1])
    return diameters(cells) * surface / (d * sizes(cells) * math.sqrt(2 * d * (d + 1)))
