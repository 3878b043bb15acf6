"""The cutting of a mesh along interior facets, so that both of their sides become boundary."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells, outer_facets
from ilgpipe.mesh.cracks import components
from ilgpipe.mesh.facets import among, corners_on, directed_facets, facet_keys, neighbours


class RawMesh(NamedTuple):
    """The arguments of `building.triangulate`: points, cells, named facets and named regions."""

    points: Array
    cells: Array
    facets: dict[str, Array]
    regions: dict[str, Array]


def open_along(mesh: RawMesh, names: Collection[str]) -> RawMesh:
    """Return the mesh cut open along the facets with these names.

    A vertex on the cut gets one copy for each side, so a vertex on the rim of the cut stays single.
    An edge or facet of the cut whose vertices all stay single could not open, and is first split at
    its centre.
    """
    cells, copy_of = distinct_cells(mesh.cells)
    mesh = mesh._replace(
        cells=cells, regions={k: copy_of[rows] for k, rows in mesh.regions.items()}
    )
    while True:
        mesh = mesh._replace(cells=np.sort(mesh.cells))
        cut = np.concatenate([mesh.facets[name] for name in names])
        cut = distinct_cells(cut[~among(cut, outer_facets(mesh.cells))])[0]
        copies, original = _duplicate_vertices(mesh.cells, cut)
        if not len(closed := _unopened(mesh.cells, cut, np.bincount(original) == 1)):
            break
        for face in closed:
            mesh = _split_at_centre(mesh, face)
    before, after = directed_facets(mesh.cells), directed_facets(copies)
    # A named row that is not a facet of the mesh becomes a row of −1, so that it is still reported.
    strays = {name: (~among(rows, before)).sum() for name, rows in mesh.facets.items()}
    facets = {
        name: np.vstack([after[among(before, rows)], np.full((strays[name], after.shape[1]), -1)])
        for name, rows in mesh.facets.items()
    }
    points = np.vstack([mesh.points[original], mesh.points[:1]])  # −1 is this unused point
    return RawMesh(points, copies, facets, mesh.regions)


def _duplicate_vertices(cells: Array, cut: Array) -> tuple[Array, Array]:
    """Return the cells with new vertex numbers, and the old number of each new vertex."""
    width = cells.shape[1]
    rows = np.array(neighbours(cells.astype(np.int32)))
    rows = rows[:, ~among(directed_facets(cells)[rows[0]], cut)]
    ours, theirs = (corners_on(row, width) for row in rows)
    side = components(ours.ravel(), theirs.ravel(), cells.size)
    keys = np.where(np.isin(cells.ravel(), cut), side + cells.max() + 1, cells.ravel())
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    return copies.reshape(cells.shape), cells.ravel()[first]


def _unopened(cells: Array, cut: Array, is_single: Array) -> Array:
    """Return the edges or facets of the cut that stay closed, as none of their vertices is copied.

    In 3D, edges inside the cut or on the outer boundary are returned first, if there are any.
    """
    if cut.shape[1] == 3:
        pairs = list(itertools.combinations(range(3), 2))
        edges, outer = (each[:, pairs].reshape(-1, 2) for each in (cut, outer_facets(cells)))
        _, first, uses = np.unique(facet_keys(edges)[0], return_index=True, return_counts=True)
        edges = edges[first]
        if (chords := is_single[edges].all(axis=1) & ((uses > 1) | among(edges, outer))).any():
            return edges[chords]
    return cut[is_single[cut].all(axis=1)]


def _split_at_centre(mesh: RawMesh, face: Array) -> RawMesh:
    """Split every cell and named facet around an edge or face at that edge's or face's centre."""

    def divided(rows: Array) -> tuple[Array, Array]:
        has = np.isin(rows, face).sum(axis=1) == len(face)
        pieces = [np.where(rows[has] == corner, len(mesh.points), rows[has]) for corner in face]
        source = np.concatenate([np.flatnonzero(~has), *[np.flatnonzero(has)] * len(face)])
        return np.vstack([rows[~has], *pieces]), source

    cells, source = divided(mesh.cells)
    return RawMesh(
        np.vstack([mesh.points, mesh.points[face].mean(axis=0)]),
        cells,
        {name: divided(rows)[0] for name, rows in mesh.facets.items()},
        {name: np.flatnonzero(np.isin(source, rows)) for name, rows in mesh.regions.items()},
    )
