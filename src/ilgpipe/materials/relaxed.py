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
    """Spreads a jump of the flux over a `width` of the gradient."""

    t: float
    """The first past the jump."""
    height: float
    width: float

    def share(self, t: Array) -> Array:
        return np.clip((np.sqrt(t) - self.t**0.5) / self.width, 0, 1)


class Relaxed(NamedTuple):
    """μ is constant for t under `floor`, and the flux is continuous."""

    law: Exact
    floor: float
    ramps: tuple[Ramp, ...]

    def mu(self, t: Array) -> Array:
        t = np.maximum(t, self.floor)
        mu = self.law.mu(t)
        for ramp in self.ramps:
            missing = ramp.height * (1 - ramp.share(t)) / np.sqrt(np.maximum(t, ramp.t))
            mu = mu - missing * (t >= ramp.t)
        return mu

    def dmu(self, t: Array) -> Array:
        above = np.maximum(t, self.floor)
        dmu = self.law.dmu(above)
        for ramp in self.ramps:
            share, s = ramp.share(above), np.sqrt(np.maximum(above, ramp.t))
            rise = ramp.height * (1 / ramp.width + (1 - share) / s) / (2 * s * s)
            dmu = dmu + rise * ((above >= ramp.t) & (share < 1))
        return np.where(t < self.floor, 0.0, dmu)

    def potential(self, t: Array) -> Array:
        floor = np.array([self.floor])
        above = self._potential(np.maximum(t, floor)) - self._potential(floor)[0]
        return above + self.mu(floor)[0] / 2 * np.minimum(t, self.floor)

    def _potential(self, t: Array) -> Array:
        psi = self.law.potential(t)
        for ramp in self.ramps:
            share = ramp.share(t)
            psi = psi - ramp.height * ramp.width * share * (1 - share / 2)
        return psi
