"""The calculus on a block of simplices that fits the cache. The last axis counts the elements."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints2
from ilgpipe.fem.element.mapping import Maps, mapped
from ilgpipe.fem.element.reference import Reference
from ilgpipe.fem.space import CHAIN_RULE_STEP, check_symmetric
from ilgpipe.method.space import squared
from ilgpipe.native.kernel import kernel

Pointwise = Callable[..., Array]
"""From a function that gives the points, and gradients there, each as (d, points, elements)."""


class Block:
    def __init__(self, reference: Reference, points: Floats2, cells: Ints2, dofs: Ints2) -> None:
        self._reference, self._points, self._cells, self._dofs = reference, points, cells, dofs
        self._dimension, maps = points.shape[1], Maps(points, cells)
        self._inverse, self.sizes = maps.inverse, maps.sizes
        pairs = itertools.combinations(self._corners().transpose(1, 0, 2), 2)
        self.diameters = np.sqrt(functools.reduce(np.maximum, (squared(a - b) for a, b in pairs)))

    def quadrature_points(self) -> Floats3:
        """(d, points, elements)."""
        return self._reference.rule[0] @ self._corners()

    def values(self, u: Floats) -> Floats2:
        """At the quadrature points."""
        return self._reference.values @ u.take(self._dofs.T)

    def mass(self, c: Array | float) -> tuple[Floats2, Floats2]:
        """∫ c w v: the strictly lower triangle of each element's matrix, and its rows' sums."""
        return self._reference.to_mass @ self._whole(c) * self.sizes, self.load(c)

    def gradient(self, u: Floats) -> Floats3:
        """∇u as a polynomial: (d, nodes, elements)."""
        local = np.empty((self._dofs.shape[1] - 1, len(self.sizes)))
        _differences(self._dofs, u, local)
        return self._physical(self._reference.to_gradient @ local)

    def at_points(self, gradient: Floats3) -> Floats3:
        return self._reference.at_points @ gradient

    def means(self, values: Array) -> Floats:
        """Of values at the quadrature points."""
        return self._reference.weights @ self._whole(values)

    def squared_norm(self, gradient: Floats3) -> float:
        roots = (self._reference.to_norm @ gradient).reshape(-1, len(self.sizes))
        return float(np.einsum("e,e", squared(roots), self.sizes))

    def load(self, source: Array | float) -> Floats2:
        """∫ g v for each basis function v."""
        return self._reference.to_load @ self._whole(source) * self.sizes

    def tested(self, q: Array) -> Floats2:
        """∫ q·∇v for each basis function v."""
        moments = self._reference.to_moments @ self._whole(q, self._dimension)
        pulled_back = mapped(np.ascontiguousarray(self._slopes() * self.sizes), moments)
        return self._reference.to_tested @ pulled_back.reshape(-1, len(self.sizes))

    def matrix(self, c: Array | float) -> Floats2:
        """∫ C∇w·∇v for the strictly lower triangle of each element's matrix."""
        reference, d, count = self._reference, self._dimension, len(self.sizes)
        a, b = reference.metric_entries
        left, right = self._slopes()[a] * self.sizes, self._slopes()[b]
        if np.ndim(c) == 4:
            c = self._whole(c, d, d)
            check_symmetric(c)
            factors, c = left[:, :, None] * right[:, None], c.reshape(d * d, -1, count)
        else:
            factors = np.einsum("mie,mie->me", left, right)
            if not np.ndim(c):
                return reference.to_constant_matrix @ (c * factors)
            c = self._whole(c, 1)
        metric = mapped(np.ascontiguousarray(factors).reshape(len(a), -1, count), c)
        return reference.to_matrix @ metric.reshape(-1, count)

    def divergence(
        self, flux: Pointwise, gradients: Sequence[Floats3], within: bool = False
    ) -> Floats2:
        """div q at the quadrature points, by differencing `flux` along the exact Hessians."""
        step = CHAIN_RULE_STEP * self.diameters
        if within:  # the least height of the simplex bounds how far a point may move
            step = np.minimum(step, CHAIN_RULE_STEP / np.abs(self._inverse).sum(axis=1).max(axis=0))

        def shifted(gradient: Floats3) -> Array:
            """(2d, d, nodes, elements): forth and back along each axis."""
            slopes = self._reference.to_hessian @ gradient
            result = np.empty((2 * self._dimension, *gradient.shape))
            for i, component in enumerate(gradient):
                change = self._physical(slopes[i]) * step
                np.add(component, change, out=result[::2, i])
                np.subtract(component, change, out=result[1::2, i])
            return result

        def points(k: int) -> Floats3:
            at = self.quadrature_points()
            at[k // 2] += -step if k % 2 else step
            return at

        every, total = once_each(shifted, gradients), self._whole(0.0)
        for k in range(2 * self._dimension):
            values = once_each(lambda each: self.at_points(each[k]), every)  # noqa: B023
            q = flux(functools.partial(points, k), *values)
            (np.subtract if k % 2 else np.add)(total, q[k // 2], out=total)
        total /= 2 * step
        return total

    def outflow(
        self, flux: Pointwise, gradients: Sequence[Floats3], points: Floats2, result: Floats3
    ) -> Floats2:
        """Puts q·n into (elements, facets, points). Returns the facets' sizes.

        `points` are those of the facets, or just inside them for the law.
        """
        at_facets = functools.partial(np.matmul, self._reference.at_facets)
        q = flux(lambda: points @ self._corners(), *once_each(at_facets, gradients))
        q = np.ascontiguousarray(q, float)
        normals = np.concatenate([self._inverse.sum(axis=1, keepdims=True), -self._inverse], axis=1)
        lengths = np.sqrt(squared(normals))
        _normal_parts(q, normals / lengths, result)
        return (lengths * (self._dimension * self.sizes)).T

    def _physical(self, derivatives: Floats2) -> Floats3:
        return mapped(self._inverse, derivatives.reshape(self._dimension, -1, len(self.sizes)))

    def _slopes(self) -> Array:
        """[a] is ∇ξₐ."""
        return self._inverse.transpose(1, 0, 2)

    def _corners(self) -> Floats3:
        """(d, corners, elements)."""
        return np.ascontiguousarray(self._points.take(self._cells, axis=0).T)

    def _whole(self, values: Array | float, *components: int) -> Array:
        """A pointwise function may return less than a value for each point, or a view."""
        shape = (*components, len(self._reference.weights), len(self.sizes))
        if np.shape(values) == shape:
            return np.ascontiguousarray(values, float)
        return np.full(shape, values, float)


def once_each(function: Callable[[Any], Any], arrays: Sequence[Any]) -> list[Any]:
    """A step often linearizes at its own start, and so names that function twice."""
    results = {key: function(array) for key, array in {id(a): a for a in arrays}.items()}
    return [results[id(array)] for array in arrays]


@kernel
def _differences(dofs: Ints2, u: Floats, result: Floats2) -> None:
    """Less the value at node 0, a constant that would only add rounding error."""
    for e in range(len(dofs)):
        base = u[dofs[e, 0]]
        for k in range(len(result)):
            result[k, e] = u[dofs[e, k + 1]] - base


@kernel
def _normal_parts(q: Floats3, normals: Floats3, result: Floats3) -> None:
    for e in range(len(result)):
        for f in range(result.shape[1]):
            for p in range(result.shape[2]):
                total = 0.0
                for i in range(len(q)):
                    total += q[i, f * result.shape[2] + p, e] * normals[i, f, e]
                result[e, f, p] = total
