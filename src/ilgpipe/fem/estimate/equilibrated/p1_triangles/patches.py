"""The patch problems and the spanning-tree correction for a flux of order 0 on triangles.

A flow is the integral ∫ σ·n over a side of a triangle, outwards. The three flows of a triangle
define a lowest-order Raviart-Thomas field. For each vertex with its hat function v, the patch
problem finds such a field σ_v on the triangles K around the vertex, which

    minimizes   Σ_K ‖(σ_v − I(qv))/√μ‖²_K,
    subject to  ∫_K div σ_v = ∫_K (q·∇v − g v)    on each triangle,
                ∫_E σ_v·n = ∫_E g_N v             on each Neumann edge at the vertex.

I is the Raviart-Thomas interpolation, and no flow passes the sides opposite the vertex. The sum σ
of all σ_v then has ∫_K div σ = −∫_K g.

The balance of a triangle fixes the flow into the next triangle around the vertex. So a patch has at
most one unknown, the flow into its first triangle, and the objective is a parabola in that flow.
Without a Dirichlet edge, the last triangle balances only if the Galerkin equation for v holds. The
spanning-tree correction carries the defects of an inexact linear solve to the Dirichlet boundary.

Side 3t + k lies opposite vertex k of triangle t, and runs counterclockwise from vertex k + 1. Its
twin is the same edge seen from the other triangle, or 3|T| + b for boundary edge b, where |T| is
the number of triangles. Twins get opposite flows, so σ·n does not jump.
"""

from typing import TypeAlias

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Ints, Ints2, Mask
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel

# Indices are unsigned where possible, which spares Numba its test for negative indices.
Index: TypeAlias = int | np.uint32
# Entry k is the corner that follows corner k counterclockwise.
FOLLOWING = np.array([1, 2, 0], np.uint32)


class PatchProblems:
    """The patch problems of one mesh, and a spanning forest of its triangles."""

    def __init__(self, mesh: Triangulation, is_dirichlet: Mask) -> None:
        """Connect the triangles. `is_dirichlet` has an entry for each edge of `mesh.boundary`."""
        self._mesh, self._is_dirichlet, edges = mesh, is_dirichlet, mesh.edges
        edge_of_side = np.append(edges.of_triangles, edges.of_boundary)
        self._twins = np.empty_like(edge_of_side)
        _pair_sides(edge_of_side, np.zeros_like(edges.lower), self._twins)
        self.boundary_sides = self._twins[3 * mesh.elements :]
        """The side of a triangle that lies on each boundary edge."""
        # This lists each triangle's side towards its parent in the spanning forest, parents first.
        self._parent_sides = np.empty(mesh.elements + 1, np.int32)
        reached = np.zeros(mesh.elements + len(mesh.boundary), bool)
        reached[mesh.elements :] = True
        _spanning_forest(
            self._twins, self.boundary_sides[is_dirichlet], reached, self._parent_sides
        )

    def flows(
        self, q: Floats2, mu: Floats, source: Floats2, neumann: Floats2
    ) -> tuple[Floats2, float]:
        """Return the flows of σ as (triangles, 3), and Σ δ²/μ over the tree's corrections δ.

        q has the shape (2, triangles), and `mu` has one value for each triangle. `source` holds
        ∫_K g v as (triangles, 3), and `neumann` holds ∫_E g_N v as (boundary edges, 2).
        """
        mesh, sides = self._mesh, 3 * self._mesh.elements
        flows = np.zeros(len(self._twins))
        _solve_patches(
            mesh.points, mesh.cells, q, mu, source, neumann, self._is_dirichlet,
            self._twins, np.zeros(sides, bool), flows,
        )  # fmt: skip
        squared_correction = _correct_along_tree(
            self._twins, self._parent_sides[:-1], source, mu, flows
        )
        return flows[:sides].reshape(-1, 3), squared_correction


@kernel
def _pair_sides(edge_of_side: Ints, both: Ints, twins: Ints) -> None:
    """Fill `twins`. Each edge collects the exclusive or of its sides, so either gives the other."""
    for side in range(len(twins)):
        both[edge_of_side[side]] ^= side
    for side in range(len(twins)):
        twins[side] = both[edge_of_side[side]] ^ side


@kernel
def _spanning_forest(twins: Ints, roots: Ints, reached: Mask, parent_sides: Ints) -> None:
    """Grow the spanning forest breadth first from the Dirichlet sides `roots`.

    Every piece of the mesh has a Dirichlet edge, so all triangles are reached.
    """
    count = 0
    for side in roots:
        count = _visit(side, reached, parent_sides, count)
    for index in range(len(parent_sides) - 1):
        side = _previous_side(parent_sides[index])
        count = _visit(twins[side], reached, parent_sides, count)
        count = _visit(twins[_previous_side(side)], reached, parent_sides, count)


def _visit(side: Index, reached: Mask, parent_sides: Ints, count: int) -> int:
    """Append the side to `parent_sides` if its triangle is new, and return the new count.

    The side is always written, to avoid a branch that the processor could not predict. So
    `parent_sides` needs a spare entry.
    """
    new = not reached[_triangle(side)]
    reached[_triangle(side)], parent_sides[count] = True, side
    return count + new


def _triangle(side: Index) -> Index:
    return np.uint32(np.uint32(side) // np.uint32(3))


def _previous_side(side: Index) -> Index:
    """Return the side of the same triangle that ends where this side starts."""
    return np.uint32(side - 1 + 3 * int(side == 3 * _triangle(side)))


def _add_flow(amount: float, side: Index, twins: Ints, flows: Floats) -> None:
    flows[side] += amount
    flows[twins[side]] -= amount


@kernel
def _solve_patches(
    points: Floats2, triangles: Ints2, q: Floats2, mu: Floats, source: Floats2, neumann: Floats2,
    is_dirichlet: Mask, twins: Ints, done: Mask, flows: Floats,
) -> None:  # fmt: skip
    """Solve the problem of each patch, and add its flows to `flows`.

    A first walk counterclockwise around the vertex balances the triangles with no flow into the
    first one, and sums the objective's derivative and curvature. A second walk adds a constant flow
    around the vertex, which has no divergence. That flow minimizes the objective, unless a Neumann
    edge prescribes it. The patches of boundary vertices come first, and their walks start at the
    boundary.
    """
    outside, boundary = len(done), len(is_dirichlet)
    for index in range(boundary + outside):
        first = twins[outside + index] if index < boundary else np.uint32(index - boundary)
        if done[first]:
            continue
        side, count, accumulated, curvature, derivative = first, 0, 0.0, 0.0, 0.0
        while count == 0 or (side < outside and side != first):
            outflow, own_curvature, own_derivative = _corner_terms(
                points, triangles, q, mu, source, side
            )
            curvature += own_curvature
            derivative += own_derivative + own_curvature * accumulated
            _add_flow(-accumulated, side, twins, flows)
            done[side] = True
            side, count, accumulated = twins[_previous_side(side)], count + 1, accumulated + outflow

        inflow = -derivative / curvature
        if index < boundary:
            start, end = index, side - outside
            if not is_dirichlet[start]:
                inflow = -neumann[start, 0]
            elif not is_dirichlet[end]:
                inflow = neumann[end, 1] - accumulated
            flows[twins[side]] += inflow + accumulated if is_dirichlet[end] else neumann[end, 1]
        side = first
        for _ in range(count):
            _add_flow(-inflow, side, twins, flows)
            side = twins[_previous_side(side)]


def _corner_terms(
    points: Floats2, triangles: Ints2, q: Floats2, mu: Floats, source: Floats2, side: Index
) -> tuple[float, float, float]:
    """Return one triangle's terms in the patch problem of the vertex where `side` starts.

    They are the net outflow ∫_K (q·∇v − g v), and the curvature s and the derivative p for which an
    inflow f through `side` gives ‖(σ_v − I(qv))/√μ‖²_K = ½ s f² + p f + const.
    """
    t = _triangle(side)
    k = np.uint32(side - 3 * t)
    own = FOLLOWING[k]
    centre, ahead, behind = triangles[t, own], triangles[t, FOLLOWING[own]], triangles[t, k]
    ax, ay = points[ahead, 0] - points[centre, 0], points[ahead, 1] - points[centre, 1]
    bx, by = points[behind, 0] - points[centre, 0], points[behind, 1] - points[centre, 1]
    ex, ey = bx - ax, by - ay
    # These are the flows of qv out through the side along a, and through the side along b.
    out_a, out_b = 0.5 * (q[0, t] * ay - q[1, t] * ax), 0.5 * (q[1, t] * bx - q[0, t] * by)
    outflow = out_a + out_b - source[t, own]
    along_a, along_b = ax * ex + ay * ey, bx * ex + by * ey
    derivative = (outflow - out_b) * (along_b - 2 * along_a) - out_a * (along_a - 2 * along_b)
    weight = 1 / (3 * mu[t] * (ax * by - ay * bx))
    return outflow, 3 * weight * (ex * ex + ey * ey), weight * derivative


@kernel
def _correct_along_tree(
    twins: Ints, parent_sides: Ints, source: Floats2, mu: Floats, flows: Floats
) -> float:
    """Pass each triangle's defect δ to its parent, from the leaves on, and return Σ δ²/μ."""
    squared_norm = 0.0
    for index in range(len(parent_sides) - 1, -1, -1):
        t, defect = _triangle(parent_sides[index]), 0.0
        for k in range(3):
            defect -= source[t, k] + flows[3 * t + k]
        _add_flow(defect, parent_sides[index], twins, flows)
        squared_norm += defect * defect / mu[t]
    return squared_norm
