"""Boundaries that a file gives as sides of its cells, or by the numbers of its facets."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import outer_facets
from ilgpipe.mesh.facets import among, directed_facets, facet_keys
from ilgpipe.mesh.formats.contents import Block, Groups, by_tag, kind_of
from ilgpipe.mesh.splitting import FACES

# By shape, in Abaqus's order. In the plane the other formats agree.
SIDES = FACES | {"triangle": [(0, 1), (1, 2), (2, 0)], "quad": [(0, 1), (1, 2), (2, 3), (3, 0)]}


def numbered_sides(block: Block, members: Array, sides: Array, *keys: str | int) -> list[Block]:
    """These sides of these cells of any shape, as groups of facets."""
    return [
        facet_group(block.cells[members[sides == k]][:, corners].astype(int), *keys)
        for k, corners in enumerate(SIDES[block.shape])
        if (sides == k).any()
    ]


def padded_sides(block: Block) -> Array:
    """(cells, sides, 4): their sorted corners, after −1 for each that they lack."""
    rows = np.full((len(block.cells), len(SIDES[block.shape]), 4), -1)
    for k, corners in enumerate(SIDES[block.shape]):
        rows[:, k, : len(corners)] = block.cells[:, corners]
    return np.sort(rows)


def sorted_facets(cells: Array) -> Array:
    """Of simplices. Each once, in the order of their sorted corners: DOLFIN's and scikit-fem's."""
    sides = np.sort(directed_facets(cells))
    return sides[np.unique(facet_keys(sides)[0], return_index=True)[1]]


def facet_block(facets: Array, groups: Groups) -> Block:
    return Block(kind_of(min(facets.shape[1] - 1, 2), facets.shape[1]), facets, groups)


def facet_group(facets: Array, *keys: str | int) -> Block:
    return facet_block(facets, dict.fromkeys(keys, np.arange(len(facets))))


def marked_facets(cells: Array, facets: Array, tags: Array) -> Groups:
    """FEniCS can give every facet a value. That of most inner facets then stands for none."""
    groups = by_tag(tags)
    inner = ~among(facets, outer_facets(cells))
    if inner.any() and among(directed_facets(cells), facets).all():
        values, counts = np.unique(tags[inner], return_counts=True)
        blank = int(values[counts.argmax()])
        groups[blank] = groups[blank][~inner[groups[blank]]]
    return groups
