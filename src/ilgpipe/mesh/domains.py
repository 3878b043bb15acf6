"""The built-in domains.

The polygons are made of unit squares, which are cut along both diagonals and refined twice. The
polyhedra are made of cubes with one common corner. Each cube is cut into Kuhn's six tetrahedra
around its diagonal from that corner, and refined once.
"""

import itertools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.bisection import refine_uniformly
from ilgpipe.mesh.building import outer_facets, triangulate
from ilgpipe.mesh.triangulation import Triangulation

Point = tuple[float, float]


def _square(x: float, y: float) -> list[list[Point]]:
    """Return the four triangles of the unit square whose lower left corner is (x, y)."""
    corners = [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)]
    return [[corners[k - 1], corners[k], (x + 0.5, y + 0.5)] for k in range(4)]


_L_SHAPE = _square(0, 0) + _square(-1, 0) + _square(-1, -1)
_SHARED_SIDES: dict[str, list[Point]] = {
    "right": [(1, 0), (1, 1)],
    "top": [(1, 1), (0, 1), (-1, 1)],
    "left": [(-1, 1), (-1, 0), (-1, -1)],
}

# Each polygon is given by its triangles, and by its named sides as paths of points.
_POLYGONS: dict[str, tuple[list[list[Point]], dict[str, list[Point]]]] = {
    "l_shape": (
        _L_SHAPE,
        _SHARED_SIDES
        | {
            "bottom": [(-1, -1), (0, -1)],
            "inner_vertical": [(0, -1), (0, 0)],
            "inner_horizontal": [(0, 0), (1, 0)],
            "reentrant": [(0, -1), (0, 0), (1, 0)],
        },
    ),
    "square": (
        _square(0, 0),
        {
            "right": [(1, 0), (1, 1)],
            "top": [(1, 1), (0, 1)],
            "left": [(0, 1), (0, 0)],
            "bottom": [(0, 0), (1, 0)],
        },
    ),
    "z_shape": (
        _L_SHAPE + _square(0, -1)[:2],
        _SHARED_SIDES
        | {
            "bottom": [(-1, -1), (0, -1), (1, -1)],
            "inner_diagonal": [(1, -1), (0.5, -0.5), (0, 0)],
            "inner_horizontal": [(0, 0), (1, 0)],
            "reentrant": [(1, -1), (0.5, -0.5), (0, 0), (1, 0)],
        },
    ),
}


_OCTANTS = list(itertools.product((-1, 1), repeat=3))
# Each polyhedron is given by a number a, and by the octants of the cube (a, 1)³ that it fills.
_SOLIDS = {"cube": (0.0, _OCTANTS), "fichera": (-1.0, _OCTANTS[:-1])}
DOMAINS = (*_POLYGONS, *_SOLIDS)


def _solid(name: str) -> Triangulation:
    lowest, octants = _SOLIDS[name]
    paths = [np.tri(4, 3, -1, int)[:, order] for order in itertools.permutations(range(3))]
    lattice = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    cells = np.array([path * signs + 1 for signs in octants for path in paths]) @ [9, 3, 1]
    faces = outer_facets(cells)

    def at(axis: int, step: int) -> Array:
        return faces[(lattice[faces, axis] == step).all(axis=1)]

    outer = (("left", "right"), ("front", "back"), ("bottom", "top"))
    sides = {side: at(axis, 2 * k - 1) for axis in range(3) for k, side in enumerate(outer[axis])}
    inner = {f"inner_{letter}": at(axis, 0) for axis, letter in enumerate("xyz")}
    sides |= inner | {"reentrant": np.concatenate(list(inner.values()))}
    return triangulate(lowest + (lattice + 1) * (1 - lowest) / 2, cells, sides, regions={})


def _polygon(name: str) -> Triangulation:
    triangles, sides = _POLYGONS[name]
    points = sorted({point for triangle in triangles for point in triangle})
    paths = {side: [points.index(point) for point in path] for side, path in sides.items()}
    return triangulate(
        np.array(points),
        np.array([[points.index(point) for point in triangle] for triangle in triangles]),
        facets={side: np.column_stack([path[:-1], path[1:]]) for side, path in paths.items()},
        regions={},
    )


def coarse_domain(name: str) -> Triangulation:
    """Return the mesh of a built-in domain before its uniform refinements."""
    return _solid(name) if name in _SOLIDS else _polygon(name)


def built_in_domain(name: str) -> Triangulation:
    """Return the mesh of a built-in domain on which a run starts."""
    return refine_uniformly(coarse_domain(name), times=1 if name in _SOLIDS else 2)
