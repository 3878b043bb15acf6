"""Mesh files, in any format that meshio reads."""

import io
import re
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.building import triangulate
from ilgpipe.mesh.checks import check_areas, check_conformity
from ilgpipe.mesh.triangulation import Triangulation

# Where formats and common converters keep a cell's numeric tag, in the order that we trust them.
TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read")
UNSUPPORTED = {
    r"tetra.*": "tetrahedra",
    r"(hexahedron|wedge|pyramid|polyhedron).*": "three-dimensional cells",
    r"quad.*": "quadrilaterals",
    r"(triangle|line)\d+|VTK_LAGRANGE.*": "curved (higher-order) cells",
}


def read_mesh(path: Path) -> Triangulation:
    try:
        raw = _read(path)
        _check_cell_types(raw)
        triangles, regions = _cells(raw, "triangle", dimension=2)
        lines, line_groups = _cells(raw, "line", dimension=1)
        if not len(triangles):
            raise InputError("it holds no triangles (in Gmsh, give the surface a physical group)")
        if any(((cells < 0) | (cells >= len(raw.points))).any() for cells in (triangles, lines)):
            raise InputError("a cell refers to a point that the file does not have")
        points = _planar(np.asarray(raw.points, float), np.unique(triangles))
        check_areas(points, triangles)
        named_lines = {name: lines[members] for name, members in line_groups.items()}
        mesh = triangulate(points, triangles, named_lines, regions)
        check_conformity(mesh)
    except InputError as error:
        raise InputError(f"mesh file {path}: {error}") from None
    return mesh


def _read(path: Path) -> meshio.Mesh:
    said = io.StringIO()
    try:
        # meshio prints its complaints and then calls sys.exit.
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:
        detail = said.getvalue() if isinstance(error, SystemExit) else str(error)
        hint = "; Gmsh files must be saved with Mesh.SaveAll=0" if path.suffix == ".msh" else ""
        raise InputError(f"cannot be read ({' '.join(detail.split())[:200]}){hint}") from None
    complaints = " ".join(said.getvalue().split())
    if re.search("cannot handle|not closed", complaints):
        raise InputError(f"cannot be read whole ({complaints[:200]})")
    return mesh


def _check_cell_types(raw: meshio.Mesh) -> None:
    kinds = {block.type for block in raw.cells if len(block)} - {"vertex", "line", "triangle"}
    for pattern, words in (UNSUPPORTED | {".*": "unsupported cells"}).items():
        if found := sorted(kind for kind in kinds if re.fullmatch(pattern, kind)):
            raise InputError(
                f"it holds {words} ({', '.join(found)}); only straight triangles are supported"
            )


def _planar(points: Array, used: Array) -> Array:
    if points.ndim != 2 or points.shape[1] < 2 or not np.isfinite(points[used]).all():
        raise InputError("its points need two finite coordinates")
    extent = np.ptp(points[used], axis=0)
    if extent[2:].sum() > 1e-10 * extent[:2].max():
        raise InputError(
            f"non-planar: z varies by {extent[2]:.3g}, but it must be the same everywhere"
        )
    return points[:, :2]


def _cells(raw: meshio.Mesh, kind: str, dimension: int) -> tuple[Array, dict[str, Array]]:
    """All cells of one kind, and the members of each group, by its name and by its numeric tag."""
    tags = _tags(raw)
    named_tags = {
        name: int(value[0])
        for name, value in raw.field_data.items()
        if np.shape(value) == (2,) and value[1] == dimension
    }
    cells = [np.empty((0, dimension + 1), int)]
    groups: dict[str, list[Array]] = defaultdict(list)
    for index, block in enumerate(raw.cells):
        if block.type != kind:
            continue
        if np.shape(block.data)[1:] != (dimension + 1,):
            raise InputError(f"cannot be read whole (its {kind} cells are cut short)")
        offset = sum(map(len, cells))
        cells.append(np.asarray(block.data, int))
        block_tags = np.ravel(tags[index]) if tags else np.zeros(0, int)
        for tag in np.unique(block_tags):
            groups[str(int(tag))].append(offset + np.flatnonzero(block_tags == tag))
        for name, members in raw.cell_sets.items():
            if not name.startswith("gmsh:") and index < len(members) and members[index] is not None:
                # Gmsh 4 gives a cell in several groups only its first tag, but all its names.
                key = str(named_tags.get(name, name))
                groups[key].append(offset + np.asarray(members[index], int))
    found = {key: np.concatenate(pieces) for key, pieces in groups.items()}
    aliases = named_tags | {
        name: tag for tag, names in getattr(raw, "cell_tags", {}).items() for name in names[:1]
    }
    found = {name: found[str(tag)] for name, tag in aliases.items() if str(tag) in found} | found
    return np.concatenate(cells), {key: members for key, members in found.items() if len(members)}


def _tags(raw: meshio.Mesh) -> list[Array] | None:
    for key in TAG_ARRAYS:
        if key in raw.cell_data:
            return list(raw.cell_data[key])
    for key, blocks in raw.cell_data.items():
        whole = all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
        if whole and not key.startswith("gmsh:"):
            return list(blocks)
    return None
