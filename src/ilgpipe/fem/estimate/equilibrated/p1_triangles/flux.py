"""The equilibrated flux that is tuned for a plain problem on triangles of degree 1."""

import math
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.engines.p1 import triangle_kernels
from ilgpipe.fem.estimate.equilibrated.p1_triangles.patches import Patches
from ilgpipe.fem.missed import Missed
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.duality import POINCARE, TRACE, LocalFlux, Means
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers, blocks
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices.rules import SIX_POINTS
from ilgpipe.timing import timed

BLOCK = 8192
RULE, WEIGHTS = SIX_POINTS


class Equilibrator:
    """What all steps on one mesh share."""

    def __init__(
        self, problem: Problem, mesh: Triangulation, boundary: Boundary, source_means: Floats2,
        missed: Missed | None, workers: Workers,
    ) -> None:  # fmt: skip
        """`source_means` has the means of g v_k and of g², for each element or once for all."""
        self.problem, self.mesh, self.workers = problem, mesh, workers
        self._patches = Patches(mesh, boundary.is_dirichlet)
        self.areas, h, spread = (np.empty(mesh.elements) for _ in range(3))
        triangle_kernels.areas(mesh.points, mesh.cells, self.areas)
        triangle_kernels.diameters(mesh.points, mesh.cells, h)
        self._source, self._neumann = np.empty((mesh.elements, 3)), boundary.corner_loads()
        source_norm = _integrate_source(source_means, self.areas, self._source, spread)
        self.squared_norms = source_norm, boundary.neumann_squared_norm()
        if missed and missed.is_in_l2:
            spread[missed.hosts] = np.maximum(spread[missed.hosts], missed.spread)

        oscillation = POINCARE * h * np.sqrt(spread)
        if missed and not missed.is_in_l2:  # there is no bound, but refinement needs a guide
            oscillation[missed.hosts] = np.maximum(oscillation[missed.hosts], missed.absolute)
            missed = None
        beside = self._patches.boundary_sides // 3
        trace = TRACE * h[beside] * np.sqrt(boundary.sizes / self.areas[beside])
        np.add.at(oscillation, beside, trace * np.sqrt(boundary.neumann_oscillation()))
        if missed or boundary.missed_neumann:
            oscillation = self._with_missed_means(oscillation, missed, boundary.missed_neumann)
        self.oscillation = np.square(oscillation, out=oscillation)
        # The energy of the harmonic extension, if the misfit is half a sine wave along the edge.
        self.misfit = np.zeros(mesh.elements)
        np.add.at(self.misfit, beside, boundary.sizes / np.pi * boundary.dirichlet_oscillation())

    def _with_missed_means(
        self, oscillation: Array, source: Missed | None, neumann: Missed | None
    ) -> Array:
        """Adds the norm of a flux that carries off at least the means that quadrature misses."""
        mesh = self.mesh
        inside, outside = np.zeros(mesh.elements), np.zeros(len(mesh.boundary))
        for loads, missed in ((inside, source), (outside, neumann)):
            if missed:
                loads[missed.hosts] = np.abs(missed.moments.sum(axis=1)) + 2 * missed.hidden
        zero = np.zeros((2, mesh.elements))
        spread = (np.outer(loads, np.full(n, 1 / n)) for loads, n in ((inside, 3), (outside, 2)))
        flows, _ = self._patches.flows(zero, np.ones(mesh.elements), *spread)
        carrier = RaviartThomasFlux(self, flows, zero, zero, inside, inside, 0.0)
        norm = math.sqrt(carrier.integrals(lambda _, sigma, q, __: [sigma.distance(q)]).sum())
        if not norm:
            return oscillation
        # Only the sum enters the bound. It goes to where the data are missed, to refine there.
        np.add.at(inside, self._patches.boundary_sides // 3, outside)
        both = oscillation + inside * (norm / _length(inside))
        return both * ((_length(oscillation) + norm) / _length(both))

    def __call__(self, q: Floats2, gradient: Floats2, mu: Floats) -> "RaviartThomasFlux":
        flows, drained = self._patches.flows(q, mu, self._source, self._neumann)
        return RaviartThomasFlux(
            self, flows, q, gradient, self.oscillation, self.misfit, math.sqrt(drained)
        )


@dataclass(frozen=True)
class RaviartThomasFlux:
    """Meets `EquilibratedFlux`."""

    shared: Equilibrator
    flows: Floats2
    q: Floats2
    gradient: Floats2
    oscillation: Floats
    misfit: Floats
    algebraic: float

    @timed("estimate")
    def integrals(self, means: Means) -> Array:
        mesh = self.shared.mesh

        def part(block: slice) -> Array:
            count = block.stop - block.start
            mean, variance = np.empty((2, count)), np.empty(count)
            squares = np.empty((count, len(RULE)))
            triangles, flows = mesh.cells[block], self.flows[block]
            _evaluate(mesh.points, triangles, flows, RULE, mean, variance, squares)
            law = self.shared.problem.law(mesh.regions[block])
            sigma = LocalFlux(mean, variance, squares, WEIGHTS)
            values = means(law, sigma, self.q[:, block], self.gradient[:, block])
            return self.shared.areas[block] * values

        return np.hstack(self.shared.workers.map(part, blocks(mesh.elements, BLOCK)))


def _length(values: Array) -> float:
    return math.sqrt(np.einsum("i,i", values, values))


@kernel
def _integrate_source(means: Floats2, areas: Floats, source: Floats2, spread: Floats) -> float:
    """∫_K g v for each hat function, and ‖g − its mean‖²_K. Returns ∫ g²."""
    total = 0.0
    for t in range(len(areas)):
        row, mean = min(t, len(means) - 1), 0.0
        for k in range(3):
            source[t, k] = areas[t] * means[row, k]
            mean += means[row, k]
        square = areas[t] * means[row, 3]
        difference = square - areas[t] * mean * mean
        spread[t] = difference if difference > 1e-14 * square else 0.0  # or it is rounding
        total += square
    return total


@kernel
def _evaluate(
    points: Floats2, triangles: Ints2, flows: Floats2, rule: Floats2,
    mean: Floats2, variance: Floats, squares: Floats2,
) -> None:  # fmt: skip
    """σ(x) = Σ flow_k (x − vertex k)/(2|K|), which is its mean plus a multiple of x − centroid."""
    for t in range(len(triangles)):
        o, a, b = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay = points[a, 0] - points[o, 0], points[a, 1] - points[o, 1]
        bx, by = points[b, 0] - points[o, 0], points[b, 1] - points[o, 1]
        scale = 1 / (ax * by - ay * bx)
        slope = scale * (flows[t, 0] + flows[t, 1] + flows[t, 2])
        x = -scale * (flows[t, 1] * ax + flows[t, 2] * bx)  # σ at vertex 0
        y = -scale * (flows[t, 1] * ay + flows[t, 2] * by)
        ax, ay, bx, by = slope * ax, slope * ay, slope * bx, slope * by
        mean[0, t], mean[1, t] = x + (ax + bx) * (1 / 3), y + (ay + by) * (1 / 3)
        variance[t] = (ax * ax + ay * ay + bx * bx + by * by - ax * bx - ay * by) * (1 / 18)
        for p in range(6):
            at_x = x + rule[p, 1] * ax + rule[p, 2] * bx
            at_y = y + rule[p, 1] * ay + rule[p, 2] * by
            squares[t, p] = at_x * at_x + at_y * at_y
