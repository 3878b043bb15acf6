"""Samples a datum on cells so small that interval arithmetic bounds what lies between the samples.

The cells come from the first mesh by bisection, so they are nested with every refined mesh, and
can tell what that mesh's quadrature misses. "Cell" also stands for a piece of a boundary facet.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.expressions.cells import Cells, joined, subdivided
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.simplices.rules import Rule, conical_rule
from ilgpipe.timing import timed

# The fewest cells for an expression. A Python function gets more, since it can only be sampled.
FEWEST_CELLS, FEWEST_CELLS_WITHOUT_INTERVALS = 512, 4096
# The datum is evaluated on this many cells at a time, which bounds the temporary arrays.
CELLS_IN_A_BLOCK = 1024

# A cell of the smallest size holds a pole if its samples still differ by this share.
STEEP = 0.01
# Cells within this many of its own cell's extents from an isolated pole count as that point.
AROUND_A_POLE = 16
# Two cells with poles that are at most this many extents apart hold the same pole.
SAME_POLE = 3
# Cells within this many of their own extents from a pole are graded towards it.
GRADED = 64
# Intervals overestimate. A remainder is taken for a feature that no sample shows only if it is
# more than this many times the largest sample.
OVERESTIMATE = 8
# About this many tetrahedra touch any one of them.
NEIGHBOURS = 64
# A sampling error under this share of ∫ |f| is too small to come from a jump or a pole.
NEGLIGIBLE = 1e-6
# Two shells around a pole, between these distances in its cell's extents, have equal shares of
# ∫ f² if f is just not in L². So a pole is not in L² if the inner has this share of the outer's.
INNER_SHELL, OUTER_SHELL, NOT_IN_L2 = (2, 32), (32, 512), 0.8
# At 0/0 the intervals are unbounded too. At a true pole, the largest value within the first range
# of distances also exceeds that within the second by this factor.
NEAR, FAR, GROWTH = (0, 4), (16, 260), 1.1

Function = Callable[[Array, Array], Array]
"""A function f(x, simplices) of points (d, cells, points) and their cells of the first mesh."""


class Piece(NamedTuple):
    """A set of cells of the first mesh on which the datum has one formula."""

    mask: Array
    enclosure: Enclosure | None
    """The formula in interval arithmetic, or None for a Python function."""


class Poles(NamedTuple):
    """The kinds of poles that interval arithmetic cannot rule out."""

    anywhere: bool
    along_a_line: bool
    """True for a pole along a line or a surface, as opposed to a point."""
    off_the_vertices: bool
    """True for a pole that is not at a vertex of the first mesh."""
    not_in_l2: bool


@dataclass(frozen=True)
class Samples:
    """The samples of a datum f. Cells of the first mesh that resolve f already are left out."""

    cells: Cells
    values: Array
    """The values at the points of `sampling_rule`, as (cells, points)."""
    sampling_error: Array
    """A bound on ∫ |f − a function that the samples resolve|, for each cell.

    Beside a pole it is only an estimate.
    """
    undetected_error: Array
    """The sampling error of each cell where no sample is large enough to explain it, and else 0."""
    function: Function
    mass: float
    """The integral of |f|."""
    is_proved: bool
    """True unless f is a Python function somewhere, for which nothing can be bounded."""
    poles: Poles
    resample: Callable[[], "Samples"] | None
    """A function that samples f thoroughly, or None if these samples are thorough already."""

    @functools.cached_property
    @timed("setup")
    def thorough(self) -> "Samples":
        """Samples on many more cells. An enclosure of many digits may need their smaller error."""
        return self.resample() if self.resample else self

    @functools.cached_property
    def sizes(self) -> Array:
        """The size of each cell."""
        return self.cells.sizes()

    @functools.cached_property
    def squared_norm(self) -> float:
        """The integral of f²."""
        weights = sampling_rule(self.cells.corners.shape[1])[1]
        return float(np.einsum("cp,cp,p,c", self.values, self.values, weights, self.sizes))

    @property
    def is_smooth(self) -> bool:
        """True if interval arithmetic proves that f has no jump and no pole."""
        is_resolved = self.sampling_error.sum() <= NEGLIGIBLE * self.mass
        return self.is_proved and not self.poles.anywhere and bool(is_resolved)


@functools.cache
def sampling_rule(corners: int) -> Rule:
    """Return the rule on each cell. It has degree 5 or more, and other points than any mesh has."""
    if corners == 4:
        return conical_rule(corners, 3)
    s, w = np.polynomial.legendre.leggauss(4)
    s, w = (s + 1) / 2, w / 2
    if corners == 2:
        return np.column_stack([1 - s, s]), w
    a, b = s.repeat(4), np.outer(1 - s, s).ravel()
    return np.column_stack([a, b, 1 - a - b]), np.outer(2 * w * (1 - s), w).ravel()


def starting_cells(every: Cells, mask: Array, fewest: int = FEWEST_CELLS) -> Cells:
    """Return the cells of the mask, halved as often as `every` must be to number `fewest`."""
    cells, count = every.take(mask), len(mask)
    while count < fewest:
        cells, count = cells.halved(), count * cells.children_per_cell
    return cells


def sample(f: Function, first: Cells, pieces: list[Piece], *, thorough: bool = False) -> Samples:
    """Sample f on these pieces of the `first` mesh's cells."""
    cells, remainder = _adaptive_cells(first, pieces, thorough=thorough)
    values = _values(f, cells, remainder == math.inf)
    weights, sizes = sampling_rule(cells.corners.shape[1])[1], cells.sizes()
    largest = np.abs(values).max(axis=1)

    # Rounding may put a pole just outside its cell. The samples then still differ at the last size.
    is_smallest = ~cells.divisible(remainder)
    is_steep = np.ptp(values, axis=1) > STEEP * largest
    has_pole = (remainder == math.inf) | (is_smallest & is_steep & (remainder > 0))
    is_isolated = has_pole & is_smallest
    distance = _distance_to(cells, is_isolated)

    # Intervals bound nothing at a pole. Along a line, the spread of the samples stands in for them.
    means = np.einsum("cp,p", values, weights)
    spread = np.einsum("cp,p", np.abs(values - means[:, None]), weights)
    error = np.where(distance < AROUND_A_POLE, 0.0, np.where(has_pole, spread, remainder) * sizes)

    undetected = error * (has_pole | (remainder > OVERESTIMATE * largest))
    # Intervals are wide in the graded cells around a pole, where every mesh is graded as well.
    pole_extent = cells.extents()[is_isolated].max(initial=1e-300)
    undetected[(distance * pole_extent < GRADED * cells.extents()) & ~has_pole] = 0.0
    if cells.corners.shape[2] == 3:
        undetected[_is_explained(cells, largest, remainder, has_pole, undetected > 0)] = 0.0

    mass = float(np.einsum("cp,p,c", np.abs(values), weights, sizes))
    on_a_line = has_pole & (distance >= AROUND_A_POLE)
    near, far = (largest[_within(distance, shell)].max(initial=0) for shell in (NEAR, FAR))
    squares = np.einsum("cp,cp,p,c->c", values, values, weights, sizes)
    inner, outer = (squares[_within(distance, shell)].sum() for shell in (INNER_SHELL, OUTER_SHELL))
    is_inside = _is_off_the_vertices(cells.take(is_isolated), first).any() and near > GROWTH * far
    poles = Poles(
        anywhere=bool(has_pole.any()),
        along_a_line=bool(error[on_a_line].sum() > NEGLIGIBLE * mass),
        off_the_vertices=bool(on_a_line.any() or is_inside),
        not_in_l2=bool(inner > NOT_IN_L2 * outer),
    )
    is_proved = all(piece.enclosure for piece in pieces)
    resample = None if thorough else functools.partial(sample, f, first, pieces, thorough=True)
    return Samples(cells, values, error, undetected, f, mass, is_proved, poles, resample)


def _adaptive_cells(first: Cells, pieces: list[Piece], *, thorough: bool) -> tuple[Cells, Array]:
    """Return the cells to sample, and the interval remainder on each."""
    parts, remainders = [], []
    for mask, enclosure in pieces:
        if enclosure:
            cells, remainder = subdivided(enclosure, starting_cells(first, mask), thorough=thorough)
        else:
            cells = starting_cells(first, mask, FEWEST_CELLS_WITHOUT_INTERVALS)
            remainder = np.zeros(len(cells.depth))
        is_needed = (cells.depth > 0) | (remainder > 0)
        parts.append(cells.take(is_needed))
        remainders.append(remainder[is_needed])
    return joined(parts), np.concatenate(remainders)


def _values(f: Function, cells: Cells, may_have_pole: Array) -> Array:
    """Evaluate f on each cell. If a point hits a pole, the cells with poles nearby get zeros."""
    points = sampling_rule(cells.corners.shape[1])[0]
    x = np.einsum("pk,cki->icp", points, cells.corners, order="C")
    values, count = np.zeros(x.shape[1:]), len(may_have_pole)
    blocks = np.array_split(np.arange(count), count // CELLS_IN_A_BLOCK + 1) if count else []
    with np.errstate(all="ignore"):
        for block in blocks:
            try:
                values[block] = f(x.take(block, axis=1), cells.origin[block])
            except (InputError, ConvergenceError):
                if len(rest := block[~may_have_pole[block]]):
                    values[rest] = f(x.take(rest, axis=1), cells.origin[rest])
    return values


def _is_explained(
    cells: Cells, largest: Array, remainder: Array, has_pole: Array, among: Array
) -> Array:
    """Return a mask of the cells whose remainder a neighbour's jump or a nearby pole explains.

    In three dimensions the budget of cells runs out long before they are small along a surface or
    a line, so such cells keep a large remainder without holding a feature of their own.
    """
    result = np.zeros(len(largest), bool)
    if not len(rows := np.flatnonzero(among & ~has_pole)):
        return result
    from scipy.spatial import KDTree

    centres, extents = cells.corners.mean(axis=1), cells.extents()[rows]
    distance, near = KDTree(centres).query(centres[rows], min(NEIGHBOURS, len(centres)))
    shown = (largest[near] * (distance < 2 * extents[:, None])).max(axis=1)
    result[rows] = remainder[rows] <= OVERESTIMATE * shown
    if has_pole.any():
        result[rows] |= KDTree(centres[has_pole]).query(centres[rows])[0] < GRADED * extents
    return result


def _distance_to(cells: Cells, poles: Array) -> Array:
    """Return each cell's distance from the nearest of the cells `poles`, in that one's extents."""
    centres, extents = cells.corners.mean(axis=1), cells.extents()
    distance = np.full(len(centres), math.inf)
    for pole in np.flatnonzero(poles):
        if distance[pole] > SAME_POLE:
            apart = np.linalg.norm(centres - centres[pole], axis=1)
            distance = np.minimum(distance, apart / extents[pole])
    return distance


def _within(distance: Array, shell: tuple[int, int]) -> Array:
    return (distance >= shell[0]) & (distance < shell[1])


def _is_off_the_vertices(cells: Cells, first: Cells) -> Array:
    to_vertices = np.abs(first.corners[cells.origin] - cells.corners[:, :1]).max(axis=2)
    return to_vertices.min(axis=1) > AROUND_A_POLE * cells.extents()
