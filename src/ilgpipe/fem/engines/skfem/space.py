"""The general Galerkin space: scikit-fem, with a direct solver."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy.sparse import csr_matrix
from skfem.helpers import dot, grad

from ilgpipe.arrays import Array
from ilgpipe.fem import weak_source
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.dual import EquilibratingSpace
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule
from ilgpipe.fem.engines.skfem.dofs import Functions
from ilgpipe.fem.space import CHAIN_RULE_STEP
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import Integrand
from ilgpipe.method.space import Coefficient, Flux, Prolongation, squared, times
from ilgpipe.native.threads import Workers
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices import geometry
from ilgpipe.solvers.direct import factorize
from ilgpipe.timing import timed


class SkfemSpace(EquilibratingSpace):
    @timed("data")
    def __init__(self, problem: Problem, mesh: Triangulation) -> None:
        super().__init__(problem, mesh, Workers())
        self.functions = Functions(mesh, self.degree)
        points, self._weights = cell_rule(mesh.dimension, self.degree)
        self.basis = skfem.Basis(
            self.functions.mesh,
            self.functions.element,
            quadrature=(points[:, 1:].T, self._weights / math.factorial(mesh.dimension)),
            dofs=self.functions.numbering,
        )
        self._at = at = np.asarray(self.basis.global_coordinates())
        self._source, self._exact_gradient = problem.data(at, mesh.regions)
        self._reaction = problem.reaction(at, mesh.regions) if problem.has_reaction else None
        self.boundary = Boundary(problem, mesh, self._boundary_dofs())
        if weak_source.is_needed(problem):
            load = np.bincount(self.functions.element_dofs.ravel(), self._by_green().ravel())
        else:
            load = skfem.LinearForm(lambda v, _: self._source * v).assemble(self.basis)
        self._take_load(load)

    @timed("assemble")
    def tested(self, flux: Flux, *functions: Array) -> Array:
        q = flux(self._law(), *map(self._gradient, functions))
        return skfem.LinearForm(lambda v, _: dot(q, grad(v))).assemble(self.basis)

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        values = integrand(self._law(), *map(self._gradient, functions))
        return np.array([(value * self.basis.dx).sum() for value in values])

    @timed("assemble")
    def matrix(self, coefficient: Coefficient, at: Array) -> Any:
        """∫ C∇w·∇v for all basis functions, those on the Dirichlet boundary too."""
        c = coefficient(self._law(), self._gradient(at))
        # Once for each basis function, where the form is evaluated once for each pair.
        c_grad = {id(w): times(c, grad(w)) for (w,) in self.basis.basis}
        matrix = skfem.BilinearForm(lambda w, v, _: dot(c_grad[id(w)], grad(v))).assemble(
            self.basis
        )
        if self.has_lower_order:
            matrix = matrix + self.weight_of(coefficient, at) * self._lower_order_matrix()
        return matrix

    def _lower_order_matrix(self) -> Any:
        reaction = 0.0 if self._reaction is None else self._reaction
        matrix = skfem.BilinearForm(lambda w, v, _: reaction * w * v).assemble(self.basis)
        if self.problem.has_robin:
            facets, local = self.boundary.robin_matrices()
            rows, columns = np.broadcast_arrays(
                self.boundary.dofs[facets, :, None], self.boundary.dofs[facets, None]
            )
            matrix = matrix + csr_matrix(
                (local.ravel(), (rows.ravel(), columns.ravel())), matrix.shape
            )
        return matrix

    def _reacted(self, u: Array) -> Array:
        values = self._reaction * self.basis.interpolate(u)
        return skfem.LinearForm(lambda v, _: values * v).assemble(self.basis)

    def _law(self, at: Array | None = None) -> Any:
        """By default at the quadrature points."""
        return self.law_at(self.mesh.regions, self._at if at is None else at)

    def _solve(
        self, coefficient: Coefficient, at: Array, load: Array, fixed: Array, accuracy: float
    ) -> Array:
        w = np.zeros_like(load)
        free = np.delete(np.arange(len(load)), fixed)
        if len(free):
            w[free] = factorize(self.matrix(coefficient, at)[free][:, free])(load[free])
        return w

    def element_sizes(self) -> Array:
        return self.basis.dx.sum(axis=1)

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        values = integrand(self._law(), *map(self._gradient, functions))
        return np.einsum("kep,p->ke", values, self._weights)

    def _by_green(self) -> Array:
        corners = self.mesh.corners(self.functions.mesh.t.T)
        return weak_source.element_loads(
            self.problem, corners, self.mesh.regions, self.functions.reference
        )

    def _indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        h, mesh = self.mesh.diameters(), self.functions.mesh
        residual = self._source + self._divergence(flux, functions, h)
        if self._reaction is not None and self._held is not None:
            residual = residual - self._reaction * self.basis.interpolate(self._held)
            residual *= np.sqrt(
                self._volume_weights(self._reaction.min(axis=1)[:, None], h[:, None])
            )
        volume_terms = (residual**2 * self.basis.dx).sum(axis=1)
        facet_terms = self._facet_terms(flux, functions)
        if weights is not None:
            volume_terms *= weights
            facet_terms *= np.where(mesh.f2t < 0, np.inf, weights[mesh.f2t]).min(axis=0)
        return h**2 * volume_terms + h * facet_terms[mesh.t2f].sum(axis=0)

    @timed("measure")
    def error(self, u: Array) -> float | None:
        if not self._exact_gradient:
            return None
        return float(
            np.sqrt((squared(self._gradient(u) - self._exact_gradient) * self.basis.dx).sum())
        )

    @timed("refine")
    def refine(self, marked: Array) -> tuple["SkfemSpace", Prolongation]:
        refinement = bisect(self.mesh, marked, self.degree)
        fine, coarse = SkfemSpace(self.problem, refinement.mesh), self.functions
        nested = fine.functions
        if self.mesh.shape:  # vertices have moved out of their parents
            points = refinement.descent.means(self.mesh.points)
            nested = Functions(replace(refinement.mesh, points=points), self.degree)
        return fine, lambda u: coarse.prolong(u, nested, refinement.parent)

    def _on_elements(self, function: Flux, *functions: Array) -> Array:
        gradients = (self._gradient(u, np.zeros((1, 2)))[..., 0] for u in functions)
        return np.ascontiguousarray(function(self.element_law(), *gradients))

    def _source_means(self) -> Array:
        weighted = self._source * self.basis.dx / self.basis.dx.sum(axis=1, keepdims=True)
        if weak_source.is_needed(self.problem):
            by_corner = self._by_green() / self.element_sizes()[:, None]
        else:
            by_corner = weighted @ self.functions.reference(self.basis.X.T)
        our_order = np.argsort(np.argsort(self.mesh.cells))  # scikit-fem sorts the corners
        squares = (weighted * self._source).sum(axis=1)
        return np.column_stack([np.take_along_axis(by_corner, our_order, axis=1), squares])

    def _divergence(self, flux: Flux, functions: tuple[Array, ...], h: Array) -> Array | float:
        """div q inside the elements.

        q is a pointwise function of some gradients, whose own derivatives are known exactly.
        Differencing that function spares each iteration from supplying the derivative of its C.
        """
        if self.degree == 1 and not self.problem.law_varies:
            return 0.0
        step, axes = CHAIN_RULE_STEP * h[:, None], np.eye(self.spatial_dimension)[:, :, None, None]
        if self.problem.law_varies:  # points must stay inside their element
            step = np.minimum(
                step,
                CHAIN_RULE_STEP / np.abs(self.functions.inverse).sum(axis=1).max(axis=1)[:, None],
            )
        gradients, hessians = map(self._gradient, functions), map(self._hessian, functions)
        pairs = list(zip(gradients, hessians, strict=True))
        return sum(
            sign
            * flux(
                self._law(self._at + sign * step * axes[axis]),
                *(g + sign * step * hessian[axis] for g, hessian in pairs),
            )[axis]
            for axis in range(self.spatial_dimension)
            for sign in (1, -1)
        ) / (2 * step)

    def _facet_terms(self, flux: Flux, functions: tuple[Array, ...]) -> Array:
        """For each facet ½‖⟦q·n⟧‖², or on the boundary its own term."""

        def beside_boundary() -> Array:
            gradient = self._gradient(functions[0])[:, self.mesh.boundary_cells]
            return squared(gradient).mean(axis=1)

        mesh = self.functions.mesh
        on_facet, weights = facet_rule(mesh.dim(), self.degree)
        jumps = np.zeros((mesh.facets.shape[1], len(weights)))
        normals = geometry.normals(mesh.p[:, mesh.facets])
        sizes = np.linalg.norm(normals, axis=0)
        for facets, corners in zip(mesh.t2f, mesh.refdom.facets, strict=True):
            # The corners are sorted, so both neighbours of a facet get the same points.
            (opposite,) = set(range(len(mesh.t))).difference(corners)
            points = np.insert(on_facet, opposite, 0.0, axis=1)
            at = self.functions.physical(self.problem.just_inside(points)[:, 1:]).transpose(2, 0, 1)
            q = flux(
                self._law(np.ascontiguousarray(at)),
                *(self._gradient(u, points[:, 1:]) for u in functions),
            )
            normal = normals[:, facets] / sizes[facets]
            normal *= np.sign(
                dot(normal, mesh.p[:, mesh.t[corners[0]]] - mesh.p[:, mesh.t[opposite]])
            )
            np.add.at(jumps, facets, dot(q, normal[:, :, None]))
        terms = 0.5 * sizes * (jumps**2 * weights).sum(axis=1)
        outer = self.functions.boundary_facets
        terms[outer] = self.boundary.residuals(jumps[outer], beside_boundary, self._held)
        return terms

    def _gradient(self, u: Array, points: Array | None = None) -> Array:
        """(d, elements, points), by default at the quadrature points."""
        table = self.functions.reference.gradients(self.basis.X.T if points is None else points)
        return self._to_physical(self._local(u) @ table.transpose(0, 2, 1))

    def _hessian(self, u: Array) -> Array:
        table = self.functions.reference.hessians(self.basis.X.T)
        half = [self._to_physical(row) for row in self._local(u) @ table.transpose(0, 1, 3, 2)]
        return np.array([self._to_physical(np.array(column)) for column in zip(*half, strict=True)])

    def _to_physical(self, derivatives: Array) -> Array:
        return np.einsum("aie,aeq->ieq", self.functions.inverse.transpose(1, 2, 0), derivatives)

    def _local(self, u: Array) -> Array:
        """Each element's coefficients, less a constant that would only add rounding error."""
        local = u[self.functions.element_dofs]
        return local - local[:, :1]

    def _boundary_dofs(self) -> Array:
        mesh, lattice = self.functions.mesh, barycentric(self.functions.reference.nodes).round(9)
        order = np.lexsort(lattice.T)
        on_facets = np.array([order[shares == 0] for shares in lattice[order].T])
        beside = mesh.f2t[0, self.functions.boundary_facets]
        is_on = (mesh.t.T[beside, :, None] == self.mesh.boundary[:, None]).any(axis=2)
        return self.functions.element_dofs[beside[:, None], on_facets[is_on.argmin(axis=1)]]
