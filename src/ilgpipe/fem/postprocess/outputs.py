"""The values of an experiment's outputs on one level."""

from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.facet_tables import facet_tables
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.quadrature import cell_rule
from ilgpipe.fem.sampling import Sample, samples
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.probe import step_in_place
from ilgpipe.method.space import squared
from ilgpipe.problem.functionals import BoundaryFlux, Integral, PointValue, Quantity, host_of
from ilgpipe.simplices import geometry

# Of the one linear solve for the fluxes.
ACCURACY = 1e-9


class Outputs:
    def __init__(self, space: FiniteElementSpace, u: Array, memory: Memory) -> None:
        self._space, self._u, self._memory = space, u, memory

    def __call__(self, quantity: Quantity) -> float:
        if isinstance(quantity, PointValue):
            return self._value_at(quantity.point)
        return (
            self._flux(quantity) if isinstance(quantity, BoundaryFlux) else self._integral(quantity)
        )

    def _value_at(self, point: Array) -> float:
        mesh = self._space.mesh
        if (host := host_of(mesh, point)) is None:  # the first polygon had it, but a hole does
            return np.nan
        corners = mesh.corners(np.sort(mesh.cells[[host]]))
        shares = geometry.slopes(corners)[..., 0] @ (point - corners[:, 0, 0])
        return float(
            Sample(self._space, np.array([host]), barycentric(shares[None])).values(self._u)[0, 0]
        )

    def _integral(self, integral: Integral) -> float:
        space, total = self._space, 0.0
        points, weights = cell_rule(space.spatial_dimension, space.degree)
        for sample in samples(
            space, np.flatnonzero(np.isin(space.mesh.regions, integral.regions)), points
        ):
            t = squared(gradient := sample.gradient(self._u))
            (values,) = integral.integrand(
                sample.values(self._u), t, sample.law.mu(t), *gradient, *sample.at
            )
            total += np.einsum("ep,p,e", values, weights, geometry.sizes(sample.corners))
        return float(total) if np.isfinite(total) else np.nan

    def _flux(self, flux: BoundaryFlux) -> float:
        return (
            float(self._outflows[np.isin(self._space.mesh.boundary_parts, flux.parts)].sum()) + 0.0
        )

    @cached_property
    def _outflows(self) -> Array:
        """∫ q·n over each boundary facet, for a q that balances the load.

        On a Dirichlet part that is the residual at its nodes. Where two such parts meet, each takes
        its own q·n, and a share of the rest.
        """
        space, boundary = self._space, self._space.boundary
        q = step_in_place(space, self._u, ACCURACY, self._memory).balanced_flux()
        result = boundary.inflows(q.terms.z)
        if not boundary.is_dirichlet.any():
            return result
        residual = space.tested(q.flux, *q.functions) - space.load
        if space.has_lower_order:
            residual += space.lower_order(q.terms.z)
        held = np.flatnonzero(boundary.is_dirichlet)
        dofs, parts = boundary.dofs[held], space.mesh.boundary_parts[held, None]
        some_part, is_shared = np.empty(len(residual), int), np.zeros(len(residual), bool)
        some_part[dofs] = parts
        is_shared[dofs[some_part[dofs] != parts]] = True
        own, meeting = np.zeros(dofs.shape), is_shared[dofs].any(axis=1)
        own[meeting] = self._tested_on(held[meeting], q)
        sizes = np.broadcast_to(boundary.sizes[held, None], dofs.shape)
        rest, around = (np.bincount(dofs.ravel(), each.ravel()) for each in (own, sizes))
        result[held] = (own + (residual[dofs] - rest[dofs]) * sizes / around[dofs]).sum(axis=1)
        return result

    def _tested_on(self, facets: Array, q: DiscreteFlux) -> Array:
        """∫ q·n v over these boundary facets, for each of their basis functions."""
        space, mesh = self._space, self._space.mesh
        tables, (elements, opposite) = facet_tables(mesh.dimension, space.degree), space.outside
        result = np.zeros((len(facets), len(tables.nodes)))
        for k in np.unique(opposite[facets]):
            rows = opposite[facets] == k
            points = space.problem.just_inside(np.insert(tables.points, k, 0.0, axis=1))
            values = Sample(space, elements[facets[rows]], points).flux(q.flux, *q.functions)
            normals = geometry.normals(mesh.corners(mesh.boundary[facets[rows]]))
            result[rows] = np.einsum(
                "ifp,if,p,pn->fn", values, normals, tables.weights, tables.basis
            )
        return result
