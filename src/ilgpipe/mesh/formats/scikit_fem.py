"""scikit-fem's own JSON and NumPy files, and the arrays that carry its names in other formats."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Block, Contents, kind_of, kinds_in, valid
from ilgpipe.mesh.formats.sides import facet_group, sides_of, sorted_facets
from ilgpipe.mesh.formats.text import read_bytes, whole
from ilgpipe.simplices.geometry import edges_of

PREFIX = "skfem:"
_REGION, _BOUNDARY = PREFIX + "s:", PREFIX + "b:"
# The bit that marks each side of a cell.
_BITS = {"triangle": [1, 2, 4], "tetra": [1, 2, 8, 4]}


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
    """Give the blocks their regions, and return the boundaries."""
    facets, cell_kind = [], kinds_in(blocks)[0]
    for index, block in enumerate(blocks):
        for name, values in _named(arrays, _REGION).items():
            block.groups[name] = np.flatnonzero(values[index])
        for name, values in _named(arrays, _BOUNDARY).items() if block.kind == cell_kind else ():
            bits = _BITS[cell_kind]
            cell, side = np.nonzero(whole(np.ravel(values[index]))[:, None] & bits)
            facets.append(facet_group(sides_of(block.cells[cell].astype(int), side), name))
    return facets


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
    if kind not in _BITS:
        return Contents(points, [Block(kind, cells)])
    vertices, local = cells.max() + 1, edges_of(cells.shape[1])
    # These files list only the corners of a cell. More geometry shows in the number of points.
    if len(points) > vertices:
        edges, middles = np.unique(np.sort(cells[:, local]) @ [vertices, 1], return_inverse=True)
        if len(points) == vertices + len(edges):
            nodes = np.hstack([cells, vertices + middles.reshape(len(cells), -1)])
            return Contents(points, [Block(f"{kind}{nodes.shape[1]}", nodes)])
    if vertices < len(points) == cells.size:
        raise InputError("it is a periodic mesh (MeshTri1DG); save the mesh that it was made from")
    block = Block(kind, cells, {name: np.array(at) for name, at in _named(regions, "").items()})
    facets = sorted_facets(cells)
    named = [
        facet_group(facets[valid(np.array(at), len(facets), "facet")], name)
        for name, at in boundaries.items()
    ]
    return Contents(points, [block, *named])
