"""Material laws: μ, μ′, the potential ψ and its conjugate, and the bounds m and M."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, Origin
from ilgpipe.expressions.derivatives import slope
from ilgpipe.expressions.fields import Formula, call
from ilgpipe.expressions.parsing import parse
from ilgpipe.expressions.program import Program
from ilgpipe.materials.bounds import least_secant, sampled_bounds
from ilgpipe.materials.potential import Potential, inverse_law
from ilgpipe.method.space import Bounds
from ilgpipe.timing import timed


class Material:
    """μ(t), from an expression in t or a callable on arrays."""

    def __init__(self, mu: Formula, origin: Origin = Origin(key="mu")) -> None:  # noqa: B008
        self.formula, self._origin = mu, origin
        self._mu: Callable[[Array], Array]
        if isinstance(mu, str):
            program = Program(["t"], [parse(mu, ["t"])])
            self._mu = lambda t: program(t)[0]
        else:
            self._mu = lambda t: call(mu, t)
        self.at_rest = float(self.mu(np.zeros(1))[0])

    def mu(self, t: Array) -> Array:
        values = self._mu(t)
        if values.size and not 0 < values.min() <= values.max() < math.inf:
            self._refuse(
                "μ must be positive and finite", t, values, ~((values > 0) & (values < math.inf))
            )
        return values

    def dmu(self, t: Array) -> Array:
        values = self._dmu(t)
        if not np.isfinite(values).all():
            # μ′ is always multiplied by ∇u twice, so for μ = 1 + √t its pole at 0 does not count.
            values = np.where(t == 0, 0.0, values)
            if not np.isfinite(values).all():
                self._refuse("μ′ must be finite", t, values, ~np.isfinite(values))
        return values

    @cached_property
    def potential(self) -> Potential:
        """t ↦ ψ(t) = ½∫₀ᵗ μ."""
        return Potential(self._mu)

    def conjugate(self, tau: Array) -> Array:
        """|σ|² ↦ sup |σ|s − ψ(s²) over all s. It needs m > 0."""
        return self.at_rest * self._dual_potential(tau / self.at_rest**2)

    @cached_property
    @timed("setup")
    def _dual_potential(self) -> Potential:
        """The conjugate is the potential of the inverse law, here in units of μ(0)."""
        return Potential(lambda tau: inverse_law(lambda t: self._mu(t) / self.at_rest, tau))

    @cached_property
    def bounds(self) -> Bounds:
        return sampled_bounds(self._mu, self._flux_slope)

    @cached_property
    def convexity(self) -> float:
        """m, checked against the flux's secants, which also see a jump of μ. At least 0."""
        if not self.bounds.m > 0:
            return 0.0
        return max(min(self.bounds.m, least_secant(self._mu, self.potential.breaks)), 0.0)

    def _flux_slope(self, t: Array) -> Array:
        return self._mu(t) + np.where(t == 0, 0.0, 2 * t * self._dmu(t))

    @cached_property
    @timed("setup")
    def _dmu(self) -> Callable[[Array], Array]:
        if not isinstance(self.formula, str):
            return self._difference_quotient
        program = slope(parse(self.formula, ["t"]))
        return lambda t: program(t)[0]

    def _difference_quotient(self, t: Array) -> Array:
        """The step is relative to t, because it is tμ′ that must be accurate."""
        step = 1e-5 * t + 1e-300
        return (self._mu(t + step) - self._mu(np.maximum(t - step, 0))) / (2 * step)

    def _refuse(self, rule: str, t: Array, values: Array, bad: Array) -> None:
        if not np.isfinite(t).all():
            raise ConvergenceError("the iteration diverges: the gradient is not finite")
        raise self._origin.error(f"{rule}, but is {values[bad][0]:.6g} at t = {t[bad][0]:.6g}")


class Mixture:
    """Several materials. `which` gives the material along the first axis of t."""

    def __init__(self, materials: Sequence[Material], which: Array) -> None:
        self._pieces = [(material, which == index) for index, material in enumerate(materials)]

    def mu(self, t: Array) -> Array:
        return self._each("mu", t)

    def dmu(self, t: Array) -> Array:
        return self._each("dmu", t)

    def potential(self, t: Array) -> Array:
        return self._each("potential", t)

    def conjugate(self, tau: Array) -> Array:
        return self._each("conjugate", tau)

    def _each(self, name: str, t: Array) -> Array:
        result = np.empty(t.shape)
        for material, members in self._pieces:
            result[members] = getattr(material, name)(t[members])
        return result
