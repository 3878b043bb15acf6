"""Gives a first mesh its true shape, and moves the vertices of each finer one to it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells
from ilgpipe.mesh.facets import among, directed_facets, facet_keys, neighbours, sorted_corners
from ilgpipe.mesh.marked_tetrahedra import marked_faces
from ilgpipe.mesh.refinement import Refinement
from ilgpipe.mesh.shape import Curve, Shape, normal_and_distance
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices import geometry

# A first vertex may be this far from its curve, as a share of its facet.
OFF_THE_CURVE = 0.05
# A move may leave a cell this share of its size. It first pushes inner vertices, then gets shorter.
LEAST_SHARE, PUSHES, HALVINGS = 0.3, 30, 6
# Facets that meet at an angle between these look like a curve, if enough of them do.
GENTLE, FEWEST_BENDS = np.radians([0.2, 44]), 3


def interfaces(mesh: Triangulation, labels: Array) -> Array:
    """The facets between cells with different labels."""
    cells = sorted_corners(mesh.cells)
    if not np.ptp(labels.astype(int)):
        return cells[:0, 1:]
    ours, theirs = neighbours(cells)
    return directed_facets(cells)[
        ours[labels[ours // cells.shape[1]] != labels[theirs // cells.shape[1]]]
    ]


def with_shape(mesh: Triangulation, curves: Sequence[tuple[Curve, Array]]) -> Triangulation:
    """Each curve comes with its facets. Others follow the mesh's `bends`, if it has any."""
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
    lengths = geometry.diameters(corners.T)
    for points, share in (
        *((each, OFF_THE_CURVE) for each in corners.transpose(1, 0, 2)),
        (corners.mean(axis=1), 0.4),
    ):
        distance = np.abs(normal_and_distance(curve, points, lengths)[1])
        if (far := ~(distance <= share * lengths)).any():
            raise curve.origin.error(
                f"the mesh at {geometry.place(points[far][0])} is about {distance[far][0]:.3g} "
                "away from where this is 0; its first vertices must lie on the curve"
            )


def _bulges(mesh: Triangulation, first: Array) -> Array:
    ends = first[:, geometry.edges_of(first.shape[1])]
    if not len(mesh.bends):
        return np.zeros(ends[:, :, 0].shape)
    from scipy.spatial import KDTree

    apart, nearest = KDTree(mesh.bends[:, 0]).query(ends.mean(axis=2))
    is_own = apart < 1e-9 * np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    return (mesh.bends[nearest, 1] - mesh.bends[nearest, 0]) * is_own[..., None]


def following(refinement: Refinement, coarse: Triangulation) -> Refinement:
    """With vertices on the true shape, as far as no cell is squashed. The rest waits for later."""
    assert coarse.shape
    fine, ends = refinement.mesh, refinement.descent.ends
    old = np.flatnonzero((ends[:, 0] == ends[:, 1]) & (ends[:, 0] < coarse.vertices))
    shape = coarse.shape.refined(old[np.argsort(ends[old, 0])], fine.parents)
    vertices, targets = shape.targets(fine.points)
    moves = np.zeros_like(fine.points)
    moves[vertices] = targets - fine.points[vertices]
    moves[np.abs(moves).max(axis=1) <= 1e-14 * np.abs(fine.points).max(axis=1)] = 0.0
    is_free = np.ones(fine.vertices, bool)
    is_free[shape.facets] = False
    for attempt in itertools.count():
        touched = np.asarray(moves.any(axis=1)).take(fine.cells).any(axis=1)
        cells = fine.cells[touched]
        before = fine.corners(cells)
        after = geometry.signed_sizes(before + geometry.corners_of(moves, cells))
        if not len(bad := cells[~(after / geometry.signed_sizes(before) >= LEAST_SHARE)]):
            break
        if attempt < PUSHES and is_free[bad].any():
            longest = np.linalg.norm(moves[bad], axis=2).argmax(axis=1)
            push = moves[bad[np.arange(len(bad)), longest]]
            rows, corners = np.nonzero(is_free[bad])
            moves[bad[rows, corners]] = (moves[bad[rows, corners]] + 3 * push[rows]) / 4
        else:
            moves[bad] *= 0.5 * (attempt < PUSHES + HALVINGS)
    mesh = replace(fine, points=fine.points + moves, shape=shape)
    return replace(refinement, mesh=mesh, fresh=refinement.fresh | touched)


def looking_curved(mesh: Triangulation) -> Array | None:
    """A point where the boundary or an interface looks like a polygon for a curve, if any."""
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
        gentle = (GENTLE[0] < angles) & (angles < GENTLE[1])
        if d == 2 and (bent := angles > GENTLE[0]).any() and angles.max() < np.radians(61):
            gentle = bent  # a hexagon or an octagon
        if gentle.sum() >= FEWEST_BENDS:
            return mesh.points[ridges[order[pairs[gentle][0]]]].mean(axis=0)
    return None
