"""A basis of the Raviart-Thomas space RT_k = (P_k)ᵈ + x P_k on the reference simplex.

A reference field σ̂ stands for its Piola transform σ = Jσ̂/|K| on the element K with the Jacobian
J. The coefficients of σ in the basis are, in this order:

1. the moments ∫_F σ·n φ_j on each facet F, of which the first is the net flow through F;
2. the coefficients of the bubbles, which have div σ = 0 and σ·n = 0;
3. the moments ∫_K div σ φ_j for j > 0. The moment for j = 0 is the sum of the net flows.

The φ_j are the `Polynomials` of degree k on the facet or on the element. Facet f lies opposite
corner f. Corners are sorted, so both neighbours of a facet use the same φ_j, and σ·n is continuous
if their moments are opposite. All points are barycentric, as (points, corners).
"""

import functools
import itertools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.quadrature import cell_order, rule_of
from ilgpipe.simplices.rules import conical_rule

# These are the constants C_k in ‖v − Πv‖ ≤ C_k h_K ‖∇v‖ on any simplex, by dimension and order k.
# Π projects onto the polynomials of degree k. C_k is the largest ‖v − Πv‖/‖∇v‖ on the regular
# simplex, which is the root of an eigenvalue, over that simplex's least width, rounded up by 2 %.
POINCARE_BY_ORDER = {
    2: (0.282, 0.163, 0.113, 0.090, 0.074, 0.064),
    3: (0.279, 0.177, 0.123, 0.100, 0.082),
}


class Polynomials:
    """An orthonormal basis of the polynomials on a simplex: the mean of φ_i φ_j is δ_ij.

    The polynomials are ordered by degree, and the first is the constant 1.
    """

    def __init__(self, corners: int, degree: int) -> None:
        every = itertools.product(range(degree + 1), repeat=corners - 1)
        self.powers = np.array(sorted((each for each in every if sum(each) <= degree), key=sum))
        points, weights = conical_rule(corners, degree + 1)
        r = np.linalg.qr(np.sqrt(weights)[:, None] * _monomials(points, self.powers), mode="r")
        self.in_monomials = np.linalg.inv(r * np.sign(np.diag(r))[:, None])

    def __call__(self, points: Array) -> Array:
        """Return the values at the points, as (points, polynomials)."""
        return _monomials(points, self.powers) @ self.in_monomials


def _centred(points: Array) -> Array:
    return points[:, 1:] - 1 / points.shape[1]


def _monomials(points: Array, powers: Array) -> Array:
    return (_centred(points)[:, None] ** np.maximum(powers, 0)).prod(axis=2)


class RaviartThomas:
    """The Raviart-Thomas basis for one dimension d and one order k."""

    def __init__(self, dimension: int, order: int) -> None:
        self.dimension, self.order, corners = dimension, order, dimension + 1
        self.in_cell, self.on_facet = Polynomials(corners, order), Polynomials(dimension, order)
        self.poincare = POINCARE_BY_ORDER[dimension][order]
        self.per_facet = len(self.on_facet.powers)
        """The number of moments on one facet."""
        self.on_facets = corners * self.per_facet
        """The number of moments on all facets together."""
        self._hat_gradients = np.vstack([-np.ones(dimension), np.eye(dimension)])
        self._exact_rule = points, weights = conical_rule(corners, order + 2)

        spanning = self._spanning(points)
        moments = np.vstack([*self._facet_moments(), self._divergence_moments()[1:]])
        # Each lifting has one moment equal to 1, the others 0, and the least norm on a regular
        # simplex. The bubbles are orthonormal there. So Gauss-Seidel sweeps converge quickly.
        regular = np.linalg.cholesky(1 + np.eye(dimension)).T
        roots = np.einsum("ia,apn,p->ipn", regular, spanning, np.sqrt(weights))
        to_orthonormal = np.linalg.inv(np.linalg.qr(roots.reshape(-1, roots.shape[2]), mode="r"))
        left, singular_values, right = np.linalg.svd(moments @ to_orthonormal)
        liftings, bubbles = (
            right[: len(singular_values)].T / singular_values @ left.T,
            right[len(singular_values) :].T,
        )
        first, last = np.split(liftings, [self.on_facets], axis=1)
        self._basis = to_orthonormal @ np.hstack([first, bubbles, last])
        self.count = len(self._basis)
        """The number n of basis fields."""
        self.with_constant_divergence = self.count - last.shape[1]
        """The number of basis fields with a constant divergence. They come first."""

    def __call__(self, points: Array) -> Array:
        """Return the values of the basis fields at the points, as (d, points, n)."""
        return self._spanning(points) @ self._basis

    @functools.cached_property
    def products(self) -> Array:
        """The means of products of basis fields, as (n, m + 1, n) with m = d(d + 1)/2.

        For a symmetric matrix S with the upper triangle s, the mean of σ̂_i·Sσ̂_j is the sum of
        s[l] products[i, l, j] over l < m. With S = JᵀGJ/|K| that is ∫_K σ_i·Gσ_j. The entry
        products[i, m, j] is the mean of div σ̂_i div σ̂_j.
        """
        (a, b), (points, weights) = np.triu_indices(self.dimension), self._exact_rule
        values = self(points)
        means = (values[a] * weights[:, None]).transpose(0, 2, 1) @ values[b]
        means += means.transpose(0, 2, 1) * (a != b)[:, None, None]
        divergence = self._divergence_moments() @ self._basis
        both = np.vstack([means, [(divergence.T @ divergence).round(9)]])
        return np.ascontiguousarray(both.transpose(1, 0, 2))

    @functools.cached_property
    def unit_flows(self) -> Array:
        """The (m, d + 1) map from a metric s to the squared norm of each facet's unit flow."""
        rows = np.arange(0, self.on_facets, self.per_facet)
        return np.ascontiguousarray(self.products[rows, :-1, rows].T)

    def projection(self, degree: int | None) -> tuple[Array, Array, Array]:
        """Return quadrature points, and two matrices that act on the values of q̂ at them.

        The points are those of the Lagrange space of this degree. If q is constant, `degree` is
        None and the only point is the centre. The values of q̂ are flattened from (d, points).

        The first matrix has n rows, and gives the coefficients of the L² projection of q onto
        (P_k)ᵈ. The second has (d + 1)² rows, and gives the targets of the patch problems. For the
        hat function v of corner a, row (a, f) gives ∫ v q·n over facet f with the projected q, and
        row (a, a) gives −∫_K q·∇v. For a constant q all corners have the same rows, and only those
        of the first corner are returned.
        """
        d, corners = self.dimension, self.dimension + 1
        points, weights = rule_of(corners, cell_order(d, degree) if degree else 1)
        kept = len(self.in_cell.powers) if degree else 1
        fit = self.in_cell.in_monomials[:, :kept] @ (self.in_cell(points).T * weights)[:kept]
        spanning = np.zeros((self.count, d * len(points)))
        spanning[: d * len(fit)] = np.kron(np.eye(d), fit)
        nearest = np.linalg.solve(self._basis, spanning)

        on_facet, along = conical_rule(d, self.order + 1)
        hats = (on_facet.T * along) @ self.on_facet(on_facet)
        flows = np.empty((corners, corners, nearest.shape[1]))
        for f, moments in enumerate(np.split(nearest[: self.on_facets], corners)):
            flows[np.arange(corners) != f, f] = hats @ moments
            flows[f, f] = np.kron(-self._hat_gradients[f], weights)
        return points, nearest, flows.reshape(corners**2, -1) if degree else flows[0]

    def _spanning(self, points: Array) -> Array:
        """Return the values of a monomial basis of RT_k, as (d, points, n).

        It has each monomial along each axis, and then x times each monomial of degree k.
        """
        powers = self.in_cell.powers
        monomials = _monomials(points, powers)
        along = [np.kron(axis, monomials) for axis in np.eye(self.dimension)]
        radial = _centred(points).T[..., None] * monomials[:, powers.sum(axis=1) == self.order]
        return np.concatenate([np.array(along), radial], axis=2)

    def _facet_moments(self) -> list[Array]:
        """Return the moments of σ·n for the monomial basis, as (moments, n) for each facet."""
        points, weights = conical_rule(self.dimension, self.order + 1)
        tested = self.on_facet(points).T * weights
        return [
            tested @ np.tensordot(-self.dimension * hat_gradient, self._spanning(on), axes=1)
            for f, hat_gradient in enumerate(self._hat_gradients)
            for on in [np.insert(points, f, 0.0, axis=1)]
        ]

    def _divergence_moments(self) -> Array:
        """Return all moments of div σ for the monomial basis, as (moments, n)."""
        (points, weights), powers = self._exact_rule, self.in_cell.powers
        along = [
            powers @ axis * _monomials(points, powers - axis)
            for axis in np.eye(self.dimension, dtype=int)
        ]
        highest = _monomials(points, powers[powers.sum(axis=1) == self.order])
        radial = (self.dimension + self.order) * highest
        return (self.in_cell(points).T * weights) @ np.hstack([*along, radial])


@functools.cache
def raviart_thomas(dimension: int, order: int) -> RaviartThomas:
    """Return the basis for this dimension and order, which is built only once."""
    return RaviartThomas(dimension, order)
