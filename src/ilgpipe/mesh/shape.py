"""The exact geometry of boundaries and interfaces, to which the vertices of a refined mesh move.

A curved facet follows either the zero set of a level set function (a `Curve`), or the quadratic
facet of a second-order mesh.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import Origin
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.simplices import children, geometry

# The projection onto a curve takes at most this many steps. It starts close to the curve.
NEWTON_STEPS = 12
# This multiple of the identity is added to the Gauss-Newton matrix. It keeps a step short where
# a curve is tangent to another curve or to a flat side.
DAMPING = 1e-4
# Two flat sides count as one plane if the sine of their angle is below about this value.
LEAST_SINE = 1e-3
# The projection ends when each step is down to rounding: below the first fraction of the local
# mesh size plus the second fraction of the point's largest coordinate.
STEP_TOLERANCE = 1e-13
STEP_ROUNDING = 1e-15
# A distance below this fraction of a point's largest coordinate is rounding error and counts as 0.
DISTANCE_ROUNDING = 1e-14
# The step of the central differences is the first fraction of the local mesh size. The second
# fraction of the point's largest coordinate is added, so that rounding cannot swallow the step.
DIFFERENCE_STEP = 1e-4
LEAST_DIFFERENCE_STEP = 1e-12


class Curve(Protocol):
    """A level set function φ. The curve, or in 3D the surface, is the set where φ = 0."""

    origin: Origin
    """This is the entry of the experiment that gives φ, for error messages."""

    def __call__(self, *at: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Shape:
    """The boundary and interface facets of a mesh, with the exact geometry that they approximate.

    `facets`, `origin` and `local` have a row for each facet of the current mesh. `first`, `bulges`
    and `curve` have a row for each facet of the first mesh.
    """

    facets: Array
    """The vertices of each boundary or interface facet, curved or flat, marked edge first."""
    origin: Array
    """Entry f is the facet of the first mesh that facet f comes from."""
    local: Array
    """Entry (f, k) holds the barycentric coordinates of corner k of facet f in facet origin[f]."""
    first: Array
    """The corner coordinates of the first mesh's facets have the shape (facets, corners, d)."""
    bulges: Array
    """The offset of each edge's second-order node from its midpoint, as (facets, edges, d)."""
    curve: Array
    """Each entry is the index in `curves` of the facet's level set function, or −1 for none."""
    curves: tuple[Curve, ...]

    @property
    def is_curved(self) -> Array:
        """Return a mask of the `facets` that follow a level set or a quadratic facet."""
        return ((self.curve >= 0) | self.bulges.any(axis=(1, 2)))[self.origin]

    def refined(self, number: Array, parents: Array) -> "Shape":
        """Return the shape with its facets bisected as in the fine mesh.

        `number` holds the fine number of each coarse vertex, and `parents` is that of the fine
        mesh.
        """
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
        """Return the vertices of the curved facets, and their positions on the exact geometry.

        A vertex that also lies on flat facets is projected onto a level set only within their
        planes.
        """
        curved, d = self.is_curved, points.shape[1]
        vertices = distinct(self.facets[curved])
        row = np.full(len(points), -1)
        row[vertices] = np.arange(len(vertices))
        at, lengths = points[vertices], np.empty(len(vertices))
        own, origin = row[self.facets[curved]], self.origin[curved]
        lengths[own] = geometry.diameters(geometry.corners_of(points, self.facets[curved]))[:, None]
        bent = self.curve[origin] < 0
        at[own[bent]] = self._on_quadratic_facets(origin[bent], self.local[curved][bent])

        flat = self.facets[~curved]
        facet, corner = np.nonzero(row[flat] >= 0)
        first = self.first[self.origin[~curved][facet]].T
        normals = (geometry.normals(first) / geometry.sizes(first)).T
        across = np.zeros((len(at), d, d))
        np.add.at(across, row[flat[facet, corner]], normals[:, :, None] * normals[:, None])
        strengths, directions = np.linalg.eigh(across)
        free = (directions * (strengths < LEAST_SINE**2)[:, None]) @ directions.transpose(0, 2, 1)
        members = [distinct(own[self.curve[origin] == k]) for k in range(len(self.curves))]
        return vertices, self._projected(at, lengths, members, free)

    def gaps(self, points: Array) -> Array:
        """Return the distance from each curved facet to the exact geometry.

        The distance is measured along the facet's normal, and is the largest at the midpoints of
        its edges.
        """
        curved = self.is_curved
        corners, origin = points[self.facets[curved]], self.origin[curved]
        edges, d = geometry.edges_of(corners.shape[1]), points.shape[1]
        middles = corners[:, edges].mean(axis=2)
        bent = self._on_quadratic_facets(origin, self.local[curved][:, edges].mean(axis=2))
        at = np.where((self.curve[origin] < 0)[:, None, None], bent, middles).reshape(-1, d)
        curve, lengths = self.curve[origin].repeat(len(edges)), geometry.diameters(corners.T)
        members = [np.flatnonzero(curve == k) for k in range(len(self.curves))]
        at = self._projected(at, lengths.repeat(len(edges)), members, np.eye(d)[None])
        normals = geometry.normals(corners.T) / geometry.sizes(corners.T)
        gaps = np.abs(np.einsum("fei,if->fe", at.reshape(middles.shape) - middles, normals))
        is_real = gaps > DISTANCE_ROUNDING * np.abs(middles).max(axis=2)
        return np.where(is_real, gaps, 0.0).max(axis=1, initial=0)

    def _on_quadratic_facets(self, origin: Array, shares: Array) -> Array:
        """Map barycentric coordinates to points on the quadratic facets `origin` of the first mesh.

        `shares` has the shape (facets, points, corners), and the result (facets, points, d).
        """
        products = 4 * shares[..., geometry.edges_of(shares.shape[2])].prod(axis=3)
        base = self.first[origin, :1]
        return base + shares @ (self.first[origin] - base) + products @ self.bulges[origin]

    def _projected(self, at: Array, lengths: Array, members: list[Array], free: Array) -> Array:
        """Project the points `at` onto their curves by damped Gauss-Newton steps.

        `members[k]` lists the points that belong on curve k, and a point may belong on several
        curves. `free` holds each point's projector onto the directions in which the point may move.
        No step is longer than half of the local mesh size `lengths`.
        """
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
            if (size <= STEP_TOLERANCE * lengths + STEP_ROUNDING * np.abs(at).max(axis=1)).all():
                break
        return at

    def _distances(
        self, at: Array, lengths: Array, members: list[Array]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the members of each curve, with their unit normals and signed distances."""
        for curve, rows in zip(self.curves, members, strict=True):
            if len(rows):
                yield rows, *normal_and_distance(curve, at[rows], lengths[rows])


def normal_and_distance(curve: Curve, points: Array, lengths: Array) -> tuple[Array, Array]:
    """Return the unit normal ∇φ/|∇φ| and the signed distance φ/|∇φ| at points near a curve.

    `points` has the shape (n, d). The local mesh size `lengths` scales the central differences for
    ∇φ.
    """
    at = np.ascontiguousarray(points.T)
    step = DIFFERENCE_STEP * lengths + LEAST_DIFFERENCE_STEP * np.abs(at).max(axis=0)
    moves = np.eye(len(at))[:, :, None] * step
    slopes = np.array([curve(*(at + move)) - curve(*(at - move)) for move in moves]) / (2 * step)
    size = np.linalg.norm(slopes, axis=0)
    if not size.all():
        raise curve.origin.error(f"its gradient is zero at {geometry.place(points[size == 0][0])}")
    return (slopes / size).T, curve(*at) / size
