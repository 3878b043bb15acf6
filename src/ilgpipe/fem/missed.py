"""What one mesh's quadrature misses of the data, by the survey's finer samples."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.problem.survey import Samples, rule
from ilgpipe.simplices import geometry
from ilgpipe.simplices.rules import Rule

# Monomials are far better conditioned around this barycentric coordinate.
CENTRE = 1 / 3
# The sums for each host, after its four moments.
ABSOLUTE, LARGEST, SIZE, SUM, SQUARE, COLUMNS = range(4, 10)
# By the number of corners, a point of a cell that lies on no side of its descendants.
INSIDE = {2: [0.47, 0.53], 3: [0.31, 0.33, 0.36], 4: [0.211, 0.239, 0.263, 0.287]}


@dataclass(frozen=True)
class Missed:
    """For the elements or boundary facets `hosts`, with d = f − the polynomial that they see."""

    hosts: Array
    vertices: Array
    centres: Array
    diameters: Array
    absolute: Array
    """∫ |d|, and what may hide unseen."""
    largest: Array
    """max |d|."""
    moments: Array
    """∫ d v for the hat function of each of `vertices`."""
    spread: Array
    """‖f − its mean‖², or 0 where the host is finer than the survey."""
    hidden: Array
    """A bound on what the survey's own samples miss."""
    unseen: Array
    samples: Samples
    by_another: Callable[[Rule, int], "Missed | None"]
    """The same hosts, for another rule and the degree that it determines."""

    @property
    def is_in_l2(self) -> bool:
        return not self.samples.has_strong_pole

    @property
    def mass(self) -> float:
        """∫ |f| over all of the survey's cells."""
        return self.samples.mass

    @property
    def squares(self) -> Array:
        """The squared dual norm of a load of the size `absolute` on each host."""
        return self.absolute**2 / self.diameters ** (self.centres.shape[1] - 2)

    def coherent(self) -> float:
        """Roughly the dual norm of d. Errors of one sign add up on every scale, others cancel."""
        if self.centres.shape[1] == 3:
            return self._in_space(self.moments.sum(axis=1)) + self._in_space(self.unseen)
        # In the plane each octave around a point load adds ln 2/2π to its squared norm.
        means = self.moments.sum(axis=1)
        total = sum((np.bincount(box, means) ** 2).sum() for box, _ in self._octaves())
        return float(np.sqrt(total * np.log(2) / (2 * np.pi)) + self.unseen.sum())

    def _in_space(self, loads: Array) -> float:
        """There an octave adds 1/8π over its length, down to the size of the load's host."""
        total = (loads**2 / self.diameters).sum()
        for box, side in self._octaves():
            small = (self.diameters <= side) & (loads != 0)
            sums = np.bincount(np.unique(box[small], return_inverse=True)[1], loads[small])
            total += (sums**2).sum() / side
        return float(np.sqrt(total / (8 * np.pi)))

    def _octaves(self) -> Iterator[tuple[Array, float]]:
        """Ever finer grids of boxes: the box of each host, and their side."""
        extent = np.ptp(self.centres, axis=0).max() or 1.0
        places = (self.centres - self.centres.min(axis=0)) / extent * 0.999
        for boxes in 2 ** np.arange(1, 10):
            yield (places * boxes).astype(int) @ boxes ** np.arange(places.shape[1]), extent / boxes


def in_cells(samples: Samples, mesh: Triangulation, seen: Rule, degree: int) -> Missed | None:
    """`seen` is the mesh's rule, which determines a polynomial of this degree."""
    hosts = Locator(mesh.points, mesh.cells)(_inside(samples))
    return _missed(samples, hosts, mesh.points, mesh.cells, seen, degree)


def on_facets(samples: Samples, mesh: Triangulation, seen: Rule, degree: int) -> Missed | None:
    """The same for the boundary. Rounding puts a point into the flat cell on either side of it."""
    facets, count = mesh.corners(mesh.boundary), len(mesh.boundary)
    height = 1e-3 * geometry.normals(facets) * geometry.diameters(facets) / geometry.sizes(facets)
    tips = (facets.mean(axis=1) + height * np.array([1, -1])[:, None, None]).transpose(2, 0, 1)
    cells = np.column_stack([mesh.boundary.repeat(2, axis=0), mesh.vertices + np.arange(2 * count)])
    locator = Locator(np.vstack([mesh.points, tips.reshape(2 * count, -1)]), cells.astype(np.int32))
    return _missed(
        samples, locator(_inside(samples)) // 2, mesh.points, mesh.boundary, seen, degree
    )


def _inside(samples: Samples) -> Array:
    corners = samples.cells.corners
    return np.einsum("k,cki->ci", INSIDE[corners.shape[1]], corners)


def _missed(
    samples: Samples, hosts: Array, points: Array, simplices: Array, seen: Rule, degree: int
) -> Missed | None:
    cells, count = samples.cells, simplices.shape[1]
    share = samples.sizes / geometry.sizes(geometry.corners_of(points, simplices[hosts]))
    is_finer = (share < 1.5) & (hosts >= 0)
    kept = np.flatnonzero(is_finer | ((samples.hidden > 0) & (hosts >= 0)))
    if not len(kept):
        return None
    unique, first, host = np.unique(hosts[kept], return_index=True, return_inverse=True)
    vertices, powers = np.sort(simplices[unique]), _powers(count, degree)
    corners, finer, within = points[vertices], kept[is_finer[kept]], host[is_finer[kept]]
    coefficients = np.zeros((len(unique), len(powers)))
    slopes = np.zeros((len(unique), 3, points.shape[1]))
    if len(coarse := np.unique(within)):
        at = np.einsum("pk,cki->icp", seen[0], corners[coarse], order="C")
        monomials = ((seen[0][:, None, 1:] - CENTRE) ** powers[:, : count - 1]).prod(axis=2)
        roots = np.sqrt(seen[1])
        fit = np.linalg.pinv(monomials * roots[:, None]) * roots
        given = samples.function(at, cells.origin[kept[first[coarse]]])
        coefficients[coarse] = np.einsum("mp,cp->cm", fit, given)
        slopes[coarse, : count - 1] = geometry.slopes(corners[coarse].T).transpose(2, 0, 1)

    sums = np.zeros((len(unique), COLUMNS))
    _compare(
        finer.astype(np.int32), within.astype(np.int32), np.ascontiguousarray(cells.corners),
        samples.values, samples.sizes, *rule(count), corners, slopes,
        coefficients, powers, np.empty((4, 3)), np.ones((degree + 1, 3)), sums,
    )  # fmt: skip
    # On a host that is finer than its cell, the mesh's own points are the better witnesses.
    unseen = np.bincount(host, (samples.unseen / np.maximum(share, 1) ** 2)[kept])
    spread = sums[:, SQUARE] - sums[:, SUM] ** 2 / (sums[:, SIZE] + 1e-300)
    return Missed(
        unique, vertices, corners.mean(axis=1), geometry.diameters(corners.T),
        sums[:, ABSOLUTE] + unseen, sums[:, LARGEST], sums[:, :count], np.maximum(spread, 0),
        np.bincount(host, samples.hidden[kept]), unseen, samples,
        functools.partial(_missed, samples, hosts, points, simplices),
    )  # fmt: skip


@functools.cache
def _powers(corners: int, degree: int) -> Ints2:
    """Of three barycentric coordinates after the first, in the monomials up to this degree."""
    every = itertools.product(*(range(degree + 1 if k < corners else 1) for k in (1, 2, 3)))
    return np.array([powers for powers in every if sum(powers) <= degree], np.int32)


@kernel
def _compare(
    cells: Ints, hosts: Ints, corners: Floats3, values: Floats2, sizes: Floats,
    points: Floats2, weights: Floats, host_corners: Floats3, slopes: Floats3,
    coefficients: Floats2, powers: Ints2, local: Floats2, raised: Floats2, sums: Floats2,
) -> None:  # fmt: skip
    """Adds each cell's samples, less its host's polynomial, to the host's sums."""
    for index in range(len(cells)):
        cell, host = cells[index], hosts[index]
        for k in range(points.shape[1]):
            for j in range(3):
                local[k, j] = 0.0
                for i in range(corners.shape[2]):
                    offset = corners[cell, k, i] - host_corners[host, 0, i]
                    local[k, j] += slopes[host, j, i] * offset
        for p in range(len(weights)):
            a = b = c = 0.0
            for k in range(points.shape[1]):
                share = points[p, k]
                a, b, c = a + share * local[k, 0], b + share * local[k, 1], c + share * local[k, 2]
            for k in range(1, len(raised)):
                raised[k, 0] = raised[k - 1, 0] * (a - CENTRE)
                raised[k, 1] = raised[k - 1, 1] * (b - CENTRE)
                raised[k, 2] = raised[k - 1, 2] * (c - CENTRE)
            d = values[cell, p]
            for m in range(len(powers)):
                monomial = raised[powers[m, 0], 0] * raised[powers[m, 1], 1]
                d -= coefficients[host, m] * monomial * raised[powers[m, 2], 2]
            weight, offset = weights[p] * sizes[cell], values[cell, p] - coefficients[host, 0]
            sums[host, 0] += weight * d * (1 - a - b - c)
            sums[host, 1] += weight * d * a
            sums[host, 2] += weight * d * b
            sums[host, 3] += weight * d * c
            sums[host, ABSOLUTE] += weight * abs(d)
            sums[host, LARGEST] = max(sums[host, LARGEST], abs(d))
            sums[host, SIZE] += weight
            sums[host, SUM] += weight * offset
            sums[host, SQUARE] += weight * offset * offset
