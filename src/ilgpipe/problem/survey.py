"""The data, sampled on cells so small that interval arithmetic shows what can hide between them.

The cells are nested with every refined mesh. So they tell what that mesh's quadrature misses.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.expressions.cells import Cells, joined, subdivided
from ilgpipe.expressions.derivatives import derivative_names, manufactured
from ilgpipe.expressions.fields import Field
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.expressions.trees import Tree
from ilgpipe.materials.varying import Varying
from ilgpipe.problem.problem import BoundaryCondition, Problem
from ilgpipe.simplices.rules import Rule, conical_rule
from ilgpipe.timing import timed

# The fewest cells for an expression, and for a callable, which can only be sampled.
FEWEST, FEWEST_SAMPLED = 512, 4096
# Cells within this many of its own cell's diameters from an isolated pole count as that point.
AROUND_A_POLE = 16
# Those within this many of their own diameters are graded towards it.
GRADED = 64
# About as many tetrahedra as touch one.
NEIGHBOURS = 64

Data = Callable[[Array, Array], Array]
"""f(at, cells): `at` is (axes, cells, points), and `cells` has their numbers in the first mesh."""


@functools.cache
def rule(corners: int) -> Rule:
    """Of degree 5 or more, and with other points than any mesh has."""
    if corners == 4:
        return conical_rule(corners, 3)
    s, w = np.polynomial.legendre.leggauss(4)
    s, w = (s + 1) / 2, w / 2
    if corners == 2:
        return np.column_stack([1 - s, s]), w
    a, b = s.repeat(4), np.outer(1 - s, s).ravel()
    return np.column_stack([a, b, 1 - a - b]), np.outer(2 * w * (1 - s), w).ravel()


@dataclass(frozen=True)
class Samples:
    """One datum. It leaves out the cells of a fine first mesh on which nothing can hide."""

    cells: Cells
    values: Array
    """At the points of `rule` on each cell."""
    hidden: Array
    """For each cell, a bound on the integral of |f − a tame function|. Beside a pole, a guess."""
    unseen: Array
    """The same where the samples show nothing of that size, and else 0."""
    function: Data
    mass: float
    """∫ |f|."""
    is_proved: bool
    """False for a callable."""
    has_pole: bool
    has_line_pole: bool
    has_inner_pole: bool
    """Off the first mesh's vertices."""
    has_strong_pole: bool
    """One that is not in L²."""
    again: Callable[[], "Samples | None"] | None
    """None if it is thorough already."""

    @functools.cached_property
    @timed("setup")
    def thorough(self) -> "Samples":
        """With more cells, which leave less to hide. An enclosure of many digits may need that."""
        return (self.again() if self.again else None) or self

    @functools.cached_property
    def sizes(self) -> Array:
        return self.cells.sizes()

    @functools.cached_property
    def squared_norm(self) -> float:
        weights = rule(self.cells.corners.shape[1])[1]
        return float(np.einsum("cp,cp,p,c", self.values, self.values, weights, self.sizes))


class Survey(NamedTuple):
    """None stands for constants."""

    source: Samples | None
    neumann: Samples | None
    dirichlet: Samples | None


@functools.lru_cache(maxsize=8)  # every mesh asks
@timed("setup")
def survey(problem: Problem) -> Survey:
    mesh = problem.mesh
    cells = Cells.of(mesh.points[mesh.cells], mesh.kinds)
    facets = Cells.of(mesh.points[mesh.boundary])

    def source(at: Array, origins: Array) -> Array:
        return problem.data(at, mesh.regions[origins])[0]

    on_boundary = problem.boundary_data
    return Survey(
        _sampled(source, cells, list(_sources(problem))),
        _sampled(on_boundary, facets, list(_conditions(problem, dirichlet=False))),
        _sampled(on_boundary, facets, list(_conditions(problem, dirichlet=True))),
    )


Piece = tuple[Array, Enclosure | None]
"""A mask of the first mesh's cells, and the datum's enclosure there unless it is a callable."""


def _sources(problem: Problem) -> Iterator[Piece]:
    for part, inside in enumerate(problem.mesh.regions == k for k in range(len(problem.materials))):
        if problem.exact:
            yield inside, from_exact(problem, part, "source")
        elif problem.sources[part].constant is None:
            yield inside, _enclosure(problem.sources[part])


def _conditions(problem: Problem, *, dirichlet: bool) -> Iterator[Piece]:
    mesh, beside = problem.mesh, problem.mesh.boundary_regions()
    parts_by_condition: dict[BoundaryCondition, list[int]] = {}
    for part, condition in enumerate(problem.conditions):
        if condition.is_dirichlet == dirichlet and condition.constant is None:
            parts_by_condition.setdefault(condition, []).append(part)
    for condition, parts in parts_by_condition.items():
        facets, data, robin = np.isin(mesh.boundary_parts, parts), condition.data, condition.robin
        if data is None:
            flux = ("mul", "mu", ("add", *derivative_names(mesh.dimension)[: mesh.dimension]))
            for region in np.unique(beside[facets]):
                yield facets & (beside == region), from_exact(problem, region, flux)
        elif robin and data.tree is not None and robin.tree is not None:
            yield facets, Enclosure(("mul", robin.tree, data.tree), {}, mesh.dimension)
        else:
            yield facets, None if robin else _enclosure(data)


class Coefficients(NamedTuple):
    """None stands for constants."""

    law: Samples | None
    """Of log μ at the t of 1."""
    reaction: Samples | None
    robin: Samples | None


@functools.lru_cache(maxsize=8)
@timed("setup")
def coefficients(problem: Problem) -> Coefficients:
    mesh, d = problem.mesh, problem.mesh.dimension
    if not (problem.law_varies or problem.has_reaction or problem.has_robin):
        return Coefficients(None, None, None)

    def law(at: Array, origins: Array) -> Array:
        return np.log(problem.law(mesh.regions[origins], at).mu(np.ones(at.shape[1:])))

    def robin(at: Array, origins: Array) -> Array:
        values = np.zeros(at.shape[1:])
        for part, condition in enumerate(problem.conditions):
            if condition.robin and (rows := mesh.boundary_parts[origins] == part).any():
                values[rows] = condition.robin(*at[:, rows])
        return values

    laws: list[Piece] = [
        (
            mesh.regions == k,
            None if each.tree is None else Enclosure(("log", each.tree), {"t": 1.0}, d),
        )
        for k, each in enumerate(problem.materials)
        if isinstance(each, Varying)
    ]
    reactions = [
        (mesh.regions == k, _enclosure(c))
        for k, c in enumerate(problem.reactions)
        if c.constant is None
    ]
    robins = [
        (mesh.boundary_parts == k, _enclosure(each.robin))
        for k, each in enumerate(problem.conditions)
        if each.robin and each.robin.constant is None
    ]
    cells = Cells.of(mesh.points[mesh.cells], mesh.kinds)
    return Coefficients(
        _sampled(law, cells, laws),
        _sampled(lambda at, origins: problem.reaction(at, mesh.regions[origins]), cells, reactions),
        _sampled(robin, Cells.of(mesh.points[mesh.boundary]), robins),
    )


def _enclosure(field: Field) -> Enclosure | None:
    return None if field.tree is None else Enclosure(field.tree, {}, len(field.axes))


def from_exact(problem: Problem, region: int, tree: Tree) -> Enclosure | None:
    """For a tree in the names that `manufactured` defines."""
    assert problem.exact
    u, mu = problem.exact.tree, problem.materials[region].tree
    d = problem.mesh.dimension
    return None if u is None or mu is None else Enclosure(tree, manufactured(u, mu, d), d)


def first_cells(every: Cells, inside: Array, fewest: int = FEWEST) -> Cells:
    """Those `inside`, halved as often as all of them need to be to number `fewest`."""
    cells, count = every.take(inside), len(inside)
    while count < fewest:
        cells, count = cells.halved(), count * cells.brood
    return cells


def _sampled(f: Data, first: Cells, pieces: list[Piece], thorough: bool = False) -> Samples | None:
    if not pieces:
        return None
    corners, parts, remainders = first.corners, [], []
    for inside, enclosure in pieces:
        cells = first_cells(first, inside, FEWEST if enclosure else FEWEST_SAMPLED)
        remainder = np.zeros(len(cells.depth))
        if enclosure:
            cells, remainder = subdivided(enclosure, cells, thorough=thorough)
        needed = (cells.depth > 0) | (remainder > 0)
        parts.append(cells.take(needed))
        remainders.append(remainder[needed])
    cells, remainder = joined(parts), np.concatenate(remainders)
    values = _values(f, cells, remainder == math.inf)
    weights, sizes = rule(corners.shape[1])[1], cells.sizes()

    # Rounding may put a pole just outside its cell. The samples then still differ at the last size.
    is_smallest = ~cells.divisible(remainder)
    is_steep = np.ptp(values, axis=1) > 0.01 * np.abs(values).max(axis=1)
    poles = (remainder == math.inf) | (is_smallest & is_steep & (remainder > 0))
    isolated = poles & is_smallest
    distance = _distance_to(cells, isolated)
    # What the samples show of a pole along a line must stand for what they miss.
    rough = np.einsum("cp,p", np.abs(values - np.einsum("cp,p", values, weights)[:, None]), weights)
    hidden = np.where(distance < AROUND_A_POLE, 0.0, np.where(poles, rough, remainder) * sizes)
    unseen = hidden * (poles | (remainder > 8 * np.abs(values).max(axis=1)))
    # Intervals are wide in the graded cells around a pole, where every mesh is graded as well.
    graded = distance * cells.extents()[isolated].max(initial=1e-300) < GRADED * cells.extents()
    unseen[graded & ~poles] = 0.0
    if corners.shape[2] == 3:
        unseen[_is_explained(cells, np.abs(values).max(axis=1), remainder, poles, unseen > 0)] = 0.0
    on_a_line = poles & (distance >= AROUND_A_POLE)

    squares = np.einsum("cp,cp,p,c->c", values, values, weights, sizes)
    inner, outer = (squares[(distance >= k) & (distance < 16 * k)].sum() for k in (2, 32))
    to_vertex = np.abs(corners[cells.origin[isolated]] - cells.corners[isolated, :1]).max(axis=2)
    near, far = (
        np.abs(values[(distance >= k) & (distance < 4 + 16 * k)]).max(initial=0) for k in (0, 16)
    )
    is_inner = to_vertex.min(axis=1) > AROUND_A_POLE * cells.extents()[isolated]
    mass = np.einsum("cp,p,c", np.abs(values), weights, sizes)
    return Samples(
        cells, values, hidden, unseen, f, float(mass),
        is_proved=all(enclosure for _, enclosure in pieces),
        has_pole=bool(poles.any()),
        has_line_pole=bool(hidden[on_a_line].sum() > 1e-6 * mass),
        # At 0/0 the intervals are unbounded too, but the values do not grow.
        has_inner_pole=bool(on_a_line.any() or (is_inner.any() and near > 1.1 * far)),
        has_strong_pole=bool(inner > 0.8 * outer),
        again=None if thorough else functools.partial(_sampled, f, first, pieces, thorough=True),
    )  # fmt: skip


def _values(f: Data, cells: Cells, poles: Array) -> Array:
    at = np.einsum("pk,cki->icp", rule(cells.corners.shape[1])[0], cells.corners, order="C")
    values, count = np.zeros(at.shape[1:]), len(poles)
    with np.errstate(all="ignore"):
        for block in np.array_split(np.arange(count), count // 1024 + 1) if count else []:
            try:
                values[block] = f(at.take(block, axis=1), cells.origin[block])
            except (InputError, ConvergenceError):  # a point may have hit a pole
                if len(rest := block[~poles[block]]):
                    values[rest] = f(at.take(rest, axis=1), cells.origin[rest])
    return values


def _is_explained(cells: Cells, seen: Array, remainder: Array, poles: Array, among: Array) -> Array:
    """In space the cells run out long before they are small along a surface or a line.

    So what they may hide is put down to a jump that a neighbour shows, or to a pole nearby.
    """
    result = np.zeros(len(seen), bool)
    if not len(rows := np.flatnonzero(among & ~poles)):
        return result
    from scipy.spatial import KDTree

    centres, extents = cells.corners.mean(axis=1), cells.extents()[rows]
    distance, near = KDTree(centres).query(centres[rows], min(NEIGHBOURS, len(centres)))
    shown = (seen[near] * (distance < 2 * extents[:, None])).max(axis=1)
    result[rows] = remainder[rows] <= 8 * shown
    if poles.any():
        result[rows] |= KDTree(centres[poles]).query(centres[rows])[0] < GRADED * extents
    return result


def _distance_to(cells: Cells, poles: Array) -> Array:
    """From each cell to the nearest of these, in units of that one's extent."""
    centres, extents = cells.corners.mean(axis=1), cells.extents()
    distance = np.full(len(centres), math.inf)
    for pole in np.flatnonzero(poles):
        if distance[pole] > 3:  # or it is the same point
            apart = np.linalg.norm(centres - centres[pole], axis=1)
            distance = np.minimum(distance, apart / extents[pole])
    return distance
