"""XDMF files. meshio writes one grid; FEniCS adds one for each set of tags, on the same points."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats import cell_arrays, scikit_fem
from ilgpipe.mesh.formats.contents import SIMPLICES, Block, Contents, dimension_of_mesh, valid
from ilgpipe.mesh.formats.dolfin_xml import COMPANIONS, UNMARKED
from ilgpipe.mesh.formats.sides import marked_facets
from ilgpipe.mesh.formats.xdmf_grids import Grid, read_grids

# Two grids have the same points if they agree to this relative tolerance, since one of the grids
# may be stored in single precision.
_SINGLE_PRECISION = 2e-7


def read(path: Path) -> Contents:
    """Read an XDMF file, and the files of tags that FEniCS keeps beside it."""
    grids = read_grids(path)
    if not grids:
        raise InputError("it holds no grid with a topology")
    if all(block.kind == "line" for grid in grids for block in grid.blocks):
        raise InputError(
            "it holds only lines; name the mesh's own file, and keep this one beside it "
            f"as MESH_facet_region{path.suffix}"
        )
    for other in (path.with_stem(f"{path.stem}_{name}") for name in COMPANIONS):
        for grid in read_grids(other) if other.is_file() else ():
            if not _same_points(grid.points, grids[0].points):
                raise InputError(f"{other.name} has other points; was it made for another mesh?")
            grids.append(grid)

    contents = Contents(grids[0].points, [])
    # The entry [kind of cell][tag] is the name of the array that first used the tag.
    owners: dict[str, dict[int, str]] = defaultdict(dict)
    for grid in grids:
        own = Contents(grid.points, list(grid.blocks), notes=contents.notes)
        cell_arrays.add_groups(own, grid.cell_arrays, grid.names)
        if key := cell_arrays.tag_array(grid.cell_arrays, []):
            _drop_unmarked(grid, grid.cell_arrays[key], contents)
            _keep_apart(grid.blocks, key, owners, contents.notes)
        start = 0 if _same_points(grid.points, grids[0].points) else len(contents.points)
        if start:
            contents.points = np.concatenate([contents.points, grid.points])
        for block in own.blocks:
            cells = start + valid(block.cells, len(grid.points), "point")
            contents.blocks.append(Block(block.kind, cells, block.groups))
    contents.point_sets = scikit_fem.decode_point_arrays(grids[0].point_arrays)
    return contents


def _same_points(points: Array, others: Array) -> bool:
    """Return whether the points agree in single precision, on the axes that both arrays have."""
    axes = min(points.shape[1], others.shape[1])
    return points is others or (
        len(points) == len(others)
        and np.allclose(points[:, :axes], others[:, :axes], _SINGLE_PRECISION, 0)
    )


def _drop_unmarked(grid: Grid, tags: list[Array], contents: Contents) -> None:
    """Remove the cells and facets that FEniCS means to be unmarked from the grid's groups."""
    if len(grid.blocks) > 1:
        return
    block = grid.blocks[0]
    d = dimension_of_mesh(contents.blocks)
    cells = [each.cells for each in contents.blocks if each.kind == SIMPLICES[d]]
    if block.kind == SIMPLICES[d - 1] and cells:
        block.groups |= marked_facets(cells[0], block.cells, np.ravel(tags[0]))
    for key in [key for key in block.groups if isinstance(key, int) and key >= UNMARKED]:
        del block.groups[key]


def _keep_apart(
    blocks: list[Block], array: str, owners: dict[str, dict[int, str]], notes: list[str]
) -> None:
    """Rename a tag to ARRAY:TAG if an earlier array uses its number, perhaps for another thing."""
    for block in blocks:
        owner = owners[block.kind]
        for tag in [key for key in block.groups if isinstance(key, int)]:
            if owner.setdefault(tag, array) != array:
                block.groups[f"{array}:{tag}"] = block.groups.pop(tag)
                notes.append(
                    f"The mesh's tag {tag} is that of '{owner[tag]}'. "
                    f"Write '{array}:{tag}' for that of '{array}'."
                )
