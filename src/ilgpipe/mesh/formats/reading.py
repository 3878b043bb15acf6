"""Mesh files, in any format that meshio reads."""

import codecs
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.building import triangulate
from ilgpipe.mesh.checks import check_areas, check_conformity
from ilgpipe.mesh.formats.groups import cells_and_groups
from ilgpipe.mesh.triangulation import Triangulation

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
        triangles, regions = cells_and_groups(raw, "triangle", path)
        lines, line_groups = cells_and_groups(raw, "line", path)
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
            mesh = _read_past_byte_order_mark(path)
    except (Exception, SystemExit) as error:
        detail = said.getvalue() if isinstance(error, SystemExit) else str(error)
        hint = (
            "; save it as version 4.1 or 2.2, with Mesh.SaveAll=0" if path.suffix == ".msh" else ""
        )
        raise InputError(f"cannot be read ({' '.join(detail.split())[:200]}){hint}") from None
    complaints = " ".join(said.getvalue().split())
    if re.search("cannot handle|not closed", complaints):
        raise InputError(f"cannot be read whole ({complaints[:200]})")
    return mesh


def _read_past_byte_order_mark(path: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8 or path.suffix == ".xdmf":
            return meshio.read(path)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, path.name).write_bytes(file.read())
            return meshio.read(Path(folder, path.name))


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
