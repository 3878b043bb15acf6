"""The sizes of the gradient and the flux, read off against each other from a table."""

import math
from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array

# The least t, and the furthest μ from 1, with which a step's squared norm is still a float.
LINEARIZABLE = 1e-150, 1e100


class FluxCurve:
    """A power law between samples. Where the flux falls, it keeps the highest value so far."""

    def __init__(self, mu: Callable[[Array], Array], t: Array) -> None:
        t = np.concatenate([t[1:], t[-1] * 2.0 ** np.arange(1, 700)])
        with np.errstate(all="ignore"):
            values = mu(t)
            log_gradient, log_mu = np.log(t) / 2, np.log(values)
        count = np.argmin(np.append(np.isfinite(log_mu), False))
        log_gradient, log_mu = log_gradient[:count], log_mu[:count]
        log_flux = np.maximum.accumulate(log_gradient + log_mu)
        rises = np.append(True, np.diff(log_flux) > 0)
        # Past either end the flux is linear in the gradient.
        self._gradient, self._flux = (
            np.concatenate([[column[0] - 2000], column[rises], [column[rises][-1] + 2000]])
            for column in (log_gradient, log_flux)
        )
        sane = np.abs(log_mu) <= math.log(LINEARIZABLE[1])
        self._least = 0.0 if sane[0] else max(t[np.argmax(sane)], LINEARIZABLE[0])

    def gradient(self, flux: Array) -> Array:
        """|∇u| for this |A(∇u)|."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.interp(np.log(flux), self._flux, self._gradient))

    def floor(self, density: float) -> float:
        """The t at which A(∇u)·∇u is `density`, or the least at which μ can scale a matrix."""
        if not density > 0:
            return self._least
        log_size = np.interp(math.log(density), self._flux + self._gradient, self._gradient)
        return max(math.exp(min(2 * log_size, 700)), self._least)
