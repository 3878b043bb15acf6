"""How rough data are, judged by sampling.

Under uniform refinement, the squared L² distance of f from piecewise linear functions falls by 16
in each halving if f is smooth, by 8 at a kink, by 2 at a jump, and by 4¹⁻ᵃ for r⁻ᵃ. It tends to
zero just if f is in L². We follow it through a weighted sample of cells, drawn where it is large.
"""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.problem.survey import Data
from ilgpipe.simplices import geometry

FIRST_CELLS, SAMPLE, DEPTH = 8192, 400, 24
IN_L2, CONTINUOUS = 2**0.25, 2**1.5

# By the number of corners: a cell's children, as the pairs of corners whose midpoints they have.
CHILDREN = {
    2: np.array([[(0, 0), (0, 1)], [(0, 1), (1, 1)]]),
    3: np.array([*([(k, 0), (k, 1), (k, 2)] for k in range(3)), [(0, 1), (1, 2), (2, 0)]]),
    # Bey's, which keep to three shapes.
    4: np.array([
        *([(k, 0), (k, 1), (k, 2), (k, 3)] for k in range(4)),
        [(0, 1), (0, 2), (0, 3), (1, 3)], [(0, 1), (0, 2), (1, 2), (1, 3)],
        [(0, 2), (0, 3), (1, 3), (2, 3)], [(0, 2), (1, 2), (1, 3), (2, 3)],
    ]),
}  # fmt: skip


class Roughness(NamedTuple):
    squared_norm: float
    """Roughly ∫ f², or ∞."""
    continuous: bool
    """Whether f has no jump or pole inside a cell. Its corners do not count."""
    noise: float = 0.0
    """The ∫ f² that rounding alone can give."""


def roughness(f: Data, first: Array, noise: float) -> Roughness:
    """`first` has the shape (cells, corners, axes). Up to `noise`, f is 0."""
    random, count = np.random.default_rng(0), first.shape[1]
    # Points near the corners see any line that cuts the cell. None falls on a line such as x = y.
    points = random.dirichlet(np.full(count, 3.0), 2 * count)
    points[:count] = 0.99 * np.eye(count) + 0.01 * points[:count]
    beyond_linear = np.eye(len(points)) - points @ np.linalg.pinv(points)
    sizes = geometry.sizes(first.T)
    corners, cells, weights = first, np.arange(len(first)), sizes
    for _ in range(4):
        if len(cells) < FIRST_CELLS:
            corners, cells, weights = _divided(corners, cells, weights)

    everywhere, inside = np.zeros((2, DEPTH))
    for depth in range(DEPTH):
        at = np.einsum("pk,cki->icp", points, corners, order="C")
        values = f(at, cells)
        if depth == 0:
            inner = values[:, count:]
            norm = float((weights * (inner**2 * (np.abs(inner) > noise)).mean(axis=1)).sum())
        misses = np.sort(np.abs(np.einsum("cp,pq->cq", values, beyond_linear)))[:, count]
        misses[misses <= noise + 1e-10 * np.abs(values).max(axis=1)] = 0.0
        masses = weights * misses**2
        if not masses.any():
            break
        to_corners = np.abs(first[cells] - corners[:, :1]).sum(axis=2)
        everywhere[depth] = masses.sum()
        inside[depth] = masses[to_corners.min(axis=1) > 0.02 * to_corners.max(axis=1)].sum()
        # The root gives a weak singularity its chance beside a rough background.
        chances = np.minimum(SAMPLE * masses**0.5 / (masses**0.5).sum(), 1)
        drawn = np.diff(np.floor(np.cumsum(chances) + random.random()), prepend=0) > 0
        corners, cells, weights = _divided(
            corners[drawn], cells[drawn], weights[drawn] / chances[drawn]
        )
    # A thin layer shows early, and is as bad for quadrature as a jump. A small jump shows late.
    continuous = _falls(inside[1:10], CONTINUOUS) and _falls(inside[6:15], CONTINUOUS)
    in_l2 = _falls(everywhere[6:], IN_L2)
    return Roughness(norm if in_l2 else math.inf, continuous, noise**2 * float(sizes.sum()))


def _falls(distances: Array, factor: float) -> bool:
    """From the first third to the last, by minima: a point may fall very near a singularity."""
    third = len(distances) // 3
    early, late = distances[:third].min(), distances[-third:].min()
    return bool(late * factor ** (len(distances) - third) <= early)


def _divided(corners: Array, cells: Array, weights: Array) -> tuple[Array, Array, Array]:
    pairs = CHILDREN[corners.shape[1]]
    children = (corners[:, pairs[..., 0]] + corners[:, pairs[..., 1]]) / 2
    brood = len(pairs)
    return (
        children.reshape(-1, *corners.shape[1:]),
        cells.repeat(brood),
        weights.repeat(brood) / brood,
    )
