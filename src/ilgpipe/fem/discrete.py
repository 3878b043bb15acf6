"""The equation on one mesh: its residual, its energy and its linearization.

Each is written here once, from the diffusion and the list of terms. An engine supplies the
integrals over the cells. The loads do not depend on u, so they are assembled once, as one vector.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.basis import FacetBasis
from ilgpipe.fem.dirichlet import DirichletValues
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.element.quadrature import cell_order, cell_rule, facet_order, facet_rule
from ilgpipe.fem.element.reference import reference_centre, reference_facet
from ilgpipe.fem.engines.base import BilinearForm, Engine, Solver
from ilgpipe.fem.null_space import NullSpace
from ilgpipe.fem.terms import BlockQuadrature, LowerOrderIntegrals, NaturalBoundary
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.algebraic import LinearSystem
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import Coefficient, Regularization, flux, squared
from ilgpipe.oscillation.on_mesh import DataOscillation
from ilgpipe.oscillation.quadrature_error import MeshRule
from ilgpipe.problem.diffusion import Diffusion, PointLaw
from ilgpipe.problem.equation import Equation
from ilgpipe.timing import timed

# A difference of two potentials is accurate to this share of them. If μ depends on the position,
# the potential may come from a quadrature, and has the second share.
DROP_ROUNDING, DROP_ROUNDING_IF_LAW_VARIES = 1e-14, 1e-12
# On a small mesh accuracy is cheap, and one changed mark would change all later meshes. So under
# a number of unknowns, a solve's tolerance falls with a power of their number. These are the two.
# The powers are so high that the tolerance is near rounding on meshes of some hundred unknowns.
SMALL_MESH, SMALL_MESH_FROM_DEGREE_2 = (1e5, 3), (5e4, 5)
# No solve is asked for more than this, which is near what rounding allows.
LEAST_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class DiscreteEquation:
    """The Galerkin equations ⟨F(u), v⟩ = 0 on one mesh. `discretize` makes them."""

    diffusion: Diffusion
    """The equation's own diffusion, or a regularization of it."""
    engine: Engine
    dirichlet: DirichletValues
    boundary: NaturalBoundary
    lower_order: LowerOrderIntegrals
    load: Array
    """The vector ∫ g v + ∫ g_N v."""
    null_space: NullSpace | None
    oscillation: DataOscillation

    @property
    def equation(self) -> Equation:
        """The continuous equation."""
        return self.engine.equation

    @property
    def dofs(self) -> DofHandler:
        """The unknowns."""
        return self.engine.dofs

    @property
    def mesh(self) -> Triangulation:
        """The mesh."""
        return self.engine.mesh

    def regularized(self, regularization: Regularization) -> "DiscreteEquation":
        """Return the same equations with the regularized law."""
        return replace(self, diffusion=self.equation.diffusion.regularized(regularization))

    def imbalance(self, q: DiscreteFlux) -> Array:
        """Return ∫ q·∇v + ∫ r̃ v − load(v) for each basis function v, those of `dirichlet` too."""
        result = self.engine.assemble_vector(self.diffusion, q.flux, *q.functions)
        result -= self.load
        self.lower_order.add_linearized(result, q.terms)
        return result

    def residual(self, u: Array) -> Array:
        """Return ⟨F(u), v⟩ for each test function v, and zero for the Dirichlet unknowns."""
        result = self.imbalance(DiscreteFlux(flux, (u,), LinearizedTerms.evaluated_at(u)))
        result[self.dirichlet.fixed] = 0.0
        return result

    def stored_energy(self, u: Array) -> float:
        """Return ∫ W(∇u)."""

        def density(law: PointLaw, gradient: Array) -> list[Array]:
            return [law.potential(squared(gradient))]

        return float(self.engine.integrals(self.diffusion, density, u)[0])

    @timed("measure")
    def energy(self, u: Array) -> float:
        """Return H(u) = ∫ W(∇u) + ∫ R(u) − load(u)."""
        work = float(np.einsum("i,i", self.load, u))
        return self.stored_energy(u) + self.lower_order.energy(u) - work

    @timed("measure")
    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        """Return H(u) − H(v), summed as local differences, and a bound on its rounding error."""

        def densities(law: PointLaw, old: Array, new: Array) -> list[Array]:
            before = law.potential(squared(old))
            return [before - law.potential(squared(new)), before]

        with np.errstate(all="ignore"):
            drop, stored = self.engine.integrals(self.diffusion, densities, u, v)
            step = u - v
            drop += self.lower_order.energy_change(v, step) - np.einsum("i,i", self.load, step)
        rounding = DROP_ROUNDING_IF_LAW_VARIES if self.diffusion.varies else DROP_ROUNDING
        return float(drop), rounding * float(stored)

    def form(self, coefficient: Coefficient, at: Array) -> BilinearForm:
        """Return the form ∫ C(∇at)∇w·∇v + weight ∫ r′(at) w v of a step."""
        at, (basis, terms) = self.dofs.checked(at), self.boundary
        weight = self.weight_of_terms(coefficient, at)
        on_facets = None
        if terms.lower_order:
            on_facets = basis, basis.mass(weight * terms.derivative(basis.values(at)))
        return BilinearForm(self.diffusion, coefficient, at, weight, on_facets)

    def weight_of_terms(self, coefficient: Coefficient, at: Array) -> float:
        """Return the factor on r′ in a step's matrix.

        It is 1, unless C is a plain number. Such a C stands for that multiple of the inner product
        ∫ ∇w·∇v + b(w, v)/s_b, so the factor is C/s_b.
        """
        if not self.equation.lower_order_terms:
            return 1.0
        centre = reference_centre(self.mesh.dimension, self.dofs.degree)
        basis = self.dofs.cell_basis(np.arange(1), centre)
        c = coefficient(self.diffusion.at(basis.points()), basis.gradient(at))
        return 1.0 if np.ndim(c) else float(c) / self.diffusion.bounds.mean_slope

    @timed("solve")
    def solver(self, form: BilinearForm) -> Solver:
        """Assemble the form's matrix, and prepare to solve with it for the free unknowns."""
        fixed = self.dirichlet.fixed
        if self.null_space:
            fixed = np.append(fixed, self.null_space.pinned)
        return self.engine.solver(form, fixed)

    def linearized(self, coefficient: Coefficient, at: Array) -> LinearSystem:
        """Return the linear system of a step. It can be solved for any number of loads."""
        form = self.form(coefficient, at)
        solver = self.solver(form)

        @timed("solve")
        def solve(load: Array, accuracy: float) -> Array:
            w = solver.solve(self.dofs.checked(load), self._tolerance(accuracy))
            if self.null_space:
                self.null_space.remove_means(w)
            return w

        return LinearSystem(solve, form.weight)

    def _tolerance(self, accuracy: float) -> float:
        d, degree = self.mesh.dimension, self.dofs.degree
        unknowns = self.mesh.elements * degree**d / math.factorial(d)
        size, power = SMALL_MESH if degree == 1 else SMALL_MESH_FROM_DEGREE_2
        return max(accuracy * min((unknowns / size) ** power, 1), LEAST_TOLERANCE)


@timed("data")
def discretize(engine: Engine) -> DiscreteEquation:
    """Evaluate the data of the engine's equation on its mesh, and assemble the load."""
    equation, dofs, mesh = engine.equation, engine.dofs, engine.mesh
    kind, boundary_dofs = (mesh.dimension, dofs.degree), engine.boundary_dofs()

    natural = np.flatnonzero(~equation.is_dirichlet[mesh.boundary_parts])
    basis = FacetBasis(reference_facet(*kind), mesh, natural, boundary_dofs[natural])
    boundary = NaturalBoundary(basis, equation.terms_at(basis.points()))
    dirichlet = DirichletValues(equation, dofs, boundary_dofs)
    on_boundary = BlockQuadrature([boundary], engine.workers)
    lower_order = LowerOrderIntegrals([*engine.term_quadratures(), on_boundary])

    load = engine.assemble_load()
    basis.add_to(load, basis.vector(boundary.terms.load))
    oscillation = DataOscillation(
        equation.data,
        mesh,
        MeshRule(cell_rule(*kind), cell_order(*kind) // 2),
        MeshRule(facet_rule(*kind), facet_order(*kind) // 2),
    )
    null_space = None
    if equation.has_free_piece:
        null_space = NullSpace(equation, dofs, engine.element_sizes(), lower_order)
        null_space.make_compatible(load, oscillation)
    return DiscreteEquation(
        diffusion=equation.diffusion,
        engine=engine,
        dirichlet=dirichlet,
        boundary=boundary,
        lower_order=lower_order,
        load=load,
        null_space=null_space,
        oscillation=oscillation,
    )
