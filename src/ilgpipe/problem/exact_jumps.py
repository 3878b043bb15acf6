"""Whether `exact` or its flux jumps across a line or a surface.

Its source would then hold a source there, which differentiating the formula does not give.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.expressions.cells import Cells, subdivided
from ilgpipe.expressions.derivatives import derivative_names
from ilgpipe.expressions.trees import Tree
from ilgpipe.mesh.facets import directed_facets, neighbours, sorted_corners
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.survey import first_cells, from_exact
from ilgpipe.simplices import geometry
from ilgpipe.timing import timed

SWITCHES = {"where", "abs", "sign", "min", "max", "atan2", "atan", "phi", "pow"}
# A jump keeps this share of its size while the two points close in by a factor of 10⁴.
PERSISTS = 0.8
MOST_CELLS = 500
# Barycentric points that no symmetry favours, by dimension.
ON_FACETS: dict[int, list[tuple[float, ...]]] = {
    2: [(0.887, 0.113), (0.469, 0.531), (0.123, 0.877)],
    3: [(0.771, 0.113, 0.116), (0.142, 0.531, 0.327), (0.123, 0.098, 0.779)],
}
IN_CELLS = {2: (0.23, 0.31, 0.46), 3: (0.17, 0.23, 0.31, 0.29)}

Probe = tuple[Array, Array]
"""Two points, as (2, n, d), and their regions, as (2, n)."""


@functools.lru_cache(maxsize=8)
@timed("setup")
def jump_of_exact(problem: Problem) -> str | None:
    """In words, with a place where it jumps."""
    if problem.exact is None:
        return None
    with np.errstate(all="ignore"):
        try:
            for wide, narrow in _probes(problem):
                (before, _), (after, sizes) = _jumps(problem, *wide), _jumps(problem, *narrow)
                jumps = (after > 1e-5 * sizes) & (after > PERSISTS * before)
                for row, what in enumerate(("'exact'", "the flux of 'exact'")):
                    if jumps[row].any():
                        point = narrow[0][0, np.argmax(after[row] * jumps[row])].round(6) + 0.0
                        return f"{what} jumps at {geometry.place(point)}, so it is not the solution"
        except (InputError, ConvergenceError):
            return "the flux of 'exact' is not finite everywhere, so it may not be the solution"
    return None


def _probes(problem: Problem) -> Iterator[tuple[Probe, Probe]]:
    assert problem.exact
    mesh, switches = problem.mesh, _switches(problem.exact.tree)
    cells, corners = sorted_corners(mesh.cells), mesh.dimension + 1
    rows = np.array(neighbours(cells))
    regions = mesh.regions[rows // corners]
    if (chosen := (regions[0] != regions[1]) | switches).any():
        rows, regions = rows[0, chosen], regions[:, chosen]
        facets = mesh.corners(directed_facets(cells)[rows])
        # Out of the first neighbour, and as long as the facet is wide.
        normals = geometry.normals(facets) * geometry.diameters(facets) / geometry.sizes(facets)
        normals *= np.sign(geometry.signed_sizes(mesh.corners(cells[rows // corners])))
        inwards = np.array([-normals.T, normals.T])
        for shares in ON_FACETS[mesh.dimension]:
            on_facet = np.einsum("k,ikf->fi", shares, facets)
            yield (on_facet + 1e-4 * inwards, regions), (on_facet + 1e-8 * inwards, regions)
    if switches:
        yield from _inside_elements(problem)


def _inside_elements(problem: Problem) -> Iterator[tuple[Probe, Probe]]:
    """Bisects the sides of the cells on which the formula may switch."""
    assert problem.exact
    mesh, d = problem.mesh, problem.mesh.dimension
    tree = ("add", problem.exact.tree, *derivative_names(d)[:d])
    if not (enclosure := from_exact(problem, 0, tree)):
        return
    every, everywhere = Cells.of(mesh.points[mesh.cells], mesh.kinds), np.ones(mesh.elements, bool)
    cells, remainder = subdivided(enclosure, first_cells(every, everywhere))
    # The wildest, and an even sample of the others.
    order = np.argsort(-remainder, kind="stable")[: np.count_nonzero(remainder)]
    if not len(order):
        return
    cells = cells.take(np.union1d(order[:MOST_CELLS], order[:: len(order) // MOST_CELLS + 1]))
    corners = cells.corners + 1e-3 * (cells.corners.mean(axis=1, keepdims=True) - cells.corners)
    ends = np.array([corners.reshape(-1, d), np.roll(corners, 1, axis=1).reshape(-1, d)])
    regions = np.broadcast_to(mesh.regions[cells.origin].repeat(d + 1), ends.shape[:2])
    stages = []
    for _ in range(2):
        for _ in range(13):
            left, right = np.array([ends[0], ends.mean(axis=0)]), ends.copy()
            right[0] = left[1]
            (first, sizes), (second, _) = (_jumps(problem, half, regions) for half in (left, right))
            ends = np.where((((first - second) / sizes).sum(axis=0) > 0)[:, None], left, right)
        stages.append((ends, regions))
    yield stages[0], stages[1]


def _jumps(problem: Problem, points: Array, regions: Array) -> tuple[Array, Array]:
    """The changes of u and of the flux along each segment, and the sizes to judge them by."""
    assert problem.exact
    at = np.ascontiguousarray(points.reshape(-1, points.shape[2]).T)
    u = problem.exact(*at).reshape(2, -1)
    flux = problem.exact_flux(at, regions.ravel()).reshape(len(at), 2, -1)
    along = points[1] - points[0]
    across = np.einsum("in,ni->n", flux[:, 1] - flux[:, 0], along) / np.linalg.norm(along, axis=1)
    size, (least_u, least_flux) = np.abs(flux).max(axis=(0, 1)), _typical(problem)
    sizes = np.array([np.full(len(size), np.ptp(u) + least_u), size + least_flux]) + 1e-300
    return np.nan_to_num(np.abs([u[1] - u[0], across])), sizes


@functools.lru_cache(maxsize=8)
def _typical(problem: Problem) -> tuple[float, float]:
    """Sizes of u and of its flux against which rounding is small."""
    assert problem.exact
    mesh = problem.mesh
    at = np.einsum("k,cki->ic", IN_CELLS[mesh.dimension], mesh.points[mesh.cells], order="C")
    u, flux = problem.exact(*at), problem.exact_flux(at, mesh.regions)
    return float(np.ptp(u) + 1e-6 * np.abs(u).max()), 1e-2 * float(np.abs(flux).mean())


def _switches(tree: Tree) -> bool:
    """Whether the formula may fail to be smooth along a line, as √(x²) does."""
    if not isinstance(tree, tuple):
        return tree in SWITCHES
    is_polynomial = tree[0] == "pow" and not isinstance(tree[2], str | tuple) and tree[2] % 1 == 0
    return (tree[0] in SWITCHES and not is_polynomial) or any(map(_switches, tree[1:]))
