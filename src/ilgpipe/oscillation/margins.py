"""Margins on the guaranteed bound, for data that its quadrature rules miss.

The bound integrates by two rules, and takes their difference for its quadrature error. That fails
if both miss the same feature. The samples show where they do: there the polynomial that the finer
rule determines is hardly nearer to the datum than that of the coarser rule. Such an element gets
the margin 2 max|u|^power ∫ |f − the finer polynomial|. The sampling error gets a margin too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.duality import LARGEST_MARGIN, UNCERTAIN_LOAD
from ilgpipe.oscillation.datum import Role
from ilgpipe.oscillation.doubts import too_coarse
from ilgpipe.oscillation.on_mesh import SAMPLING_MARGIN, DataOscillation
from ilgpipe.oscillation.quadrature_error import MeshRule, QuadratureError, quadrature_error

# By dimension: the two rules have begun to converge where the finer one's polynomial misses at
# most this share of what the coarser one's misses.
DECAY = {2: 0.25, 3: 0.5}
# Fitting such a polynomial leaves a rounding error of this share of the data.
FIT_ROUNDING = 1e-11
# In the plane, the mean of u* − u on an element is taken to be at most this many times its norm.
# The true factor grows like the root of a logarithm of the element's size.
MEAN_PER_NORM = 3
# The sampling error is accepted as a margin if it is at most this share of the energies. Any
# larger one must be a small part of the enclosure, or it is a doubt.
NEGLIGIBLE = 1e-5
# Thorough samples are worth their cost if they come within this factor of what is needed.
THOROUGH_GAIN = 20
# An error in log μ counts as at most this much, so that its exponential stays finite.
LARGEST_LOG_ERROR = 20


class Margins(NamedTuple):
    """The margins at each end of the enclosure."""

    local: Array
    """The margin for each element's quadrature error, which refinement lessens."""
    lasting: float
    """The margin for the sampling error, which no refinement lessens."""
    doubts: tuple[str, ...]


class DataMargins:
    """Computes the margins for all data on one mesh."""

    def __init__(
        self, oscillation: DataOscillation, rules: Callable[[bool], tuple[MeshRule, MeshRule]]
    ) -> None:
        """`rules(on_facets)` returns the coarser and the finer rule, in cells or on facets."""
        self._data = [
            DatumMargins(datum.role, error, oscillation.mesh, *rules(datum.role.on_facets))
            for datum, error in oscillation.errors()
        ]

    def __call__(
        self,
        u: Array,
        densities: Array,
        mu: Array,
        gap: float,
        energies: float,
        *,
        is_doubted: bool,
    ) -> Margins:
        """Return the margins for the iterate u, whose enclosure is `gap` wide without them.

        `densities` holds the mean of W + W* on each element, and `energies` is their integral.
        """
        margins, lasting, responses = np.zeros(len(densities)), 0.0, {}
        for datum in self._data:
            if not is_doubted and (own := datum.lasting(u, densities)) > LARGEST_MARGIN * gap:
                datum.sample_thoroughly(min(THOROUGH_GAIN * LARGEST_MARGIN * gap / own, 0.5))
            lasting += datum.lasting(u, densities)
            local, responses[datum.role.name] = datum.local(u, densities, mu)
            margins += local
        if (total := float(margins.sum())) > 0:  # Add the mixed term of (√gap + Σ responses)².
            margins *= 1 + sum(responses.values()) * gap**0.5 / total
        if lasting > max(LARGEST_MARGIN * (gap + total), NEGLIGIBLE * energies):
            return Margins(margins, 0.0, (UNCERTAIN_LOAD,))
        doubted = (name for name in responses if responses[name] ** 2 > LARGEST_MARGIN * gap)
        return Margins(margins, lasting, tuple(map(too_coarse, doubted)))


class DatumMargins:
    """Computes the margins for one datum on one mesh."""

    def __init__(
        self,
        role: Role,
        error: QuadratureError,
        mesh: Triangulation,
        coarser: MeshRule,
        finer: MeshRule,
    ) -> None:
        self.role, self._mesh, self._coarser, self._finer = role, mesh, coarser, finer
        self._compare_rules(error)

    def lasting(self, u: Array, densities: Array) -> float:
        """Return the margin for the sampling error."""
        return float(self._error.sampling_error @ self._energy_per_error(u, densities))

    def local(self, u: Array, densities: Array, mu: Array) -> tuple[Array, float]:
        """Return each element's margin, and the response of u* to what the rules miss.

        The response is the root of the energy that u* can gain by adapting to the missed part.
        """
        error, margins = self._error, self._missed_by_both * self._energy_per_error(u, densities)
        if self.role.power:
            loads = self._missed_by_both * error.size_of(u) ** (self.role.power - 1)
            widths = error.diameters ** (self._mesh.dimension / 2 - 1)
            responses = MEAN_PER_NORM * loads / widths / np.sqrt(mu.min())
            response = float(responses.sum())
            margins += responses * response
        else:
            response = float(np.sqrt(margins @ np.minimum(error.largest, 1)))
        return np.bincount(self._elements, margins, len(densities)), response

    def sample_thoroughly(self, needed: float) -> None:
        """Switch to the thorough samples, if they leave at most this share of the error."""
        samples = self._error.samples
        if samples.thorough.sampling_error.sum() < needed * samples.sampling_error.sum() and (
            error := quadrature_error(samples.thorough, self._mesh, self._coarser)
        ):
            self._compare_rules(error)

    def _compare_rules(self, error: QuadratureError) -> None:
        finer = error.of_another_rule(self._finer)
        assert finer
        before, after = (each.absolute - each.undetected_error for each in (error, finer))
        rounding = FIT_ROUNDING * error.samples.mass / len(after)
        self._missed_by_both = after * (after > DECAY[self._mesh.dimension] * before + rounding)
        self._error, hosts = error, error.hosts
        self._elements = self._mesh.boundary_cells[hosts] if self.role.on_facets else hosts

    def _energy_per_error(self, u: Array, densities: Array) -> Array:
        """Return, for each host, the margin on the energy per unit of ∫ |error of the datum|."""
        if self.role.power:
            return SAMPLING_MARGIN * self._error.size_of(u) ** self.role.power
        factors = np.exp(np.minimum(self._error.largest, LARGEST_LOG_ERROR))
        return SAMPLING_MARGIN * densities[self._elements] * factors
