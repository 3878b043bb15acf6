"""The XML of an XDMF file, and the arrays that it holds or points to."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.cell_arrays import TagNames
from ilgpipe.mesh.formats.contents import CORNERS, Block, node_count
from ilgpipe.mesh.formats.text import numbers, runs, unzipped, whole

_SHAPES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quadrilateral": "quad",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
}
# These are the cell codes of a mixed topology. A code up to 3 is followed by the number of nodes.
_MIXED = {
    **dict(enumerate(["vertex", "line", "triangle", "triangle", "quad", "tetra"], 1)),
    **{7: "pyramid", 8: "wedge", 9: "hexahedron", 34: "line3", 35: "quad9", 36: "triangle6"},
    **{37: "quad8", 38: "tetra10", 48: "hexahedron20"},
}
_WHOLE = re.compile(r"[-\d\s]*")


class Grid(NamedTuple):
    """One <Grid> of an XDMF file: its points, cells, data arrays and names of tags."""

    points: Array
    blocks: list[Block]
    cell_arrays: dict[str, list[Array]]
    point_arrays: dict[str, Array]
    names: TagNames


def read_grids(path: Path) -> list[Grid]:
    """Return the grids that have their own topology. A time series gives only its first step."""
    return list(_Document(path).grids())


class _Document:
    def __init__(self, path: Path) -> None:
        self._folder, self._root = path.resolve().parent, fromstring(unzipped(path))
        if self._root.tag != "Xdmf":
            raise InputError(f"its outermost element is <{self._root.tag}>, not <Xdmf>")
        self._points: dict[Element, Array] = {}
        # The standard's default is single precision, and checkpoints of meshes with one grid rely
        # on it. FEniCSx, which writes several, declares none and means double precision.
        self._precision = "4" if len(self._root.findall(".//Grid")) == 1 else "8"

    def grids(self, parent: Element | None = None) -> Iterator[Grid]:
        children = self._root.findall("Domain/Grid") if parent is None else parent.findall("Grid")
        in_time = parent is not None and parent.get("CollectionType", "").lower() == "temporal"
        for grid in children[:1] if in_time else children:
            yield from self.grids(grid)
            # A grid that borrows its topology as well holds results.
            if (
                topology := grid.find("Topology")
            ) is not None and "Reference" not in topology.attrib:
                yield self._grid(grid, topology)

    def _grid(self, grid: Element, topology: Element) -> Grid:
        blocks = list(self._blocks(topology))
        ends = np.cumsum([len(block.cells) for block in blocks])
        cell_arrays, point_arrays = {}, {}
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
            if centre == "Cell":
                values = self._array(attribute)
                if len(values) != ends[-1]:
                    raise InputError(f"its array '{name}' does not have a value for each cell")
                cell_arrays[name] = np.split(values, ends[:-1])
            elif centre == "Node" and name.startswith("skfem:"):
                point_arrays[name] = self._array(attribute)
        return Grid(self._geometry(grid), blocks, cell_arrays, point_arrays, _names(grid))

    def _blocks(self, topology: Element) -> Iterator[Block]:
        name = topology.get("TopologyType", topology.get("Type", ""))
        if name.lower().endswith("mesh"):
            raise InputError(f"it is a structured grid ({name}); triangulate it in ParaView")
        cells = whole(self._array(topology)) - int(topology.get("BaseOffset", 0))
        if name.lower() == "mixed":
            for table in runs(cells.ravel(), [0], _mixed_length):
                counted = table[0, 0] <= 3
                if counted and (table[:, 1] != table.shape[1] - 2).any():
                    raise InputError("it holds polygons or lines of several edges")
                yield Block(_MIXED[table[0, 0]], table[:, 1 + counted :])
            return
        shape, _, nodes = name.lower().partition("_")
        kind = _SHAPES.get(shape, shape) + nodes
        if kind in CORNERS and cells.ndim == 1:
            cells = cells.reshape(-1, int(topology.get("NodesPerElement", CORNERS[kind])))
        yield Block(kind, cells)

    def _geometry(self, grid: Element) -> Array:
        geometry = grid.find("Geometry")
        for child in grid:
            if geometry is None and child.tag.endswith("include") and not child.get("href"):
                pointer = re.fullmatch(r"xpointer\((.*/Geometry)\)", child.get("xpointer", ""))
                geometry = self._find(pointer[1]) if pointer else None
        if geometry is None:
            raise InputError(f"its grid '{grid.get('Name')}' has no geometry in this file")
        if (geometry := self._referred(geometry)) not in self._points:
            layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
            if layout in ("X_Y", "X_Y_Z"):
                points = np.column_stack([self._item(i) for i in geometry.findall("DataItem")])
            elif layout in ("XY", "XYZ"):
                points = self._array(geometry)
                points = points if points.ndim == 2 else points.reshape(-1, len(layout))
            else:
                raise InputError(f"its geometry type {layout} is not supported; use XY or XYZ")
            self._points[geometry] = points
        return self._points[geometry]

    def _find(self, xpath: str) -> Element:
        if (found := self._root.find(xpath.strip().replace("/Xdmf", ".", 1))) is None:
            raise InputError(f"it refers to {xpath.strip()}, which the file does not have")
        return found

    def _referred(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        return self._find(element.text or "" if reference == "XML" else reference)

    def _array(self, parent: Element) -> Array:
        if len(items := parent.findall("DataItem")) != 1:
            raise InputError(f"a <{parent.tag}> does not hold exactly one <DataItem>")
        return self._item(items[0], is_tags=parent.tag == "Attribute")

    def _item(self, item: Element, *, is_tags: bool = False) -> Array:
        item = self._referred(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"a <DataItem> of the type {item.get('ItemType')} is not supported")
        if form == "HDF":
            return self._stored(text)
        number_type = item.get("NumberType", item.get("DataType", "Float"))
        letter = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[number_type]
        if form == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = order + letter + item.get("Precision", "1" if "Char" in number_type else "4")
            values = np.fromfile(self._file(text, raw=True), dtype, offset=int(item.get("Seek", 0)))
        elif (
            is_tags
            and not {"NumberType", "DataType"} & item.attrib.keys()
            and _WHOLE.fullmatch(text)
        ):
            # FEniCS does not declare its tags to be integers when it writes them as text.
            values = numbers(text.encode(), int if "-" in text else np.uint64)
        elif letter == "f":
            values = numbers(text.encode()).astype("f" + item.get("Precision", self._precision))
        else:
            values = numbers(text.encode(), np.uint64 if letter == "u" else int)
        return values.reshape([int(size) for size in item.get("Dimensions", "-1").split()])

    def _stored(self, address: str) -> Array:
        import h5py

        name, _, key = address.rpartition(":")
        with h5py.File(self._file(name), "r") as file:
            if key not in file:
                raise InputError(f"{name} has no array {key}; was it made for another mesh?")
            return file[key][()]

    def _file(self, name: str, *, raw: bool = False) -> Path:
        """Return the path of a data file, relative to the XDMF file's folder.

        A raw binary file is also sought in the working directory, since meshio names it from there.
        """
        for path in (self._folder / name, Path(name)) if raw else (self._folder / name,):
            if path.is_file():
                return path
        raise InputError(f"its data are in {name}, but there is no file {self._folder / name}")


def _mixed_length(record: Array) -> int:
    if record[0] not in _MIXED:
        raise InputError(f"it holds cells of the unknown type {record[0]}")
    return 1 + int(record[0] <= 3) + node_count(_MIXED[record[0]])


def _names(grid: Element) -> TagNames:
    """Return Gmsh's names of tags, which meshio keeps as XML inside an <Information> element."""
    names: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for information in grid.findall("Information"):
        if "<map" in (information.text or ""):
            for entry in fromstring((information.text or "").strip()):
                names[int(entry.attrib["dim"])][int(entry.text or "")].append(entry.attrib["key"])
    return names
