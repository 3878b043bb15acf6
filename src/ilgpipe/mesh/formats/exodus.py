"""Exodus II files, in netCDF's classic format or in its HDF5 format."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.building import outer_facets
from ilgpipe.mesh.facets import among
from ilgpipe.mesh.formats.contents import (
    Block,
    Contents,
    cell_blocks,
    dimension_of_mesh,
    facet_blocks,
    is_supported,
    joined,
    kind_of,
    valid,
)
from ilgpipe.mesh.formats.sides import SIDES, numbered_sides
from ilgpipe.mesh.formats.text import decoded, padded_name

Variables = dict[str, Array]

_WANTED = re.compile(
    r"coord[xyz]?|connect\d+|(eb|ss|ns)_(prop1|names)|(elem_ss|side_ss|node_ns)\d+"
)
# Each shape lists its sides in the order of Exodus, by their indices in `sides.SIDES`.
_SIDES = {
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "wedge": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}
_DIMENSIONS = {
    "SPH|CIR": 0,
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE|SHELL2": 1,
    "TRI|QUAD|SHELL": 2,
    "TET|HEX|WEDGE|PYR": 3,
}


def read(path: Path) -> Contents:
    """Read an Exodus file, with its blocks, side sets and node sets under their names and IDs."""
    variables, element_types = _load(path)
    if "coord" in variables:
        points = variables["coord"].T
    elif "coordx" in variables:
        points = np.column_stack(
            [variables[f"coord{a}"] for a in "xyz" if f"coord{a}" in variables]
        )
    else:
        raise InputError("it holds no coordinates")
    contents = Contents(points, [])
    for number, keys in _numbered(variables, "connect", "eb"):
        cells = variables[f"connect{number}"].astype(int) - 1
        kind = _kind(element_types[f"connect{number}"], cells.shape[1])
        contents.blocks.append(Block(kind, cells, dict.fromkeys(keys, np.arange(len(cells)))))
    for number, keys in _numbered(variables, "node_ns", "ns"):
        members = variables[f"node_ns{number}"].astype(int) - 1
        contents.point_sets |= dict.fromkeys(map(str, keys), members)
    _add_side_sets(contents, variables, any("SHELL" in name for name in element_types.values()))
    return contents


def _load(path: Path) -> tuple[Variables, dict[str, str]]:
    """Return the netCDF variables that describe the mesh, and the element type of each block."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        with path.open("rb") as file, netcdf_file(file, mmap=False) as classic:
            wanted = {
                key: each for key, each in classic.variables.items() if _WANTED.fullmatch(key)
            }
            variables = {key: np.array(each.data) for key, each in wanted.items()}
            types = {key: each.elem_type for key, each in wanted.items() if "connect" in key}
    elif magic == b"\x89HDF":
        import h5py

        with h5py.File(path, "r") as stored:
            variables = {key: stored[key][()] for key in stored if _WANTED.fullmatch(key)}
            types = {key: stored[key].attrs["elem_type"] for key in variables if "connect" in key}
    elif magic == b"CDF\x05":
        raise InputError("it is in the CDF-5 format; convert it with: nccopy -k nc4 FILE new.e")
    else:
        raise InputError("it is no netCDF file")
    return variables, {
        key: (decoded(name) if isinstance(name, bytes) else str(name)).upper()
        for key, name in types.items()
    }


def _numbered(
    variables: Variables, stem: str, prefix: str
) -> Iterator[tuple[int, list[str | int]]]:
    """Yield the number of each block or set, with its name and ID. Empty ones have no variable."""
    ids, names = variables.get(f"{prefix}_prop1"), variables.get(f"{prefix}_names")
    for number in sorted(int(key[len(stem) :]) for key in variables if key.startswith(stem)):
        keys: list[str | int] = [number if ids is None else int(ids[number - 1])]
        if names is not None and (name := padded_name(names[number - 1])):
            keys.insert(0, name)
        yield number, keys


def _kind(element_type: str, nodes: int) -> str:
    for pattern, dimension in _DIMENSIONS.items():
        if re.match(pattern, element_type):
            return kind_of(1 if nodes == 2 else dimension, nodes)
    return element_type


def _add_side_sets(contents: Contents, variables: Variables, shells: bool) -> None:
    sets = list(_numbered(variables, "elem_ss", "ss"))
    blocks = contents.blocks
    if not sets or not blocks or not all(is_supported(block.kind) for block in blocks):
        return
    # Elements are counted through all blocks.
    starts = np.cumsum([0, *(len(block.cells) for block in blocks)])
    found: list[tuple[Block, Array, Array, list[str | int]]] = []
    for number, keys in sets:
        members = valid(variables[f"elem_ss{number}"].astype(int) - 1, starts[-1], "cell")
        sides = variables[f"side_ss{number}"].astype(int)
        for block, start, end in zip(blocks, starts, starts[1:], strict=False):
            if block in cell_blocks(blocks):
                own = (start <= members) & (members < end)
                found.append((block, members[own] - start, sides[own], keys))
    first = 1
    if contents.points.shape[1] == 3 and dimension_of_mesh(blocks) == 2:
        first = 3 if shells else _first_edge(blocks, found)
    for block in facet_blocks(blocks):  # blocks and side sets are numbered and named apart
        for key in (key for _, keys in sets for key in keys):
            block.groups.pop(key, None)
    for block, members, sides, keys in found:
        ours = np.array([-1] * (first - 1) + _SIDES[block.shape])
        blocks += numbered_sides(block, members, ours[valid(sides - 1, len(ours), "side")], *keys)


def _first_edge(
    blocks: list[Block], found: list[tuple[Block, Array, Array, list[str | int]]]
) -> int:
    """Return the side number, 1 or 3, of the first edge of a 2D cell with three coordinates.

    The standard calls the faces of such a triangle 1 and 2, and its edges 3 to 5. libMesh and
    others call the edges 1 to 3 nevertheless.
    """
    sides = joined(each[2] for each in found)
    if (
        len(sides)
        and sides.min() < 3
        and sides.max() <= max(len(_SIDES[b.shape]) for b, *_ in found)
    ):
        return 1
    if any(block.shape != "triangle" for block, *_ in found):  # only a shell has faces
        return 1
    if not len(sides) or sides.max() > 3:
        return 3
    triangles = np.concatenate([block.corners[members] for block, members, *_ in found])
    outer = outer_facets(np.concatenate([block.corners for block in cell_blocks(blocks)]))
    third = {first: triangles[:, SIDES["triangle"][3 - first]] for first in (1, 3)}
    fitting = [first for first, edges in third.items() if among(edges, outer).all()]
    if len(fitting) != 1:
        raise InputError(
            "it is unclear which edge its side sets call 3; export it with two coordinates"
        )
    return fitting[0]
