"""How well one mesh resolves the data: for the guaranteed bound, and for a warning."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem import weak_source
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.element.quadrature import cell_order, cell_rule
from ilgpipe.fem.missed import Missed, in_cells
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.estimators import LEAST_EFFECTIVITY
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.survey import Samples, coefficients, survey
from ilgpipe.timing import timed

# The share of the range of u that the mesh may miss of the Dirichlet data.
DIRICHLET_SHARE = 0.05
# At a higher degree η is so small that smooth data can make up most of it, with this share of them.
SMOOTH = 1e-3
# A layer in which μ is off by more than this can block the flux, however thin it is.
LAW_FACTOR = 20


class Resolution:
    def __init__(self, problem: Problem, mesh: Triangulation, boundary: Boundary) -> None:
        self._problem, self._mesh, self._boundary = problem, mesh, boundary

    @cached_property
    @timed("data")
    def source(self) -> Missed | None:
        return self._missed(survey(self._problem).source)

    @cached_property
    @timed("data")
    def law(self) -> Missed | None:
        return self._missed(coefficients(self._problem).law)

    @cached_property
    @timed("data")
    def reaction(self) -> Missed | None:
        return self._missed(coefficients(self._problem).reaction)

    def _missed(self, samples: Samples | None) -> Missed | None:
        kind = self._mesh.dimension, self._problem.degree
        return (
            in_cells(samples, self._mesh, cell_rule(*kind), cell_order(*kind) // 2)
            if samples
            else None
        )

    @property
    def in_the_load(self) -> Missed | None:
        """What is missed of the source, unless the load does without its quadrature."""
        return None if weak_source.is_needed(self._problem) else self.source

    def load_error(self, u: Array) -> tuple[float, float]:
        """What quadrature leaves out of ∫ g u + ∫ g_N u for degree 1, and a margin for that."""
        error = margin = 0.0
        for missed in (self.in_the_load, self._boundary.missed_neumann):
            if missed:
                values = u[missed.vertices]
                error += float((missed.moments * values).sum())
                # The samples may miss what hides, or overrate it.
                margin += 2 * float((missed.hidden * np.abs(values).max(axis=1)).sum())
        return error, margin

    def unresolved(self, u: Array, flux_error: float) -> Iterator[str]:
        """The data of which the mesh misses more than its error, by name."""
        neumann, dirichlet = self._boundary.missed_neumann, self._boundary.missed_dirichlet
        for name, missed, in_the_load in (
            ("source", self.source, self.in_the_load),
            ("Neumann data", neumann, neumann),
        ):
            if not missed:
                continue
            # Either it makes up most of η, or a good part of both η and the data.
            share = 1 / 16 if missed.absolute.sum() > missed.mass / 4 else 1 / 2
            is_felt = self._problem.degree == 1 or missed.absolute.sum() > SMOOTH * missed.mass
            if (is_felt and missed.squares.sum() > share * flux_error**2) or (
                in_the_load and LEAST_EFFECTIVITY * in_the_load.coherent() > flux_error
            ):
                yield name
        if dirichlet:
            allowed = DIRICHLET_SHARE * np.ptp(u) + 1e-12 * np.abs(u).max()
            if dirichlet.largest.max() > allowed:
                yield "Dirichlet data"
        if law := self.law:
            is_missed = law.largest > np.log(LAW_FACTOR)
            if law.unseen.any():  # as on an axis, where μ may be 0 or infinite without harm
                is_missed &= ~np.isin(law.vertices, self._mesh.boundary).any(axis=1)
            if is_missed.any():
                yield "variation of mu"
