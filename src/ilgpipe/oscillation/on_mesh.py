"""The data oscillation of one mesh: the quadrature error of each datum, and what it means."""

from collections.abc import Iterator, Sequence

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.estimators import LEAST_EFFECTIVITY
from ilgpipe.oscillation.datum import Datum
from ilgpipe.oscillation.quadrature_error import MeshRule, QuadratureError, quadrature_error
from ilgpipe.timing import timed

# A load is unresolved if its quadrature error makes up this share of η². The smaller share is
# enough if quadrature also misses more than `LARGE_PART` of ∫ |f|.
MOST_OF_ETA, PART_OF_ETA, LARGE_PART = 1 / 2, 1 / 16, 1 / 4
# From degree 2 on, η is so small that smooth data can make up most of it. Their quadrature error
# is then under this share of ∫ |f|.
SMOOTH = 1e-3
# A layer in which μ is off by more than this factor can block the flux, however thin it is.
LAW_FACTOR = 20
# The samples may underrate or overrate what lies between them, so their error counts twice.
SAMPLING_MARGIN = 2


class DataOscillation:
    """The quadrature errors of all the equation's data on one mesh."""

    def __init__(
        self, data: Sequence[Datum], mesh: Triangulation, in_cells: MeshRule, on_facets: MeshRule
    ) -> None:
        self.data, self.mesh, self._rules = data, mesh, (in_cells, on_facets)
        self._errors: dict[Datum, QuadratureError | None] = {}

    def of(self, datum: Datum) -> QuadratureError | None:
        """Return the quadrature error of a datum, or None if the mesh is finer than its samples."""
        if datum not in self._errors:
            with timed("data"):
                rule = self._rules[datum.role.on_facets]
                self._errors[datum] = quadrature_error(datum.samples, self.mesh, rule)
        return self._errors[datum]

    def errors(self) -> Iterator[tuple[Datum, QuadratureError]]:
        """Yield each datum that has a quadrature error, together with that error."""
        return ((datum, error) for datum in self.data if (error := self.of(datum)))

    def in_load_vector(self, load: Datum) -> QuadratureError | None:
        """Return the quadrature error of a load, unless Green's formula avoids that quadrature."""
        return None if load.is_integrated_by_parts else self.of(load)

    def load_vector_errors(self) -> list[QuadratureError]:
        """Return the quadrature errors that are in the load vector."""
        return list(filter(None, map(self.in_load_vector, self._with_power(1))))

    def load_error(self, u: Array) -> tuple[float, float]:
        """Return what quadrature leaves out of ∫ g u + ∫ g_N u at degree 1, and a margin on it."""
        left_out = margin = 0.0
        for error in self.load_vector_errors():
            left_out += float((error.moments * u[error.vertices]).sum())
            margin += SAMPLING_MARGIN * float((error.sampling_error * error.size_of(u)).sum())
        return left_out, margin

    def unresolved(self, flux_error: float, degree: int) -> Iterator[str]:
        """Yield the names of the data that the mesh misses by more than η = `flux_error` shows."""
        for load in self._with_power(1):
            if self._is_unresolved_load(load, flux_error, degree):
                yield load.role.name
        for law in self._with_power(0):
            if (error := self.of(law)) and self._is_unresolved_law(error):
                yield law.role.name

    def _with_power(self, power: int) -> list[Datum]:
        return [datum for datum in self.data if datum.role.power == power]

    def _is_unresolved_load(self, load: Datum, flux_error: float, degree: int) -> bool:
        if not (error := self.of(load)):
            return False
        missed, mass = error.absolute.sum(), error.samples.mass
        share = PART_OF_ETA if missed > LARGE_PART * mass else MOST_OF_ETA
        is_rough = degree == 1 or missed > SMOOTH * mass
        if is_rough and error.squared_dual_norms().sum() > share * flux_error**2:
            return True
        # Small errors of one sign add up to more than their indicators show.
        is_in_load = not load.is_integrated_by_parts
        return is_in_load and LEAST_EFFECTIVITY * error.dual_norm() > flux_error

    def _is_unresolved_law(self, error: QuadratureError) -> bool:
        is_missed = error.largest > np.log(LAW_FACTOR)
        if error.undetected_error.any():  # On an axis, μ may be 0 or infinite without harm.
            is_missed &= ~np.isin(error.vertices, self.mesh.boundary).any(axis=1)
        return bool(is_missed.any())
