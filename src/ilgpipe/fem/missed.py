"""What one mesh's quadrature misses of the data, by the survey's finer samples."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Ints2
from ilgpipe.experiment.survey import Samples, rule
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel

Rule = tuple[Array, Array]
"""Barycentric points, and weights that add up to 1."""

# Monomials are far better conditioned around this barycentric coordinate.
CENTRE = 1 / 3
# The sums for each host, after its three moments.
ABSOLUTE, LARGEST, SIZE, SUM, SQUARE, COLUMNS = range(3, 9)


@dataclass(frozen=True)
class Missed:
    """For the triangles or boundary edges `hosts`, with d = f − the polynomial that they see."""

    hosts: Array
    centres: Array
    absolute: Array
    """∫ |d|, and what may hide unseen."""
    largest: Array
    """max |d|."""
    moments: Array
    """∫ d v for the hat function of each corner."""
    spread: Array
    """‖f − its mean‖², or 0 where the host is finer than the survey."""
    hidden: Array
    """A bound on what the survey's own samples miss."""
    unseen: Array
    is_in_l2: bool
    mass: float
    """∫ |f| over all of the survey's cells."""

    def coherent(self) -> float:
        """Roughly the dual norm of d. Errors of one sign add up on every scale, others cancel."""
        means, extent = self.moments.sum(axis=1), np.ptp(self.centres, axis=0).max() or 1.0
        places = (self.centres - self.centres.min(axis=0)) / extent * 0.999
        total = 0.0
        for boxes in 2 ** np.arange(1, 10):
            i, j = (places * boxes).astype(int).T
            total += (np.bincount(i * boxes + j, means) ** 2).sum()
        # In the plane each octave around a point load adds ln 2/2π to its squared norm.
        return float(np.sqrt(total * np.log(2) / (2 * np.pi)) + self.unseen.sum())


def in_triangles(samples: Samples, mesh: Triangulation, seen: Rule, degree: int) -> Missed | None:
    """`seen` is the mesh's rule, which determines a polynomial of this degree."""
    inside = np.einsum("k,cki->ci", [0.31, 0.33, 0.36], samples.cells.corners)
    hosts = Locator(mesh.points, mesh.triangles)(inside)
    return _missed(samples, hosts, mesh.points, mesh.triangles, seen, degree)


def on_edges(
    samples: Samples, first: Triangulation, mesh: Triangulation, shares: Array
) -> Missed | None:
    """The mesh sees the polynomial through its values at these `shares` of each edge."""

    def reached(triangulation: Triangulation) -> Array:
        """Halves take their parent's place in the list, so this length tells where a point is."""
        ends = triangulation.points[triangulation.boundary]
        return np.append(0.0, np.cumsum(np.hypot(*(ends[:, 1] - ends[:, 0]).T)))

    cells = samples.cells
    offset = cells.corners.mean(axis=1) - first.points[first.boundary[cells.origin, 0]]
    hosts = np.searchsorted(reached(mesh)[1:-1], reached(first)[cells.origin] + np.hypot(*offset.T))
    seen = np.column_stack([1 - shares, shares]), np.full(len(shares), 1 / len(shares))
    return _missed(samples, hosts, mesh.points, mesh.boundary, seen, len(shares) - 1)


def _missed(
    samples: Samples, hosts: Array, points: Array, simplices: Array, seen: Rule, degree: int
) -> Missed | None:
    cells, count = samples.cells, simplices.shape[1]
    share = samples.sizes / cells._replace(corners=points[simplices[hosts]]).sizes()
    is_finer = (share < 1.5) & (hosts >= 0)
    kept = np.flatnonzero(is_finer | ((samples.hidden > 0) & (hosts >= 0)))
    if not len(kept):
        return None
    unique, first, host = np.unique(hosts[kept], return_index=True, return_inverse=True)
    corners, powers = points[simplices[unique]], _powers(count, degree)
    finer, within = kept[is_finer[kept]], host[is_finer[kept]]
    coefficients = np.zeros((len(unique), len(powers)))
    if len(coarse := np.unique(within)):
        x, y = np.einsum("pk,cki->icp", seen[0], corners[coarse], order="C")
        centred = np.append(seen[0][:, 1:], 0 * seen[0][:, :1], axis=1)[:, None, :2] - CENTRE
        roots = np.sqrt(seen[1])
        fit = np.linalg.pinv((centred**powers).prod(axis=2) * roots[:, None]) * roots
        given = samples.function(x, y, cells.origin[kept[first[coarse]]])
        coefficients[coarse] = np.einsum("mp,cp->cm", fit, given)

    sums = np.zeros((len(unique), COLUMNS))
    _compare(
        finer.astype(np.int32), within.astype(np.int32), cells.corners.reshape(len(hosts), -1),
        samples.values, samples.sizes, *rule(count), corners.reshape(len(unique), -1),
        coefficients, powers, np.empty((degree + 1, 2)), sums,
    )  # fmt: skip
    # On a host that is finer than its cell, the mesh's own points are the better witnesses.
    unseen = np.bincount(host, (samples.unseen / np.maximum(share, 1) ** 2)[kept])
    spread = sums[:, SQUARE] - sums[:, SUM] ** 2 / (sums[:, SIZE] + 1e-300)
    return Missed(
        unique, corners.mean(axis=1), sums[:, ABSOLUTE] + unseen, sums[:, LARGEST],
        sums[:, :count], np.maximum(spread, 0), np.bincount(host, samples.hidden[kept]), unseen,
        not samples.has_strong_pole, samples.mass,
    )  # fmt: skip


@functools.cache
def _powers(corners: int, degree: int) -> Ints2:
    """Of the last two barycentric coordinates, in the monomials up to this degree."""
    every = itertools.product(range(degree + 1), range(degree + 1 if corners == 3 else 1))
    return np.array([powers for powers in every if sum(powers) <= degree], np.int32)


@kernel
def _compare(
    cells: Ints, hosts: Ints, corners: Floats2, values: Floats2, sizes: Floats,
    points: Floats2, weights: Floats, host_corners: Floats2,
    coefficients: Floats2, powers: Ints2, scratch: Floats2, sums: Floats2,
) -> None:  # fmt: skip
    """Adds each cell's samples, less its host's polynomial, to the host's sums."""
    for index in range(len(cells)):
        cell, host = cells[index], hosts[index]
        ox, oy = host_corners[host, 0], host_corners[host, 1]
        ax, ay = host_corners[host, 2] - ox, host_corners[host, 3] - oy
        bx, by = -ay, ax  # an edge's points have no part along this
        if points.shape[1] == 3:
            bx, by = host_corners[host, 4] - ox, host_corners[host, 5] - oy
        scale = 1 / (ax * by - ay * bx)
        for p in range(len(weights)):
            x = y = 0.0
            for k in range(points.shape[1]):
                x += points[p, k] * (corners[cell, 2 * k] - ox)
                y += points[p, k] * (corners[cell, 2 * k + 1] - oy)
            a, b = (x * by - y * bx) * scale, (ax * y - ay * x) * scale
            scratch[0, 0] = scratch[0, 1] = 1.0
            for k in range(1, len(scratch)):
                scratch[k, 0] = scratch[k - 1, 0] * (a - CENTRE)
                scratch[k, 1] = scratch[k - 1, 1] * (b - CENTRE)
            d = values[cell, p]
            for m in range(len(powers)):
                d -= coefficients[host, m] * scratch[powers[m, 0], 0] * scratch[powers[m, 1], 1]
            weight, offset = weights[p] * sizes[cell], values[cell, p] - coefficients[host, 0]
            sums[host, 0] += weight * d * (1 - a - b)
            sums[host, 1] += weight * d * a
            sums[host, 2] += weight * d * b
            sums[host, ABSOLUTE] += weight * abs(d)
            sums[host, LARGEST] = max(sums[host, LARGEST], abs(d))
            sums[host, SIZE] += weight
            sums[host, SUM] += weight * offset
            sums[host, SQUARE] += weight * offset * offset
