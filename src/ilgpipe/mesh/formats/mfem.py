"""MFEM's conforming serial meshes."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import CORNERS, Block, Contents, by_tag
from ilgpipe.mesh.formats.text import (
    Stream,
    counted_rows,
    decoded,
    numbers,
    read_text,
    sections,
)

_GEOMETRIES = ("vertex", "line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")


def read(path: Path) -> Contents:
    """Read an MFEM mesh, with its attributes and attribute sets as groups."""
    title, _, text = read_text(path, b"#").lstrip().partition(b"\n")
    found = dict(sections(text, rb"[a-z_]+"))
    if not re.fullmatch(rb"MFEM mesh v1\.[0-3]\s*", title) or "vertex_parents" in found:
        raise InputError(
            f"'{decoded(title).strip()}' is a non-conforming, NURBS or generated mesh; "
            "write a conforming mesh of simplices with Mesh::Print"
        )
    if "communication_groups" in found:
        raise InputError("it is one piece of a partitioned mesh; write it with PrintAsSerial")
    for key in sorted({"elements", "boundary", "vertices"} - found.keys()):
        raise InputError(f"it has no section '{key}'; is it cut short?")
    blocks = [
        *_blocks(found["elements"], found.get("attribute_sets", b"")),
        *_blocks(found["boundary"], found.get("bdr_attribute_sets", b"")),
    ]
    stream = Stream(found["vertices"])
    count = int(stream.ints(1)[0])
    if "nodes" in found:
        return Contents(_nodes(found["nodes"], count), blocks)
    points = stream.table(count, int(stream.ints(1)[0]))
    stream.close()
    return Contents(points, blocks)


def _blocks(body: bytes, sets: bytes) -> Iterator[Block]:
    names = defaultdict(list)
    for name, listed in re.findall(rb'"(.*)"(.*)', sets):
        for tag in numbers(listed, int)[1:].tolist():
            names[tag].append(decoded(name))
    rows = counted_rows(body, int)
    tags, geometries = rows.table(2).T
    for geometry in np.unique(geometries):
        chosen = np.flatnonzero(geometries == geometry)
        kind = _GEOMETRIES[geometry] if 0 <= geometry < len(_GEOMETRIES) else ""
        if not kind or (rows.lengths[chosen] != 2 + CORNERS[kind]).any():
            raise InputError(f"a cell of geometry {geometry} has a wrong number of vertices")
        yield Block(kind, rows.table(CORNERS[kind], chosen, skip=2), by_tag(tags[chosen], names))


def _nodes(body: bytes, count: int) -> Array:
    """Return the coordinates from the section 'nodes', which holds a finite element function."""
    header = re.search(rb"Collection:\s*(\S+)\s+VDim:\s*(\d)\s+Ordering:\s*([01])", body)
    if not header:
        raise InputError("its section 'nodes' is damaged")
    if not re.fullmatch(rb"Linear|H1_\dD_P1", header[1]):
        raise InputError(
            f"it is a curved or periodic mesh (its nodes are {decoded(header[1])}); "
            "call SetCurvature(1) before writing it"
        )
    stream, dimension = Stream(body[header.end() :]), int(header[2])
    points = (
        stream.table(count, dimension) if header[3] == b"1" else stream.table(dimension, count).T
    )
    stream.close()
    return points
