"""`LowerOrderSpace`: what a plugin's space can add so that it has a reaction or Robin data.

These terms have no derivatives: b(u, v) = ∫ c u v + ∫ h u v, the last over the Robin boundary.
They add ½ b(u, u) to the energy, and b(w, v) to the matrix of each step.

Steps are then measured in the inner product ∫ ∇w·∇v + b(w, v)/s_b, with `Bounds.mean_slope` for
s_b. Since s_b lies between m and M, the problem has the same m and M in this norm as without b,
and all that the paper proves still holds. A C that is a plain number, such as Zarantonello's,
stands for that multiple of this inner product.
"""

from typing import Protocol, Self

from ilgpipe.arrays import Array
from ilgpipe.method.space import Bounds, Coefficient


class LowerOrderSpace(Protocol):
    """The methods that a Galerkin space must have if its `has_lower_order` is true."""

    def lower_order(self, u: Array) -> Array:
        """Return b(u, v) for each basis function v."""

    def weight_of(self, coefficient: Coefficient, at: Array) -> float:
        """Return the factor on b in the matrix of `solve`: C/s_b if C is a number, and else 1."""

    def holding(self, z: Array) -> Self:
        """Return the same space, but with indicators for the data g − c z and g_N − h z."""


def stiffness(bounds: Bounds) -> float:
    """Return the s_b by which a plugin's space divides b in its norm."""
    return bounds.mean_slope
