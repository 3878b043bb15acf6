"""The Dirichlet values on one mesh, and how far they are from the data u_D."""

import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Ints2, distinct
from ilgpipe.fem.basis import FacetBasis
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.reference import ReferenceFacet, reference_facet, without_weights
from ilgpipe.method.space import squared
from ilgpipe.oscillation.quadrature_error import MeshRule, QuadratureError, quadrature_error
from ilgpipe.problem.equation import Equation
from ilgpipe.simplices import geometry

# The misfit u_D − u is fitted by a polynomial that is this many degrees higher than u, so that
# both its even and its odd part about the centre of a facet show.
FURTHER_DEGREES = 2
# A difference under this share of |u| is rounding.
ROUNDING = 1e-12
# Two parts meet with a jump if their values differ by this share of the range of u.
LEAST_JUMP = 1e-6
# The mesh may miss this share of the range of u in the data, before a warning says so.
UNRESOLVED_SHARE = 0.05


class DirichletValues:
    """The unknowns on the Dirichlet boundary, with the values that interpolate u_D."""

    def __init__(self, equation: Equation, dofs: DofHandler, boundary_dofs: Ints2) -> None:
        self._datum, self._mesh, self._degree = equation.dirichlet, dofs.mesh, dofs.degree
        mesh, reference = dofs.mesh, reference_facet(dofs.mesh.dimension, dofs.degree)
        self.is_on_facet = equation.is_dirichlet[mesh.boundary_parts]
        """A mask of the boundary facets that are Dirichlet."""
        facets = np.flatnonzero(self.is_on_facet)
        self.basis = FacetBasis(reference, mesh, facets, boundary_dofs.take(facets, axis=0))

        # Where two parts meet with different values, the node takes their mean.
        nodes, given = self.basis.dofs, self._datum.at_each(self.basis.points_at(reference.nodes)).T
        self.fixed, position = _distinct(nodes)
        """The numbers of the unknowns."""
        sums = np.bincount(position.ravel(), given.ravel(), len(self.fixed))
        self.values = sums / np.bincount(position.ravel(), minlength=len(self.fixed))
        gaps = np.abs(self.values[position] - given)
        self._largest_gap = float(gaps.max(initial=0))

        # u can differ from u_D only on the facets where u_D varies, or where a mean was taken.
        varies = np.array([constant is None for constant in self._datum.constants])
        rows = varies[mesh.boundary_parts[facets]] | gaps.any(axis=1)
        self._inexact = FacetBasis(reference, mesh, facets[rows], position[rows])
        self._misfit_slopes = self._integrate_misfit_slopes()

    def jumps(self, u: Array) -> bool:
        """Return whether two parts meet with values that differ by more than rounding in u."""
        gap = self._largest_gap
        return gap > 0 and gap > LEAST_JUMP * np.ptp(u) + ROUNDING * np.abs(u).max()

    def is_unresolved(self, u: Array) -> bool:
        """Return whether the mesh misses a feature of u_D that is large against the range of u."""
        if not (error := self._quadrature_error):
            return False
        return bool(error.largest.max() > UNRESOLVED_SHARE * np.ptp(u) + ROUNDING * np.abs(u).max())

    def misfit(self, reference: ReferenceFacet) -> tuple[Array, Array]:
        """Return the facets on which u_D − u may not vanish, and its values at a rule's points."""
        basis = self._inexact.at(reference)
        return basis.facets, self._datum.at_each(basis.points()) - basis.values(self.values)

    def oscillation(self) -> Array:
        """Return ‖∇(u_D − u)‖² along each boundary facet."""
        slopes = self._misfit_slopes.copy()
        if error := self._quadrature_error:  # A bump of this height has at least these slopes.
            sizes = self._mesh.boundary_sizes[error.hosts]
            least = (self._missed_heights(error) / error.diameters) ** 2 * sizes
            slopes[error.hosts] = np.maximum(slopes[error.hosts], least)
        return slopes

    @cached_property
    def deviation(self) -> float:
        """The largest |u_D − u|. It is taken at Gauss points, where no sine vanishes by chance."""
        error, (_, misfit) = self._quadrature_error, self.misfit(self.basis.reference)
        return np.abs(misfit).max(initial=self._missed_heights(error).max() if error else 0.0)

    @cached_property
    def _quadrature_error(self) -> QuadratureError | None:
        points = _misfit_fit(self._mesh.dimension, self._degree).reference.points
        rule = MeshRule(without_weights(points), self._degree + FURTHER_DEGREES)
        return quadrature_error(self._datum.samples, self._mesh, rule)

    def _missed_heights(self, error: QuadratureError) -> Array:
        """Return, for each host, the height of what it misses or may miss of u_D."""
        return error.largest + error.undetected_error / self._mesh.boundary_sizes[error.hosts]

    def _integrate_misfit_slopes(self) -> Array:
        basis, fit = self._inexact, _misfit_fit(self._mesh.dimension, self._degree)
        if not len(basis.facets):
            return np.zeros(len(self._mesh.boundary))
        derivatives = fit.to_derivatives @ self.misfit(fit.reference)[1]
        gradient = np.einsum("aif,aqf->iqf", geometry.slopes(basis.corners()), derivatives)
        return basis.on_all_facets(basis.integrals(squared(gradient)))


class MisfitFit(NamedTuple):
    """The interpolation of u_D − u by a polynomial of a higher degree."""

    reference: ReferenceFacet
    """The facet with the points of interpolation."""
    to_derivatives: Array
    """The map from values there to derivatives at the Gauss points, with an axis for each ξ."""


@functools.cache
def _misfit_fit(dimension: int, degree: int) -> MisfitFit:
    finer = nodes_of(dimension - 1, degree + FURTHER_DEGREES)
    points = finer.lattice / finer.degree
    if dimension == 2:  # On a segment, Chebyshev's points are better.
        points = barycentric((1 - np.cos(np.pi * finer.points)) / 2)
    to_nodes = np.linalg.inv(finer.basis(points[:, 1:]))
    gauss = reference_facet(dimension, degree).points
    reference = ReferenceFacet(dimension, degree, without_weights(points))
    return MisfitFit(reference, finer.basis.gradients(gauss[:, 1:]) @ to_nodes)


def _distinct(nodes: Ints2) -> tuple[Array, Ints2]:
    """Return the distinct numbers in `nodes`, sorted, and the position of each node among them."""
    numbers = distinct(nodes).astype(np.intp)
    return numbers, np.searchsorted(numbers, nodes).astype(np.int32)
