"""Raviart-Thomas fields on the reference simplex.

A field σ̂ stands for σ = Jσ̂/|K|. Its coefficients are then integrals over the real element: the
moments of σ·n on each facet, some bubbles without divergence, and the moments of div σ past its
mean. Corners are sorted, so both neighbours of a facet take the same moments.
"""

import functools
import itertools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.quadrature import cell_order, rule_of
from ilgpipe.simplices.rules import conical_rule

# By dimension and order k: ‖v − its nearest polynomial of degree k‖ ≤ C h_K ‖∇v‖ on any simplex.
# C is an eigenvalue's root on the regular one, over its least width, and rounded up by 2 %.
POINCARE_BY_ORDER = {
    2: (0.282, 0.163, 0.113, 0.090, 0.074, 0.064),
    3: (0.279, 0.177, 0.123, 0.100, 0.082),
}


class Polynomials:
    """Orthonormal in the mean, and by rising degree. The first is 1."""

    def __init__(self, corners: int, degree: int) -> None:
        every = itertools.product(range(degree + 1), repeat=corners - 1)
        self.powers = np.array(sorted((each for each in every if sum(each) <= degree), key=sum))
        points, weights = conical_rule(corners, degree + 1)
        r = np.linalg.qr(np.sqrt(weights)[:, None] * _monomials(points, self.powers), mode="r")
        self.in_monomials = np.linalg.inv(r * np.sign(np.diag(r))[:, None])

    def __call__(self, points: Array) -> Array:
        return _monomials(points, self.powers) @ self.in_monomials


def _centred(points: Array) -> Array:
    return points[:, 1:] - 1 / points.shape[1]


def _monomials(points: Array, powers: Array) -> Array:
    return (_centred(points)[:, None] ** np.maximum(powers, 0)).prod(axis=2)


class RaviartThomas:
    def __init__(self, dimension: int, order: int) -> None:
        self.dimension, self.order, corners = dimension, order, dimension + 1
        self.in_cell, self.on_facet = Polynomials(corners, order), Polynomials(dimension, order)
        self.poincare = POINCARE_BY_ORDER[dimension][order]
        self.per_facet = len(self.on_facet.powers)
        self.on_facets = corners * self.per_facet
        self._slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])
        self._exact = points, weights = conical_rule(corners, order + 2)

        spanning = self._spanning(points)
        moments = np.vstack([*self._facet_moments(), self._divergence_moments()[1:]])
        # Of least norm on a regular simplex, so that relaxing one by one converges quickly.
        regular = np.linalg.cholesky(1 + np.eye(dimension)).T
        roots = np.einsum("ia,apn,p->ipn", regular, spanning, np.sqrt(weights))
        to_unit = np.linalg.inv(np.linalg.qr(roots.reshape(-1, roots.shape[2]), mode="r"))
        left, sizes, right = np.linalg.svd(moments @ to_unit)
        liftings, bubbles = right[: len(sizes)].T / sizes @ left.T, right[len(sizes) :].T
        first, last = np.split(liftings, [self.on_facets], axis=1)
        self._basis = to_unit @ np.hstack([first, bubbles, last])
        self.count = len(self._basis)
        self.solenoidal = self.count - last.shape[1]
        """How many have a constant divergence."""

    def __call__(self, points: Array) -> Array:
        """(d, points, fields)."""
        return self._spanning(points) @ self._basis

    @functools.cached_property
    def products(self) -> Array:
        """(fields, m, fields): the mean of σ̂ₐτ̂ᵦ for each entry of a metric, then of div σ̂ div τ̂."""
        (a, b), (points, weights) = np.triu_indices(self.dimension), self._exact
        values = self(points)
        means = (values[a] * weights[:, None]).transpose(0, 2, 1) @ values[b]
        means += means.transpose(0, 2, 1) * (a != b)[:, None, None]
        divergence = self._divergence_moments() @ self._basis
        both = np.vstack([means, [(divergence.T @ divergence).round(9)]])
        return np.ascontiguousarray(both.transpose(1, 0, 2))

    @functools.cached_property
    def unit_flows(self) -> Array:
        """From a metric to the squared norm of a unit flow through each facet."""
        rows = np.arange(0, self.on_facets, self.per_facet)
        return np.ascontiguousarray(self.products[rows, :-1, rows].T)

    def projection(self, degree: int | None) -> tuple[Array, Array, Array]:
        """The points of this degree's space, or the centre. Then two maps from q̂ at those.

        One gives the nearest field. The other gives, for each corner's hat function v, the flow
        of qv through each facet, but −∫ q·∇v in place of the facet opposite that corner. For a
        constant q these are the same at all corners, and it gives those of the first.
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
            flows[f, f] = np.kron(-self._slopes[f], weights)
        return points, nearest, flows.reshape(corners**2, -1) if degree else flows[0]

    def _spanning(self, points: Array) -> Array:
        """Each monomial along each axis, and then x times those of the highest degree."""
        powers = self.in_cell.powers
        monomials = _monomials(points, powers)
        along = [np.kron(axis, monomials) for axis in np.eye(self.dimension)]
        radial = _centred(points).T[..., None] * monomials[:, powers.sum(axis=1) == self.order]
        return np.concatenate([np.array(along), radial], axis=2)

    def _facet_moments(self) -> list[Array]:
        points, weights = conical_rule(self.dimension, self.order + 1)
        tested = self.on_facet(points).T * weights
        return [
            tested @ np.tensordot(-self.dimension * slope, self._spanning(on), axes=1)
            for f, slope in enumerate(self._slopes)
            for on in [np.insert(points, f, 0.0, axis=1)]
        ]

    def _divergence_moments(self) -> Array:
        (points, weights), powers = self._exact, self.in_cell.powers
        along = [
            powers @ axis * _monomials(points, powers - axis)
            for axis in np.eye(self.dimension, dtype=int)
        ]
        highest = _monomials(points, powers[powers.sum(axis=1) == self.order])
        radial = (self.dimension + self.order) * highest
        return (self.in_cell(points).T * weights) @ np.hstack([*along, radial])


@functools.cache
def raviart_thomas(dimension: int, order: int) -> RaviartThomas:
    return RaviartThomas(dimension, order)
