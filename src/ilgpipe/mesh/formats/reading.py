"""The path from a mesh file in any format to a checked `Triangulation`."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import InputError
from ilgpipe.limits import MB, has_room, raise_if_denied
from ilgpipe.mesh.building import triangulate, used_points, with_group
from ilgpipe.mesh.checks import check_conformity, check_sizes
from ilgpipe.mesh.formats.contents import (
    SIMPLICES,
    Contents,
    cell_blocks,
    dimension_of_mesh,
    joined,
    valid,
)
from ilgpipe.mesh.formats.point_sets import boundaries_from_points
from ilgpipe.mesh.formats.recognition import recognise
from ilgpipe.mesh.formats.simplicial import as_simplices, check_kinds
from ilgpipe.mesh.opening import RawMesh, open_along
from ilgpipe.mesh.triangulation import Triangulation, with_notes
from ilgpipe.simplices.geometry import place

# A mesh is planar if its extent along one axis is at most this fraction of its largest extent,
# which allows for rounding only.
PLANAR_TOLERANCE = 1e-10
# A facet of the opened mesh lies on a crack if its centre is within this fraction of the mesh's
# extent of a crack facet's centre. Opening moves no point, so the centres agree up to rounding.
SAME_CENTRE = 1e-9

_A_LINE = "this is a line, and in three dimensions a condition holds on a surface"


def read_mesh(
    path: Path, used: Collection[str] = (), dirichlet: Collection[str] = ()
) -> Triangulation:
    """Read a mesh file, check the mesh, and return it as a first mesh.

    `used` holds the boundary names that the experiment uses. It matters only for node sets and for
    `Contents.on_request`. `dirichlet` holds the names with Dirichlet values. The mesh is cut open
    along those of them that lie inside the domain.
    """
    notes: list[str] = []
    try:
        contents = _read(path)
        notes = contents.notes
        return _triangulation(contents, used, dirichlet)
    except InputError as error:
        raise InputError(with_notes(f"mesh file {path}: {error}", notes)) from None


def _read(path: Path) -> Contents:
    failure = "cannot be read"
    try:
        found = recognise(path)
        failure += f" as {found.name}"
        with np.errstate(all="ignore"):
            return found.read(path)
    except InputError as error:
        raise InputError(f"{failure}: {error}") from None
    except Exception as error:  # a damaged file can make a parser fail in any way
        # A damaged count asks for memory that no file of this size can need.
        if not (isinstance(error, MemoryError) and has_room(_ample_memory(path))):
            raise_if_denied(error)
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":")
        raise InputError(
            f"{failure}: it is damaged or uses an unknown feature ({detail})"
        ) from None


def _ample_memory(path: Path) -> int:
    """Return a number of bytes that is more than enough to read an intact file of this size.

    The constant term allows for data that lie in other files, as those of XDMF do.
    """
    return 1024 * MB + 100 * path.stat().st_size


def _triangulation(
    contents: Contents, used: Collection[str], dirichlet: Collection[str]
) -> Triangulation:
    check_kinds(contents)
    if not (blocks := cell_blocks(contents.blocks)):
        raise InputError(
            "it holds no triangles or tetrahedra (in Gmsh, give the domain a physical group)"
        )
    d, nodes = dimension_of_mesh(blocks), used_points(joined(b.cells.ravel() for b in blocks))
    points = _coordinates(np.asarray(contents.points, float), nodes, d, contents.notes)
    contents, bends = as_simplices(contents, points)
    cells, regions = contents.cells_and_groups(SIMPLICES[d])
    check_sizes(points, cells)

    unused = contents.on_request.difference(used)
    if unused:
        contents.notes.append(f"The mesh also has the names {', '.join(sorted(unused))}.")
    rows, groups = contents.cells_and_groups(SIMPLICES[d - 1])
    facets = {name: rows[members] for name, members in groups.items() if name not in unused}
    point_sets = {
        name: valid(members, len(points), "point")
        for name, members in contents.point_sets.items()
        if len(members) and name not in facets and name not in unused
        # Gmsh and Abaqus/CAE also list the nodes of each region.
        if name in used or name not in regions or not _same_set(members, cells[regions[name]])
    }
    spanned = boundaries_from_points(point_sets, cells, facets, used)
    lines = contents.cells_and_groups("line")[1] if d == 3 else {}
    refusals = {name: _A_LINE for name in lines if name not in facets | spanned.facets}

    mesh = _checked_and_opened(RawMesh(points, cells, facets | spanned.facets, regions), dirichlet)
    names = replace(
        mesh.names,
        not_boundaries={**refusals, **mesh.names.not_boundaries, **spanned.refusals},
        notes=(*contents.notes, *spanned.notes, *mesh.names.notes),
    )
    return replace(mesh, names=names, bends=bends)


def _checked_and_opened(raw: RawMesh, dirichlet: Collection[str]) -> Triangulation:
    """Build and check the mesh, open it along interior Dirichlet facets, and mark its cracks."""
    mesh = triangulate(*raw)
    is_crack, notes = check_conformity(mesh), []
    if is_crack.any():
        point = mesh.points[mesh.boundary[is_crack][0]].mean(axis=0)
        notes.append(
            f"The mesh has a crack at {place(point)}, "
            "whose sides are boundary like any other. If it should have none, merge its points."
        )
    if inner := [name for name in dirichlet if name in mesh.names.inner]:
        sides = mesh.points[mesh.boundary[is_crack]].mean(axis=1)
        mesh = triangulate(*open_along(raw, inner))
        middles = mesh.points[mesh.boundary].mean(axis=1)
        is_crack = KDTree(sides).query(middles)[0] < SAME_CENTRE * mesh.extent
    if not is_crack.any():
        return mesh
    parts, names, cracks = with_group(mesh.boundary_parts, mesh.names.boundaries, is_crack)
    notes += mesh.names.notes
    return replace(
        mesh,
        boundary_parts=parts,
        names=replace(mesh.names, boundaries=names, cracks=cracks, notes=tuple(notes)),
    )


def _same_set(members: Array, others: Array) -> bool:
    return np.array_equal(distinct(members), distinct(others))


def _coordinates(points: Array, used: Array, d: int, notes: list[str]) -> Array:
    """Return d coordinates of each point.

    The `used` points must be so small that |x|ᵈ is finite.
    """
    if (
        points.ndim != 2
        or points.shape[1] < d
        or not (np.abs(points[used]) < 1e300 ** (1 / d)).all()
    ):
        raise InputError(f"its points need {'two' if d == 2 else 'three'} finite coordinates")
    return _planar(points, used, notes) if d == 2 else points[:, :3]


def _planar(points: Array, used: Array, notes: list[str]) -> Array:
    """Return the two coordinates that vary in a mesh that is parallel to a coordinate plane."""
    extent = np.ptp(points[used, :3], axis=0)
    flat = extent <= PLANAR_TOLERANCE * extent.max()
    if len(extent) == 2 or flat[2]:
        return points[:, :2]
    if flat[1]:
        notes.append(
            "The mesh lies in the x-z plane: its z is y in the experiment and the results."
        )
        return points[:, [0, 2]]
    if flat[0]:
        notes.append(
            "The mesh lies in the y-z plane: its y is x, and its z is y, "
            "in the experiment and the results."
        )
        return points[:, [1, 2]]
    raise InputError(
        f"non-planar: x, y and z vary by {extent[0]:.3g}, {extent[1]:.3g} and {extent[2]:.3g}, but "
        "one of them must be the same everywhere; turn a tilted mesh into a coordinate plane. "
        "If it is the surface of a solid, mesh its volume (in Gmsh: -3, and a physical volume)"
    )
