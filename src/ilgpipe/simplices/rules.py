"""Quadrature rules on simplices.

All have positive weights and no point on the boundary, where data may be infinite.
"""

import functools
import itertools

import numpy as np

from ilgpipe.arrays import Array

Rule = tuple[Array, Array]
"""A rule is a pair of barycentric points (points, corners), and of weights that add up to 1."""


def _symmetric(*orbits: tuple[tuple[float, ...], float]) -> Rule:
    """Build a rule from pairs of a point and a weight, with all permutations of each point."""
    rows = [
        (*each, weight)
        for point, weight in orbits
        for each in dict.fromkeys(itertools.permutations(point))
    ]
    return np.array(rows)[:, :-1].copy(), np.array(rows)[:, -1].copy()


_NEAR_SIDES, _NEAR_CORNERS, _WEIGHT = 0.445948490915965, 0.091576213509771, 0.223381589678011
# This symmetric rule on a triangle is exact up to degree 4.
SIX_POINTS = _symmetric(
    ((1 - 2 * _NEAR_SIDES, _NEAR_SIDES, _NEAR_SIDES), _WEIGHT),
    ((1 - 2 * _NEAR_CORNERS, _NEAR_CORNERS, _NEAR_CORNERS), 1 / 3 - _WEIGHT),
)
_NEAR_FACES = (5 - 5**0.5) / 20
# This symmetric rule on a tetrahedron is exact up to degree 2.
FOUR_POINTS = _symmetric(((1 - 3 * _NEAR_FACES, _NEAR_FACES, _NEAR_FACES, _NEAR_FACES), 1 / 4))
_A, _B, _C = 0.3108859192633006, 0.09273525031089123, 0.04550370412564965
# This symmetric rule on a tetrahedron is exact up to degree 5.
FOURTEEN_POINTS = _symmetric(
    ((1 - 3 * _A, _A, _A, _A), 0.11268792571801585),
    ((1 - 3 * _B, _B, _B, _B), 0.07349304311636196),
    ((_C, _C, 0.5 - _C, 0.5 - _C), 0.042546020777081466),
)


@functools.cache
def segment_rule(count: int) -> Rule:
    """Return the Gauss rule with `count` points, which are symmetric to the last bit."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return np.column_stack([1 - points, 1 + points]) / 2, weights / 2


@functools.cache
def conical_rule(corners: int, count: int) -> Rule:
    """Return Stroud's conical product rule for a simplex with this many corners.

    It has `count` points along each axis, and is exact up to degree 2·count − 1.
    """
    if corners == 2:
        return segment_rule(count)
    base, base_weights = conical_rule(corners - 1, count)
    # The Gauss rule for the weight s^(corners − 2) on [0, 1] comes from its Jacobi matrix.
    n, power = np.arange(count), corners - 2
    m = 2 * n + power
    beside = (n * (n + power) / m)[1:] / np.sqrt(m[1:] ** 2 - 1)
    matrix = np.diag((1 + power**2 / (m * (m + 2))) / 2) + np.diag(beside, -1)
    scales, vectors = np.linalg.eigh(matrix)
    points = np.column_stack([np.kron(scales[:, None], base), np.repeat(1 - scales, len(base))])
    return points, np.kron(vectors[0] ** 2, base_weights)
