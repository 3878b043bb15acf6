"""The construction of a `Triangulation` that does not depend on the numbering of its input."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.facets import WORDS, among, directed_facets, facet_keys
from ilgpipe.mesh.marked_tetrahedra import initial_marking, marked_faces
from ilgpipe.mesh.triangulation import Names, Triangulation
from ilgpipe.simplices.geometry import corners_of, edge_lengths, signed_sizes

# Sides within this fraction of a triangle's longest side tie with it, so that rounding does not
# choose the refinement edge.
LENGTH_TOLERANCE = 1e-9
# The Z-order curve runs through a grid with just under 2²⁰ cells per axis, so that three indices
# fit into one 64-bit key. The fractional scale and offset keep the points of regular meshes off
# the grid lines, where rounding decides.
Z_ORDER_SCALE = 1048573.37
Z_ORDER_OFFSET = 0.41

_INSIDE = (
    "this {0.piece} lies inside the domain, wholly or in part, "
    "where it can have only a Dirichlet value or a curve"
)
_OUTSIDE = (
    "this {0.piece} touches no {0.cell}, wholly or in part, so it lies outside the mesh "
    "(in Gmsh, a {0.body} that lacks a physical group is not saved)"
)
_OUTSIDE_NOTE = (
    "The {0.piece}s {1} reach outside the mesh. If a part of the domain is missing: "
    "Gmsh does not save a {0.body} that lacks a physical group."
)


def triangulate(
    points: Array, cells: Array, facets: Mapping[str, Array], regions: Mapping[str, Array]
) -> Triangulation:
    """Build a first mesh from points (n, d) and cells (m, d + 1).

    `facets` maps each name to rows of vertex numbers, and `regions` maps each name to cell numbers.
    Unused points and repeated cells are dropped. Points and cells are sorted by position, and the
    longest edge of each cell becomes its refinement edge.
    """
    used = used_points(cells)
    used = used[_z_order(points[used])]
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    points = np.ascontiguousarray(points[used], float) + 0.0  # −0.0 becomes 0.0

    # Gmsh 2 lists a cell once for each physical group that it is in.
    cells, copy_of = distinct_cells(number[cells])
    order = _z_order(sum(points.take(corner, axis=0) for corner in cells.T) / cells.shape[1])
    cells, place = positive(points, cells.take(order, axis=0)), _ranks(order)[copy_of]
    region_parts, region_names = _parts(
        len(cells), {name: place[members] for name, members in regions.items()}
    )

    if points.shape[1] == 2:
        cells, kinds = _longest_side_first(points, cells), np.empty(0, np.uint8)
        boundary = outer_facets(cells)
    else:
        boundary = marked_faces(points, outer_facets(cells))
        cells, kinds = initial_marking(points, cells)
    named = {name: number[rows] for name, rows in facets.items() if len(rows)}
    boundary_parts, names = _named_boundary(boundary, named)
    inner = {name: named[name] for name in names.interior_lines}
    if inner:
        every = directed_facets(cells)
        inner = {name: rows for name, rows in inner.items() if among(rows, every).all()}
    return Triangulation(
        points=points,
        cells=np.ascontiguousarray(cells, np.int32),
        regions=region_parts,
        boundary=np.ascontiguousarray(boundary, np.int32),
        boundary_parts=boundary_parts,
        parents=np.arange(len(points), dtype=np.int32).repeat(2).reshape(-1, 2),
        names=replace(names, regions=region_names, inner=inner),
        kinds=kinds,
    )


def _named_boundary(boundary: Array, named: Mapping[str, Array]) -> tuple[Array, Names]:
    """Return the part of each boundary facet, and the `Names` without the regions."""
    words, (outer, *each) = WORDS[boundary.shape[1]], facet_keys(boundary, *named.values())
    keys = dict(zip(named, each, strict=True))
    astray = [name for name in named if not np.isin(keys[name], outer).all()]
    outside = [name for name in astray if (named[name] < 0).any()]
    parts, boundaries = _parts(
        len(boundary), {name: np.isin(outer, keys[name]) for name in named if name not in astray}
    )
    return parts, Names(
        boundaries,
        {},
        interior_lines=frozenset(astray).difference(outside),
        not_boundaries={
            name: (_OUTSIDE if name in outside else _INSIDE).format(words) for name in astray
        },
        notes=(_OUTSIDE_NOTE.format(words, ", ".join(outside)),) if outside else (),
    )


def with_group(
    parts: Array, names: Mapping[str, frozenset[int]], members: Array
) -> tuple[Array, dict[str, frozenset[int]], frozenset[int]]:
    """Split the parts of a boundary or domain so that the mask `members` is a union of parts.

    Return the new part of each item, the new parts of each existing name, and the mask's parts.
    """
    kinds, parts = np.unique(2 * parts + members, return_inverse=True)

    def where(chosen: Array) -> frozenset[int]:
        return frozenset(np.flatnonzero(chosen).tolist())

    names = {name: where(np.isin(kinds // 2, list(own))) for name, own in names.items()}
    return parts.astype(np.int32), names, where(kinds % 2)


def used_points(cells: Array) -> Array:
    """Return the sorted numbers of the points that occur in `cells`."""
    return np.flatnonzero(np.bincount(cells.ravel()))


def distinct_cells(cells: Array) -> tuple[Array, Array]:
    """Return the distinct cells, and the index among them of each given cell.

    The vertices of each distinct cell are sorted, and the cells are in lexicographic order.
    """
    cells = np.sort(cells)
    if not len(cells):
        return cells, np.arange(0)
    order = _order_by((cells[:, 0].astype(np.int64) << 32) + cells[:, 1], *cells.T[2:])
    cells = cells.take(order, axis=0)
    is_new = np.append(True, functools.reduce(np.logical_or, (cells[1:] != cells[:-1]).T))
    return cells.compress(is_new, axis=0), (np.cumsum(is_new) - 1)[_ranks(order)]


def outer_facets(cells: Array) -> Array:
    """Return the facets that belong to only one cell, oriented as in `directed_facets`."""
    facets = directed_facets(cells)
    return facets[_occurs_once(facet_keys(facets)[0])]


def positive(points: Array, cells: Array) -> Array:
    """Return the cells positively oriented, by swapping the last two corners where needed."""
    turned = cells[:, [*range(cells.shape[1] - 2), -1, -2]]
    return np.where(signed_sizes(corners_of(points, cells))[:, None] < 0, turned, cells)


def _longest_side_first(points: Array, triangles: Array) -> Array:
    lengths = edge_lengths(corners_of(points, triangles)).T
    apex = np.argmax(lengths >= (1 - LENGTH_TOLERANCE) * lengths.max(axis=1, keepdims=True), axis=1)
    return np.take_along_axis(triangles, (apex[:, None] + [1, 2, 3]) % 3, axis=1)


def _z_order(points: Array) -> Array:
    """Return the permutation that sorts the points along the Z-order (Morton) curve."""
    lowest = np.array([axis.min() for axis in points.T])
    extent = (points - lowest).max() or 1.0
    cells = ((points - lowest) / extent * Z_ORDER_SCALE + Z_ORDER_OFFSET).astype(np.int64)
    key, d = np.zeros(len(points), np.int64), points.shape[1]
    spread = np.sum([(np.arange(1024) >> bit & 1) << d * bit for bit in range(10)], axis=0)
    for axis, numbers in enumerate(cells.T):
        key |= (spread[numbers & 1023] | spread[numbers >> 10] << 10 * d) << axis
    return _order_by(key, *points.T[::-1])


def _order_by(first: Array, *others: Array) -> Array:
    """Return the permutation that sorts stably by `first`, with ties broken by `others` in turn.

    This is faster than np.lexsort where the first key has few ties.
    """
    order = np.argsort(first)
    is_same = np.diff(first[order]) == 0
    tied = np.append(is_same, False) | np.append(False, is_same)
    among = np.sort(order[tied])
    order[tied] = among[np.lexsort([key[among] for key in (*others[::-1], first)])]
    return order


def _ranks(order: Array) -> Array:
    """Return the inverse of a permutation."""
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks


def _occurs_once(keys: Array) -> Array:
    ordered = np.sort(keys, kind="stable")  # quick on keys that are nearly in order
    differs = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    single = np.append(ordered[differs[1:] & differs[:-1]], np.iinfo(np.int64).max)
    return single[np.searchsorted(single, keys)] == keys


def _parts(count: int, groups: Mapping[str, Array]) -> tuple[Array, dict[str, frozenset[int]]]:
    """Number the items so that those in exactly the same groups form one part.

    Return the part of each item, and the parts of each group.
    """
    parts = np.zeros(count, np.int32)
    for name in sorted(groups):
        key = 2 * parts
        key[groups[name]] += 1
        parts = (np.cumsum(np.bincount(key) > 0, dtype=np.int32) - 1)[key]
    return parts, {name: frozenset(parts[members].tolist()) for name, members in groups.items()}
