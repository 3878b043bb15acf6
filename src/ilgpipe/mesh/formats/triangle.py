"""The files of Triangle and TetGen: .node and .ele, and .edge, .poly or .face for markers."""

from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.building import outer_facets
from ilgpipe.mesh.facets import WORDS, among, directed_facets
from ilgpipe.mesh.formats.contents import Block, Contents, Groups, Numbering, by_tag, kind_of
from ilgpipe.mesh.formats.sides import facet_block
from ilgpipe.mesh.formats.text import Rows, read_text, whole

_FACET_FILES = {"triangle": (".edge", ".poly"), "tetra": (".face",)}
_WRITE_EDGES = "run Triangle with -e, and keep the .edge file beside the others"
# A boundary vertex is a corner if the boundary turns there by more than this angle in radians.
# The margin allows for rounded coordinates along a straight side.
_CORNER_ANGLE = 1e-6


class _Tables:
    """A file of tables, each after a line that starts with its length."""

    def __init__(self, path: Path) -> None:
        self._path, self._rows, self._at = path, Rows(read_text(path, b"#")), 0

    def header(self, *defaults: int) -> list[int]:
        if self._at >= len(self._rows):
            raise InputError(f"{self._path.name} is cut short")
        given = whole(self.table(1, self._rows.lengths[self._at]))[0].tolist()
        return [*given, *defaults[len(given) :]][: len(defaults)]

    def table(self, count: int, width: int) -> Array:
        if not 0 <= count <= len(self._rows) - self._at:
            raise InputError(f"{self._path.name} has fewer lines than it announces")
        self._at += count
        return self._rows.table(width, slice(self._at - count, self._at))

    def close(self) -> None:
        if self._at < len(self._rows):
            raise InputError(f"{self._path.name} has more lines than it announces")


def read(path: Path) -> Contents:
    """Read the files of Triangle or TetGen that have the same stem as `path`."""
    beside = {
        suffix: found
        for suffix in (".node", ".ele", ".edge", ".face", ".poly")
        if (
            found := path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        ).is_file()
    }
    for suffix in sorted({".node", ".ele"} - beside.keys()):
        raise InputError(
            f"there is no {path.with_suffix(suffix).name} beside it; name a file that Triangle "
            "wrote, such as NAME.1.ele after: triangle -pqeA NAME.poly"
        )
    file = _Tables(beside[".node"])
    labels, points, markers = _vertices(file)
    file.close()
    position = Numbering(labels, "vertex")

    file = _Tables(beside[".ele"])
    count, nodes, attributes = file.header(0, 3, 0)
    table = file.table(count, 1 + nodes + attributes)
    file.close()
    cells = position(whole(table[:, 1 : 1 + nodes]))
    groups = _by_attribute(table[:, 1 + nodes]) if attributes else {}
    block = Block(kind_of(min(points.shape[1], nodes - 1), nodes), cells, groups)
    contents = Contents(points, [block])
    if block.shape not in _FACET_FILES or not count:
        return contents
    cells = block.corners
    files = {suffix: beside[suffix] for suffix in _FACET_FILES[block.shape] if suffix in beside}
    if facets := _marked_facets(files, position, points, cells):
        contents.blocks.append(facets)
    elif block.shape == "tetra":
        contents.notes.append("The mesh has no boundary markers: those of TetGen are in NAME.face.")
    elif markers.any():
        _add_lines_from_vertices(contents, cells, markers)
    return contents


def _vertices(file: _Tables) -> tuple[Array, Array, Array]:
    count, dimension, attributes, marked = file.header(0, 2, 0, 0)
    table = file.table(count, 1 + dimension + attributes + marked)
    markers = whole(table[:, -1]) if marked else np.zeros(count, int)
    return whole(table[:, 0]), table[:, 1 : 1 + dimension], markers


def _by_attribute(values: Array) -> Groups:
    distinct, index = np.unique(values, return_inverse=True)
    return {f"{distinct[int(k)]:.15g}": members for k, members in by_tag(index).items()}


def _marked_facets(
    files: dict[str, Path], position: Numbering, points: Array, cells: Array
) -> Block | None:
    """Return the marked facets from the first file that fits the mesh and has markers, or None."""
    corners = cells.shape[1] - 1
    for suffix, path in files.items():
        file, is_input = _Tables(path), False
        if suffix == ".poly":
            labels, own, _ = _vertices(file)
            is_input = len(labels) > 0
            if is_input and not np.array_equal(points[position.find(labels)], own):
                continue
        count, marked = file.header(0, 0)
        table = whole(file.table(count, 1 + corners + marked))
        facets = position(table[:, 1 : 1 + corners])
        if not among(facets, directed_facets(cells)).all():
            if is_input:  # meshing has split its segments
                continue
            words = WORDS[corners]
            raise InputError(
                f"{path.name} has {words.piece}s that are no {words.facet}s of this mesh"
            )
        if marked:
            kept = table[:, -1] != 0
            return facet_block(facets[kept], by_tag(table[kept, -1]))
    return None


def _add_lines_from_vertices(contents: Contents, triangles: Array, markers: Array) -> None:
    """Add the boundary edges, with markers that are inferred from those of their vertices.

    A corner has the marker of only one of its two sides, so an edge at a corner takes the marker of
    its other end.
    """
    lines = outer_facets(triangles)
    along = np.diff(contents.points[lines], axis=1)[:, 0]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), np.finfo(float).tiny)
    bend = np.zeros_like(contents.points)
    np.add.at(bend, lines[:, 0], along)
    np.subtract.at(bend, lines[:, 1], along)
    corner, ends = np.linalg.norm(bend, axis=1)[lines] > _CORNER_ANGLE, markers[lines]
    unclear = np.unique(ends[(ends[:, 0] != ends[:, 1]) & (corner[:, 0] == corner[:, 1])])
    tags = np.where(corner[:, 0], ends[:, 1], ends[:, 0])
    kept = ~np.isin(tags, [0, *unclear])
    contents.blocks.append(Block("line", lines[kept], by_tag(tags[kept])))
    if len(np.unique(ends)) > 1:
        lost = f", which do not tell where {', '.join(map(str, unclear))} end" * (len(unclear) > 0)
        contents.notes.append(
            f"The mesh's boundary markers are inferred from those of its vertices{lost}. "
            f"To be sure of them, {_WRITE_EDGES}."
        )
