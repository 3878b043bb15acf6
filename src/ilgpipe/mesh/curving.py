"""Curved boundaries and interfaces: a first mesh gets a `Shape`, and finer meshes move to it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells
from ilgpipe.mesh.facets import among, directed_facets, facet_keys, neighbours, sorted_corners
from ilgpipe.mesh.marked_tetrahedra import marked_faces
from ilgpipe.mesh.refinement import Refinement
from ilgpipe.mesh.shape import DISTANCE_ROUNDING, Curve, Shape, normal_and_distance
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices import geometry

# A vertex of the first mesh may be this far from its curve, as a fraction of its facet's diameter.
VERTEX_DISTANCE = 0.05
# The centre of a facet may be farther off, because a flat facet cuts across the curve.
CENTRE_DISTANCE = 0.4
# An edge is one of the mesh's `bends` if the midpoints agree to this fraction of its length,
# which allows for rounding only.
SAME_MIDPOINT = 1e-9
# Moving the vertices must leave each cell at least this fraction of its area or volume.
LEAST_SIZE_RATIO = 0.3
# Where a cell would get smaller, its interior vertices are pushed along, at most PUSHES times.
# After that the moves of its vertices are halved, at most HALVINGS times, and then dropped.
PUSHES, HALVINGS = 30, 6
# Facets look like a polygon for a curve if their normals turn by an angle in this range at
# FEWEST_BENDS places or more. The range leaves out flat sides and 45° chamfers.
CURVE_ANGLES, FEWEST_BENDS = np.radians([0.2, 44]), 3
# In 2D larger angles count too if none reaches this one, as in a regular hexagon or octagon.
POLYGON_ANGLE = np.radians(61)


def interfaces(mesh: Triangulation, labels: Array) -> Array:
    """Return the facets between cells with different labels."""
    cells = sorted_corners(mesh.cells)
    if not np.ptp(labels.astype(int)):
        return cells[:0, 1:]
    ours, theirs = neighbours(cells)
    return directed_facets(cells)[
        ours[labels[ours // cells.shape[1]] != labels[theirs // cells.shape[1]]]
    ]


def with_shape(mesh: Triangulation, curves: Sequence[tuple[Curve, Array]]) -> Triangulation:
    """Return the first mesh with its exact geometry as `shape`, or unchanged if nothing is curved.

    `curves` pairs each level set function with its facets. The other facets follow the mesh's
    `bends`, if it has any.
    """
    if not (curves or len(mesh.bends)):
        return mesh
    inner = [interfaces(mesh, mesh.regions), *mesh.names.inner.values()]
    facets = distinct_cells(np.vstack([mesh.boundary, *inner]))[0]
    if mesh.dimension == 3:
        facets = marked_faces(mesh.points, facets)
    first, which = mesh.points[facets], np.full(len(facets), -1)
    for k, (curve, own) in enumerate(curves):
        _check_near(curve, mesh.points[own])
        if (which[among(facets, own)] >= 0).any():
            raise curve.origin.error("a part of it has another curve already")
        which[among(facets, own)] = k
    local = np.tile(np.eye(mesh.dimension), (len(facets), 1, 1))
    shape = Shape(
        facets.astype(np.int32), np.arange(len(facets)), local, first, _bulges(mesh, first), which,
        tuple(curve for curve, _ in curves),
    )  # fmt: skip
    return replace(mesh, shape=shape) if shape.is_curved.any() else mesh


def _check_near(curve: Curve, corners: Array) -> None:
    """Raise an input error unless the facets, given as (facets, corners, d), lie near the curve."""
    lengths = geometry.diameters(corners.T)
    for points, share in (
        *((each, VERTEX_DISTANCE) for each in corners.transpose(1, 0, 2)),
        (corners.mean(axis=1), CENTRE_DISTANCE),
    ):
        distance = np.abs(normal_and_distance(curve, points, lengths)[1])
        if (far := ~(distance <= share * lengths)).any():
            raise curve.origin.error(
                f"the mesh at {geometry.place(points[far][0])} is about {distance[far][0]:.3g} "
                "away from where this is 0; its first vertices must lie on the curve"
            )


def _bulges(mesh: Triangulation, first: Array) -> Array:
    """Return `Shape.bulges` for the facets with the corner coordinates `first`."""
    ends = first[:, geometry.edges_of(first.shape[1])]
    if not len(mesh.bends):
        return np.zeros(ends[:, :, 0].shape)
    from scipy.spatial import KDTree

    apart, nearest = KDTree(mesh.bends[:, 0]).query(ends.mean(axis=2))
    is_own = apart < SAME_MIDPOINT * np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    return (mesh.bends[nearest, 1] - mesh.bends[nearest, 0]) * is_own[..., None]


def snap_to_shape(refinement: Refinement, coarse: Triangulation) -> Refinement:
    """Return the refinement with the vertices of its curved facets moved to the exact geometry.

    A move that would squash a cell takes interior vertices along, or is shortened. The rest of a
    shortened move is left to later refinements.
    """
    assert coarse.shape
    fine, ends = refinement.mesh, refinement.descent.ends
    old = np.flatnonzero((ends[:, 0] == ends[:, 1]) & (ends[:, 0] < coarse.vertices))
    shape = coarse.shape.refined(old[np.argsort(ends[old, 0])], fine.parents)
    vertices, targets = shape.targets(fine.points)
    moves = np.zeros_like(fine.points)
    moves[vertices] = targets - fine.points[vertices]
    moves[np.abs(moves).max(axis=1) <= DISTANCE_ROUNDING * np.abs(fine.points).max(axis=1)] = 0.0
    is_free = np.ones(fine.vertices, bool)
    is_free[shape.facets] = False
    for attempt in itertools.count():
        touched = np.asarray(moves.any(axis=1)).take(fine.cells).any(axis=1)
        cells = fine.cells[touched]
        before = fine.corners(cells)
        after = geometry.signed_sizes(before + geometry.corners_of(moves, cells))
        if not len(bad := cells[~(after / geometry.signed_sizes(before) >= LEAST_SIZE_RATIO)]):
            break
        if attempt < PUSHES and is_free[bad].any():
            longest = np.linalg.norm(moves[bad], axis=2).argmax(axis=1)
            push = moves[bad[np.arange(len(bad)), longest]]
            rows, corners = np.nonzero(is_free[bad])
            # Each free vertex's move goes three quarters of the way to the cell's longest move.
            moves[bad[rows, corners]] = (moves[bad[rows, corners]] + 3 * push[rows]) / 4
        else:
            moves[bad] *= 0.5 * (attempt < PUSHES + HALVINGS)
    mesh = replace(fine, points=fine.points + moves, shape=shape)
    return replace(refinement, mesh=mesh, fresh=refinement.fresh | touched)


def find_polygonal_curve(mesh: Triangulation) -> Array | None:
    """Return a point where the mesh looks like a polygon that approximates a curve, or None.

    The boundary and the interfaces are examined, without the facets that are curved already.
    """
    for facets in (mesh.boundary, interfaces(mesh, mesh.regions)):
        if mesh.shape:
            facets = facets[~among(facets, mesh.shape.facets[mesh.shape.is_curved])]
        corners, d = mesh.corners(facets), mesh.dimension
        normals = geometry.normals(corners) / geometry.sizes(corners)
        ridges = facets[:, geometry.edges_of(3) if d == 3 else [[0, 0], [1, 1]]].reshape(-1, 2)
        (keys,) = facet_keys(ridges)
        order = np.argsort(keys)
        pairs = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = normals[:, order[pairs] // d], normals[:, order[pairs + 1] // d]
        angles = np.arccos(np.minimum(np.abs((first * second).sum(axis=0)), 1))
        like_a_curve = (CURVE_ANGLES[0] < angles) & (angles < CURVE_ANGLES[1])
        if d == 2 and (bent := angles > CURVE_ANGLES[0]).any() and angles.max() < POLYGON_ANGLE:
            like_a_curve = bent  # a hexagon or an octagon
        if like_a_curve.sum() >= FEWEST_BENDS:
            return mesh.points[ridges[order[pairs[like_a_curve][0]]]].mean(axis=0)
    return None
