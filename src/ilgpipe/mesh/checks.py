"""Checks of a user's mesh. Each error names the defect and says where the defect is."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import InputError
from ilgpipe.mesh.building import positive
from ilgpipe.mesh.cracks import components, cracks
from ilgpipe.mesh.facets import WORDS, directed_facets, facet_keys
from ilgpipe.mesh.locate import SLACK, Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices import geometry
from ilgpipe.simplices.geometry import place

# Points coincide if they are within this fraction of the local edge length. The tolerance is
# wide because text formats often keep only six or seven digits.
COINCIDENT = 1e-5
# A cell is flat up to rounding if its size is at most this fraction of its diameter times the
# size of its largest facet.
DEGENERATE = 1e-12


def check_sizes(points: Array, cells: Array) -> None:
    """Raise an input error if a cell has zero area or volume, up to rounding."""
    corners, words = geometry.corners_of(points, cells), WORDS[points.shape[1]]
    # A cell's smallest height is d times its size over the size of its largest facet.
    facets = geometry.FACETS[cells.shape[1]]
    largest = np.max([geometry.sizes(corners[:, facet]) for facet in facets], axis=0)
    flat = geometry.sizes(corners) <= DEGENERATE * geometry.diameters(corners) * largest
    if flat.any():
        centre = points[cells[flat][0]].mean(axis=0)
        raise InputError(
            f"{flat.sum()} zero-{words.size} {words.cell}(s), the first at {place(centre)}"
        )


def check_conformity(mesh: Triangulation) -> Array:
    """Raise an input error for overlapping cells, unmerged duplicate points or hanging nodes.

    Return a mask of the boundary facets that are sides of cracks, since cracks are allowed.
    """
    _check_facet_overlap(mesh)
    # Duplicate points and hanging nodes both tear the mesh, so they show on its boundary.
    words, facets = mesh.words, mesh.corners(mesh.boundary)
    outward = (geometry.normals(facets) / geometry.sizes(facets)).T
    near = mesh.cells[np.isin(mesh.cells, mesh.boundary).any(axis=1)]
    is_crack = _check_duplicate_and_hanging_nodes(mesh, near, outward)

    # Cells overlap if a point just outside a boundary facet lies in a cell. The step outwards must
    # exceed the locator's tolerance, which in a thin cell is a fraction of the long edge.
    longest, middle = np.zeros(mesh.vertices), facets.mean(axis=1).T
    np.maximum.at(longest, near, geometry.diameters(mesh.corners(near))[:, None])
    step = np.maximum(
        COINCIDENT * geometry.edge_lengths(facets).min(axis=0),
        4 * SLACK * longest[mesh.boundary].max(axis=1),
    )
    covered = Locator(mesh.points, mesh.cells)(middle + step[:, None] * outward) >= 0
    if (covered := covered & ~is_crack).any():
        unmatched = ", or do two meet with faces that do not match" * (mesh.dimension == 3)
        raise InputError(
            f"overlapping {words.cells} at {place(middle[covered][0])}; "
            f"is one {words.body} meshed on top of another{unmatched}?"
        )
    return is_crack


def _check_facet_overlap(mesh: Triangulation) -> None:
    """Raise an input error if two cells lie on the same side of a common facet."""
    facets = directed_facets(positive(mesh.points, mesh.cells))
    side = sum(a > b for a, b in itertools.combinations(facets.T, 2)) % 2 == 0
    (keys,) = facet_keys(facets)
    for rows in (side, ~side):
        ordered = np.sort(keys[rows], kind="stable")
        if len(twice := ordered[1:][np.diff(ordered) == 0]):
            middle = mesh.points[facets[np.argmax(keys == twice[0])]].mean(axis=0)
            raise InputError(
                f"overlapping {mesh.words.cells}: two lie on one side of the "
                f"{mesh.words.facet} at {place(middle)}"
            )


def _check_duplicate_and_hanging_nodes(
    mesh: Triangulation, touching: Array, outward: Array
) -> Array:
    """Raise an input error for either defect, and return a mask of the boundary facets on cracks.

    `touching` holds the cells with a vertex on the boundary, and `outward` holds the unit normals
    of the boundary facets.
    """
    vertices, shortest = distinct(mesh.boundary), np.full(mesh.vertices, np.inf)
    # Interior edges count for the tolerance too: a thin mesh's sides are only a few of them apart.
    lengths = geometry.edge_lengths(mesh.corners(touching))
    for ends, length in zip(geometry.edges_of(touching.shape[1]), lengths, strict=True):
        np.minimum.at(shortest, touching[:, ends], length[:, None])
    tree = KDTree(mesh.points[vertices])
    apart, nearest = tree.query(tree.data, k=min(4, len(vertices)))
    rows, columns = np.nonzero(apart <= COINCIDENT * shortest[vertices, None])
    same, is_crack = np.arange(mesh.vertices), np.zeros(len(mesh.boundary), bool)
    if len(rows) > len(vertices):
        same = components(vertices[rows], vertices[nearest[rows, columns]], mesh.vertices)
        is_crack, unmerged = cracks(mesh, same)
        if unmerged.any():
            raise InputError(
                f"unmerged duplicate points, the first at {place(mesh.points[unmerged][0])}; "
                "merge them (in Gmsh: Coherence). A crack needs a tip inside the body, "
                "and the same points on both sides, or else a small opening"
            )
    corners = mesh.points[mesh.boundary]
    middle = corners.mean(axis=1)
    near = tree.query_ball_point(middle, np.linalg.norm(corners - middle[:, None], axis=2).max(1))
    facet = np.repeat(np.arange(len(near)), [len(found) for found in near])
    vertex = vertices[np.concatenate(list(near)).astype(int)]
    offset = mesh.points[vertex] - corners[facet, 0]
    in_plane = np.abs((offset * outward[facet]).sum(axis=1)) <= COINCIDENT * shortest[vertex]
    in_plane &= (same[vertex, None] != same[mesh.boundary[facet]]).all(axis=1)
    facet, vertex, offset = facet[in_plane], vertex[in_plane], offset[in_plane]

    # The gradients of the facet's barycentric coordinates give the distances to its rim.
    slopes = geometry.slopes(corners[facet].T).T
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    shares = np.einsum("ni,nik->nk", offset, slopes) + np.eye(mesh.dimension)[0]
    inside = (shares / np.linalg.norm(slopes, axis=1)).min(axis=1, initial=np.inf)
    if (hanging := inside >= -COINCIDENT * shortest[vertex]).any():
        where = "an edge" if mesh.dimension == 2 else "an edge or a face"
        raise InputError(
            f"a hanging node at {place(mesh.points[vertex[hanging][0]])}: "
            f"it lies inside {where} of a neighbouring {mesh.words.cell}. Parts that touch "
            "must be meshed together (in Gmsh: BooleanFragments or Coherence)"
        )
    return is_crack
