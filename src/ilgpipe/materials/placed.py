"""Laws that depend on the position, bound to an array of points.

The argument t has one value for each point. The methods mean the same as those of `Material`.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.materials.potential import inverse_law
from ilgpipe.method.space import Regularization
from ilgpipe.simplices.geometry import place
from ilgpipe.simplices.rules import segment_rule

# A general law is evaluated at no smaller t, so that a negative power of t stays finite.
LEAST_T = 1e-60
# The potential is integrated by a Gauss rule with this many points on each panel. A panel is halved
# until that changes the potential by at most the share QUADRATURE_TOLERANCE.
GAUSS_POINTS, QUADRATURE_TOLERANCE = 10, 1e-13
# The halving ends after this many rounds, which exhaust the digits of a float. It also ends if more
# than MOST_PANELS panels for each point are still inaccurate, since the cause is then the formula's
# own rounding.
MOST_HALVINGS, MOST_PANELS = 60, 8
# The panel that starts at s = 0 spans every order of magnitude, and can hold all of μ's variation
# between its first Gauss points, where halving shows nothing. So μ is also probed once in each
# octave, at these shares of its width. Under the last, the integral is negligible.
PROBES = 2.0 ** -np.arange(3, 24)
# The flux is inverted for |log s| ≤ LOG_RANGE, which is s from 10⁻³⁰ to 10³⁰. This many bisections
# leave a bracket of about 3 % in s.
LOG_RANGE, BISECTIONS = 69.0, 12


class Scaled(NamedTuple):
    """The law with the flux f(s) = a f₀(s/b), where f₀ is the flux of `base`.

    So μ(t) = (a/b) μ₀(t/b²). The factors `a` and `b` are numbers, or have a value for each point.
    """

    base: Any
    a: Array | float
    b: Array | float

    def mu(self, t: Array) -> Array:
        return self.a / self.b * self.base.mu(t / self.b**2)

    def dmu(self, t: Array) -> Array:
        return self.a / self.b**3 * self.base.dmu(t / self.b**2)

    def potential(self, t: Array) -> Array:
        return self.a * self.b * self.base.potential(t / self.b**2)

    def conjugate(self, tau: Array) -> Array:
        return self.a * self.b * self.base.conjugate(tau / self.a**2)

    def gradient_size(self, flux: Array) -> Array:
        return self.b * self.base.gradient_size(flux / self.a)

    @property
    def is_coercive(self) -> bool:
        return bool(self.base.is_coercive)

    def relaxed(self, floor: Regularization) -> "Scaled":
        """Regularize the base law, so that the result does not depend on the points at hand."""
        return self._replace(base=self.base.relaxed(floor))


class Placed(NamedTuple):
    """A `General` law μ(t, x) at the points `at`, which have the shape (axes, ...).

    μ is constant for t under `floor`.
    """

    law: Any
    at: Array
    floor: float = 0.0

    def mu(self, t: Array) -> Array:
        """Return μ(t), or raise an error if a value is not positive and finite."""
        values = self.law.mu(np.maximum(t, self.floor), self.at)
        if (bad := ~((values > 0) & (values < np.inf))).any():
            value, where = values[bad][0], f"t = {t[bad][0]:.6g} and {place(self.at[:, bad][:, 0])}"
            if not t[bad][0] < np.inf or (t[bad][0] > 0 and value in (0, np.inf)):
                raise ConvergenceError(f"the iteration diverges: μ is {value:g} at {where}")
            raise self.law.origin.error(
                f"μ must be positive and finite, but is {value:.6g} at {where}"
            )
        return values

    def dmu(self, t: Array) -> Array:
        return np.where(t < self.floor, 0.0, self.law.dmu(np.maximum(t, self.floor), self.at))

    def potential(self, t: Array) -> Array:
        """Return ψ(t), the integral of the flux over 0 < s < √t, by adaptive Gauss quadrature."""
        at, high = self.at.reshape(len(self.at), -1), np.sqrt(np.maximum(t, self.floor)).ravel()
        low, rows = np.full(t.size, self.floor**0.5), np.arange(t.size)
        result = (
            self.law.mu(np.full(t.size, self.floor), at) * np.minimum(t.ravel(), self.floor) / 2
        )
        whole, _ = self._integral(low, high, at)
        allowed = QUADRATURE_TOLERANCE * (result + whole)
        for _ in range(MOST_HALVINGS):
            middle, own = (low + high) / 2, at[:, rows]
            lower, values = self._integral(low, middle, own)
            upper, _ = self._integral(middle, high, own)
            goes_on = np.abs(upper + lower - whole) > allowed[rows]
            if len(first := np.flatnonzero(~goes_on & (low == self.floor**0.5))):
                missed = self._missed_at_the_start(middle[first], own[:, first], values[:, first])
                goes_on[first] = missed > allowed[rows[first]]
            goes_on &= goes_on.sum() <= MOST_PANELS * t.size
            result += np.bincount(rows, (lower + upper) * ~goes_on, t.size)
            rows, low, high, whole = (
                np.append(left[goes_on], right[goes_on])
                for left, right in ((rows, rows), (low, middle), (middle, high), (lower, upper))
            )
            if not len(rows):
                break
        return (result + np.bincount(rows, whole, t.size)).reshape(t.shape)

    def conjugate(self, tau: Array) -> Array:
        """Return W*(σ) = σs − ψ(s²), where σ² = tau and s solves f(s) = σ."""
        flux, at = np.sqrt(tau), self.at.reshape(len(self.at), -1)
        with np.errstate(all="ignore"):
            sizes = inverse_law(
                lambda t, rows: self.law.mu(t, at[:, rows]),
                flux.ravel(),
                self.gradient_size(flux).ravel(),
            ).reshape(tau.shape)
        return flux * sizes - self.potential(sizes * sizes)

    def _integral(self, low: Array, high: Array, at: Array) -> tuple[Array, Array]:
        """Integrate the flux over low < s < high by one Gauss rule. Also return μ at its points."""
        total, values = np.zeros(len(high)), np.empty((GAUSS_POINTS, len(high)))
        for k, ((first, second), weight) in enumerate(
            zip(*segment_rule(GAUSS_POINTS), strict=True)
        ):
            s = first * low + second * high
            values[k] = self.law.mu(s * s, at)
            total += weight * s * values[k]
        return total * (high - low), values

    def _missed_at_the_start(self, high: Array, at: Array, values: Array) -> Array:
        """Return about how much of the flux's integral a Gauss rule misses near the least s.

        The rule's panel runs from the least s to `high`, and μ has these `values` at its points.
        The rule sees the polynomial through them, which is compared with μ at the probes.
        """
        low, missed, at = self.floor**0.5, np.zeros(len(high)), np.ascontiguousarray(at)
        for share, seen in zip(PROBES, np.einsum("pk,kn->pn", _to_probes(), values), strict=True):
            s = low + share * (high - low)
            missed += np.abs(self.law.mu(s * s, at) - seen) * s * (s - low)
        return missed

    def gradient_size(self, flux: Array) -> Array:
        """Return roughly the s at which f(s) equals `flux`, by bisection of log s.

        A final secant step makes the result grow continuously with `flux`.
        """
        low, width = np.full(flux.shape, -LOG_RANGE), 2 * LOG_RANGE
        with np.errstate(all="ignore"):
            wanted = np.log(flux)
            for _ in range(BISECTIONS):
                width /= 2
                low += width * (self._log_flux(low + width) < wanted)
            below, above = self._log_flux(low), self._log_flux(low + width)
            share = np.clip(np.nan_to_num((wanted - below) / (above - below)), 0, 1)
        return np.exp(low + width * share)

    def _log_flux(self, log_gradient: Array) -> Array:
        return log_gradient + np.log(self.law.mu(np.exp(2 * log_gradient), self.at))

    @property
    def is_coercive(self) -> bool:
        return bool(self.law.is_coercive)

    def relaxed(self, floor: Regularization) -> "Placed":
        """Return the law with μ constant under the largest t that one of its extremes needs."""
        floors = (material.relaxed(floor).floor for material, _ in self.law.extremes)
        return self._replace(floor=max(floors))


@functools.cache
def _to_probes() -> Array:
    """Return the map from a polynomial's values at the Gauss points to its values at the probes."""
    gauss, probes = (
        np.polynomial.legendre.legvander(2 * shares - 1, GAUSS_POINTS - 1)
        for shares in (segment_rule(GAUSS_POINTS)[0][:, 1], PROBES)
    )
    return probes @ np.linalg.inv(gauss)
