"""Divides simplices until nothing in an expression can hide between samples."""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.simplices import geometry
from ilgpipe.simplices.children import bisected, only_kind

# Each round halves the sides of the cells that may hide the most. A long expression gets fewer.
ROUNDS, OPERATIONS_IN_A_ROUND, CELLS_IN_A_ROUND = 64, 8000, (48, 160)
POLES_IN_A_ROUND = 160
# How often a cell is halved at most, and how often if it may hold a pole.
DEEPEST, POLE_DEPTH = 40, 20
# What a cell may hide, as a share of the integral of the absolute value.
NEGLIGIBLE = 1e-11
# The factors on that and on the cells of a round, for a thorough division.
THOROUGH = 1e-5, 8


class Cells(NamedTuple):
    corners: Array
    """(cells, corners, axes). The first two corners span the refinement edge."""
    origin: Array
    """The first cell that each lies in."""
    depth: Array
    """How often its sides have been halved."""
    kinds: Array

    @classmethod
    def of(cls, corners: Array, kinds: Array | None = None) -> "Cells":
        """Tetrahedra need their `kinds`."""
        count = len(corners)
        if kinds is None or corners.shape[1] < 4:
            kinds = only_kind(corners.shape[1], count)
        return cls(corners, np.arange(count), np.zeros(count, int), kinds)

    @property
    def brood(self) -> int:
        """Into how many each is halved."""
        return 2 ** (self.corners.shape[1] - 1)

    def sizes(self) -> Array:
        return geometry.sizes(self.corners.T)

    def extents(self) -> Array:
        return np.abs(self.corners - self.corners[:, :1]).max(axis=(1, 2))

    def divisible(self, remainder: Array) -> Array:
        """Rounding would distort the children of a cell that is tiny against its coordinates."""
        shallow = self.depth < np.where(remainder < math.inf, DEEPEST, POLE_DEPTH)
        return shallow & (self.extents() > 1e-11 * np.abs(self.corners).max(axis=(1, 2)))

    def take(self, which: Array) -> "Cells":
        return Cells(*(column[which] for column in self))

    def halved(self) -> "Cells":
        """As bisection does it, so that any refined mesh is nested with the cells."""
        corners, kinds = self.corners, self.kinds
        for _ in range(corners.shape[1] - 1):
            corners, kinds = bisected(corners, kinds)
        return Cells(
            corners, self.origin.repeat(self.brood), self.depth.repeat(self.brood) + 1, kinds
        )


def joined(parts: list[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def subdivided(
    enclosure: Enclosure, cells: Cells, *, pointwise: bool = False, thorough: bool = False
) -> tuple[Cells, Array]:
    """Cells that cover these, and how much of the value can still hide on each.

    That is negligible except along jumps, kinks and poles, or if there are too many features.
    With `pointwise` it is measured against the value on the cell, and not against the integral.
    """
    most = int(np.clip(OPERATIONS_IN_A_ROUND // enclosure.operations, *CELLS_IN_A_ROUND))
    finer, more = THOROUGH if thorough else (1.0, 1)
    most, negligible = most * 4 // max(cells.brood, 4) * more, finer * NEGLIGIBLE
    parts: list[Cells] = []
    remainder, hidden, mass = np.empty((3, 0))  # for all cells so far
    divided, candidates = [np.arange(0)], cells.take(np.arange(0))
    numbers = np.arange(0)
    for rounds_left in reversed(range(ROUNDS)):
        parts.append(cells)
        ranges, sizes = enclosure(cells.corners), cells.sizes()
        least = np.maximum(np.maximum(ranges.low, -ranges.high), 0)
        least[least == math.inf] = 0.0  # it has overflowed
        risk = ranges.remainder / least if pointwise else ranges.remainder * sizes
        is_open = (risk > 0) & cells.divisible(ranges.remainder)
        numbers = np.append(numbers, len(remainder) + np.flatnonzero(is_open))
        candidates = joined([candidates, cells.take(is_open)])
        remainder, hidden = np.append(remainder, ranges.remainder), np.append(hidden, risk)
        mass = np.append(mass, least * sizes)

        risks = hidden[numbers]
        matters = risks > negligible * (1.0 if pointwise else mass.sum())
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
    leaves = np.delete(np.arange(len(remainder)), np.concatenate(divided))
    return joined(parts).take(leaves), remainder[leaves]


def _largest(values: Array, among: Array, count: int) -> Array:
    candidates = np.flatnonzero(among)
    chosen = np.zeros(len(values), bool)
    chosen[candidates[np.argsort(-values[candidates], kind="stable")[:count]]] = True
    return chosen
