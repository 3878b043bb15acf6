"""The values of an experiment's outputs on one level."""

from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.reference import ReferenceCell, reference_cell, without_weights
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.probe import step_in_place
from ilgpipe.method.space import squared
from ilgpipe.problem.functionals import BoundaryFlux, Functional, Integral, PointValue, host_of
from ilgpipe.simplices import geometry

# The fluxes need one linear solve. With this accuracy they balance to the digits that are printed.
FLUX_ACCURACY = 1e-9


class Outputs:
    """Evaluates functionals of one iterate. `memory` tells how a hard law was regularized."""

    def __init__(self, space: FiniteElementSpace, u: Array, memory: Memory) -> None:
        self._space, self._u, self._memory = space, u, memory
        self._discrete, self._dofs, self._mesh = space.discrete, space.discrete.dofs, space.mesh

    def __call__(self, functional: Functional) -> float:
        """Return the value of a functional, or NaN if it has none on this mesh."""
        if isinstance(functional, PointValue):
            return self._value_at(functional.point)
        if isinstance(functional, BoundaryFlux):
            is_chosen = np.isin(self._mesh.boundary_parts, functional.parts)
            return float(self._outflows[is_chosen].sum()) + 0.0  # This turns −0 into 0.
        return self._integral(functional)

    def _value_at(self, point: Array) -> float:
        mesh = self._mesh
        if (host := host_of(mesh, point)) is None:  # Only the first polygon held it, in a hole.
            return np.nan
        corners = mesh.corners(np.sort(mesh.cells[[host]]))
        shares = geometry.slopes(corners)[..., 0] @ (point - corners[:, 0, 0])
        basis = self._dofs.cell_basis(np.array([host]), self._at(barycentric(shares[None])))
        return float(basis.values(self._u)[0, 0])

    def _integral(self, integral: Integral) -> float:
        cells, total = np.flatnonzero(np.isin(self._mesh.regions, integral.regions)), 0.0
        reference = reference_cell(self._mesh.dimension, self._dofs.degree)
        for basis in self._dofs.cell_bases(cells, reference):
            points, gradient = basis.points(), basis.gradient(self._u)
            mu = self._discrete.diffusion.at(points).mu(t := squared(gradient))
            (values,) = integral.integrand(basis.values(self._u), t, mu, *gradient, *points.x)
            total += basis.integrals(values).sum()
        return float(total) if np.isfinite(total) else np.nan

    @cached_property
    def _outflows(self) -> Array:
        """The integral of q·n over each boundary facet, for a q that balances the load.

        Where there is a natural condition, that gives it. On a Dirichlet part it is the imbalance
        of the part's unknowns, which converges twice as fast as q·n itself. Where two Dirichlet
        parts meet, each takes its own q·n, and a share of what is left.
        """
        q = step_in_place(self._space, self._u, FLUX_ACCURACY, self._memory).balanced_flux()
        (natural, terms), dirichlet = self._discrete.boundary, self._discrete.dirichlet.basis
        linearized, _ = terms.linearized(q.terms, natural.values)
        result = natural.on_all_facets(natural.integrals(terms.load - linearized))
        if not len(dirichlet.facets):
            return result
        imbalance, dofs = self._discrete.imbalance(q), dirichlet.dofs
        parts = self._mesh.boundary_parts[dirichlet.facets, None]
        some_part, is_shared = np.empty(len(imbalance), int), np.zeros(len(imbalance), bool)
        some_part[dofs] = parts
        is_shared[dofs[some_part[dofs] != parts]] = True
        own, meeting = np.zeros(dofs.shape), is_shared[dofs].any(axis=1)
        own[meeting] = self._normal_flux_vectors(dirichlet.facets[meeting], q)
        sizes = np.broadcast_to(dirichlet.sizes[:, None], dofs.shape)
        taken, around = (np.bincount(dofs.ravel(), each.ravel()) for each in (own, sizes))
        shares = (imbalance[dofs] - taken[dofs]) * sizes / around[dofs]
        result[dirichlet.facets] = (own + shares).sum(axis=1)
        return result

    def _normal_flux_vectors(self, facets: Array, q: DiscreteFlux) -> Array:
        """Return ∫ q·n v over these boundary facets, as (facets, nodes)."""
        mesh, diffusion = self._mesh, self._discrete.diffusion
        on_facet, (cells, opposite) = self._discrete.dirichlet.basis.reference, mesh.boundary_sides
        result = np.zeros((len(facets), len(on_facet.nodes)))
        for k in np.unique(opposite[facets]):
            rows = opposite[facets] == k
            points = diffusion.just_inside(np.insert(on_facet.points, k, 0.0, axis=1))
            basis = self._dofs.cell_basis(cells[facets[rows]], self._at(points))
            values = q.flux(diffusion.at(basis.points()), *map(basis.gradient, q.functions))
            normals = geometry.normals(mesh.corners(mesh.boundary[facets[rows]]))
            result[rows] = np.einsum("ipf,if,np->fn", values, normals, on_facet.to_vector)
        return result

    def _at(self, points: Array) -> ReferenceCell:
        return ReferenceCell(self._mesh.dimension, self._dofs.degree, without_weights(points))
