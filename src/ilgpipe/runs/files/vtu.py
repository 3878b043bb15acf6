"""Writes a level as a VTK unstructured grid.

meshio's own writer takes several times as long as the whole solve. This one compresses with
ISA-L, whose output is ordinary zlib, and appends it raw. ISA-L packs about one array in ten
thousand differently from run to run, so two files must be compared by their contents.
"""

from pathlib import Path

import numpy as np
from isal import isal_zlib

from ilgpipe.arrays import Array
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.files import replacing
from ilgpipe.mesh.building import positive
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.simplices.geometry import signed_sizes

SIGNATURE = b'<?xml version="1.0"?>\n<!-- written by ilgpipe -->\n'
# Arrays are compressed in chunks of this many bytes, so that threads can share the work.
CHUNK = 1 << 20
# VTK hands expat 4096 bytes at a time until expat reports the tag AppendedData. From version 2.6
# expat reports it one block late, and some VTK builds then fail unless that block is blank.
PADDING = " " * 2 * 4096
TYPE_NAMES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}
# By dimension and degree, these are VTK's linear, quadratic and Lagrange cells.
CELL_TYPES = {2: {1: 5, 2: 22, 3: 69, 4: 69}, 3: {1: 10, 2: 24, 3: 71, 4: 71}}
# VTK lists the inner nodes of the edges, the faces and the cell in this order.
FACES = {
    2: [(0, 1), (1, 2), (2, 0), (0, 1, 2)],
    3: [
        *[(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
        *[(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1), (0, 1, 2, 3)],
    ],
}


def write_vtu(
    path: Path, dofs: DofHandler, u: Array, cell_data: dict[str, Array], workers: Workers
) -> None:
    """Write u and the arrays of `cell_data`, of which ParaView shows the first."""
    nodes, cells = _nodes_and_cells(dofs)
    points = np.zeros((len(nodes), 3))
    points[:, : nodes.shape[1]] = nodes
    sections: dict[str, dict[str, Array]] = {
        "Points": {"Points": points},
        "Cells": {
            "connectivity": cells.ravel(),
            "offsets": np.arange(cells.shape[1], cells.size + 1, cells.shape[1], dtype=np.int32),
            "types": np.full(len(cells), CELL_TYPES[nodes.shape[1]][dofs.degree], np.uint8),
        },
        "PointData": {"u": u},
        "CellData": cell_data,
    }
    # The data go in the reverse order of their tags: meshio rewrites each tag's offset as it
    # reads, and would otherwise now and then take a rewritten offset for the next array's.
    xml, data, offset = "", [], 0
    for section, arrays in reversed(sections.items()):
        xml = f"</{section}>\n{xml}"
        for name, array in reversed(arrays.items()):
            components = ' NumberOfComponents="3"' if array.ndim == 2 else ""
            xml = (
                f'<DataArray type="{TYPE_NAMES[array.dtype.name]}" Name="{name}"{components} '
                f'format="appended" offset="{offset}"/>\n{xml}'
            )
            pieces = _compress(array, workers)
            data += pieces
            offset += sum(map(len, pieces))
        shown = f' Scalars="{next(iter(arrays))}"' if section.endswith("Data") else ""
        xml = f"<{section}{shown}>\n{xml}"
    head = (
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt32" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n{xml}'
        f'</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n{PADDING}_'
    )
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as file:
        file.writelines([SIGNATURE, head.encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"])


def _compress(array: Array, workers: Workers) -> list[bytes]:
    raw = np.ascontiguousarray(array).data.cast("B")
    chunks = workers.map(lambda part: isal_zlib.compress(raw[part], 1), blocks(len(raw), CHUNK))
    header = [len(chunks), CHUNK, (len(raw) - 1) % CHUNK + 1, *map(len, chunks)]
    return [np.array(header, "<u4").tobytes(), *chunks]


def _nodes_and_cells(dofs: DofHandler) -> tuple[Array, Array]:
    mesh = dofs.mesh
    if dofs.degree == 1:
        cells = mesh.cells
        if mesh.dimension == 3:
            parts = blocks(len(cells), 1 << 14)
            cells = np.concatenate([positive(mesh.points, cells[part]) for part in parts])
        return mesh.points, cells
    numbering, order = dofs.numbering, vtk_order(mesh.dimension, dofs.degree)
    own = numbering.nodes.lattice.tolist()
    # Sorting the corners turns some cells over; mirroring them turns them back.
    straight = [own.index(node) for node in order]
    mirrored = [own.index([*node[:-2], node[-1], node[-2]]) for node in order]
    negative = signed_sizes(mesh.corners(numbering.cells))[:, None] < 0
    cells = np.where(negative, numbering.dofs[:, mirrored], numbering.dofs[:, straight])
    return numbering.places(mesh.points), cells


def vtk_order(dimension: int, degree: int) -> list[list[int]]:
    """Return the nodes of a cell in VTK's order, as barycentric coordinates times the degree."""
    if degree <= 0:
        return [[0] * (dimension + 1)] * (degree == 0)
    if dimension == 1:
        return [[degree - k, k] for k in range(degree + 1)]
    nodes = (degree * np.eye(dimension + 1, dtype=int)).tolist()
    for face in FACES[dimension]:
        for inner in vtk_order(len(face) - 1, degree - len(face)):
            shares = dict(zip(face, inner, strict=True))
            nodes.append([shares.get(corner, -1) + 1 for corner in range(dimension + 1)])
    return nodes
