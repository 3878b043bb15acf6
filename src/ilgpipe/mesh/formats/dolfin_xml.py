"""The XML files of legacy FEniCS: a mesh, and mesh functions in it or in files beside it."""

import glob
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.mesh.formats import cell_arrays
from ilgpipe.mesh.formats.contents import Block, Contents, valid
from ilgpipe.mesh.formats.sides import facet_block, marked_facets, sorted_facets
from ilgpipe.mesh.formats.text import numbers, read_bytes, unzipped, whole, without_numpy_types
from ilgpipe.simplices.geometry import FACETS

_KINDS = {
    "interval": "line",
    "triangle": "triangle",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
}
_ROWS = {
    "vertex": ("index", "x", "y", "z"),
    "interval": ("index", "v0", "v1"),
    "triangle": ("index", "v0", "v1", "v2"),
    "quadrilateral": ("index", "v0", "v1", "v2", "v3"),
    "tetrahedron": ("index", "v0", "v1", "v2", "v3"),
    "entity": ("index", "value"),
    "value": ("cell_index", "local_entity", "value"),
}
# dolfin-convert names the files of tags by adding these endings to the name of the mesh.
COMPANIONS = ("physical_region", "facet_region")
# A tag of at least this size means "unmarked": DOLFIN fills gaps with the largest unsigned number.
UNMARKED = 2**63


@dataclass
class _List:
    """An XML element with a row of numbers in each child."""

    tag: str
    attributes: dict[str, str]
    source: str
    row: str = ""
    lines: list[str] = field(default_factory=list)

    def table(self) -> Array:
        if len(self.lines) != int(self.attributes["size"]):
            raise InputError(f"<{self.tag}> in {self.source} is not as long as it announces")
        text = without_numpy_types(" ".join(self.lines).encode())
        return numbers(text).reshape(len(self.lines), -1)

    def by_index(self) -> Array:
        table = self.table()
        order = np.argsort(table[:, 0])
        if (table[order, 0] != np.arange(len(table))).any():
            raise InputError(f"<{self.tag}> in {self.source} does not hold each index once")
        return table[order, 1:]


def read(path: Path) -> Contents:
    """Read a FEniCS XML mesh, with the values of its mesh functions as groups."""
    lists = _lists(path)
    found = {each.tag: each for each in lists}
    if not {"vertices", "cells"} <= found.keys():
        raise InputError("it holds no mesh; name the mesh's own file, not that of its tags")
    points = found["vertices"].by_index()
    cells = valid(found["cells"].by_index(), len(points), "point")
    block = Block(_KINDS[found["cells"].row], cells)
    contents = Contents(points, [block])
    if block.kind == "quad":
        block.cells = cells[:, [0, 1, 3, 2]]  # DOLFIN lists them row by row
        contents.notes.append("The tags of FEniCS XML are read only for triangles and tetrahedra.")
    if block.kind not in ("triangle", "tetra"):
        return contents

    functions = [("", each) for each in lists if each.row in ("entity", "value")]
    functions += [(name, each) for name, other in _companion_files(path) for each in _lists(other)]
    arrays: dict[str, list[Array]] = {}
    facets: list[tuple[_List, Block]] = []
    for name, function in functions:
        if function.attributes.get("type") not in ("uint", "int", "size_t") and (
            name not in (*cell_arrays.TAG_ARRAYS, *COMPANIONS) and not name.startswith("skfem:")
        ):
            continue
        try:
            if function.attributes.get("dim") == str(cells.shape[1] - 2):
                facets.append((function, _facets(function, cells)))
            elif function.attributes.get("dim") not in ("0", "1"):
                arrays.setdefault(name or "domains", [_cell_values(function, len(cells))])
        except InputError as error:
            if name in ("", *COMPANIONS):
                raise
            contents.notes.append(f"Not read with the mesh: {error}.")
    cell_arrays.add_groups(contents, arrays, {})
    block.groups.pop(np.iinfo(int).min, None)
    contents.blocks += [marked for _, marked in facets[:1]]
    if len(facets) > 1:
        contents.notes.append(
            f"The mesh's boundary tags come from {facets[0][0].source}, "
            f"not from {', '.join(function.source for function, _ in facets[1:])}."
        )
    return contents


def _lists(path: Path) -> list[_List]:
    lists: list[_List] = []
    fields = {tag: itemgetter(*keys) for tag, keys in _ROWS.items()}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag not in fields:
            lists.append(_List(tag, attributes, path.name))
        elif lists:
            attributes.setdefault("z", "0")
            lists[-1].row = tag
            lists[-1].lines.append(" ".join(fields[tag](attributes)))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    try:
        parser.Parse(unzipped(path), True)
    except expat.ExpatError as error:
        raise InputError(f"{path.name} is no well-formed XML ({error})") from None
    if lists[0].tag != "dolfin":
        raise InputError(f"its outermost element is <{lists[0].tag}>, not <dolfin>")
    return [each for each in lists if each.lines]


def _companion_files(path: Path) -> Iterator[tuple[str, Path]]:
    """Yield the name and path of each mesh function in a file MESH_NAME.xml beside the mesh.

    Files that belong to another mesh with a longer name are skipped.
    """
    stem = re.sub(r"\.xml(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    is_function = {}
    for other in sorted(path.parent.glob(glob.escape(stem) + "_*")):
        if found := re.fullmatch(r"_([^.]+)\.xml(\.gz)?", other.name[len(stem) :]):
            head = read_bytes(other, 2048)
            is_function[found[1], other] = b"<mesh_" in head and b"<vertices" not in head
    meshes = tuple(f"{name}_" for (name, _), function in is_function.items() if not function)
    for name, other in sorted(is_function, key=lambda key: key[0] not in COMPANIONS):
        if name in COMPANIONS or (is_function[name, other] and not name.startswith(meshes)):
            yield name, other


def _cell_values(function: _List, count: int) -> Array:
    if function.row == "entity":
        values = function.by_index()[:, 0]
    else:
        cell, _, given = function.table().T
        values = np.full(count, float(UNMARKED))
        values[_within(function, cell, count)] = given
    if len(values) != count:
        raise _mismatch_error(function)
    return np.where(values < UNMARKED, whole(values * (values < UNMARKED)), np.iinfo(int).min)


def _facets(function: _List, cells: Array) -> Block:
    if function.row == "entity":
        facets, values = sorted_facets(cells), function.by_index()[:, 0]
        if len(values) != len(facets):
            raise _mismatch_error(function)
    else:
        # DOLFIN sorts a cell's vertices, and its facet k lies opposite vertex k.
        cell, facet, values = function.table().T
        corners, count = np.sort(cells[_within(function, cell, len(cells))]), cells.shape[1]
        facets = np.take_along_axis(corners, FACETS[count][_within(function, facet, count)], axis=1)
        _, once = np.unique(facet_keys(facets)[0], return_index=True)
        facets, values = facets[once], values[once]
    facets, values = facets[values < UNMARKED], values[values < UNMARKED]
    return facet_block(facets, marked_facets(cells, facets, whole(values)))


def _within(function: _List, indices: Array, count: int) -> Array:
    if ((indices < 0) | (indices >= count)).any():
        raise _mismatch_error(function)
    return whole(indices)


def _mismatch_error(function: _List) -> InputError:
    return InputError(f"{function.source} does not fit the mesh; was it made for another?")
