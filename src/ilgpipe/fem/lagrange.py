"""Lagrange polynomials on the reference triangle, with derivatives of any order."""

import math

import numpy as np

from ilgpipe.arrays import Array


class Lagrange:
    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes = nodes
        self._powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        self._coefficients = np.linalg.inv(self._monomials(nodes, 0, 0))

    def __call__(self, points: Array, dx: int = 0, dy: int = 0) -> Array:
        """A derivative of each basis function at (..., 2) points, as (..., basis)."""
        return self._monomials(points, dx, dy) @ self._coefficients

    def gradients(self, points: Array) -> Array:
        return np.array([self(points, 1, 0), self(points, 0, 1)])

    def hessians(self, points: Array) -> Array:
        mixed = self(points, 1, 1)
        return np.array([[self(points, 2, 0), mixed], [mixed, self(points, 0, 2)]])

    def _monomials(self, points: Array, dx: int, dy: int) -> Array:
        # Centred, they are far better conditioned.
        x, y = points[..., 0] - 1 / 3, points[..., 1] - 1 / 3
        terms = [
            math.perm(i, dx) * math.perm(j, dy) * x ** max(i - dx, 0) * y ** max(j - dy, 0)
            for i, j in self._powers
        ]
        return np.stack(terms, axis=-1)
