"""scikit-fem's own JSON and NumPy files, and the arrays that carry its names in other formats."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, cell_blocks, kind_of, valid
from ilgpipe.mesh.formats.sides import SIDES, facet_group, numbered_sides, padded_sides
from ilgpipe.mesh.formats.text import read_bytes, whole
from ilgpipe.simplices.geometry import edges_of

PREFIX = "skfem:"
_REGION, _BOUNDARY = PREFIX + "s:", PREFIX + "b:"
# scikit-fem marks each side of a cell by one bit. These are the bits in the order of `SIDES`.
_BITS = {"triangle": [1, 2, 4], "quad": [1, 2, 4, 8], "tetra": [1, 2, 8, 4]}


def read_json(path: Path) -> Contents:
    """Read a mesh that `skfem.io.json.to_file` wrote."""
    saved = json.loads(read_bytes(path))
    if not isinstance(saved, dict) or not {"p", "t"} <= saved.keys():
        raise InputError("it lacks the keys 'p' and 't'; save the mesh with skfem.io.json.to_file")
    points, cells = np.array(saved["p"], float), np.array(saved["t"])
    return _contents(points, cells, saved.get("subdomains") or {}, saved.get("boundaries") or {})


def read_npz(path: Path) -> Contents:
    """Read a mesh that scikit-fem's `save_npz` wrote."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        if not {"doflocs", "t"} <= set(saved):
            raise InputError("it lacks the arrays 'doflocs' and 't'; save the mesh with save_npz")
        regions, boundaries = (_named(saved, prefix) for prefix in ("s_", "b_"))
        return _contents(saved["doflocs"].T, saved["t"].T, regions, boundaries)


def decode_arrays(blocks: list[Block], arrays: Mapping[str, Sequence[Array]]) -> list[Block]:
    """Add the regions in scikit-fem's cell arrays to the blocks, and return the boundary blocks."""
    facets = []
    for index, block in enumerate(blocks):
        for name, values in _named(arrays, _REGION).items():
            block.groups[name] = np.flatnonzero(values[index])
        if block in cell_blocks(blocks) and block.shape in _BITS:
            for name, values in _named(arrays, _BOUNDARY).items():
                marks = whole(np.ravel(values[index]))[:, None] & _BITS[block.shape]
                members, sides = np.nonzero(marks)
                facets += numbered_sides(block, members, sides, name)
    return facets


def decode_point_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Return the node sets that scikit-fem's point arrays mark as boundaries."""
    return {name: np.flatnonzero(values) for name, values in _named(arrays, _BOUNDARY).items()}


def _named(items: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return the items whose keys start with `prefix`, under their keys without the prefix.

    Names that start with "gmsh:" are skipped. They are meshio's record of Gmsh's geometry, which
    scikit-fem mistakes for regions.
    """
    return {
        key.removeprefix(prefix): items[key]
        for key in items
        if key.startswith(prefix) and not key.startswith(prefix + "gmsh:")
    }


def _contents(
    points: Array, cells: Array, regions: Mapping[str, Any], boundaries: Mapping[str, Any]
) -> Contents:
    cells = valid(cells, len(points), "point")
    kind = kind_of(min(points.shape[1], cells.shape[1] - 1), cells.shape[1])
    if kind == "hexahedron":
        raise InputError("scikit-fem orders their corners in its own way; save hexahedra as .vtu")
    if kind not in _BITS:
        return Contents(points, [Block(kind, cells)])
    block = Block(kind, cells, {name: np.array(at) for name, at in _named(regions, "").items()})
    sides = padded_sides(block).reshape(-1, 4)[:, -len(SIDES[kind][0]) :]
    facets, vertices = np.unique(sides, axis=0), cells.max() + 1
    # These files list only the corners of a cell. More geometry shows in the number of points.
    if len(points) > vertices:
        local = edges_of(4) if kind == "tetra" else np.array(SIDES[kind])
        edges, middles = np.unique(np.sort(cells[:, local]) @ [vertices, 1], return_inverse=True)
        if len(points) == vertices + len(edges) + len(cells) * (kind == "quad"):
            block.cells = np.hstack([cells, vertices + middles.reshape(len(cells), -1)])
            block.kind += str(block.cells.shape[1])
        elif len(points) == cells.size:
            raise InputError(
                "it is a periodic mesh (MeshTri1DG); save the mesh that it was made from"
            )
    named = [
        facet_group(facets[valid(np.array(at), len(facets), "facet")], name)
        for name, at in boundaries.items()
    ]
    return Contents(points, [block, *named])
