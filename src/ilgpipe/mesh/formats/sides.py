"""Boundaries that a file gives as sides of its cells, or by the numbers of its facets."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import outer_facets
from ilgpipe.mesh.facets import among, directed_facets, facet_keys
from ilgpipe.mesh.formats.contents import Block, Groups, by_tag, kind_of
from ilgpipe.mesh.splitting import FACES

# Each shape lists its sides in Abaqus's order. In 2D the other formats use the same order.
SIDES = FACES | {"triangle": [(0, 1), (1, 2), (2, 0)], "quad": [(0, 1), (1, 2), (2, 3), (3, 0)]}


def numbered_sides(block: Block, members: Array, sides: Array, *keys: str | int) -> list[Block]:
    """Return side sides[i] of each cell members[i], as blocks of facets in the groups `keys`."""
    return [
        facet_group(block.cells[members[sides == k]][:, corners].astype(int), *keys)
        for k, corners in enumerate(SIDES[block.shape])
        if (sides == k).any()
    ]


def padded_sides(block: Block) -> Array:
    """Return the sorted corners of all sides as (cells, sides, 4), padded in front with −1."""
    rows = np.full((len(block.cells), len(SIDES[block.shape]), 4), -1)
    for k, corners in enumerate(SIDES[block.shape]):
        rows[:, k, : len(corners)] = block.cells[:, corners]
    return np.sort(rows)


def sorted_facets(cells: Array) -> Array:
    """Return each facet of the simplices once, ordered by its sorted corners.

    DOLFIN and scikit-fem number facets in this order.
    """
    sides = np.sort(directed_facets(cells))
    return sides[np.unique(facet_keys(sides)[0], return_index=True)[1]]


def facet_block(facets: Array, groups: Groups) -> Block:
    """Return a block of these facets, whose kind follows from their number of corners."""
    return Block(kind_of(min(facets.shape[1] - 1, 2), facets.shape[1]), facets, groups)


def facet_group(facets: Array, *keys: str | int) -> Block:
    """Return a block of these facets, all of which belong to each of the groups `keys`."""
    return facet_block(facets, dict.fromkeys(keys, np.arange(len(facets))))


def marked_facets(cells: Array, facets: Array, tags: Array) -> Groups:
    """Return the facets' groups by tag, without the interior facets that count as unmarked.

    FEniCS can give every facet a tag. In that case the most common tag of the interior facets means
    "unmarked", and its group keeps only its boundary facets.
    """
    groups = by_tag(tags)
    inner = ~among(facets, outer_facets(cells))
    if inner.any() and among(directed_facets(cells), facets).all():
        values, counts = np.unique(tags[inner], return_counts=True)
        blank = int(values[counts.argmax()])
        groups[blank] = groups[blank][~inner[groups[blank]]]
    return groups
