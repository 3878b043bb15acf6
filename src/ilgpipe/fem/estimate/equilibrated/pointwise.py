"""The integrals over some elements that need the law: before the flux is built, and after."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2
from ilgpipe.fem.element.mapping import mapped
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.quadrature import cell_order, rule_of
from ilgpipe.fem.engines.simplex.block import once_each
from ilgpipe.fem.estimate.equilibrated.elements import Elements
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import AHEAD, pair_of, raviart_thomas
from ilgpipe.method.duality import POTENTIAL_ROUNDING
from ilgpipe.method.space import Flux, dot, flux, squared
from ilgpipe.problem.problem import Problem

# The most by which the norm of the equilibration tells two directions apart.
MOST_ANISOTROPY = 100
# A gap of so few roundings is replaced by a bound that does not cancel.
CANCELLED = 20


class Start(NamedTuple):
    """What the equilibration starts from. Each has a row for each element."""

    fields: Floats2
    """The nearest to q."""
    wanted: Floats2
    """The flows of q times each hat function, or times one if q is constant on the element."""
    metrics: Floats2
    """Of ∫ σ·Gσ in σ̂, where G is about the inverse of the law's slope at ∇u. Empty at order 0."""
    resistances: Floats2
    """The squared norm of a unit flow through each facet."""
    stiffness: Array
    """About μ."""
    mismatch: Array
    """∫ |q − A(∇u)|²/μ."""
    work: Array
    """∫ |q|²/μ."""


class Energies(NamedTuple):
    """Integrals over each element, by the finer rule."""

    potential: Array
    left_out: Array
    """What the space's own rule leaves out of that."""
    both: Array
    """Of W(∇u) + W*(σ)."""
    gap: Array
    """Of W(∇u) + W*(σ) − σ·∇u, rounded up by its quadrature and its rounding."""
    reach: Array
    """The largest |σ|². Empty under a mild law."""


class Tables:
    def __init__(self, dimension: int, degree: int, order: int, *, is_flat: bool) -> None:
        """`is_flat` if the law and the gradients have one value on each element."""
        fields, basis = raviart_thomas(dimension, order), nodes_of(dimension, degree).basis

        def derivatives(points: Array) -> Array:
            return np.ascontiguousarray(basis.gradients(points[:, 1:])[..., 1:])

        self.points, self.nearest, self.wanted = fields.projection(None if is_flat else degree)
        self.order, self.unit_flows = order, fields.unit_flows
        own = cell_order(dimension, degree)
        self.centre, self.weights = rule_of(dimension + 1, 1)[0], rule_of(dimension + 1, own)[1]
        self.metric_entries = np.triu_indices(dimension)
        self.derivatives = derivatives(self.points)
        self.rules = pair_of(dimension + 1, own, AHEAD[dimension])
        self.for_gradients = self.rules.points
        if is_flat:
            self.weights, self.for_gradients = np.ones(1), self.centre
            self.rules = pair_of(dimension + 1, 2, 3) if not order else self.rules
        self.fine_derivatives = derivatives(self.for_gradients)
        self.fields = fields(self.rules.points).reshape(-1, fields.count)


class Pointwise:
    def __init__(self, problem: Problem, order: int) -> None:
        is_flat = problem.degree == 1 and not problem.law_varies
        self._problem = problem
        self._tables = _tables(problem.mesh.dimension, problem.degree, order, is_flat=is_flat)
        self.convexities = np.array([each.convexity for each in problem.materials])
        self.points = len(self._tables.rules.points)

    def start(
        self, part: Elements, q_of: Flux, functions: tuple[Array, ...], u: Array, reach: Array
    ) -> Start:
        """The norm takes the law at a flux whose square is at least `reach`."""
        tables, maps, count = self._tables, part.maps(), len(part.sizes)
        derivatives = once_each(lambda v: part.derivatives(tables.derivatives, v), (u, *functions))
        gradient, *others = once_each(maps.gradient, derivatives)
        law = part.law(tables.points)
        q, own = np.ascontiguousarray(q_of(law, *others)), flux(law, gradient)
        pulled_back = maps.pulled_back(q).reshape(-1, count).T
        t, tau = tables.weights @ squared(gradient), tables.weights @ squared(q)
        mu, along = self._stiffness(part.law(tables.centre), t[None], np.maximum(tau, reach)[None])

        (a, b), jacobian = tables.metric_entries, maps.jacobian
        metrics = mapped(np.ascontiguousarray(jacobian.transpose(1, 0, 2)), jacobian)[a, b]
        metrics += along * (tables.weights @ (derivatives[0][a] * derivatives[0][b]))
        metrics /= mu * part.sizes
        return Start(
            pulled_back @ tables.nearest.T, pulled_back @ tables.wanted.T,
            metrics.T if tables.order else np.empty((count, 0)), metrics.T @ tables.unit_flows, mu,
            tables.weights @ squared(q - own) * part.sizes / mu, tau * part.sizes / mu,
        )  # fmt: skip

    def _stiffness(self, law: Any, t: Array, tau: Array) -> tuple[Array, Array]:
        """μ, and s such that the inverse of the law's slope is about (I + s ∇u ⊗ ∇u)/μ."""
        if self._problem.bounds.mild or not self._problem.is_coercive:
            mu = law.mu(t)
            softer = mu / np.maximum(mu + 2 * t * law.dmu(t), mu / MOST_ANISOTROPY)
        else:  # μ may degenerate at ∇u, or jump
            size = np.maximum(np.sqrt(tau), 1e-100)
            gradient = np.maximum(law.gradient_size(size), 1e-150)
            mu, t = size / gradient, np.maximum(t, gradient**2)
            softer = (law.gradient_size(1.1 * size) / gradient - 1) / 0.1
        softer = np.clip(softer, 1 / MOST_ANISOTROPY, MOST_ANISOTROPY)
        return np.clip(mu[0], 1e-100, 1e100), ((softer - 1) / np.maximum(t, 1e-200))[0]

    def energies(self, part: Elements, fields: Floats2, u: Array, stiffness: Array) -> Energies:
        tables, rules, maps, sizes = self._tables, self._tables.rules, part.maps(), part.sizes
        gradient = maps.gradient(part.derivatives(tables.fine_derivatives, u))
        on_reference = (tables.fields @ fields.T).reshape(len(gradient), -1, len(sizes))
        sigma, law = maps.pushed_forward(on_reference), part.law(tables.for_gradients)
        stored, tau = law.potential(squared(gradient)), squared(sigma)
        if len(stored) > 1:
            (potential, left_out), work = rules.both @ stored, rules.fine @ dot(sigma, gradient)
        else:
            potential, left_out = stored[0], 0 * sizes
            work = dot(rules.fine @ sigma, gradient[:, 0])

        def distance() -> Array:
            return rules.fine @ squared(sigma - flux(law, gradient)) / 2

        if not self._problem.has_conjugate:  # the gap of the linear problem with this μ stands in
            both, gap = 2 * potential, distance() / stiffness
        else:
            dual_law = law if len(stored) > 1 else part.law(rules.points)
            dual, dual_left_out = rules.both @ dual_law.conjugate(tau)
            both = potential + dual
            gap = (
                np.maximum(both - work, 0.0)
                + np.abs(left_out + dual_left_out)
                + POTENTIAL_ROUNDING * both
            )
            if gap @ sizes < CANCELLED * POTENTIAL_ROUNDING * (
                both @ sizes
            ):  # W* curves by at most 1/m
                gap = np.fmin(gap, distance() / self.convexities[part.regions])
        reach = np.empty((len(sizes), 0)) if self._problem.bounds.mild else tau.max(axis=0)
        return Energies(potential * sizes, left_out * sizes, both * sizes, gap * sizes, reach)


_tables = functools.cache(Tables)
