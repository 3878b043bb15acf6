"""scikit-fem's own JSON and NumPy files, and the arrays that carry its names in other formats."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, kind_of, valid
from ilgpipe.mesh.formats.sides import line_group, sides_of, sorted_edges
from ilgpipe.mesh.formats.text import read_bytes, whole

PREFIX = "skfem:"
_REGION, _BOUNDARY = PREFIX + "s:", PREFIX + "b:"


def read_json(path: Path) -> Contents:
    saved = json.loads(read_bytes(path))
    if not isinstance(saved, dict) or not {"p", "t"} <= saved.keys():
        raise InputError("it lacks the keys 'p' and 't'; save the mesh with skfem.io.json.to_file")
    points, cells = np.array(saved["p"], float), np.array(saved["t"])
    return _contents(points, cells, saved.get("subdomains") or {}, saved.get("boundaries") or {})


def read_npz(path: Path) -> Contents:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        if not {"doflocs", "t"} <= set(saved):
            raise InputError("it lacks the arrays 'doflocs' and 't'; save the mesh with save_npz")
        regions, boundaries = (_named(saved, prefix) for prefix in ("s_", "b_"))
        return _contents(saved["doflocs"].T, saved["t"].T, regions, boundaries)


def decode_arrays(blocks: list[Block], arrays: Mapping[str, Sequence[Array]]) -> list[Block]:
    """Give the blocks their regions, and return the boundaries: bit k marks a cell's side k."""
    lines = []
    for index, block in enumerate(blocks):
        for name, values in _named(arrays, _REGION).items():
            block.groups[name] = np.flatnonzero(values[index])
        for name, values in _named(arrays, _BOUNDARY).items() if block.kind == "triangle" else ():
            cell, side = np.nonzero(whole(np.ravel(values[index]))[:, None] & [1, 2, 4])
            lines.append(line_group(sides_of(block.cells[cell].astype(int), side), name))
    return lines


def decode_point_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name: np.flatnonzero(values) for name, values in _named(arrays, _BOUNDARY).items()}


def _named(items: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """scikit-fem takes meshio's record of Gmsh's geometry for a region, which it is not."""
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
    if kind != "triangle":
        return Contents(points, [Block(kind, cells)])
    edges, vertices = sorted_edges(cells), cells.max() + 1
    # These files list only the corners of a cell. More geometry shows in the number of points.
    if len(points) == vertices + len(edges):
        middles = np.searchsorted(edges @ [vertices, 1], _side_keys(cells, vertices))
        return Contents(points, [Block("triangle6", np.hstack([cells, vertices + middles]))])
    if vertices < len(points) == cells.size:
        raise InputError("it is a periodic mesh (MeshTri1DG); save the mesh that it was made from")
    block = Block(kind, cells, {name: np.array(at) for name, at in _named(regions, "").items()})
    lines = [
        line_group(edges[valid(np.array(at), len(edges), "facet")], name)
        for name, at in boundaries.items()
    ]
    return Contents(points, [block, *lines])


def _side_keys(triangles: Array, vertices: int) -> Array:
    return np.column_stack([np.sort(sides_of(triangles, k)) @ [vertices, 1] for k in range(3)])
