"""A tabulated flux curve s ↦ f(s), which is cheap to invert approximately."""

import math
from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array

# The squared norm of a linearized step stays within the range of floats if t is at least
# LEAST_USABLE_T, and μ lies between 1/LARGEST_USABLE_MU and LARGEST_USABLE_MU.
LEAST_USABLE_T, LARGEST_USABLE_MU = 1e-150, 1e100
# Past the given samples, t is doubled up to this many times, to cover most of the range of floats.
EXTRA_OCTAVES = 700
# The curve is extended by this much in log s and log f at both ends, which is past every float.
LOG_EXTENSION = 2000
# The exponential function overflows a little above this argument.
LARGEST_LOG = 700


class FluxCurve:
    """The piecewise linear interpolant of log f against log s, through samples of μ.

    Where the flux falls, the samples are left out until it exceeds its highest value so far. The
    curve is therefore strictly increasing, and has an inverse.
    """

    def __init__(self, mu: Callable[[Array], Array], t: Array) -> None:
        """Sample `mu` at the ascending values `t`, of which the first is 0 and is skipped."""
        t = np.concatenate([t[1:], t[-1] * 2.0 ** np.arange(1, EXTRA_OCTAVES)])
        with np.errstate(all="ignore"):
            values = mu(t)
            log_gradient, log_mu = np.log(t) / 2, np.log(values)
        count = np.argmin(np.append(np.isfinite(log_mu), False))
        log_gradient, log_mu = log_gradient[:count], log_mu[:count]
        log_flux = np.maximum.accumulate(log_gradient + log_mu)
        rises = np.append(True, np.diff(log_flux) > 0)
        # Past either end the flux is linear in the gradient.
        self._gradient, self._flux = (
            np.concatenate(
                [[column[0] - LOG_EXTENSION], column[rises], [column[rises][-1] + LOG_EXTENSION]]
            )
            for column in (log_gradient, log_flux)
        )
        usable = np.abs(log_mu) <= math.log(LARGEST_USABLE_MU)
        self._least = 0.0 if usable[0] else max(t[np.argmax(usable)], LEAST_USABLE_T)

    def gradient(self, flux: Array) -> Array:
        """Return the s at which the curve has the value `flux`."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.interp(np.log(flux), self._flux, self._gradient))

    def floor(self, density: float) -> float:
        """Return the t at which A(∇u)·∇u = s f(s) equals `density`.

        If μ is too large or too small near t = 0 to scale a matrix, the result is at least the
        first t at which μ is usable.
        """
        if not density > 0:
            return self._least
        log_size = np.interp(math.log(density), self._flux + self._gradient, self._gradient)
        return max(math.exp(min(2 * log_size, LARGEST_LOG)), self._least)
