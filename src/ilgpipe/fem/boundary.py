"""Boundary data on one mesh, and their terms in the load and the estimator, for any degree."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.facet_tables import facet_tables
from ilgpipe.fem.element.quadrature import facet_order
from ilgpipe.fem.missed import Missed, on_facets
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.lower_order import stiffness
from ilgpipe.method.space import squared
from ilgpipe.problem.problem import BoundaryCondition, Problem
from ilgpipe.problem.survey import Samples, coefficients, survey
from ilgpipe.simplices import geometry


class Boundary:
    """`dofs` lists the unknowns on each of `mesh.boundary`, in the order of `FacetTables`."""

    def __init__(self, problem: Problem, mesh: Triangulation, dofs: Array) -> None:
        self._problem, self._mesh, self.dofs = problem, mesh, dofs
        self._tables = facet_tables(mesh.dimension, problem.degree)
        self.is_dirichlet = problem.is_dirichlet[mesh.boundary_parts]
        self.free = np.flatnonzero(~self.is_dirichlet)
        """The facets that are not Dirichlet."""
        self.free_sizes = geometry.sizes(mesh.corners(mesh.boundary[self.free]))
        self._neumann = self.data(self.free, self._tables.points)
        self._robin = self.robin_at(self._tables.points) if problem.has_robin else None
        self._load = np.einsum(
            "fq,q,qn,f->fn",
            self._neumann,
            self._tables.weights,
            self._tables.basis,
            self.free_sizes,
        )

        # Where two Dirichlet parts meet with different values, the node takes their mean.
        held = np.flatnonzero(self.is_dirichlet)
        nodes, given = dofs.take(held, axis=0), self.data(held, self._tables.nodes)
        counts = np.bincount(nodes.ravel())
        self.fixed = np.flatnonzero(counts)
        self.values, self._gap = np.zeros(len(self.fixed)), 0.0
        # The facets on which u may differ from the data, and u at their nodes.
        self._inexact, self._nodal = held[:0], given[:0]
        if given.any() or any(map(_varies, problem.conditions)):
            means = np.bincount(nodes.ravel(), given.ravel()) / np.maximum(counts, 1)
            gaps = np.abs(means[nodes] - given)
            self.values, self._gap = means[self.fixed], float(gaps.max(initial=0))
            varies = np.array(list(map(_varies, problem.conditions)))[mesh.boundary_parts[held]]
            inexact = varies | gaps.any(axis=1)
            self._inexact, self._nodal = held[inexact], means[nodes[inexact]]
        self._oscillation = self._misfit_slopes()

    @functools.cached_property
    def sizes(self) -> Array:
        return geometry.sizes(self._mesh.corners(self._mesh.boundary))

    def add_load(self, load: Array) -> None:
        """Add ∫ g_N v."""
        np.add.at(load, self.dofs[self.free], self._load)

    def robin_matrices(self) -> tuple[Array, Array]:
        """The facets that are not Dirichlet, and ∫ h w v for their basis functions."""
        assert self._robin is not None
        basis = self._tables.basis
        weighted = self._robin * self._tables.weights * self.free_sizes[:, None]
        return self.free, np.einsum("fq,qmn->fmn", weighted, basis[:, :, None] * basis[:, None])

    def add_robin(self, u: Array, result: Array) -> None:
        """Add ∫ h u v."""
        if self._robin is not None:
            weighted = self._drawn(u) * self._tables.weights * self.free_sizes[:, None]
            np.add.at(
                result, self.dofs[self.free], np.einsum("fq,qn->fn", weighted, self._tables.basis)
            )

    def inflows(self, u: Array | None) -> Array:
        """∫ g_N − h u over each facet that is not Dirichlet."""
        return self._integrate(self._neumann - self._drawn(u))

    def corner_loads(self) -> Array:
        """For degree 1, ∫ g_N v for the hat function of each corner of `mesh.boundary`."""
        ranks = np.argsort(np.argsort(self._mesh.boundary))
        return np.take_along_axis(self._everywhere(self._load), ranks, axis=1)

    def jumps(self, u: Array) -> bool:
        """Whether two Dirichlet parts meet with values that differ by more than rounding in u."""
        return self._gap > 0 and self._gap > 1e-6 * np.ptp(u) + 1e-12 * np.abs(u).max()

    @functools.cached_property
    def missed_neumann(self) -> Missed | None:
        return self._missed_at_the_points(survey(self._problem).neumann)

    @functools.cached_property
    def missed_dirichlet(self) -> Missed | None:
        samples, points = survey(self._problem).dirichlet, self._tables.samples
        seen = points, np.full(len(points), 1 / len(points))
        return on_facets(samples, self._mesh, seen, self._problem.degree + 2) if samples else None

    def residuals(
        self, normal_flux: Array, t: Callable[[], Array], z: Array | None = None
    ) -> Array:
        """‖g_N − h z − q·n‖² on each free facet, and ‖μ ∇(u_D − u)‖² along each Dirichlet one.

        `t` gives |∇u|² beside each facet. μ there makes the second term a flux, like the first.
        """
        terms = self._integrate((self._neumann - self._drawn(z) - normal_flux[self.free]) ** 2)
        if missed := self.missed_neumann:
            least = missed.absolute**2 / self.sizes[missed.hosts]
            terms[missed.hosts] = np.maximum(terms[missed.hosts], least)
        if self._robin is not None and z is not None:
            self._mend_robin_terms(terms, z)
        if (slopes := self.dirichlet_oscillation()).any():
            mesh = self._mesh
            centres = (
                mesh.corners(mesh.cells[mesh.boundary_cells]).mean(axis=1)
                if self._problem.law_varies
                else None
            )
            law = self._problem.law(mesh.boundary_regions(), centres)
            slopes = slopes * law.mu(t() + slopes / self.sizes) ** 2
        return np.where(self.is_dirichlet, slopes, terms)

    def neumann_squared_norm(self) -> float:
        return float(self._integrate(self._neumann**2).sum())

    def neumann_oscillation(self) -> Array:
        """‖g_N − its mean‖² on each facet."""
        mean = np.einsum("fq,q", self._neumann, self._tables.weights)
        spread = self._integrate((self._neumann - mean[:, None]) ** 2)
        if missed := self.missed_neumann:
            spread[missed.hosts] = np.maximum(spread[missed.hosts], missed.spread)
        return spread

    def dirichlet_oscillation(self) -> Array:
        """‖∇(u_D − u)‖² along each facet."""
        slopes = self._oscillation.copy()
        if missed := self.missed_dirichlet:  # a bump of this height has at least these slopes
            least = (self._heights(missed) / missed.diameters) ** 2 * self.sizes[missed.hosts]
            slopes[missed.hosts] = np.maximum(slopes[missed.hosts], least)
        return slopes

    @functools.cached_property
    def dirichlet_deviation(self) -> float:
        """The largest |u_D − u| at the Gauss points, where no periodic u_D vanishes by chance."""
        missed, (_, misfit) = self.missed_dirichlet, self.dirichlet_misfit(self._tables.points)
        return np.abs(misfit).max(initial=self._heights(missed).max() if missed else 0.0)

    def dirichlet_misfit(self, points: Array) -> tuple[Array, Array]:
        """The facets on which u_D − u may not be zero, and that at these barycentric points."""
        if not len(self._inexact):
            return self._inexact, np.zeros((0, len(points)))
        ours = np.einsum("fn,qn->fq", self._nodal, self._tables.basis_at(points))
        return self._inexact, self.data(self._inexact, points) - ours

    def _mend_robin_terms(self, terms: Array, z: Array) -> None:
        """By what quadrature misses of h. A large h acts as a Dirichlet value, not a flux."""
        assert self._robin is not None
        mesh, bounds = self._mesh, self._problem.bounds
        if missed := self.missed_robin:
            least = (missed.absolute * np.abs(z[missed.vertices]).max(axis=1)) ** 2
            terms[missed.hosts] = np.maximum(terms[missed.hosts], least / self.sizes[missed.hosts])
        if np.isfinite(bounds.M):
            diameters = geometry.diameters(mesh.corners(mesh.boundary[self.free]))
            terms[self.free] /= 1 + self._robin.min(axis=1) * diameters / stiffness(bounds)

    @functools.cached_property
    def missed_robin(self) -> Missed | None:
        return self._missed_at_the_points(coefficients(self._problem).robin)

    def _missed_at_the_points(self, samples: Samples | None) -> Missed | None:
        seen = self._tables.points, self._tables.weights
        degree = facet_order(self._mesh.dimension, self._problem.degree) // 2
        return on_facets(samples, self._mesh, seen, degree) if samples else None

    def robin_at(self, points: Array) -> Array:
        """h at these barycentric points of each facet that is not Dirichlet."""
        parts = self._mesh.boundary_parts[self.free]
        values = np.zeros((len(parts), len(points)))
        for part, condition in enumerate(self._problem.conditions):
            if condition.robin and (rows := parts == part).any():
                at = geometry.placed(self._corners(self.free[rows]), points)
                values[rows] = condition.robin.not_negative(*at)
        return values

    def _drawn(self, u: Array | None) -> Array | float:
        """h u at the points of the facets that are not Dirichlet."""
        if self._robin is None or u is None:
            return 0.0
        return self._robin * np.einsum("fn,qn->fq", u[self.dofs[self.free]], self._tables.basis)

    def _misfit_slopes(self) -> Array:
        tables, result = self._tables, np.zeros(len(self.dofs))
        if len(self._inexact):
            ours = np.einsum("fn,sn->fs", self._nodal, tables.at_samples)
            misfit = self.data(self._inexact, tables.samples) - ours
            slopes, corners = np.inner(tables.slopes, misfit), self._corners(self._inexact)
            squares = squared(np.einsum("aif,aqf->iqf", geometry.slopes(corners), slopes))
            result[self._inexact] = tables.weights @ squares * geometry.sizes(corners)
        return result

    def _heights(self, missed: Missed) -> Array:
        """Of what each of its facets misses, or may miss unseen."""
        return missed.largest + missed.unseen / self.sizes[missed.hosts]

    def _integrate(self, values: Array) -> Array:
        """From the points of the Neumann facets, to a number for every facet."""
        return self._everywhere(
            np.einsum("fq,q,f->f", values, self._tables.weights, self.free_sizes)
        )

    def _everywhere(self, on_neumann: Array) -> Array:
        result = np.zeros((len(self.dofs), *on_neumann.shape[1:]))
        result[self.free] = on_neumann
        return result

    def data(self, facets: Array, points: Array) -> Array:
        """u_D or g_N at these barycentric points of each facet."""
        values = np.zeros((len(facets), len(points)))
        for rows, constant in self._by_part(facets):
            if constant is not None:
                values[rows] = constant
            else:
                at = geometry.placed(self._corners(facets[rows]), points)
                values[rows] = self._problem.boundary_data(at, facets[rows], self._mesh)
        return values

    def _by_part(self, facets: Array) -> Iterator[tuple[Array, float | None]]:
        """Those whose data are not zero, and any constant value."""
        parts = self._mesh.boundary_parts[facets]
        for part, condition in enumerate(self._problem.conditions):
            if condition.constant != 0 and (parts == part).any():
                yield parts == part, condition.constant

    def _corners(self, facets: Array) -> Array:
        return self._mesh.corners(np.sort(self._mesh.boundary[facets]))


def _varies(condition: BoundaryCondition) -> bool:
    return condition.is_dirichlet and condition.constant is None
