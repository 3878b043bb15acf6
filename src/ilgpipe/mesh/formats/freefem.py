"""FreeFEM's .msh files: three counts, then the vertices, cells and facets, each with a label."""

from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, by_tag, kind_of
from ilgpipe.mesh.formats.text import Stream, read_text, whole


def read(path: Path) -> Contents:
    """Read a FreeFEM file, with the labels of its cells and facets as groups."""
    stream = Stream(read_text(path))
    vertices, cells, facets = stream.ints(3).tolist()
    for coordinates, corners in ((2, 3), (3, 4), (3, 3)):
        if (
            stream.remaining
            == vertices * (coordinates + 1) + cells * (corners + 1) + facets * corners
        ):
            break
    else:
        raise InputError("its first line does not fit the amount of numbers; is it cut short?")
    contents = Contents(stream.table(vertices, coordinates + 1)[:, :-1], [])
    for count, nodes in ((cells, corners), (facets, corners - 1)):
        table = whole(stream.table(count, nodes + 1))
        kind = kind_of(nodes - 1, nodes)
        contents.blocks.append(Block(kind, table[:, :-1] - 1, by_tag(table[:, -1])))
    return contents
