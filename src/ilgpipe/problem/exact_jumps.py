"""Finds out whether the exact solution or its flux jumps across a line or a surface.

The source would then have a part that is concentrated there, which differentiating the formula
does not give. A jump is a difference between two points that stays as the points close in.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.expressions.cells import Cells, subdivided
from ilgpipe.expressions.derivatives import derivative_names
from ilgpipe.expressions.trees import Tree
from ilgpipe.mesh.facets import directed_facets, neighbours, sorted_corners
from ilgpipe.mesh.points import Points
from ilgpipe.oscillation.sampling import starting_cells
from ilgpipe.problem.manufactured import Manufactured
from ilgpipe.simplices import geometry
from ilgpipe.timing import timed

# These operations can make a formula fail to be smooth along a line.
SWITCHES = {"where", "abs", "sign", "min", "max", "atan2", "atan", "phi", "pow"}
# Two points lie on either side of a facet, first at the one and then at the other of these
# distances, as shares of the facet's width.
WIDE, NARROW = 1e-4, 1e-8
# Inside a cell, two rounds of this many bisections close in by about the same factor of 10⁴.
BISECTIONS = 13
# A jump keeps this share of its size while the two points close in.
PERSISTS = 0.8
# It must also exceed this share of the size of u or of the flux, which is far above rounding.
LEAST_JUMP = 1e-5
# Where u or its flux is small, it is measured against these shares of the typical sizes.
SHARE_OF_OFFSET, SHARE_OF_MEAN_FLUX = 1e-6, 1e-2
# About twice this many cells are searched for a jump inside the elements.
MOST_CELLS = 500
# Their corners move this share of the way to their centres, to keep clear of the mesh's facets.
SHRINKING = 1e-3
# By dimension, barycentric points on a facet that no symmetry favours.
ON_FACETS: dict[int, list[tuple[float, ...]]] = {
    2: [(0.887, 0.113), (0.469, 0.531), (0.123, 0.877)],
    3: [(0.771, 0.113, 0.116), (0.142, 0.531, 0.327), (0.123, 0.098, 0.779)],
}

Segments = tuple[Array, Array]
"""The two ends of n segments, as (2, n, d), and the regions of those ends, as (2, n)."""


@timed("setup")
def find_jump(exact: Manufactured) -> str | None:
    """Return a sentence that names a place where u* or its flux jumps, or None."""
    with np.errstate(all="ignore"):
        try:
            search = JumpSearch(exact)
            for wide, narrow in search.segments():
                (before, _), (after, sizes) = search.changes(*wide), search.changes(*narrow)
                jumps = (after > LEAST_JUMP * sizes) & (after > PERSISTS * before)
                for row, what in enumerate(("'exact'", "the flux of 'exact'")):
                    if jumps[row].any():
                        point = narrow[0][0, np.argmax(after[row] * jumps[row])].round(6) + 0.0
                        return f"{what} jumps at {geometry.place(point)}, so it is not the solution"
        except (InputError, ConvergenceError):
            return "the flux of 'exact' is not finite everywhere, so it may not be the solution"
    return None


class JumpSearch:
    """Chooses short segments across which u* or its flux may jump, and measures the change."""

    def __init__(self, exact: Manufactured) -> None:
        self._exact, self._mesh = exact, exact.mesh

    def segments(self) -> Iterator[tuple[Segments, Segments]]:
        """Yield pairs of wide and narrow segments, across facets and then inside the elements."""
        mesh, switches = self._mesh, _switches(self._exact.solution.tree)
        cells, corners = sorted_corners(mesh.cells), mesh.dimension + 1
        rows = np.array(neighbours(cells))
        regions = mesh.regions[rows // corners]
        if (chosen := (regions[0] != regions[1]) | switches).any():
            rows, regions = rows[0, chosen], regions[:, chosen]
            facets = mesh.corners(directed_facets(cells)[rows])
            # The normals leave the first neighbour, and are as long as the facet is wide.
            normals = geometry.normals(facets) * geometry.diameters(facets) / geometry.sizes(facets)
            normals *= np.sign(geometry.signed_sizes(mesh.corners(cells[rows // corners])))
            inwards = np.array([-normals.T, normals.T])
            for shares in ON_FACETS[mesh.dimension]:
                on_facet = np.einsum("k,ikf->fi", shares, facets)
                yield (on_facet + WIDE * inwards, regions), (on_facet + NARROW * inwards, regions)
        if switches:
            yield from self._inside_elements()

    def changes(self, ends: Array, regions: Array) -> tuple[Array, Array]:
        """Return the changes of u and of the flux along each segment, and their typical sizes."""
        x = np.ascontiguousarray(ends.reshape(-1, ends.shape[2]).T)
        u = self._exact.solution(*x).reshape(2, -1)
        flux = self._exact.flux(Points.in_cells(x, regions.ravel())).reshape(len(x), 2, -1)
        along = ends[1] - ends[0]
        across = np.einsum("in,ni->n", flux[:, 1] - flux[:, 0], along)
        across /= np.linalg.norm(along, axis=1)
        size, (least_u, least_flux) = np.abs(flux).max(axis=(0, 1)), self._least_sizes
        sizes = np.array([np.full(len(size), np.ptp(u) + least_u), size + least_flux]) + 1e-300
        return np.nan_to_num(np.abs([u[1] - u[0], across])), sizes

    def _inside_elements(self) -> Iterator[tuple[Segments, Segments]]:
        """Bisect the sides of the cells on which interval arithmetic allows a switch."""
        mesh, d = self._mesh, self._mesh.dimension
        tree = ("add", self._exact.solution.tree, *derivative_names(d)[:d])
        if not (enclosure := self._exact.enclosure(tree, 0)):
            return
        every = Cells.of(mesh.points[mesh.cells], mesh.kinds)
        first = starting_cells(every, np.ones(mesh.elements, bool))
        cells, remainder = subdivided(enclosure, first)
        # Take the cells with the largest remainders, and an even sample of the others.
        order = np.argsort(-remainder, kind="stable")[: np.count_nonzero(remainder)]
        if not len(order):
            return
        cells = cells.take(np.union1d(order[:MOST_CELLS], order[:: len(order) // MOST_CELLS + 1]))
        centres = cells.corners.mean(axis=1, keepdims=True)
        corners = cells.corners + SHRINKING * (centres - cells.corners)
        ends = np.array([corners.reshape(-1, d), np.roll(corners, 1, axis=1).reshape(-1, d)])
        regions = np.broadcast_to(mesh.regions[cells.origin].repeat(d + 1), ends.shape[:2])
        wide = self._bisected(ends, regions)
        yield (wide, regions), (self._bisected(wide, regions), regions)

    def _bisected(self, ends: Array, regions: Array) -> Array:
        """Halve each segment again and again, and keep the half with the larger change."""
        for _ in range(BISECTIONS):
            left, right = np.array([ends[0], ends.mean(axis=0)]), ends.copy()
            right[0] = left[1]
            (first, sizes), (second, _) = (self.changes(half, regions) for half in (left, right))
            ends = np.where((((first - second) / sizes).sum(axis=0) > 0)[:, None], left, right)
        return ends

    @cached_property
    def _least_sizes(self) -> tuple[float, float]:
        """Sizes of u and of its flux against which rounding is small."""
        points = self._exact.generic_points()
        u, flux = self._exact.solution(*points.x), self._exact.flux(points)
        least_u = float(np.ptp(u) + SHARE_OF_OFFSET * np.abs(u).max())
        return least_u, SHARE_OF_MEAN_FLUX * float(np.abs(flux).mean())


def _switches(tree: Tree) -> bool:
    """Return whether the formula may fail to be smooth along a line, as √(x²) does."""
    if not isinstance(tree, tuple):
        return tree in SWITCHES
    is_polynomial = tree[0] == "pow" and not isinstance(tree[2], str | tuple) and tree[2] % 1 == 0
    return (tree[0] in SWITCHES and not is_polynomial) or any(map(_switches, tree[1:]))
