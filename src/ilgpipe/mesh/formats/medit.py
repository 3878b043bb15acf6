"""Medit's text files, as Gmsh, MMG and FreeFEM write them."""

import re
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, by_tag, node_count
from ilgpipe.mesh.formats.text import Stream, read_text, sections, whole

KINDS = {
    "Edges": "line",
    "Triangles": "triangle",
    "Quadrilaterals": "quad",
    "Tetrahedra": "tetra",
    "Pyramids": "pyramid",
    "Prisms": "wedge",
    "Hexahedra": "hexahedron",
    "Hexaedra": "hexahedron",
    "EdgesP2": "line3",
    "TrianglesP2": "triangle6",
    "QuadrilateralsQ2": "quad9",
    "TetrahedraP2": "tetra10",
}
OTHER_CELLS = re.compile(rf"({'|'.join(KINDS)})([PQ]\d)?|Polygons|Polyhedra")


def read(path: Path) -> Contents:
    """Read a Medit text file, with the cells' reference numbers as groups."""
    listed = list(sections(read_text(path, b"#"), rb"[A-Za-z]\w*"))
    found = dict(listed)
    for key in sorted({"MeshVersionFormatted", "Dimension", "Vertices"} - found.keys()):
        raise InputError(f"it has no section '{key}'")
    if sum(key == "Vertices" for key, _ in listed) > 1:
        raise InputError("it has several sections 'Vertices'")
    points = _table(found["Vertices"], int(found["Dimension"]) + 1)[:, :-1]
    if int(found["MeshVersionFormatted"]) < 2:  # these versions are of single precision
        points = points.astype(np.float32)
    blocks = []
    for key, body in listed:
        if key in KINDS:
            table = whole(_table(body, node_count(KINDS[key]) + 1))
            blocks.append(Block(KINDS[key], table[:, :-1] - 1, by_tag(table[:, -1])))
        elif OTHER_CELLS.fullmatch(key):
            blocks.append(Block(key, np.zeros((int(body.split()[0]), 0), int)))
    return Contents(points, blocks)


def _table(body: bytes, width: int) -> Array:
    stream = Stream(body)
    table = stream.table(int(stream.ints(1)[0]), width)
    stream.close()
    return table
