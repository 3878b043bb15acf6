"""The true shape of boundaries and interfaces, to which the vertices of a refined mesh move."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import Origin
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.simplices import children, geometry

NEWTON_STEPS = 12
# Keeps a step short where a curve touches another, or a flat side.
DAMPING = 1e-4
# The sine of the least angle between two flat sides.
DISTINCT = 1e-3


class Curve(Protocol):
    """It lies where its value is 0."""

    origin: Origin

    def __call__(self, *at: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Shape:
    facets: Array
    """All of boundaries and interfaces, flat ones too. Each starts with its marked edge."""
    origin: Array
    """The first mesh's facet that each lies in. The next three fields are for those."""
    local: Array
    """The barycentric coordinates there of each facet's corners."""
    first: Array
    """(facets, corners, axes)."""
    bulges: Array
    """(facets, edges, axes): from the middle of each edge to its node of second order."""
    curve: Array
    """A place in `curves`, or −1."""
    curves: tuple[Curve, ...]

    @property
    def is_curved(self) -> Array:
        return ((self.curve >= 0) | self.bulges.any(axis=(1, 2)))[self.origin]

    def refined(self, number: Array, parents: Array) -> "Shape":
        """`number` has the new number of each old vertex, and `parents` is the fine mesh's."""
        fresh = np.delete(np.arange(len(parents)), number)
        (keys,) = facet_keys(parents[fresh])
        order, width = np.argsort(keys), self.facets.shape[1]
        keys, fresh = np.append(keys[order], np.iinfo(int).max), np.append(fresh[order], -1)
        rule = children.CHILDREN[children.only_kind(width, 1)[0], :, :width]
        facets, origin, local, done = number[self.facets], self.origin, self.local, []
        while len(facets):
            (own,) = facet_keys(facets[:, :2])
            place = np.searchsorted(keys, own)
            whole = keys[place] != own
            done.append((facets[whole], origin[whole], local[whole]))
            nodes = np.column_stack([facets, *[fresh[place]] * (children.MIDPOINT + 1 - width)])
            facets, origin = nodes[~whole][:, rule].reshape(-1, width), origin[~whole].repeat(2)
            local = children.bisected(local[~whole], children.only_kind(width, len(origin) // 2))[0]
        facets, origin, local = map(np.concatenate, zip(*done, strict=True))
        return replace(self, facets=facets.astype(np.int32), origin=origin, local=local)

    def targets(self, points: Array) -> tuple[Array, Array]:
        """The vertices of curved facets, and where they belong. They stay on each flat side."""
        curved, d = self.is_curved, points.shape[1]
        vertices = distinct(self.facets[curved])
        row = np.full(len(points), -1)
        row[vertices] = np.arange(len(vertices))
        at, lengths = points[vertices], np.empty(len(vertices))
        own, origin = row[self.facets[curved]], self.origin[curved]
        lengths[own] = geometry.diameters(geometry.corners_of(points, self.facets[curved]))[:, None]
        bent = self.curve[origin] < 0
        at[own[bent]] = self._on_the_parabola(origin[bent], self.local[curved][bent])

        flat = self.facets[~curved]
        facet, corner = np.nonzero(row[flat] >= 0)
        first = self.first[self.origin[~curved][facet]].T
        normals = (geometry.normals(first) / geometry.sizes(first)).T
        across = np.zeros((len(at), d, d))
        np.add.at(across, row[flat[facet, corner]], normals[:, :, None] * normals[:, None])
        strengths, directions = np.linalg.eigh(across)
        free = (directions * (strengths < DISTINCT**2)[:, None]) @ directions.transpose(0, 2, 1)
        members = [distinct(own[self.curve[origin] == k]) for k in range(len(self.curves))]
        return vertices, self._projected(at, lengths, members, free)

    def gaps(self, points: Array) -> Array:
        """For each curved facet, how far the true shape is from it at the middles of its edges."""
        curved = self.is_curved
        corners, origin = points[self.facets[curved]], self.origin[curved]
        edges, d = geometry.edges_of(corners.shape[1]), points.shape[1]
        middles = corners[:, edges].mean(axis=2)
        bent = self._on_the_parabola(origin, self.local[curved][:, edges].mean(axis=2))
        at = np.where((self.curve[origin] < 0)[:, None, None], bent, middles).reshape(-1, d)
        curve, lengths = self.curve[origin].repeat(len(edges)), geometry.diameters(corners.T)
        members = [np.flatnonzero(curve == k) for k in range(len(self.curves))]
        at = self._projected(at, lengths.repeat(len(edges)), members, np.eye(d)[None])
        normals = geometry.normals(corners.T) / geometry.sizes(corners.T)
        gaps = np.abs(np.einsum("fei,if->fe", at.reshape(middles.shape) - middles, normals))
        is_real = gaps > 1e-14 * np.abs(middles).max(axis=2)
        return np.where(is_real, gaps, 0.0).max(axis=1, initial=0)

    def _on_the_parabola(self, origin: Array, shares: Array) -> Array:
        """From (facets, points, corners) to (facets, points, axes)."""
        products = 4 * shares[..., geometry.edges_of(shares.shape[2])].prod(axis=3)
        base = self.first[origin, :1]
        return base + shares @ (self.first[origin] - base) + products @ self.bulges[origin]

    def _projected(self, at: Array, lengths: Array, members: list[Array], free: Array) -> Array:
        """Onto each curve whose `members` have the point, by Gauss and Newton, along `free`."""
        d = at.shape[1]
        free = np.broadcast_to(free, (len(at), d, d))
        for _ in range(NEWTON_STEPS * bool(self.curves)):
            matrix, pull = np.tile(DAMPING * np.eye(d), (len(at), 1, 1)), np.zeros_like(at)
            for rows, normal, distance in self._distances(at, lengths, members):
                normal = np.einsum("nij,nj->ni", free[rows], normal)
                matrix[rows] += normal[:, :, None] * normal[:, None]
                pull[rows] -= normal * distance[:, None]
            step = np.linalg.solve(matrix, pull[..., None])[..., 0]
            size = np.linalg.norm(step, axis=1)
            at = at + step * (lengths / np.maximum(2 * size, lengths))[:, None]
            if (size <= 1e-13 * lengths + 1e-15 * np.abs(at).max(axis=1)).all():
                break
        return at

    def _distances(
        self, at: Array, lengths: Array, members: list[Array]
    ) -> Iterator[tuple[Array, Array, Array]]:
        for curve, rows in zip(self.curves, members, strict=True):
            if len(rows):
                yield rows, *normal_and_distance(curve, at[rows], lengths[rows])


def normal_and_distance(curve: Curve, points: Array, lengths: Array) -> tuple[Array, Array]:
    """Of points near the curve. `lengths` is the size of the mesh there."""
    at = np.ascontiguousarray(points.T)
    step = 1e-4 * lengths + 1e-12 * np.abs(at).max(axis=0)
    moves = np.eye(len(at))[:, :, None] * step
    slopes = np.array([curve(*(at + move)) - curve(*(at - move)) for move in moves]) / (2 * step)
    size = np.linalg.norm(slopes, axis=0)
    if not size.all():
        raise curve.origin.error(f"its gradient is zero at {geometry.place(points[size == 0][0])}")
    return (slopes / size).T, curve(*at) / size
