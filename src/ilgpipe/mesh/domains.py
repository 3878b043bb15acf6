"""The built-in domains: unit squares cut along both diagonals, then refined twice."""

import numpy as np

from ilgpipe.mesh.bisection import refine_uniformly
from ilgpipe.mesh.building import triangulate
from ilgpipe.mesh.triangulation import Triangulation

Point = tuple[float, float]


def _square(x: float, y: float) -> list[list[Point]]:
    """The four triangles of the unit square whose lower left corner is (x, y)."""
    corners = [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)]
    return [[corners[k - 1], corners[k], (x + 0.5, y + 0.5)] for k in range(4)]


_L_SHAPE = _square(0, 0) + _square(-1, 0) + _square(-1, -1)
_SHARED_SIDES: dict[str, list[Point]] = {
    "right": [(1, 0), (1, 1)],
    "top": [(1, 1), (0, 1), (-1, 1)],
    "left": [(-1, 1), (-1, 0), (-1, -1)],
}

# For each domain its triangles, and its sides as paths of points.
DOMAINS: dict[str, tuple[list[list[Point]], dict[str, list[Point]]]] = {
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


def coarse_domain(name: str) -> Triangulation:
    triangles, sides = DOMAINS[name]
    points = sorted({point for triangle in triangles for point in triangle})
    paths = {side: [points.index(point) for point in path] for side, path in sides.items()}
    return triangulate(
        np.array(points),
        np.array([[points.index(point) for point in triangle] for triangle in triangles]),
        lines={side: np.column_stack([path[:-1], path[1:]]) for side, path in paths.items()},
        regions={},
    )


def built_in_domain(name: str) -> Triangulation:
    return refine_uniformly(coarse_domain(name), times=2)
