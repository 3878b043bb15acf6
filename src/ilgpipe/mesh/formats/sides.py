"""Boundaries that a file gives as sides of its cells, or by the numbers of its edges."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import edge_keys
from ilgpipe.mesh.formats.contents import Block, Groups, by_tag

# Side k starts at corner k. Abaqus, Exodus and scikit-fem agree on this.
_SIDES = np.array([[0, 1], [1, 2], [2, 0]])


def sides_of(triangles: Array, side: Array | int) -> Array:
    return triangles[np.arange(len(triangles))[:, None], _SIDES[side]]


def all_sides(triangles: Array) -> Array:
    return triangles[:, _SIDES].reshape(-1, 2)


def sorted_edges(triangles: Array) -> Array:
    """Each edge once, ordered by its lower and then its higher end: DOLFIN's and scikit-fem's."""
    sides = np.sort(all_sides(triangles))
    return sides[np.unique(sides[:, 0] << 32 | sides[:, 1], return_index=True)[1]]


def outer_sides(triangles: Array) -> Array:
    sides = all_sides(triangles)
    _, first, uses = np.unique(edge_keys(sides), return_index=True, return_counts=True)
    return sides[first[uses == 1]]


def among(lines: Array, others: Array) -> Array:
    return np.isin(edge_keys(lines), edge_keys(others))


def line_group(lines: Array, *keys: str | int) -> Block:
    return Block("line", lines, dict.fromkeys(keys, np.arange(len(lines))))


def marked_edges(triangles: Array, lines: Array, tags: Array) -> Groups:
    """FEniCS can give every edge a value. That of most inner edges then stands for no line."""
    groups = by_tag(tags)
    inner = ~among(lines, outer_sides(triangles))
    if inner.any() and among(all_sides(triangles), lines).all():
        values, counts = np.unique(tags[inner], return_counts=True)
        blank = int(values[counts.argmax()])
        groups[blank] = groups[blank][~inner[groups[blank]]]
    return groups
