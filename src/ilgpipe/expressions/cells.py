"""Divides triangles or segments until nothing in an expression can hide between samples."""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.intervals import Enclosure

# Each round halves the sides of the cells that may hide the most. A long expression gets fewer.
ROUNDS, OPERATIONS_IN_A_ROUND, CELLS_IN_A_ROUND = 64, 8000, (48, 160)
POLES_IN_A_ROUND = 160
# How often a cell is halved at most, and how often if it may hold a pole.
DEEPEST, POLE_DEPTH = 40, 20
# What a cell may hide, as a share of the integral of the absolute value.
NEGLIGIBLE = 1e-11


class Cells(NamedTuple):
    corners: Array
    """(cells, 2 or 3, 2). A triangle's first two corners span its refinement edge."""
    origin: Array
    """The first cell that each lies in."""
    depth: Array
    """How often its sides have been halved."""

    @classmethod
    def of(cls, corners: Array) -> "Cells":
        return cls(corners, np.arange(len(corners)), np.zeros(len(corners), int))

    def sizes(self) -> Array:
        sides = self.corners[:, 1:] - self.corners[:, :1]
        if sides.shape[1] == 1:
            return np.hypot(*sides[:, 0].T)
        return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2

    def extents(self) -> Array:
        return np.abs(self.corners - self.corners[:, :1]).max(axis=(1, 2))

    def divisible(self, wild: Array) -> Array:
        """Rounding would distort the children of a cell that is tiny against its coordinates."""
        shallow = self.depth < np.where(wild < math.inf, DEEPEST, POLE_DEPTH)
        return shallow & (self.extents() > 1e-11 * np.abs(self.corners).max(axis=(1, 2)))

    def take(self, which: Array) -> "Cells":
        return Cells(*(column[which] for column in self))

    def halved(self) -> "Cells":
        """As newest vertex bisection does it, so that any refined mesh is nested with the cells."""
        corners = self.corners
        if corners.shape[1] == 2:
            middle = corners.mean(axis=1)
            corners = np.stack([corners[:, 0], middle, middle, corners[:, 1]], 1).reshape(-1, 2, 2)
        else:
            for _ in range(2):
                a, b, c = corners.transpose(1, 0, 2)
                corners = np.stack([c, a, (a + b) / 2, b, c, (a + b) / 2], 1).reshape(-1, 3, 2)
        brood = 2 ** (corners.shape[1] - 1)
        return Cells(corners, self.origin.repeat(brood), self.depth.repeat(brood) + 1)


def joined(parts: list[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def tamed(enclosure: Enclosure, cells: Cells, *, pointwise: bool = False) -> tuple[Cells, Array]:
    """Cells that cover these, and how much of the value can still hide on each.

    That is negligible except along jumps, kinks and poles, or if there are too many features.
    With `pointwise` it is measured against the value on the cell, and not against the integral.
    """
    most = int(np.clip(OPERATIONS_IN_A_ROUND // enclosure.operations, *CELLS_IN_A_ROUND))
    parts: list[Cells] = []
    wild, hidden, mass = np.empty((3, 0))  # for all cells so far
    divided, candidates = [np.arange(0)], cells.take(np.arange(0))
    numbers = np.arange(0)
    for rounds_left in reversed(range(ROUNDS)):
        parts.append(cells)
        ranges, sizes = enclosure(cells.corners), cells.sizes()
        least = np.maximum(np.maximum(ranges.low, -ranges.high), 0)
        least[least == math.inf] = 0.0  # it has overflowed
        risk = ranges.wild / least if pointwise else ranges.wild * sizes
        is_open = (risk > 0) & cells.divisible(ranges.wild)
        numbers = np.append(numbers, len(wild) + np.flatnonzero(is_open))
        candidates = joined([candidates, cells.take(is_open)])
        wild, hidden = np.append(wild, ranges.wild), np.append(hidden, risk)
        mass = np.append(mass, least * sizes)

        risks = hidden[numbers]
        matters = risks > NEGLIGIBLE * (1.0 if pointwise else mass.sum())
        if not (rounds_left and matters.any()):
            break
        # Poles take their turns apart, since nothing could compete with them.
        poles = risks == math.inf
        chosen = _largest(risks, matters & ~poles, most) | _largest(
            -candidates.depth, poles, POLES_IN_A_ROUND
        )
        cells = candidates.take(chosen).halved()
        divided.append(numbers[chosen])
        mass[numbers[chosen]] = 0.0
        candidates, numbers = candidates.take(matters & ~chosen), numbers[matters & ~chosen]
    leaves = np.delete(np.arange(len(wild)), np.concatenate(divided))
    return joined(parts).take(leaves), wild[leaves]


def _largest(values: Array, among: Array, count: int) -> Array:
    candidates = np.flatnonzero(among)
    chosen = np.zeros(len(values), bool)
    chosen[candidates[np.argsort(-values[candidates], kind="stable")[:count]]] = True
    return chosen
