"""Subdivide simplices adaptively until samples on them resolve an expression.

On a cell K, interval arithmetic bounds the remainder of the expression f, which is the part of f
that samples may miss (see `interval_kernel`). The sampling error of K is remainder·|K|, and the
cells with the largest sampling errors are subdivided, round by round.
"""

import math
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.simplices import geometry
from ilgpipe.simplices.children import bisected, only_kind

# These limit the work, since the error along a jump never becomes negligible. A round subdivides
# OPERATIONS_IN_A_ROUND / (operations of the expression) cells, clipped to CELLS_IN_A_ROUND.
# Tetrahedra have twice the children of triangles, so half as many of them are subdivided.
ROUNDS, OPERATIONS_IN_A_ROUND, CELLS_IN_A_ROUND = 64, 8000, (48, 160)
# A cell with an infinite error may hold a pole. Such cells have a quota of their own, since they
# would otherwise crowd out all others.
POLES_IN_A_ROUND = 160
# The sides of a cell are halved at most DEEPEST times, to about 10⁻¹² of their length. A cell with
# an infinite remainder stops at POLE_DEPTH, because the remainder stays infinite at a pole.
DEEPEST, POLE_DEPTH = 40, 20
# A cell is not subdivided if its extent is under this share of its coordinates, because rounding
# would distort its children.
LEAST_EXTENT = 1e-11
# The sampling error of a cell is negligible if it is at most this share of ∫|f| over all cells.
NEGLIGIBLE = 1e-11
# A thorough subdivision multiplies NEGLIGIBLE and the cells of a round by these factors.
THOROUGH_TOLERANCE_FACTOR, THOROUGH_CELLS_FACTOR = 1e-5, 8


class Cells(NamedTuple):
    """Simplices that come from subdividing some initial cells. They need not be conforming."""

    corners: Array
    """The shape is (cells, corners, axes). The first two corners span the refinement edge."""
    origin: Array
    """The index of the initial cell that contains each cell."""
    depth: Array
    """The number of times that the sides of each cell have been halved."""
    kinds: Array
    """The kind of each cell, which decides how it is bisected (see `simplices.children`)."""

    @classmethod
    def of(cls, corners: Array, kinds: Array | None = None) -> "Cells":
        """Return initial cells with these corners. Tetrahedra need their `kinds`."""
        count = len(corners)
        if kinds is None or corners.shape[1] < 4:
            kinds = only_kind(corners.shape[1], count)
        return cls(corners, np.arange(count), np.zeros(count, int), kinds)

    @property
    def children_per_cell(self) -> int:
        """The number 2ᵈ of children that `halved` makes of a cell of dimension d."""
        return 2 ** (self.corners.shape[1] - 1)

    def sizes(self) -> Array:
        """Return the length, area or volume of each cell."""
        return geometry.sizes(self.corners.T)

    def extents(self) -> Array:
        """Return each cell's largest distance from its first corner, in the maximum norm."""
        return np.abs(self.corners - self.corners[:, :1]).max(axis=(1, 2))

    def divisible(self, remainder: Array) -> Array:
        """Return a mask of the cells that are neither too deep nor too small to be subdivided."""
        shallow = self.depth < np.where(remainder < math.inf, DEEPEST, POLE_DEPTH)
        return shallow & (self.extents() > LEAST_EXTENT * np.abs(self.corners).max(axis=(1, 2)))

    def take(self, which: Array) -> "Cells":
        """Return the cells that a mask or an array of indices selects."""
        return Cells(*(column[which] for column in self))

    def halved(self) -> "Cells":
        """Return the children from d bisections of each cell of dimension d.

        The bisections are those of mesh refinement, so any refined mesh is nested with the cells.
        """
        corners, kinds = self.corners, self.kinds
        for _ in range(corners.shape[1] - 1):
            corners, kinds = bisected(corners, kinds)
        return Cells(
            corners,
            self.origin.repeat(self.children_per_cell),
            self.depth.repeat(self.children_per_cell) + 1,
            kinds,
        )


def joined(parts: list[Cells]) -> Cells:
    """Concatenate several sets of cells."""
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def subdivided(
    enclosure: Enclosure, cells: Cells, *, pointwise: bool = False, thorough: bool = False
) -> tuple[Cells, Array]:
    """Return a subdivision of `cells`, and the remainder of the expression f on each new cell.

    The sampling error is then negligible, except along jumps, kinks and poles, or if f has too many
    features. With `pointwise`, the error of a cell is remainder / min |f| on that cell, and is
    compared with the tolerance itself and not with a share of ∫|f|.
    """
    most = int(np.clip(OPERATIONS_IN_A_ROUND // enclosure.operations, *CELLS_IN_A_ROUND))
    finer, more = (THOROUGH_TOLERANCE_FACTOR, THOROUGH_CELLS_FACTOR) if thorough else (1.0, 1)
    most, negligible = most * 4 // max(cells.children_per_cell, 4) * more, finer * NEGLIGIBLE
    parts: list[Cells] = []
    # These have an entry for each cell made so far. `integrals` holds lower bounds on ∫|f|, and 0
    # for a subdivided cell. `numbers` holds the indices of the `candidates` in these arrays.
    remainder, all_errors, integrals = np.empty((3, 0))
    divided, candidates = [np.arange(0)], cells.take(np.arange(0))
    numbers = np.arange(0)
    for rounds_left in reversed(range(ROUNDS)):
        parts.append(cells)
        ranges, sizes = enclosure(cells.corners), cells.sizes()
        least = np.maximum(np.maximum(ranges.low, -ranges.high), 0)
        least[least == math.inf] = 0.0  # f has overflowed
        new_errors = ranges.remainder / least if pointwise else ranges.remainder * sizes
        is_open = (new_errors > 0) & cells.divisible(ranges.remainder)
        numbers = np.append(numbers, len(remainder) + np.flatnonzero(is_open))
        candidates = joined([candidates, cells.take(is_open)])
        remainder = np.append(remainder, ranges.remainder)
        all_errors = np.append(all_errors, new_errors)
        integrals = np.append(integrals, least * sizes)

        errors = all_errors[numbers]
        matters = errors > negligible * (1.0 if pointwise else integrals.sum())
        if not (rounds_left and matters.any()):
            break
        # Among the cells that may hold a pole, the least deep go first.
        poles = errors == math.inf
        chosen = _largest(errors, matters & ~poles, most) | _largest(
            -candidates.depth, poles, POLES_IN_A_ROUND
        )
        cells = candidates.take(chosen).halved()
        divided.append(numbers[chosen])
        integrals[numbers[chosen]] = 0.0
        candidates, numbers = candidates.take(matters & ~chosen), numbers[matters & ~chosen]
    leaves = np.delete(np.arange(len(remainder)), np.concatenate(divided))
    return joined(parts).take(leaves), remainder[leaves]


def _largest(values: Array, among: Array, count: int) -> Array:
    """Return a mask of the `count` largest values within the mask `among`."""
    candidates = np.flatnonzero(among)
    chosen = np.zeros(len(values), bool)
    chosen[candidates[np.argsort(-values[candidates], kind="stable")[:count]]] = True
    return chosen
