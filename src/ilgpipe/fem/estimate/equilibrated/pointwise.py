"""The integrals of the bound that need the law: the projection of q, and the gap of σ.

σ is chosen to be near q in the norm ∫ σ·Gσ, where G is about the inverse of the law's derivative.
That derivative is taken at ∇u, or under a hard law at the gradient that has the flux q. For a small
difference, half the square of that norm is the duality gap.
"""

import functools
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2
from ilgpipe.fem.basis import once_each
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.element.mapping import mapped
from ilgpipe.fem.element.quadrature import cell_order
from ilgpipe.fem.element.reference import ReferenceCell, reference_cell, reference_centre
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import raviart_thomas
from ilgpipe.fem.estimate.equilibrated.rule_pairs import AHEAD, pair_of
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.duality import POTENTIAL_ROUNDING
from ilgpipe.method.space import dot, flux, squared
from ilgpipe.problem.diffusion import Diffusion, PointLaw

# G weighs two directions at most this differently, since smoothing would stall in a sharper norm.
MOST_ANISOTROPY = 100
# Under a hard law the derivative is a difference quotient over this share of the flux, which
# steps over a jump of μ.
FLUX_INCREMENT = 0.1
# A gap of fewer roundings than this is replaced by a bound that does not cancel.
CANCELLED = 20
# A flux of order 0 is linear, so W*(σ) needs only a rule of this order and one this far ahead.
LOWEST_ORDER_RULES = 2, 3


class Projection(NamedTuple):
    """The input of the equilibration, from q and the law. Each array has a row per element."""

    fields: Floats2
    """The coefficients of the Raviart-Thomas field that is nearest to q."""
    wanted: Floats2
    """The flows of q times each hat function, or of q alone if it is constant on the element."""
    metrics: Floats2
    """The norm ∫ σ·Gσ as a symmetric matrix for the reference field. It is empty at order 0."""
    flow_weights: Floats2
    """The squared norm of a unit flow through each facet."""
    stiffness: Array
    """A typical μ."""
    mismatch: Array
    """The integral of |q − A(∇u)|²/μ."""
    work: Array
    """The integral of |q|²/μ."""


class Energies(NamedTuple):
    """Integrals over each element, by the finer rule of a pair."""

    potential: Array
    """The integral of W(∇u)."""
    potential_error: Array
    """The part of that integral that the space's own rule leaves out."""
    primal_plus_dual: Array
    """The integral of W(∇u) + W*(σ)."""
    gap: Array
    """The integral of W(∇u) + W*(σ) − σ·∇u, plus its quadrature error and its rounding error."""
    largest_flux: Array
    """The largest |σ|². It is empty under a mild law."""


class Tables:
    """The rules and the tables for one dimension, degree and order of the flux."""

    def __init__(self, dimension: int, degree: int, order: int, *, is_constant: bool) -> None:
        """`is_constant` says that the law and the gradients have one value on each element."""
        fields = raviart_thomas(dimension, order)
        _, self.to_nearest, self.to_wanted = fields.projection(None if is_constant else degree)
        self.order, self.unit_flows = order, fields.unit_flows
        self.rules = pair_of(dimension + 1, cell_order(dimension, degree), AHEAD[dimension])
        if is_constant and not order:
            self.rules = pair_of(dimension + 1, *LOWEST_ORDER_RULES)
        self.centre = reference_centre(dimension, degree)
        self.for_projection = self.centre if is_constant else reference_cell(dimension, degree)
        self.for_gradient = (
            self.centre if is_constant else ReferenceCell(dimension, degree, self.rules.joined)
        )
        self.fields = fields(self.rules.points).reshape(-1, fields.count)
        """The map from the coefficients of a field to its values at the points of `rules`."""


class Pointwise:
    """Computes those integrals on blocks of cells.

    It makes each block's basis anew, which is quick and spares much memory.
    """

    def __init__(self, diffusion: Diffusion, dofs: DofHandler, order: int) -> None:
        self._diffusion, self._dofs = diffusion, dofs
        is_constant = dofs.degree == 1 and not diffusion.varies
        self._tables = _tables(dofs.mesh.dimension, dofs.degree, order, is_constant=is_constant)
        self.convexities = np.array([each.convexity for each in diffusion.materials])
        """The convexity m of each region's material."""
        self.points = len(self._tables.rules.points)
        """The number of quadrature points in each cell."""

    def project(self, cells: slice, q: DiscreteFlux, u: Array, least_flux: Array) -> Projection:
        """Project q, and find the norm, for which the law is taken at |σ|² ≥ `least_flux`."""
        tables, basis = self._tables, self._dofs.cell_basis(cells, self._tables.for_projection)
        mapping, law, count = basis.mapping, self._diffusion.at(basis.points()), len(basis.sizes)
        derivatives = once_each(basis.reference_derivatives, (u, *q.functions))
        gradient, *others = once_each(lambda v: basis.evaluate(mapping.gradient(v)), derivatives)
        values = np.ascontiguousarray(q.flux(law, *others))
        pulled_back = mapping.pulled_back(values).reshape(-1, count).T
        t, tau = basis.means(squared(gradient)), basis.means(squared(values))
        at_centre = self._diffusion.at(basis.at(tables.centre).points())
        mu, along = self._stiffness(at_centre, t[None], np.maximum(tau, least_flux)[None])

        # The metric is JᵀGJ/|K|, and Jᵀ∇u are the derivatives on the reference cell.
        (a, b), jacobian = basis.reference.metric_entries, mapping.jacobian()
        metrics = mapped(np.ascontiguousarray(jacobian.transpose(1, 0, 2)), jacobian)[a, b]
        of_u = basis.evaluate(derivatives[0])
        metrics += along * (basis.reference.weights @ (of_u[a] * of_u[b]))
        metrics /= mu * basis.sizes
        return Projection(
            fields=pulled_back @ tables.to_nearest.T,
            wanted=pulled_back @ tables.to_wanted.T,
            metrics=metrics.T if tables.order else np.empty((count, 0)),
            flow_weights=metrics.T @ tables.unit_flows,
            stiffness=mu,
            mismatch=basis.integrals(squared(values - flux(law, gradient))) / mu,
            work=tau * basis.sizes / mu,
        )

    def _stiffness(self, law: PointLaw, t: Array, tau: Array) -> tuple[Array, Array]:
        """Return μ and the s for which G = (I + s ∇u ⊗ ∇u)/μ, from t = |∇u|² and τ = |q|²."""
        if self._diffusion.bounds.mild or not self._diffusion.is_coercive:
            mu = law.mu(t)
            softer = mu / np.maximum(mu + 2 * t * law.dmu(t), mu / MOST_ANISOTROPY)
        else:  # μ may degenerate or jump at ∇u, so the law is inverted at the flux.
            size = np.maximum(np.sqrt(tau), 1e-100)
            gradient = np.maximum(law.gradient_size(size), 1e-150)
            mu, t = size / gradient, np.maximum(t, gradient**2)
            larger = law.gradient_size((1 + FLUX_INCREMENT) * size)
            softer = (larger / gradient - 1) / FLUX_INCREMENT
        softer = np.clip(softer, 1 / MOST_ANISOTROPY, MOST_ANISOTROPY)
        return np.clip(mu[0], 1e-100, 1e100), ((softer - 1) / np.maximum(t, 1e-200))[0]

    def energies(self, cells: slice, fields: Floats2, u: Array, stiffness: Array) -> Energies:
        """Integrate the energies and the gap of u and of the σ with these coefficients."""
        tables, rules, diffusion = self._tables, self._tables.rules, self._diffusion
        basis = self._dofs.cell_basis(cells, tables.for_gradient)
        gradient, law, sizes = basis.gradient(u), diffusion.at(basis.points()), basis.sizes
        on_reference = (tables.fields @ fields.T).reshape(len(gradient), -1, len(sizes))
        sigma = basis.mapping.pushed_forward(on_reference)
        stored, tau = law.potential(squared(gradient)), squared(sigma)
        if is_constant := len(stored) == 1:
            potential, error = stored[0], 0 * sizes
            work = dot(rules.fine @ sigma, gradient[:, 0])
        else:
            (potential, error), work = rules.both @ stored, rules.fine @ dot(sigma, gradient)

        def distance() -> Array:
            return rules.fine @ squared(sigma - flux(law, gradient)) / 2

        if not diffusion.has_conjugate:  # The gap of the linear problem with this μ stands in.
            both, gap = 2 * potential, distance() / stiffness
        else:
            dual_law = diffusion.at(basis.points_at(rules.points)) if is_constant else law
            dual, dual_error = rules.both @ dual_law.conjugate(tau)
            both = potential + dual
            rounding = POTENTIAL_ROUNDING * both
            gap = np.maximum(both - work, 0.0) + np.abs(error + dual_error) + rounding
            if gap @ sizes < CANCELLED * (rounding @ sizes):  # W* curves by at most 1/m.
                gap = np.fmin(gap, distance() / self.convexities[self._dofs.mesh.regions[cells]])
        largest = np.empty((len(sizes), 0)) if diffusion.bounds.mild else tau.max(axis=0)
        return Energies(potential * sizes, error * sizes, both * sizes, gap * sizes, largest)


_tables = functools.cache(Tables)
