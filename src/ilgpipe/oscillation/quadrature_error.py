"""The quadrature error of a datum on one mesh, as the datum's finer samples show it.

A quadrature rule sees only the polynomial that fits the values at its points. The difference d
between the datum and that polynomial is integrated with the samples. An element or boundary facet
that holds samples is called their host.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel
from ilgpipe.oscillation.sampling import Samples, sampling_rule
from ilgpipe.simplices import geometry
from ilgpipe.simplices.rules import Rule

# Monomials are far better conditioned around this barycentric coordinate.
CENTRE = 1 / 3
# These are the columns of the sums for each host, after its four moments.
ABSOLUTE, LARGEST, SIZE, SUM, SQUARE, COLUMNS = range(4, 10)
# By the number of corners, a point of a cell that lies on no side of its descendants.
INSIDE = {2: [0.47, 0.53], 3: [0.31, 0.33, 0.36], 4: [0.211, 0.239, 0.263, 0.287]}
# The ratio of a sample's cell to its host is a power of 2, so this separates "no larger" from
# "larger", whatever rounding and curves do.
NO_LARGER = 1.5
# Loads are summed in boxes on this many scales, each half as large as the last.
OCTAVES = 9
# To find the facet of a point, each facet gets a cell on either side with this relative height.
FLAT_CELL_HEIGHT = 1e-3


class MeshRule(NamedTuple):
    """A mesh's quadrature rule, and the degree of the polynomial that its points determine."""

    rule: Rule
    degree: int


@dataclass(frozen=True)
class QuadratureError:
    """The quadrature error d of a datum f. Each array has a row for each of the `hosts`."""

    hosts: Array
    """The numbers of the elements, or of the boundary facets, that may miss anything."""
    vertices: Array
    centres: Array
    diameters: Array
    absolute: Array
    """The integral of |d|, plus the undetected error."""
    largest: Array
    """The maximum of |d|."""
    moments: Array
    """The integral of d v, for the hat function v of each of the `vertices`."""
    spread: Array
    """‖f − its mean‖², or 0 where the host is finer than the samples' cells."""
    sampling_error: Array
    undetected_error: Array
    samples: Samples
    of_another_rule: Callable[[MeshRule], "QuadratureError | None"]
    """A function that returns the error of another rule on the same hosts."""

    def size_of(self, u: Array) -> Array:
        """Return the largest |u| at the vertices of each host."""
        return np.abs(u[self.vertices]).max(axis=1)

    def squared_dual_norms(self) -> Array:
        """Return the squared dual norm of a load of the size `absolute`, for each host."""
        return self.absolute**2 / self.diameters ** (self.centres.shape[1] - 2)

    def dual_norm(self) -> float:
        """Return roughly the dual norm of d. Errors of one sign add up, and others cancel."""
        means = self.moments.sum(axis=1)
        if self.centres.shape[1] == 3:
            return self._dual_norm_in_space(means) + self._dual_norm_in_space(self.undetected_error)
        # In the plane each octave around a point load adds ln 2/2π to its squared norm.
        total = sum((np.bincount(box, means) ** 2).sum() for box, _ in self._octaves())
        return float(np.sqrt(total * np.log(2) / (2 * np.pi)) + self.undetected_error.sum())

    def _dual_norm_in_space(self, loads: Array) -> float:
        """Sum the octaves, each of which adds 1/8π over its length, down to the host's size."""
        total = (loads**2 / self.diameters).sum()
        for box, side in self._octaves():
            small = (self.diameters <= side) & (loads != 0)
            sums = np.bincount(np.unique(box[small], return_inverse=True)[1], loads[small])
            total += (sums**2).sum() / side
        return float(np.sqrt(total / (8 * np.pi)))

    def _octaves(self) -> Iterator[tuple[Array, float]]:
        """Yield the box of each host and the boxes' side, for ever finer grids of boxes."""
        extent = np.ptp(self.centres, axis=0).max() or 1.0
        places = (self.centres - self.centres.min(axis=0)) / extent * 0.999  # All are under 1.
        for boxes in 2 ** np.arange(1, OCTAVES + 1):
            yield (places * boxes).astype(int) @ boxes ** np.arange(places.shape[1]), extent / boxes


def quadrature_error(
    samples: Samples | None, mesh: Triangulation, rule: MeshRule
) -> QuadratureError | None:
    """Compare a mesh's rule with the samples. Return None if no host can miss anything."""
    if samples is None:
        return None
    if samples.cells.corners.shape[1] > mesh.dimension:
        hosts = Locator(mesh.points, mesh.cells)(_inside(samples))
        return _on_hosts(samples, hosts, mesh.points, mesh.cells, rule)
    return _on_hosts(samples, _facets_of(_inside(samples), mesh), mesh.points, mesh.boundary, rule)


def _facets_of(points: Array, mesh: Triangulation) -> Array:
    """Return the boundary facet of each point. Rounding may put a point on either side of it."""
    facets, count = mesh.corners(mesh.boundary), len(mesh.boundary)
    normals = FLAT_CELL_HEIGHT * geometry.normals(facets)
    height = normals * geometry.diameters(facets) / geometry.sizes(facets)
    tips = (facets.mean(axis=1) + height * np.array([1, -1])[:, None, None]).transpose(2, 0, 1)
    cells = np.column_stack([mesh.boundary.repeat(2, axis=0), mesh.vertices + np.arange(2 * count)])
    locator = Locator(np.vstack([mesh.points, tips.reshape(2 * count, -1)]), cells.astype(np.int32))
    return locator(points) // 2


def _inside(samples: Samples) -> Array:
    corners = samples.cells.corners
    return np.einsum("k,cki->ci", INSIDE[corners.shape[1]], corners)


def _on_hosts(
    samples: Samples, hosts: Array, points: Array, simplices: Array, rule: MeshRule
) -> QuadratureError | None:
    """Integrate the error over each host. `hosts` has the row of `simplices` for each cell."""
    (rule_points, weights), degree = rule
    cells, count = samples.cells, simplices.shape[1]
    share = samples.sizes / geometry.sizes(geometry.corners_of(points, simplices[hosts]))
    is_finer = (share < NO_LARGER) & (hosts >= 0)
    kept = np.flatnonzero(is_finer | ((samples.sampling_error > 0) & (hosts >= 0)))
    if not len(kept):
        return None
    unique, first, host = np.unique(hosts[kept], return_index=True, return_inverse=True)
    vertices, powers = np.sort(simplices[unique]), _powers(count, degree)
    corners, finer, within = points[vertices], kept[is_finer[kept]], host[is_finer[kept]]
    coefficients = np.zeros((len(unique), len(powers)))
    slopes = np.zeros((len(unique), 3, points.shape[1]))
    if len(coarse := np.unique(within)):
        at = np.einsum("pk,cki->icp", rule_points, corners[coarse], order="C")
        monomials = ((rule_points[:, None, 1:] - CENTRE) ** powers[:, : count - 1]).prod(axis=2)
        roots = np.sqrt(weights)
        fit = np.linalg.pinv(monomials * roots[:, None]) * roots
        given = samples.function(at, cells.origin[kept[first[coarse]]])
        coefficients[coarse] = np.einsum("mp,cp->cm", fit, given)
        slopes[coarse, : count - 1] = geometry.slopes(corners[coarse].T).transpose(2, 0, 1)

    sums = np.zeros((len(unique), COLUMNS))
    _compare(
        finer.astype(np.int32), within.astype(np.int32), np.ascontiguousarray(cells.corners),
        samples.values, samples.sizes, *sampling_rule(count), corners, slopes,
        coefficients, powers, np.empty((4, 3)), np.ones((degree + 1, 3)), sums,
    )  # fmt: skip
    # On a host that is finer than its cell, the mesh's own points are the better witnesses.
    undetected = np.bincount(host, (samples.undetected_error / np.maximum(share, 1) ** 2)[kept])
    spread = sums[:, SQUARE] - sums[:, SUM] ** 2 / (sums[:, SIZE] + 1e-300)
    return QuadratureError(
        hosts=unique,
        vertices=vertices,
        centres=corners.mean(axis=1),
        diameters=geometry.diameters(corners.T),
        absolute=sums[:, ABSOLUTE] + undetected,
        largest=sums[:, LARGEST],
        moments=sums[:, :count],
        spread=np.maximum(spread, 0),
        sampling_error=np.bincount(host, samples.sampling_error[kept]),
        undetected_error=undetected,
        samples=samples,
        of_another_rule=functools.partial(_on_hosts, samples, hosts, points, simplices),
    )


@functools.cache
def _powers(corners: int, degree: int) -> Ints2:
    """Return the exponents of the last three barycentric coordinates, for each monomial."""
    every = itertools.product(*(range(degree + 1 if k < corners else 1) for k in (1, 2, 3)))
    return np.array([powers for powers in every if sum(powers) <= degree], np.int32)


@kernel
def _compare(
    cells: Ints, hosts: Ints, corners: Floats3, values: Floats2, sizes: Floats,
    points: Floats2, weights: Floats, host_corners: Floats3, slopes: Floats3,
    coefficients: Floats2, powers: Ints2, local: Floats2, raised: Floats2, sums: Floats2,
) -> None:  # fmt: skip
    """Add each cell's samples, less its host's polynomial, to the host's sums."""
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
