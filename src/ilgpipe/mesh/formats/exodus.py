"""Exodus II files, in netCDF's classic format or in its HDF5 format."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.facets import among
from ilgpipe.mesh.formats.contents import (
    SIMPLICES,
    Block,
    Contents,
    joined,
    kind_of,
    kinds_in,
    node_count,
    valid,
)
from ilgpipe.mesh.formats.sides import facet_group, outer_sides, sides_of
from ilgpipe.mesh.formats.text import decoded, padded_name

Variables = dict[str, Array]

_WANTED = re.compile(
    r"coord[xyz]?|connect\d+|(eb|ss|ns)_(prop1|names)|(elem_ss|side_ss|node_ns)\d+"
)
_DIMENSIONS = {
    "SPH|CIR": 0,
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE|SHELL2": 1,
    "TRI|QUAD|SHELL": 2,
    "TET|HEX|WEDGE|PYR": 3,
}


def read(path: Path) -> Contents:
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
    """The position of each block or set, with its ID and name. Empty ones have no variable."""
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
    if not sets or not blocks or any(b.kind not in SIMPLICES for b in blocks):
        return
    # Elements are counted through all blocks.
    cell_kind, facet_kind = kinds_in(blocks)
    corners = node_count(cell_kind)
    is_cell = np.concatenate([np.full(len(b.cells), b.kind == cell_kind) for b in blocks])
    cells = np.concatenate([b.cells[:, np.arange(corners) % b.cells.shape[1]] for b in blocks])
    elements, sides = [], []
    for number, _ in sets:
        members = valid(variables[f"elem_ss{number}"].astype(int) - 1, len(cells), "cell")
        elements.append(members[is_cell[members]])
        sides.append(variables[f"side_ss{number}"].astype(int)[is_cell[members]])
    first = 1
    if contents.points.shape[1] == corners == 3:
        outer = outer_sides(cells[is_cell])
        first = 3 if shells else _first_edge(cells[joined(elements)], joined(sides), outer)
    for block in blocks:  # blocks and side sets are numbered and named apart
        for key in (key for _, keys in sets for key in keys if block.kind == facet_kind):
            block.groups.pop(key, None)
    for (_, keys), members, side in zip(sets, elements, sides, strict=True):
        is_facet = valid(side - 1, first - 1 + corners, "side") >= first - 1
        # A tetrahedron's base comes last here.
        own = side[is_facet] % 4 if corners == 4 else side[is_facet] - first
        contents.blocks.append(facet_group(sides_of(cells[members[is_facet]], own), *keys))


def _first_edge(triangles: Array, sides: Array, outer: Array) -> int:
    """In space the standard calls a triangle's faces 1 and 2, and its edges 3 to 5.

    libMesh and others call the edges 1 to 3 all the same.
    """
    if not len(sides) or sides.max() > 3:
        return 3
    if sides.min() < 3:
        return 1
    fitting = [first for first in (1, 3) if among(sides_of(triangles, 3 - first), outer).all()]
    if len(fitting) != 1:
        raise InputError(
            "it is unclear which edge its side sets call 3; export it with two coordinates"
        )
    return fitting[0]
