"""The terms without derivatives: b(u, v) = ∫ c u v + ∫ h u v, the last over the Robin boundary.

They add ½ b(u, u) to the energy, and b(w, v) to each step. A C that is a plain number stands for
that multiple of the inner product ∫ ∇w·∇v + b(w, v)/s, where s lies between m and M. In its norm
the problem has the same m and M as without b, so all that the paper proves still holds.
"""

import math
from typing import Protocol, Self, TypeVar, cast

from ilgpipe.arrays import Array
from ilgpipe.method.space import Bounds, Coefficient

Space = TypeVar("Space")


class LowerOrderSpace(Protocol):
    """What a Galerkin space adds if its `has_lower_order` is true."""

    def lower_order(self, u: Array) -> Array:
        """b(u, v) for each basis function v."""

    def weight_of(self, coefficient: Coefficient, at: Array) -> float:
        """The factor on b in the matrix of `solve`."""

    def holding(self, z: Array) -> Self:
        """The same space, whose indicators take c z from g and h z from g_N."""


def with_lower_order(space: object) -> LowerOrderSpace | None:
    return cast(LowerOrderSpace, space) if getattr(space, "has_lower_order", False) else None


def stiffness(bounds: Bounds) -> float:
    """s."""
    return (max(bounds.m, 0.0) + bounds.M) / 2 if math.isfinite(bounds.M) else max(bounds.m, 1.0)


def squared_size(space: object, v: Array) -> float:
    """b(v, v)."""
    lower = with_lower_order(space)
    return max(float(v @ lower.lower_order(v)), 0.0) if lower else 0.0


def holding(space: Space, z: Array | None) -> Space:
    lower = with_lower_order(space)
    return cast(Space, lower.holding(z)) if lower and z is not None else space
