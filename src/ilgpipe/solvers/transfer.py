"""Transfers between a grid and the next coarser one: the prolongation P and the restriction Pᵀ."""

from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Ints, Ints2
from ilgpipe.native.kernel import Kernel, kernel


class Transfer(NamedTuple):
    """A prolongation P, given by the kernels that apply P and Pᵀ and by their data."""

    arrays: tuple[Any, ...]
    """The arrays that define the interpolation P. Both kernels take them before their vectors."""
    restrict: Kernel[..., None]
    """This kernel sets coarse_load = Pᵀ residual."""
    correct: Kernel[..., None]
    """This kernel adds P coarse_x to x and sets remaining = load, on one part of the nodes."""


def midpoints(ends: Ints2) -> Transfer:
    """Return the transfer that makes node i the mean of the two coarse nodes ends[i]."""
    return Transfer((ends,), _restrict, _correct)


def interpolation(cells: Ints2, dofs: Ints2, order: Ints, hats: Floats2) -> Transfer:
    """Return the transfer that interpolates a piecewise linear function at the nodes order[dofs].

    hats[k, j] is the value of the hat function of a cell's corner j at the cell's node k. Only the
    first len(hats) nodes of each cell are used.
    """
    width = np.count_nonzero(hats, axis=1).max()
    corners = np.argsort(hats == 0, kind="stable")[:, :width].astype(np.int32)
    shares = np.take_along_axis(hats, corners, axis=1)
    corners = np.where(shares > 0, corners, corners[:, :1])
    ends = np.empty((len(order), width), np.int32)
    are_means = width == 2 and not (2 * shares % 1).any()
    weights = np.empty((0 if are_means else len(order), width))
    _list_ends(cells, dofs, order, corners, shares, ends, weights)
    if are_means:
        return midpoints(ends)
    return Transfer((ends, weights), _restrict_weighted, _correct_weighted)


@kernel
def _restrict(ends: Ints2, residual: Floats, coarse_load: Floats) -> None:
    for i in range(len(coarse_load)):
        coarse_load[i] = 0.0
    for i in range(len(ends)):
        coarse_load[ends[i, 0]] += 0.5 * residual[i]
        coarse_load[ends[i, 1]] += 0.5 * residual[i]


@kernel
def _correct(
    part: Ints, ends: Ints2, coarse_x: Floats, load: Floats, x: Floats, remaining: Floats
) -> None:
    for i in range(part[0], part[1]):
        x[i] += 0.5 * (coarse_x[ends[i, 0]] + coarse_x[ends[i, 1]])
        remaining[i] = load[i]


@kernel
def _list_ends(
    cells: Ints2, dofs: Ints2, order: Ints, corners: Ints2, shares: Floats2,
    ends: Ints2, weights: Floats2,
) -> None:  # fmt: skip
    for e in range(len(cells)):
        for k in range(len(corners)):
            node = order[dofs[e, k]]
            for j in range(corners.shape[1]):
                ends[node, j] = cells[e, corners[k, j]]
                if len(weights):
                    weights[node, j] = shares[k, j]


@kernel
def _restrict_weighted(
    ends: Ints2, weights: Floats2, residual: Floats, coarse_load: Floats
) -> None:
    for i in range(len(coarse_load)):
        coarse_load[i] = 0.0
    for i in range(len(ends)):
        for j in range(ends.shape[1]):
            coarse_load[ends[i, j]] += weights[i, j] * residual[i]


@kernel
def _correct_weighted(
    part: Ints, ends: Ints2, weights: Floats2,
    coarse_x: Floats, load: Floats, x: Floats, remaining: Floats,
) -> None:  # fmt: skip
    for i in range(part[0], part[1]):
        value = x[i]
        for j in range(ends.shape[1]):
            value += weights[i, j] * coarse_x[ends[i, j]]
        x[i], remaining[i] = value, load[i]
