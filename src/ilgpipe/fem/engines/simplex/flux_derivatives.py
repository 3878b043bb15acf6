"""The divergence of a flux q in the cells and its normal component on their facets."""

from collections.abc import Callable, Sequence

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints2
from ilgpipe.fem.basis import CellBasis, once_each
from ilgpipe.fem.engines.base import CHAIN_RULE_STEP
from ilgpipe.mesh.points import Points
from ilgpipe.method.space import squared
from ilgpipe.native.kernel import kernel

Field = Callable[..., Array]
"""A function field(points, *gradients) that returns q as (d, points, elements)."""


def divergence(
    basis: CellBasis,
    field: Field,
    gradients: Sequence[Floats3],
    diameters: Floats,
    *,
    stay_inside: bool = False,
) -> Floats2:
    """Return div q at the quadrature points. `gradients` are polynomials.

    q is a pointwise function of some gradients, whose own derivatives are known exactly. So only
    that function is differenced, and an iteration need not supply the derivative of its C. With
    `stay_inside` no point leaves its cell, since a law that varies may jump there.
    """
    d, step = basis.reference.dimension, CHAIN_RULE_STEP * diameters
    if stay_inside:  # The least height of the simplex bounds how far a point may move.
        slopes = np.abs(basis.mapping.inverse).sum(axis=1).max(axis=0)
        step = np.minimum(step, CHAIN_RULE_STEP / slopes)

    def shifted(gradient: Floats3) -> Array:
        """Return the polynomial a step forth and back along each axis, as (2d, d, nodes, cells)."""
        result = np.empty((2 * d, *gradient.shape))
        for i, component in enumerate(gradient):
            change = basis.derivatives(component) * step
            np.add(component, change, out=result[::2, i])
            np.subtract(component, change, out=result[1::2, i])
        return result

    def shifted_points(k: int) -> Points:
        def locate() -> Floats3:
            x = basis.points().x
            x[k // 2] += -step if k % 2 else step
            return x

        own = basis.points()
        return Points(own.parts, own.shape, locate)

    every, total = once_each(shifted, gradients), basis.broadcast(0.0)
    for k in range(2 * d):
        values = once_each(lambda each: basis.evaluate(each[k]), every)  # noqa: B023
        q = field(shifted_points(k), *values)
        (np.subtract if k % 2 else np.add)(total, q[k // 2], out=total)
    total /= 2 * step
    return total


def outflow(
    sides: CellBasis, field: Field, gradients: Sequence[Floats3], inside: Array, result: Floats3
) -> Floats2:
    """Write q·n into the result, as (elements, facets, points), and return the facets' sizes.

    `sides` has the points on each facet in turn. The law is taken at the barycentric points
    `inside`, which are those or lie just beside them.
    """
    q = field(sides.points_at(inside), *once_each(sides.evaluate, gradients))
    inverse = sides.mapping.inverse
    normals = np.concatenate([inverse.sum(axis=1, keepdims=True), -inverse], axis=1)
    lengths = np.sqrt(squared(normals))
    _normal_components(np.ascontiguousarray(q, float), normals / lengths, result)
    return (lengths * (sides.reference.dimension * sides.sizes)).T


@kernel
def _normal_components(q: Floats3, normals: Floats3, result: Floats3) -> None:
    for e in range(len(result)):
        for f in range(result.shape[1]):
            for p in range(result.shape[2]):
                total = 0.0
                for i in range(len(q)):
                    total += q[i, f * result.shape[2] + p, e] * normals[i, f, e]
                result[e, f, p] = total


@kernel
def scale_by_jumps(
    every: Floats3, weights: Floats, twins: Ints2, own: Floats3, terms: Floats2
) -> None:
    """Turn the size of each facet in `terms` into ½‖⟦q·n⟧‖² on it.

    `every` is the outflow of all cells, and `own` that of the cells of `twins` and `terms`.
    """
    facets = np.uint32(twins.shape[1])
    for e in range(len(twins)):
        for f in range(facets):
            other, total = every[twins[e, f] // facets, twins[e, f] % facets], 0.0
            for p in range(len(weights)):
                total += weights[p] * (own[e, f, p] + other[p]) ** 2
            terms[e, f] *= 0.5 * total
