"""The conversion of a file's cells, of any shape and of order 1 or 2, to straight simplices."""

from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh import splitting
from ilgpipe.mesh.formats.contents import (
    CORNERS,
    SIMPLICES,
    Block,
    Contents,
    cell_blocks,
    dimension_of,
    is_supported,
    node_count,
    valid,
)


def check_kinds(contents: Contents) -> None:
    """Drop the empty blocks, and raise an input error for unsupported or damaged cells."""
    blocks = [block for block in contents.blocks if len(block.cells)]
    if others := sorted({block.kind for block in blocks if not is_supported(block.kind)}):
        raise InputError(
            f"it holds unsupported cells ({', '.join(others)}); mesh with order 1 or 2, and with "
            "triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids"
        )
    for block in blocks:
        if block.cells.shape[1:] != (node_count(block.kind),):
            raise InputError(f"cannot be read whole (its {block.kind} cells are cut short)")
        block.cells = valid(block.cells, len(contents.points), "point")
    contents.blocks = blocks


def as_simplices(contents: Contents, points: Array) -> tuple[Contents, Array]:
    """Return the contents with all cells split into simplices, and the `bends` of the mesh.

    `points` has a column for each dimension of the mesh.
    """
    if all(block.kind in SIMPLICES for block in contents.blocks):
        return contents, np.empty(0)
    ranks, blocks = splitting.ranks_by_position(points), []
    for block in contents.blocks:
        if block.kind == "vertex":
            continue
        if block.shape == "quad" and points.shape[1] == 2:
            cells, source = splitting.split_in_the_plane(block.corners, points, ranks)
        else:
            cells, source = splitting.split(block.shape, block.corners, ranks)
        groups = {
            key: np.flatnonzero(np.isin(source, valid(members, len(block.cells), "cell")))
            for key, members in block.groups.items()
        }
        blocks.append(Block(SIMPLICES[dimension_of(block.kind)], cells, groups))
    higher = [block for block in cell_blocks(contents.blocks) if block.kind != block.shape]
    if not higher:
        return replace(contents, blocks=blocks), np.empty(0)

    bends = np.concatenate(
        [splitting.bends(b.shape, CORNERS[b.shape], b.cells, points) for b in higher]
    )
    between = np.concatenate([block.cells[:, CORNERS[block.shape] :].ravel() for block in higher])
    point_sets = {name: np.setdiff1d(each, between) for name, each in contents.point_sets.items()}
    return replace(contents, blocks=blocks, point_sets=point_sets), np.unique(bends, axis=0)
