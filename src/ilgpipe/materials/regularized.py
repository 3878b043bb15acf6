"""A law without the degeneracies that stall a step, at the cost of a given energy density."""

from typing import NamedTuple, Protocol

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.materials.potential import Potential


class Exact(Protocol):
    def mu(self, t: Array) -> Array: ...

    def dmu(self, t: Array) -> Array: ...

    @property
    def potential(self) -> Potential: ...


class Ramp(NamedTuple):
    """What to add to a law so that a jump of its flux is spread over a `width` of the gradient.

    Its tails are those of a logarithmic barrier, so a Newton step feels the jump from afar.
    """

    t: float
    """The first past the jump."""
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
        """|∇u| past the jump, and the squared distances from the barrier's pole on either side."""
        s, margin = np.sqrt(np.maximum(t, self.t)), self.width * (self.width + 2 * self.t**0.5)
        past = np.maximum(t - self.t, 0) + self.width * (self.width + 2 * s)
        return s, np.maximum(self.t - t, 0) + margin, past


class Regularized(NamedTuple):
    """μ is constant for t under `floor`, and the flux is continuous."""

    law: Exact
    floor: float
    ramps: tuple[Ramp, ...]

    def mu(self, t: Array) -> Array:
        t = np.maximum(t, self.floor)
        return sum((ramp.mu(t) for ramp in self.ramps), self.law.mu(t))

    def dmu(self, t: Array) -> Array:
        above = np.maximum(t, self.floor)
        dmu = sum((ramp.dmu(above) for ramp in self.ramps), self.law.dmu(above))
        return np.where(t < self.floor, 0.0, dmu)

    def potential(self, t: Array) -> Array:
        floor = np.array([self.floor])
        above = self._potential(np.maximum(t, floor)) - self._potential(floor)[0]
        return above + self.mu(floor)[0] / 2 * np.minimum(t, self.floor)

    def _potential(self, t: Array) -> Array:
        return sum((ramp.potential(t) for ramp in self.ramps), self.law.potential(t))
