"""The engine on scikit-fem, with a direct solver.

It is the independent check of the compiled engines, so it uses neither their bases nor their
solvers. Its values have scikit-fem's layout, (..., elements, points).
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import skfem
from scipy.sparse import csr_matrix
from skfem.helpers import dot, grad

from ilgpipe.arrays import Array, Ints2
from ilgpipe.fem import weak_load
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule
from ilgpipe.fem.engines.base import (
    CHAIN_RULE_STEP,
    BilinearForm,
    BoundaryTerms,
    Engine,
    residual_weight,
)
from ilgpipe.fem.engines.skfem.dofs import SkfemDofs
from ilgpipe.fem.terms import Density, TermQuadrature
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.points import Points
from ilgpipe.method.balance import Integrand
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.space import Flux, Prolongation, squared, times
from ilgpipe.native.threads import Workers
from ilgpipe.problem.diffusion import Diffusion, PointLaw
from ilgpipe.problem.equation import Equation, TermsAtPoints
from ilgpipe.simplices import geometry
from ilgpipe.solvers.direct import factorize
from ilgpipe.timing import timed


class DirectSolver:
    """The `Solver` that factorizes a sparse matrix."""

    iterations = 0

    def __init__(self, matrix: Any, fixed: Array) -> None:
        self._free = free = np.delete(np.arange(matrix.shape[0]), fixed)
        self._solve = factorize(matrix[free][:, free]) if len(free) else np.copy

    def solve(self, load: Array, tolerance: float) -> Array:
        w = np.zeros_like(load)
        w[self._free] = self._solve(load[self._free])
        return w


class SkfemQuadrature:
    """The `TermQuadrature` over all cells, by scikit-fem's forms."""

    def __init__(self, basis: skfem.CellBasis, terms: TermsAtPoints) -> None:
        self._basis, self._terms = basis, terms

    def values(self, u: Array) -> Array:
        """Return a function's values at the quadrature points."""
        return np.asarray(self._basis.interpolate(u))

    def integral(self, density: Density) -> float:
        return float((density(self._terms, self.values) * self._basis.dx).sum())

    def add_vector(self, result: Array, density: Density) -> None:
        f = density(self._terms, self.values)
        result += skfem.LinearForm(lambda v, _: f * v).assemble(self._basis)


class SkfemEngine(Engine):
    """The `Engine` whose integrals are scikit-fem's forms."""

    name = "skfem"

    @timed("data")
    def __init__(self, equation: Equation, dofs: DofHandler, workers: Workers) -> None:
        super().__init__(equation, dofs, Workers())
        self.own_dofs = own = SkfemDofs(self.mesh, dofs.degree)
        points, self._weights = cell_rule(self.mesh.dimension, dofs.degree)
        quadrature = points[:, 1:].T, self._weights / math.factorial(self.mesh.dimension)
        self.basis = skfem.Basis(own.mesh, own.element, quadrature=quadrature, dofs=own.numbering)
        self._x = np.asarray(self.basis.global_coordinates())
        self._terms = equation.terms_at(at := Points.in_cells(self._x, self.mesh.regions))
        self._exact_gradient = equation.exact.gradient(at) if equation.exact else None
        self._quadrature = SkfemQuadrature(self.basis, self._terms)

    def boundary_dofs(self) -> Ints2:
        own = self.own_dofs
        lattice = barycentric(own.reference.nodes).round(9)
        order = np.lexsort(lattice.T)
        on_facets = np.array([order[shares == 0] for shares in lattice[order].T])
        beside = own.mesh.f2t[0, own.boundary_facets]
        is_on = (own.mesh.t.T[beside, :, None] == self.mesh.boundary[:, None]).any(axis=2)
        return own.element_dofs[beside[:, None], on_facets[is_on.argmin(axis=1)]].astype(np.int32)

    def assemble_load(self) -> Array:
        if not self.equation.source.is_integrated_by_parts:
            return skfem.LinearForm(lambda v, _: self._terms.load * v).assemble(self.basis)
        own = self.own_dofs
        corners = self.mesh.corners(own.mesh.t.T)
        loads = weak_load.element_loads(self.equation, corners, self.mesh.regions, own.reference)
        return np.bincount(own.element_dofs.ravel(), loads.ravel())

    @timed("assemble")
    def assemble_vector(self, diffusion: Diffusion, flux: Flux, *functions: Array) -> Array:
        q = flux(self._law(diffusion), *map(self._gradient, functions))
        return skfem.LinearForm(lambda v, _: dot(q, grad(v))).assemble(self.basis)

    def term_quadratures(self) -> list[TermQuadrature]:
        return [self._quadrature] if self._terms.lower_order else []

    def solver(self, form: BilinearForm, fixed: Array) -> DirectSolver:
        return DirectSolver(self.matrix(form), fixed)

    @timed("assemble")
    def matrix(self, form: BilinearForm) -> Any:
        """Assemble the form's sparse matrix for all unknowns, the Dirichlet ones too."""
        basis, c = self.basis, form.coefficient(self._law(form.diffusion), self._gradient(form.at))
        # C∇w is formed once for each basis function, and not once for each pair.
        c_grad = {id(w): times(c, grad(w)) for (w,) in basis.basis}
        matrix = skfem.BilinearForm(lambda w, v, _: dot(c_grad[id(w)], grad(v))).assemble(basis)
        if self._terms.lower_order:
            slope = form.weight * self._terms.derivative(self._quadrature.values(form.at))
            matrix = matrix + skfem.BilinearForm(lambda w, v, _: slope * w * v).assemble(basis)
        if form.on_facets:
            facets, local = form.on_facets
            rows, columns = np.broadcast_arrays(facets.dofs[:, :, None], facets.dofs[:, None])
            entries = local.ravel(), (rows.ravel(), columns.ravel())
            matrix = matrix + csr_matrix(entries, matrix.shape)
        return matrix

    def integrals(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        values = integrand(self._law(diffusion), *map(self._gradient, functions))
        return np.array([(value * self.basis.dx).sum() for value in values])

    def element_means(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        values = integrand(self._law(diffusion), *map(self._gradient, functions))
        return np.einsum("kep,p->ke", values, self._weights, order="C")

    def element_sizes(self) -> Array:
        return self.basis.dx.sum(axis=1)

    def squared_error(self, u: Array) -> float:
        error = self._gradient(u) - np.array(self._exact_gradient)
        return float((squared(error) * self.basis.dx).sum())

    def indicators(
        self, diffusion: Diffusion, q: DiscreteFlux, weights: Array | None, boundary: BoundaryTerms
    ) -> Array:
        h, mesh = self.mesh.diameters(), self.own_dofs.mesh
        linearized, slope = self._terms.linearized(q.terms, self._quadrature.values)
        residual = self._terms.load + self._divergence(diffusion, q, h) - linearized
        least = np.broadcast_to(slope, self.basis.dx.shape).min(axis=1)
        volume_terms = (residual**2 * self.basis.dx).sum(axis=1)
        volume_terms *= residual_weight(diffusion.bounds, least, h**2)
        facet_terms = self._facet_terms(diffusion, q, boundary)
        if weights is not None:
            volume_terms *= weights
            facet_terms *= np.where(mesh.f2t < 0, np.inf, weights[mesh.f2t]).min(axis=0)
        return h**2 * volume_terms + h * facet_terms[mesh.t2f].sum(axis=0)

    @timed("refine")
    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        degree, coarse = self.dofs.degree, self.own_dofs
        refinement = bisect(self.mesh, marked, degree)
        fine = type(self)(self.equation, DofHandler(refinement.mesh, degree), self.workers)
        nested = fine.own_dofs
        if self.mesh.shape:  # Vertices on curves have moved out of their parents.
            points = refinement.descent.means(self.mesh.points)
            nested = SkfemDofs(replace(refinement.mesh, points=points), degree)
        return fine, lambda u: coarse.prolong(u, nested, refinement.parent)

    def _law(self, diffusion: Diffusion, x: Array | None = None) -> PointLaw:
        """Return the law at points of each cell, by default at the quadrature points."""
        return diffusion.at(Points.in_cells(self._x if x is None else x, self.mesh.regions))

    def _divergence(self, diffusion: Diffusion, q: DiscreteFlux, h: Array) -> Array | float:
        """Return div q, by central differences of the pointwise flux along the exact Hessians."""
        if self.dofs.degree == 1 and not diffusion.varies:
            return 0.0
        step, axes = CHAIN_RULE_STEP * h[:, None], np.eye(self.mesh.dimension)[:, :, None, None]
        if diffusion.varies:  # The points must stay inside their element.
            slopes = np.abs(self.own_dofs.inverse).sum(axis=1).max(axis=1)
            step = np.minimum(step, CHAIN_RULE_STEP / slopes[:, None])
        pairs = [(self._gradient(u), self._hessian(u)) for u in q.functions]

        def component(axis: int, shift: Array) -> Array:
            law = self._law(diffusion, self._x + shift * axes[axis])
            return q.flux(law, *(g + shift * hessian[axis] for g, hessian in pairs))[axis]

        shifts = ((axis, sign) for axis in range(self.mesh.dimension) for sign in (1, -1))
        return sum(sign * component(axis, sign * step) for axis, sign in shifts) / (2 * step)

    def _facet_terms(self, diffusion: Diffusion, q: DiscreteFlux, boundary: BoundaryTerms) -> Array:
        """Return ½‖⟦q·n⟧‖² for each inner facet, and its own term for each boundary facet."""

        def t_beside_boundary() -> Array:
            gradient = self._gradient(q.functions[0])[:, self.mesh.boundary_cells]
            return squared(gradient).mean(axis=1)

        mesh = self.own_dofs.mesh
        on_facet, weights = facet_rule(mesh.dim(), self.dofs.degree)
        jumps = np.zeros((mesh.facets.shape[1], len(weights)))
        normals = geometry.normals(mesh.p[:, mesh.facets])
        sizes = np.linalg.norm(normals, axis=0)
        for facets, corners in zip(mesh.t2f, mesh.refdom.facets, strict=True):
            # The corners are sorted, so both neighbours of a facet get the same points.
            (opposite,) = set(range(len(mesh.t))).difference(corners)
            points = np.insert(on_facet, opposite, 0.0, axis=1)
            x = self.own_dofs.physical(diffusion.just_inside(points)[:, 1:]).transpose(2, 0, 1)
            law = self._law(diffusion, np.ascontiguousarray(x))
            values = q.flux(law, *(self._gradient(u, points[:, 1:]) for u in q.functions))
            normal = normals[:, facets] / sizes[facets]
            outwards = mesh.p[:, mesh.t[corners[0]]] - mesh.p[:, mesh.t[opposite]]
            normal *= np.sign(dot(normal, outwards))
            np.add.at(jumps, facets, dot(values, normal[:, :, None]))
        terms = 0.5 * sizes * (jumps**2 * weights).sum(axis=1)
        outer = self.own_dofs.boundary_facets
        terms[outer] = boundary(jumps[outer], t_beside_boundary)
        return terms

    def _gradient(self, u: Array, points: Array | None = None) -> Array:
        """Return ∇u at reference points, by default at the quadrature points."""
        table = self.own_dofs.reference.gradients(self.basis.X.T if points is None else points)
        return self._to_physical(self._local(u) @ table.transpose(0, 2, 1))

    def _hessian(self, u: Array) -> Array:
        table = self.own_dofs.reference.hessians(self.basis.X.T)
        half = [self._to_physical(row) for row in self._local(u) @ table.transpose(0, 1, 3, 2)]
        return np.array([self._to_physical(np.array(column)) for column in zip(*half, strict=True)])

    def _to_physical(self, derivatives: Array) -> Array:
        return np.einsum("aie,aeq->ieq", self.own_dofs.inverse.transpose(1, 2, 0), derivatives)

    def _local(self, u: Array) -> Array:
        """Return each element's coefficients, less a constant that would only add rounding."""
        local = u[self.own_dofs.element_dofs]
        return local - local[:, :1]
