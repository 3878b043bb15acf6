"""Flows through the sides of triangles that balance a load. They define a Raviart-Thomas flux.

Side 3t + k lies opposite vertex k of triangle t, and runs counterclockwise from vertex k + 1.
Its twin is the same edge seen from the other triangle, or 3|T| + b for boundary edge b.
A flow is ∫ σ·n over a side, outwards. Twins get opposite flows, so σ·n does not jump.
"""

from typing import TypeAlias

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Ints, Ints2, Mask
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel

# Unsigned where possible, which spares Numba its test for negative indices.
Index: TypeAlias = int | np.uint32
FOLLOWING = np.array([1, 2, 0], np.uint32)


class Patches:
    def __init__(self, mesh: Triangulation, is_dirichlet: Mask) -> None:
        """`is_dirichlet` has an entry for each edge of `mesh.boundary`."""
        self._mesh, self._is_dirichlet, edges = mesh, is_dirichlet, mesh.edges
        edge_of_side = np.append(edges.of_triangles, edges.of_boundary)
        self._twins = np.empty_like(edge_of_side)
        _pair(edge_of_side, np.zeros_like(edges.lower), self._twins)
        self.boundary_sides = self._twins[3 * mesh.elements :]
        # For each triangle the side that leads towards the Dirichlet boundary, nearest first.
        self._outlets = np.empty(mesh.elements + 1, np.int32)
        reached = np.zeros(mesh.elements + len(mesh.boundary), bool)
        reached[mesh.elements :] = True
        _grow_forest(self._twins, self.boundary_sides[is_dirichlet], reached, self._outlets)

    def flows(
        self, q: Floats2, mu: Floats, source: Floats2, neumann: Floats2
    ) -> tuple[Floats2, float]:
        """Flows near those of q, and Σ flow²/μ over what the linear solve's residual added.

        `source` holds ∫_K g v for each triangle's three hat functions v, and `neumann` ∫_E g_N v
        for each boundary edge's two.
        """
        mesh, sides = self._mesh, 3 * self._mesh.elements
        flows = np.zeros(len(self._twins))
        _equilibrate(
            mesh.points, mesh.cells, q, mu, source, neumann, self._is_dirichlet,
            self._twins, np.zeros(sides, bool), flows,
        )  # fmt: skip
        drained = _drain(self._twins, self._outlets[:-1], source, mu, flows)
        return flows[:sides].reshape(-1, 3), drained


@kernel
def _pair(edge_of_side: Ints, both: Ints, twins: Ints) -> None:
    """An edge collects the exclusive or of its two sides, so each of them finds the other."""
    for side in range(len(twins)):
        both[edge_of_side[side]] ^= side
    for side in range(len(twins)):
        twins[side] = both[edge_of_side[side]] ^ side


@kernel
def _grow_forest(twins: Ints, roots: Ints, reached: Mask, outlets: Ints) -> None:
    """Breadth first. Every piece of a mesh has a Dirichlet edge, so all triangles are reached."""
    count = 0
    for side in roots:
        count = _reach(side, reached, outlets, count)
    for index in range(len(outlets) - 1):
        side = _before(outlets[index])
        count = _reach(twins[side], reached, outlets, count)
        count = _reach(twins[_before(side)], reached, outlets, count)


def _reach(side: Index, reached: Mask, outlets: Ints, count: int) -> int:
    """Without a branch, which could not be predicted. So `outlets` needs a spare entry."""
    new = not reached[_triangle(side)]
    reached[_triangle(side)], outlets[count] = True, side
    return count + new


def _triangle(side: Index) -> Index:
    return np.uint32(np.uint32(side) // np.uint32(3))


def _before(side: Index) -> Index:
    """The side of the same triangle that ends where this one starts."""
    return np.uint32(side - 1 + 3 * int(side == 3 * _triangle(side)))


def _send(amount: float, side: Index, twins: Ints, flows: Floats) -> None:
    flows[side] += amount
    flows[twins[side]] -= amount


@kernel
def _equilibrate(
    points: Floats2, triangles: Ints2, q: Floats2, mu: Floats, source: Floats2, neumann: Floats2,
    is_dirichlet: Mask, twins: Ints, done: Mask, flows: Floats,
) -> None:  # fmt: skip
    """Walk counterclockwise around each vertex: first from the boundary, then in circles.

    Each triangle passes on what flows in, plus its gain. That leaves the first inflow to choose.
    """
    outside, boundary = len(done), len(is_dirichlet)
    for index in range(boundary + outside):
        first = twins[outside + index] if index < boundary else np.uint32(index - boundary)
        if done[first]:
            continue
        side, count, passed, stiffness, pull = first, 0, 0.0, 0.0, 0.0
        while count == 0 or (side < outside and side != first):
            gain, own_stiffness, own_pull = _corner(points, triangles, q, mu, source, side)
            stiffness += own_stiffness
            pull += own_pull + own_stiffness * passed
            _send(-passed, side, twins, flows)
            done[side] = True
            side, count, passed = twins[_before(side)], count + 1, passed + gain

        inflow = -pull / stiffness
        if index < boundary:
            start, end = index, side - outside
            if not is_dirichlet[start]:
                inflow = -neumann[start, 0]
            elif not is_dirichlet[end]:
                inflow = neumann[end, 1] - passed
            flows[twins[side]] += inflow + passed if is_dirichlet[end] else neumann[end, 1]
        side = first
        for _ in range(count):
            _send(-inflow, side, twins, flows)
            side = twins[_before(side)]


def _corner(
    points: Floats2, triangles: Ints2, q: Floats2, mu: Floats, source: Floats2, side: Index
) -> tuple[float, float, float]:
    """One triangle of the patch of the vertex where `side` starts, whose hat function is v.

    Returns the gain ∫ q·∇v − g v, and s and p such that an inflow f through `side` gives
    ‖(σ − I(qv))/√μ‖² = ½ s f² + p f + const, where I is the Raviart-Thomas interpolation.
    """
    t = _triangle(side)
    k = np.uint32(side - 3 * t)
    own = FOLLOWING[k]
    centre, ahead, behind = triangles[t, own], triangles[t, FOLLOWING[own]], triangles[t, k]
    ax, ay = points[ahead, 0] - points[centre, 0], points[ahead, 1] - points[centre, 1]
    bx, by = points[behind, 0] - points[centre, 0], points[behind, 1] - points[centre, 1]
    ex, ey = bx - ax, by - ay
    # The flows of qv out through the side along a, and through the one along b.
    out_a, out_b = 0.5 * (q[0, t] * ay - q[1, t] * ax), 0.5 * (q[1, t] * bx - q[0, t] * by)
    gain = out_a + out_b - source[t, own]
    along_a, along_b = ax * ex + ay * ey, bx * ex + by * ey
    pull = (gain - out_b) * (along_b - 2 * along_a) - out_a * (along_a - 2 * along_b)
    weight = 1 / (3 * mu[t] * (ax * by - ay * bx))
    return gain, 3 * weight * (ex * ex + ey * ey), weight * pull


@kernel
def _drain(twins: Ints, outlets: Ints, source: Floats2, mu: Floats, flows: Floats) -> float:
    """Send what each triangle lacks of its balance towards the Dirichlet boundary."""
    size = 0.0
    for index in range(len(outlets) - 1, -1, -1):
        t, lack = _triangle(outlets[index]), 0.0
        for k in range(3):
            lack -= source[t, k] + flows[3 * t + k]
        _send(lack, outlets[index], twins, flows)
        size += lack * lack / mu[t]
    return size
