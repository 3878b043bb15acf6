"""Lagrange polynomials on the reference simplex, with derivatives of any order."""

import functools
import itertools

import numpy as np

from ilgpipe.arrays import Array


def barycentric(points: Array) -> Array:
    """Return the barycentric coordinates (..., d + 1) of reference points (..., d)."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


class Lagrange:
    """The Lagrange basis of degree p for equally spaced nodes, which are given as (basis, d).

    The node with the barycentric coordinates αᵢ/p has the basis function Πᵢ binomial(pλᵢ, αᵢ). So
    no Vandermonde matrix is inverted.
    """

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes, self.degree = nodes, degree
        self._lattice = np.rint(degree * barycentric(nodes)).astype(int)
        self._corners = range(nodes.shape[1] + 1)

    def __call__(self, points: Array) -> Array:
        """Return the values at reference points (..., d), as (..., basis)."""
        return self._derivatives(points, 0)

    def gradients(self, points: Array) -> Array:
        """Return the gradients at reference points (..., d), as (d, ..., basis)."""
        return self._derivatives(points, 1)

    def hessians(self, points: Array) -> Array:
        """Return the Hessians at reference points (..., d), as (d, d, ..., basis)."""
        return self._derivatives(points, 2)

    def _derivatives(self, points: Array, order: int) -> Array:
        factors = self._factors(self.degree * barycentric(points), order)
        result = np.empty((len(self._corners),) * order + (*points.shape[:-1], len(self.nodes)))
        for along in itertools.product(self._corners, repeat=order):
            each = (factors[along.count(i)][..., i, self._lattice[:, i]] for i in self._corners)
            result[along] = functools.reduce(np.multiply, each)
        for axis in range(order):  # The chain rule gives ∂/∂ξᵢ = ∂/∂λᵢ − ∂/∂λ₀.
            first, others = np.split(result, [1], axis)
            result = self.degree * (others - first)
        return result

    def _factors(self, s: Array, order: int) -> Array:
        """Return binomial(s, k) for k ≤ p and its derivatives by s, as (order + 1, ..., p + 1)."""
        factors = np.zeros((order + 1, *s.shape, self.degree + 1))
        factors[0, ..., 0] = 1.0
        for k in range(self.degree):
            factors[..., k + 1] = (s - k) * factors[..., k]
            for n in range(1, order + 1):
                factors[n, ..., k + 1] += n * factors[n - 1, ..., k]
            factors[..., k + 1] /= k + 1
        return factors
