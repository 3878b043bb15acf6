"""The formats that meshio parses. `meshio_guards` catches what meshio would get wrong."""

import io
import re
import tempfile
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats import cell_arrays, meshio_guards, scikit_fem
from ilgpipe.mesh.formats.cell_arrays import TagNames
from ilgpipe.mesh.formats.contents import Block, Contents, joined, split_groups
from ilgpipe.mesh.formats.text import decoded, plain_lines, read_bytes, unzipped

_TEXT = {"avsucd", "mdpa", "nastran", "obj", "off", "permas", "su2", "tecplot", "wkt"}
_TEXT_OR_BINARY = {"ansys", "flac3d", "ply", "stl", "ugrid", "vtk"}
# These readers wait for ever for the rest of a file that is cut short.
_HANG_IF_CUT_SHORT = {"ansys", "mdpa", "nastran", "off", "ply", "tecplot"}
# A reader that finds the end of the file more than this many times in a row is taken to hang.
_MOST_EMPTY_READS = 100
# meshio prints one of these phrases when it skips a part of a file.
_LOSSES = re.compile(
    r"cannot handle|End-of-file|markers according to|doesn't know Gmf\w+[PQ]\d type"
)


def read(path: Path, module: str) -> Contents:
    """Read a file with the reader in meshio's module of this name."""
    content = _tidied(path, module)
    meshio_guards.check_before(module, content)
    with tempfile.TemporaryDirectory() as folder:
        # Some readers choose between text and binary by the name.
        copy = Path(folder, path.name.removesuffix(".gz").lower())
        copy.write_bytes(content)
        raw = _parse(copy, module)
    contents = Contents(raw.points, [Block(_kind(block), block.data) for block in raw.cells])
    cell_arrays.add_groups(contents, raw.cell_data, _names(raw))
    # Only FLAC3D has sets here, and meshio counts their members through all blocks.
    split_groups(contents.blocks, {name: joined(each) for name, each in raw.cell_sets.items()})
    contents.point_sets = scikit_fem.decode_point_arrays(raw.point_data)
    meshio_guards.complete(module, content, raw, contents)
    return contents


def _tidied(path: Path, module: str) -> bytes:
    """Return the file's content, decompressed and in the form that meshio's reader expects."""
    if module in _TEXT:
        content = decoded(plain_lines(read_bytes(path))).encode()
        if module == "nastran" and b"BEGIN BULK" not in content:  # Gmsh leaves it out
            return b"BEGIN BULK\n" + content
        if module == "off":  # Gmsh has the counts on the first line
            return re.sub(rb"\AOFF[ \t]+(?=\d)", b"OFF\n", content)
        return content
    return read_bytes(path) if module in _TEXT_OR_BINARY else unzipped(path)


class _EndGuardedFile(io.FileIO):
    """A file that raises an input error when a reader keeps reading at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > _MOST_EMPTY_READS:
            raise InputError("it ends too early; is it cut short?")
        return count


def _parse(path: Path, module: str) -> meshio.Mesh:
    reader, said = getattr(meshio, module).read, io.StringIO()
    with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
        if module in _HANG_IF_CUT_SHORT:
            with io.BufferedReader(_EndGuardedFile(path)) as file:
                as_text = module in _TEXT and module != "mdpa"
                mesh = reader(io.TextIOWrapper(file, "utf-8") if as_text else file)
        else:
            mesh = reader(str(path))
    complaints = " ".join(said.getvalue().split())
    if _LOSSES.search(complaints):
        raise InputError(f"a part of it would be lost ({complaints[:200]})")
    return mesh


def _kind(block: meshio.CellBlock) -> str:
    is_triangle = block.type == "polygon" and np.shape(block.data)[1:] == (3,)
    return "triangle" if is_triangle else block.type


def _names(raw: meshio.Mesh) -> TagNames:
    """Return Gmsh's names of tags, which converters keep as fields of a tag and a dimension."""
    names: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, value in raw.field_data.items():
        if np.shape(value) == (2,) and value[1] in range(4):
            names[int(value[1])][int(value[0])].append(name)
    return names
