"""Sizes, normals and barycentric gradients of segments, triangles and tetrahedra.

Corners have the shape (axes, corners, simplices), since NumPy is slow along a short last axis. A
cell has the dimension of the space, and a facet has one dimension less.
"""

import functools
import itertools
import math

import numpy as np

from ilgpipe.arrays import Array

# The key is the number of corners. Row k is the facet opposite corner k, ordered so that its normal
# points out of a positively oriented simplex.
FACETS = {
    3: np.array([[1, 2], [2, 0], [0, 1]]),
    4: np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
}


def place(point: Array) -> str:
    """Format the coordinates of a point for a message."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def corners_of(points: Array, cells: Array) -> Array:
    """Gather the corners of `cells`, which index `points`, as (axes, corners, simplices)."""
    return np.ascontiguousarray(points.take(cells, axis=0).T)


def placed(simplices: Array, points: Array) -> Array:
    """Map barycentric points (points, corners) onto each simplex, as (axes, simplices, points).

    Each point is measured from its nearest corner. So a point on a face that is normal to an axis
    gets that face's coordinate exactly.
    """
    nearest = simplices.transpose(0, 2, 1)[..., points.argmax(axis=1)]
    steps = (share * (simplices[:, k, :, None] - nearest) for k, share in enumerate(points.T))
    return np.ascontiguousarray(nearest + sum(steps))


def slopes(simplices: Array) -> Array:
    """Return the gradients of the barycentric coordinates λ₁, λ₂, …, without that of λ₀.

    The shape is (corners − 1, axes, simplices). On facets, the gradients are tangential.
    """
    d = len(simplices)
    if simplices.shape[1] == d:  # a facet is the base of a cell whose tip is right over corner 0
        offsets = simplices - simplices[:, :1]
        tip = normals(offsets) * diameters(offsets) / sizes(offsets)
        return slopes(np.concatenate([offsets, tip[:, None]], axis=1))[:-1]
    opposite = np.array([normals(simplices[:, facet]) for facet in FACETS[d + 1][1:]])
    return opposite / (-d * signed_sizes(simplices))


def normals(facets: Array) -> Array:
    """Return a normal of each facet, whose length is the facet's size, as (axes, facets).

    It points to the right of a segment, and follows the right-hand rule on a triangle.
    """
    sides = facets[:, 1:] - facets[:, :1]
    if len(facets) == 2:
        return np.array([sides[1, 0], -sides[0, 0]])
    return np.cross(sides[:, 0], sides[:, 1], axis=0) / 2


def signed_sizes(cells: Array) -> Array:
    """Return the areas or volumes, positive for counterclockwise or right-handed cells."""
    height = cells[:, 1] - cells[:, 0]
    return (normals(cells[:, 1:]) * height).sum(axis=0) / len(cells)


def sizes(simplices: Array) -> Array:
    """Return the length, area or volume of each cell or facet."""
    if simplices.shape[1] > len(simplices):
        return np.abs(signed_sizes(simplices))
    return functools.reduce(np.hypot, normals(simplices))


def edge_lengths(simplices: Array) -> Array:
    """Return the lengths as (edges, simplices). Edge k of a triangle lies opposite corner k."""
    pairs = edges_of(simplices.shape[1])
    return np.sqrt([((simplices[:, a] - simplices[:, b]) ** 2).sum(axis=0) for a, b in pairs])


def edges_of(corners: int) -> Array:
    """Return the two corners of each edge of a simplex, in the order of `edge_lengths`."""
    return np.array(list(itertools.combinations(range(corners), 2))[::-1])


def diameters(simplices: Array) -> Array:
    """Return the length of the longest edge of each simplex."""
    return edge_lengths(simplices).max(axis=0)


def shapes(cells: Array) -> Array:
    """Return each cell's ratio of diameter to inradius, scaled to be 1 for a regular simplex."""
    d = len(cells)
    surface = sum(sizes(cells[:, facet]) for facet in FACETS[d + 1])
    return diameters(cells) * surface / (d * sizes(cells) * math.sqrt(2 * d * (d + 1)))
