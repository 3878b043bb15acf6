"""Judges by random samples whether a datum is in L², and whether it is continuous.

Under uniform refinement, the squared L² distance of f from piecewise linear functions falls by 16
in each halving if f is smooth, by 8 at a kink, by 2 at a jump, and by 4¹⁻ᵃ for r⁻ᵃ. It tends to
zero just if f is in L². We follow it through a weighted sample of cells, drawn where it is large.
Unlike interval arithmetic, this also works for Python functions, but it proves nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.oscillation.sampling import Function
from ilgpipe.simplices import geometry

# The first mesh is refined uniformly, at most this often, until it has so many cells.
MOST_UNIFORM_REFINEMENTS, FIRST_CELLS = 4, 8192
# Then about this many cells are drawn and halved in each of so many rounds.
SAMPLE, DEPTH = 400, 24
# The distance must fall by these factors in each halving. The first is just over the 1 of a pole
# that is not in L², and the second lies between the 2 of a jump and the 8 of a kink.
IN_L2, CONTINUOUS = 2**0.25, 2**1.5
# These rounds are judged. A thin layer shows early, and is as bad for quadrature as a jump. A small
# jump shows later, and a pole last.
EARLY, MIDDLE, LATE = slice(1, 10), slice(6, 15), slice(6, None)
# A distance under this share of the values is rounding.
FIT_ROUNDING = 1e-10
# A cell counts as lying at a corner of its first cell if it is this near, relative to the farthest.
AT_A_CORNER = 0.02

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


class Regularity(NamedTuple):
    """The verdict of the samples on a function f."""

    squared_norm: float
    """An estimate of ∫ f², or ∞ if f is not in L²."""
    is_continuous: bool
    """True if f has no jump or pole inside a cell of the first mesh. Its corners do not count."""
    rounding: float = 0.0
    """The ∫ f² that rounding alone can give."""


def judge_regularity(f: Function, first: Array, rounding: float) -> Regularity:
    """Judge f on the cells `first`, given as (cells, corners, d). Under `rounding`, f is 0."""
    try:
        with np.errstate(all="ignore"):
            return _follow_distance(f, first, rounding)
    except (InputError, ConvergenceError):  # f is not finite somewhere.
        return Regularity(math.inf, is_continuous=False)


def _follow_distance(f: Function, first: Array, rounding: float) -> Regularity:
    random, count = np.random.default_rng(0), first.shape[1]
    # Points near the corners see any line that cuts the cell. None falls on a line such as x = y.
    points = random.dirichlet(np.full(count, 3.0), 2 * count)
    points[:count] = 0.99 * np.eye(count) + 0.01 * points[:count]
    beyond_linear = np.eye(len(points)) - points @ np.linalg.pinv(points)
    sizes = geometry.sizes(first.T)
    corners, cells, weights = first, np.arange(len(first)), sizes
    for _ in range(MOST_UNIFORM_REFINEMENTS):
        if len(cells) < FIRST_CELLS:
            corners, cells, weights = _divided(corners, cells, weights)

    everywhere, inside = np.zeros((2, DEPTH))
    for depth in range(DEPTH):
        at = np.einsum("pk,cki->icp", points, corners, order="C")
        values = f(at, cells)
        if depth == 0:
            inner = values[:, count:]
            norm = float((weights * (inner**2 * (np.abs(inner) > rounding)).mean(axis=1)).sum())
        misses = np.sort(np.abs(np.einsum("cp,pq->cq", values, beyond_linear)))[:, count]
        misses[misses <= rounding + FIT_ROUNDING * np.abs(values).max(axis=1)] = 0.0
        masses = weights * misses**2
        if not masses.any():
            break
        to_corners = np.abs(first[cells] - corners[:, :1]).sum(axis=2)
        everywhere[depth] = masses.sum()
        inside[depth] = masses[to_corners.min(axis=1) > AT_A_CORNER * to_corners.max(axis=1)].sum()
        # The root gives a weak singularity its chance beside a rough background.
        chances = np.minimum(SAMPLE * masses**0.5 / (masses**0.5).sum(), 1)
        drawn = np.diff(np.floor(np.cumsum(chances) + random.random()), prepend=0) > 0
        corners, cells, weights = _divided(
            corners[drawn], cells[drawn], weights[drawn] / chances[drawn]
        )
    continuous = _falls(inside[EARLY], CONTINUOUS) and _falls(inside[MIDDLE], CONTINUOUS)
    in_l2 = _falls(everywhere[LATE], IN_L2)
    return Regularity(norm if in_l2 else math.inf, continuous, rounding**2 * float(sizes.sum()))


def _falls(distances: Array, factor: float) -> bool:
    """Return whether the distances fall by this factor a round, from the first third to the last.

    Each third counts by its minimum, since a point may fall very near a singularity by chance.
    """
    third = len(distances) // 3
    early, late = distances[:third].min(), distances[-third:].min()
    return bool(late * factor ** (len(distances) - third) <= early)


def _divided(corners: Array, cells: Array, weights: Array) -> tuple[Array, Array, Array]:
    pairs = CHILDREN[corners.shape[1]]
    children = (corners[:, pairs[..., 0]] + corners[:, pairs[..., 1]]) / 2
    children_per_cell = len(pairs)
    return (
        children.reshape(-1, *corners.shape[1:]),
        cells.repeat(children_per_cell),
        weights.repeat(children_per_cell) / children_per_cell,
    )
