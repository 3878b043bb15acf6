"""The equilibrated flux of order 0 for a plain equation on triangles of degree 1.

patches.py gives the flow φ_k out through the side opposite each vertex x_k of a triangle K. Then

    σ(x) = Σ_k φ_k (x − x_k)/(2|K|).

−div σ is the mean of g on K, and σ·n is the mean of g_N on a Neumann edge E. The rest of the load
is the data oscillation

    osc_K = POINCARE h_K ‖g − its mean‖_K + Σ_E TRACE h_K (|E|/|K|)^½ ‖g_N − its mean‖_E,

which does not depend on the iterate. docs/bound.md calls the result the lowest-order bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.engines.p1 import data, triangle_kernels
from ilgpipe.fem.engines.p1.engine import P1Engine
from ilgpipe.fem.estimate.equilibrated.p1_triangles.patches import PatchProblems
from ilgpipe.mesh.points import centres
from ilgpipe.method.duality import POINCARE, TRACE, LocalFlux, Means
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import blocks
from ilgpipe.oscillation.on_mesh import SAMPLING_MARGIN
from ilgpipe.oscillation.quadrature_error import QuadratureError
from ilgpipe.simplices.rules import SIX_POINTS
from ilgpipe.timing import timed

# The integrals are taken on blocks of this many triangles, so that their arrays fit the cache.
BLOCK = 8192
# ‖g − its mean‖² is computed as a difference, so a value below this share of ‖g‖² is rounding.
DEVIATION_ROUNDING = 1e-14
# Functions of |σ|² are integrated by this rule. `_evaluate` relies on its six points.
RULE, WEIGHTS = SIX_POINTS


class LowestOrderEquilibration:
    """Builds equilibrated fluxes on one mesh. It keeps the data terms, which all steps share."""

    def __init__(self, discrete: DiscreteEquation) -> None:
        equation, mesh, oscillation = discrete.equation, discrete.mesh, discrete.oscillation
        self.diffusion, self.mesh, self.workers = equation.diffusion, mesh, discrete.engine.workers
        self._patches = PatchProblems(mesh, discrete.dirichlet.is_on_facet)
        self.areas, h, deviations = (np.empty(mesh.elements) for _ in range(3))
        triangle_kernels.areas(mesh.points, mesh.cells, self.areas)
        triangle_kernels.diameters(mesh.points, mesh.cells, h)
        self._source = np.empty((mesh.elements, 3))
        source_norm = _integrate_source(
            _source_means(discrete), self.areas, self._source, deviations
        )
        neumann_error = oscillation.of(equation.neumann)
        self._neumann, neumann_norm, edge_deviations = _integrate_neumann(discrete, neumann_error)
        self.squared_norms = source_norm, neumann_norm
        """The integrals ∫ g² and ∫ g_N², by the mesh's quadrature."""

        error = oscillation.in_load_vector(equation.source)
        is_in_l2 = not (error and error.samples.poles.not_in_l2)
        if error and is_in_l2:
            deviations[error.hosts] = np.maximum(deviations[error.hosts], error.spread)
        osc = POINCARE * h * np.sqrt(deviations)
        if error and not is_in_l2:  # There is no bound, but refinement needs a guide.
            osc[error.hosts] = np.maximum(osc[error.hosts], error.absolute)
            error = None
        beside, lengths = self._patches.boundary_sides // 3, mesh.boundary_sizes
        trace = TRACE * h[beside] * np.sqrt(lengths / self.areas[beside])
        np.add.at(osc, beside, trace * np.sqrt(edge_deviations))
        if error or neumann_error:
            osc = self._with_quadrature_error(osc, error, neumann_error)
        self.oscillation = np.square(osc, out=osc)
        """The square osc_K² for each triangle."""
        self.misfit = np.zeros(mesh.elements)
        """The energy of the harmonic extension of u_D − u, taken as half a sine wave on an edge."""
        np.add.at(self.misfit, beside, lengths / np.pi * discrete.dirichlet.oscillation())

    def _with_quadrature_error(
        self, oscillation: Array, source: QuadratureError | None, neumann: QuadratureError | None
    ) -> Array:
        """Return osc_K, enlarged for the quadrature error in the means of the data.

        σ balances the means that the quadrature gives. A further flux balances upper estimates of
        their errors, and (Σ osc_K²)^½ grows by the L² norm of that flux.
        """
        mesh = self.mesh
        inside, outside = np.zeros(mesh.elements), np.zeros(len(mesh.boundary))
        for loads, error in ((inside, source), (outside, neumann)):
            if error:
                means = np.abs(error.moments.sum(axis=1))
                loads[error.hosts] = means + SAMPLING_MARGIN * error.sampling_error
        zero = np.zeros((2, mesh.elements))
        by_corner = (np.outer(loads, np.full(n, 1 / n)) for loads, n in ((inside, 3), (outside, 2)))
        flows, _ = self._patches.flows(zero, np.ones(mesh.elements), *by_corner)
        balancing = RaviartThomasFlux(self, flows, zero, zero, inside, inside, 0.0)
        norm = math.sqrt(balancing.integrals(lambda _, sigma, q, __: [sigma.distance(q)]).sum())
        if not norm:
            return oscillation
        # Only Σ osc_K² enters the bound. The increase goes to the triangles that have the
        # quadrature error, so that they are refined.
        np.add.at(inside, self._patches.boundary_sides // 3, outside)
        both = oscillation + inside * (norm / _euclidean_norm(inside))
        return both * ((_euclidean_norm(oscillation) + norm) / _euclidean_norm(both))

    def __call__(self, q: Floats2, gradient: Floats2, mu: Floats) -> "RaviartThomasFlux":
        """Return a σ near q in the norm ‖·/√μ‖. q and `gradient` have the shape (2, triangles)."""
        flows, squared_correction = self._patches.flows(q, mu, self._source, self._neumann)
        return RaviartThomasFlux(
            self, flows, q, gradient, self.oscillation, self.misfit, math.sqrt(squared_correction)
        )


@dataclass(frozen=True)
class RaviartThomasFlux:
    """An `EquilibratedFlux` of order 0, which is given by its flows as (triangles, 3)."""

    shared: LowestOrderEquilibration
    flows: Floats2
    q: Floats2
    gradient: Floats2
    oscillation: Floats
    misfit: Floats
    algebraic: float

    @timed("estimate")
    def integrals(self, means: Means) -> Array:
        """Return each of the means times the triangle's area, as (means, triangles)."""
        mesh = self.shared.mesh

        def part(block: slice) -> Array:
            count = block.stop - block.start
            mean, variance = np.empty((2, count)), np.empty(count)
            squares = np.empty((count, len(RULE)))
            triangles, flows = mesh.cells[block], self.flows[block]
            _evaluate(mesh.points, triangles, flows, RULE, mean, variance, squares)
            law = self.shared.diffusion.at(centres(mesh, block))
            sigma = LocalFlux(mean, variance, squares, WEIGHTS)
            values = means(law, sigma, self.q[:, block], self.gradient[:, block])
            return self.shared.areas[block] * values

        return np.hstack(self.shared.workers.map(part, blocks(mesh.elements, BLOCK)))


def _source_means(discrete: DiscreteEquation) -> Floats2:
    """Return the means of g v for the hat functions v and of g², which a P1 engine has already."""
    engine, mesh = discrete.engine, discrete.mesh
    if isinstance(engine, P1Engine):
        return engine.data_means
    return data.element_means(discrete.equation, mesh, mesh.cells, engine.workers, None)


def _integrate_neumann(
    discrete: DiscreteEquation, error: QuadratureError | None
) -> tuple[Floats2, float, Floats]:
    """Return ∫ g_N v for both ends of each boundary edge, ∫ g_N², and ‖g_N − its mean‖² on each."""
    basis, terms = discrete.boundary
    g, ranks = basis.broadcast(terms.load), np.argsort(np.argsort(discrete.mesh.boundary))
    hats = np.take_along_axis(basis.on_all_facets(basis.vector(g).T), ranks, axis=1)
    deviations = basis.on_all_facets(basis.integrals((g - basis.means(g)) ** 2))
    if error:
        deviations[error.hosts] = np.maximum(deviations[error.hosts], error.spread)
    return hats, float(basis.integrals(g**2).sum()), deviations


def _euclidean_norm(values: Array) -> float:
    return math.sqrt(np.einsum("i,i", values, values))


@kernel
def _integrate_source(means: Floats2, areas: Floats, source: Floats2, deviations: Floats) -> float:
    """Fill `source` with ∫_K g v and `deviations` with ‖g − its mean‖²_K, and return ∫ g².

    `means` is the table of `data.element_means`, and v runs over the three hat functions.
    """
    total = 0.0
    for t in range(len(areas)):
        row, mean = min(t, len(means) - 1), 0.0
        for k in range(3):
            source[t, k] = areas[t] * means[row, k]
            mean += means[row, k]
        square = areas[t] * means[row, 3]
        difference = square - areas[t] * mean * mean
        deviations[t] = difference if difference > DEVIATION_ROUNDING * square else 0.0
        total += square
    return total


@kernel
def _evaluate(
    points: Floats2, triangles: Ints2, flows: Floats2, rule: Floats2,
    mean: Floats2, variance: Floats, squares: Floats2,
) -> None:  # fmt: skip
    """Compute the mean of σ, its variance, and |σ|² at the rule's points, for a `LocalFlux`.

    On each triangle, σ is its mean plus a multiple of x − centroid.
    """
    for t in range(len(triangles)):
        o, a, b = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay = points[a, 0] - points[o, 0], points[a, 1] - points[o, 1]
        bx, by = points[b, 0] - points[o, 0], points[b, 1] - points[o, 1]
        scale = 1 / (ax * by - ay * bx)
        slope = scale * (flows[t, 0] + flows[t, 1] + flows[t, 2])
        x = -scale * (flows[t, 1] * ax + flows[t, 2] * bx)  # (x, y) is σ at vertex 0.
        y = -scale * (flows[t, 1] * ay + flows[t, 2] * by)
        ax, ay, bx, by = slope * ax, slope * ay, slope * bx, slope * by
        mean[0, t], mean[1, t] = x + (ax + bx) * (1 / 3), y + (ay + by) * (1 / 3)
        variance[t] = (ax * ax + ay * ay + bx * bx + by * by - ax * bx - ay * by) * (1 / 18)
        for p in range(6):
            at_x = x + rule[p, 1] * ax + rule[p, 2] * bx
            at_y = y + rule[p, 1] * ay + rule[p, 2] * by
            squares[t, p] = at_x * at_x + at_y * at_y
