"""A flux that is in equilibrium with the load on the discrete space.

Every estimator starts from one. With r for the equation's lower-order terms, such as r(u) = c u, it
is a field q and a linearization r̃ of r with ∫ q·∇v + ∫ r̃ v = load(v) for all discrete test
functions v. Here load(v) = ∫ g v + ∫ g_N v.
"""

from dataclasses import dataclass
from functools import cached_property

from ilgpipe.arrays import Array
from ilgpipe.method.space import Flux


@dataclass(frozen=True)
class LinearizedTerms:
    """The linearization r̃ = r(base) + factor · r′(at) · direction of the lower-order terms."""

    base: Array
    direction: Array
    factor: float
    at: Array

    @classmethod
    def evaluated_at(cls, u: Array) -> "LinearizedTerms":
        """Return the linearization that is r(u) itself."""
        return cls(u, u, 0.0, u)

    @cached_property
    def z(self) -> Array:
        """The function base + factor · direction. For a linear term, r̃ is r(z)."""
        return self.base + self.factor * self.direction if self.factor else self.base


@dataclass(frozen=True)
class DiscreteFlux:
    """The field q = flux(law, *gradients of `functions`), and the r̃ that it balances.

    A space evaluates q where it needs to: in cells or on facets. The first of the functions is
    an iterate, so that its gradient tells how stiff the law is.
    """

    flux: Flux
    functions: tuple[Array, ...]
    terms: LinearizedTerms | None
    """The r̃, or None to leave the lower-order terms out."""
