"""Netgen's .vol files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, by_tag, kind_of
from ilgpipe.mesh.formats.text import (
    Stream,
    counted_rows,
    decoded,
    read_text,
    sections,
    whole,
)

Names = dict[int, list[str]]

# These sections name the cells of codimension 0, 1 and 2.
_NAME_SECTIONS = ("materials", "bcnames", "cd2names")


def read(path: Path) -> Contents:
    """Read a Netgen mesh, with its materials and boundary conditions as groups."""
    # The geometry may follow the mesh.
    text = read_text(path).partition(b"\nendmesh")[0] + b"\n"
    text = re.sub(rb"\n[ \t]*(#|surf1\s).*", b"", text)  # comments and headings
    found = dict(sections(text, rb"[a-zA-Z]\w*"))
    if not {"mesh3d", "dimension", "points"} <= found.keys():
        raise InputError("it lacks one of the sections mesh3d, dimension and points")
    dimension = int(found["dimension"])
    names = {dimension - k: _names(found.get(key, b"0")) for k, key in enumerate(_NAME_SECTIONS)}
    contents = Contents(counted_rows(found["points"]).table(min(dimension, 3)), [])
    for key, body in found.items():
        if key == "volumeelements":
            contents.blocks += _cells(body, 3, names.get(3, {}), tag_at=0, count_at=1)
        elif key.startswith("surfaceelements"):
            contents.blocks += _cells(body, 2, names.get(2, {}), tag_at=1, count_at=4)
        elif key.startswith("edgesegments"):
            contents.blocks += _segments(key, body, dimension, names.get(1, {}))
    from_splines = int(found.get("geomtype", 0)) == 0
    if "edgesegmentsgi3" in found and from_splines and ["default"] in names.get(1, {}).values():
        contents.notes.append(
            "The mesh's boundary numbers count the curves of its geometry. This version of Netgen "
            "does not save a number that was given as bc; give names instead."
        )
    return contents


def _names(body: bytes) -> Names:
    count, *lines = filter(None, map(str.strip, decoded(body).split("\n")))
    if len(lines) != int(count):
        raise InputError("a list of names is not as long as it announces; is it cut short?")
    return {int(tag): name for tag, *name in (line.split(maxsplit=1) for line in lines)}


def _cells(
    body: bytes, dimension: int, names: Names, tag_at: int, count_at: int
) -> Iterator[Block]:
    rows = counted_rows(body)
    start = whole(rows.table(count_at + 1))
    for nodes in np.unique(start[:, count_at]):
        chosen = np.flatnonzero(start[:, count_at] == nodes)
        cells = whole(rows.table(nodes, chosen, skip=count_at + 1)) - 1
        yield Block(kind_of(dimension, nodes), cells, by_tag(start[chosen, tag_at], names))


def _segments(key: str, body: bytes, dimension: int, names: Names) -> Iterator[Block]:
    if key not in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "edgesegmentsgi3"):
        raise InputError(f"its section {key} is unknown; export the mesh in the Gmsh2 format")
    stream = Stream(body)  # some versions spread a segment over two lines
    if not (count := int(stream.ints(1)[0])):
        return
    table = stream.table(count, stream.remaining // count)
    stream.close()
    if key == "edgesegmentsgi3":
        ends, tags = table[:, :2], table[:, 6] + 1
    else:
        ends, tags = table[:, 2:4], table[:, 0]
        # In 3D column 0 holds the face's number, and column 8 the edge's, which meshio leaves at 1.
        if dimension == 3 and table.shape[1] > 8 and (table[:, 8] > 1).any():
            tags = table[:, 8]
    yield Block("line", whole(ends) - 1, by_tag(whole(tags), names))
