"""What one mesh's quadrature misses of the data, by the survey's finer samples."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.survey import Samples, rule
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation

Rule = tuple[Array, Array]
"""Barycentric points, and weights that add up to 1."""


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
    corners = points[simplices[unique]]

    def summed(values: Array, among: Array = host) -> Array:
        return np.bincount(among, values, len(unique))

    hidden, unseen = (
        summed(samples.hidden[kept]),
        summed((samples.unseen / np.maximum(share, 1))[kept]),
    )
    finer, within = kept[is_finer[kept]], host[is_finer[kept]]
    coefficients = np.zeros((len(unique), len(_powers(count, degree))))
    if len(coarse := np.unique(within)):
        x, y = np.einsum("pk,cki->icp", seen[0], corners[coarse], order="C")
        roots = np.sqrt(seen[1])
        fit = np.linalg.pinv(_monomials(seen[0], degree) * roots[:, None]) * roots
        given = samples.function(x, y, cells.origin[kept[first[coarse]]])
        coefficients[coarse] = np.einsum("mp,cp->cm", fit, given)

    ours, weights = rule(count)
    local = ours @ _barycentric(corners[within], cells.corners[finer])
    values, sizes = samples.values[finer], samples.sizes[finer]
    d = values - (_monomials(local, degree) @ coefficients[within, :, None])[..., 0]
    measure = sizes[:, None] * weights
    moments = ((d * measure)[:, None] @ local)[:, 0]
    mean = summed((values * measure).sum(axis=1), within) / (summed(sizes, within) + 1e-300)
    spread = summed(((values - mean[within, None]) ** 2 * measure).sum(axis=1), within)
    largest = np.zeros(len(unique))
    np.maximum.at(largest, within, np.abs(d).max(axis=1, initial=0.0))
    return Missed(
        unique, corners.mean(axis=1), summed((np.abs(d) * measure).sum(axis=1), within) + unseen,
        largest, np.column_stack([summed(column, within) for column in moments.T]),
        spread, hidden, unseen,
    )  # fmt: skip


def _barycentric(hosts: Array, points: Array) -> Array:
    """(n, points, corners) for (n, corners, 2) hosts and (n, points, 2) points."""
    sides, offsets = hosts[:, 1:] - hosts[:, :1], points - hosts[:, :1]
    if sides.shape[1] == 1:
        later = offsets @ sides.transpose(0, 2, 1) / (sides**2).sum(axis=2, keepdims=True)
    else:
        later = offsets @ np.linalg.inv(sides)
    return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)


@functools.cache
def _powers(corners: int, degree: int) -> list[tuple[int, ...]]:
    every = itertools.product(range(degree + 1), repeat=corners - 1)
    return [powers for powers in every if sum(powers) <= degree]


def _monomials(barycentric: Array, degree: int) -> Array:
    corners = barycentric.shape[-1]
    centred = np.moveaxis(barycentric[..., 1:], -1, 0) - 1 / corners
    table = [np.ones_like(centred)]
    for _ in range(degree):
        table.append(table[-1] * centred)
    terms = (
        functools.reduce(np.multiply, (table[power][axis] for axis, power in enumerate(powers)))
        for powers in _powers(corners, degree)
    )
    return np.stack(list(terms), axis=-1)
