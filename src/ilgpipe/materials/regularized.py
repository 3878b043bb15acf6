"""A regularized law, which lacks the degeneracies that stall a linearized step.

μ is made constant for small t, and each upward jump of the flux is smoothed.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.materials.potential import Potential


class OriginalLaw(Protocol):
    """The parts of a `Material` that its regularization uses."""

    def mu(self, t: Array) -> Array: ...

    def dmu(self, t: Array) -> Array: ...

    @property
    def potential(self) -> Potential: ...


class JumpSmoothing(NamedTuple):
    """A term that is added to a law to spread a jump of its flux over a `width` in s.

    For a jump of height h at t₀ = s₀², and the width w, the term's potential is a constant plus

        −(hw/2) log((s₀ + w)² − t)    for t < t₀,
        −(hw/2) log((s + w)² − t₀)    for t ≥ t₀.

    The term's flux drops by h at t₀, which cancels the jump. Its tails are those of a logarithmic
    barrier, so a Newton step feels the jump from afar.
    """

    t: float
    """t₀, the first value of t past the jump."""
    height: float
    width: float

    def mu(self, t: Array) -> Array:
        s, below, above = self._sides(t)
        factor = np.where(t < self.t, 1 / below, -(self.width + s) / (s * above))
        return self.height * self.width * factor

    def dmu(self, t: Array) -> Array:
        s, below, above = self._sides(t)
        later = (self.width / s + 2 * (self.width + s) ** 2 / above) / (2 * s * s * above)
        return self.height * self.width * np.where(t < self.t, 1 / below**2, later)

    def potential(self, t: Array) -> Array:
        _, below, above = self._sides(t)
        _, at_rest, at_jump = self._sides(np.zeros(1))
        return -self.height * self.width / 2 * np.log(below / at_rest * above / at_jump)

    def _sides(self, t: Array) -> tuple[Array, Array, Array]:
        """Return max(s, s₀) and the arguments of the two logarithms, each clamped to its side."""
        s, margin = np.sqrt(np.maximum(t, self.t)), self.width * (self.width + 2 * self.t**0.5)
        past = np.maximum(t - self.t, 0) + self.width * (self.width + 2 * s)
        return s, np.maximum(self.t - t, 0) + margin, past


class Regularized(NamedTuple):
    """The `law` plus its `smoothings`, with μ(t) = μ(floor) for t < `floor`."""

    law: OriginalLaw
    floor: float
    smoothings: tuple[JumpSmoothing, ...]

    def mu(self, t: Array) -> Array:
        t = np.maximum(t, self.floor)
        return sum((term.mu(t) for term in self.smoothings), self.law.mu(t))

    def dmu(self, t: Array) -> Array:
        above = np.maximum(t, self.floor)
        dmu = sum((term.dmu(above) for term in self.smoothings), self.law.dmu(above))
        return np.where(t < self.floor, 0.0, dmu)

    def potential(self, t: Array) -> Array:
        floor = np.array([self.floor])
        above = self._potential(np.maximum(t, floor)) - self._potential(floor)[0]
        return above + self.mu(floor)[0] / 2 * np.minimum(t, self.floor)

    def _potential(self, t: Array) -> Array:
        return sum((term.potential(t) for term in self.smoothings), self.law.potential(t))
