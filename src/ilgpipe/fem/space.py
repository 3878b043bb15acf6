"""The finite element space: a `DiscreteEquation` and its estimators, as the loop sees them."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation, discretize
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.engines.choice import make_engine
from ilgpipe.fem.estimate.equilibrated.choice import MeshBound, energy_bound_for
from ilgpipe.fem.estimate.residual import residual_indicators
from ilgpipe.fem.initial_guess import initial_guess
from ilgpipe.fem.plugin_protocols import PluginProtocols
from ilgpipe.mesh.bisection import zero_on_tiny_cells
from ilgpipe.mesh.points import centres
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.algebraic import LinearSystem
from ilgpipe.method.balance import Integrand
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import Bounds, Coefficient, Prolongation, Regularization
from ilgpipe.native.threads import Workers
from ilgpipe.problem.diffusion import PointLaw
from ilgpipe.problem.equation import Equation
from ilgpipe.problem.junctions import Junctions
from ilgpipe.timing import timed

# Rounding changes the norm's lower-order part a hundred times less than its differences, so the
# square of that part counts with this share.
LOWER_ORDER_ROUNDING = 1e-4


class FiniteElementSpace(PluginProtocols):
    """Lagrange elements on a triangulation. `FullSpace` describes the methods."""

    def __init__(self, discrete: DiscreteEquation) -> None:
        self.discrete, self.mesh, self._engine = discrete, discrete.mesh, discrete.engine
        self.spatial_dimension, self.regions = self.mesh.dimension, self.mesh.regions
        self.has_linear_terms = all(term.is_linear for term in discrete.equation.terms)

    def with_data(self, equation: Equation) -> Self:
        """Return the space for another equation on the same first mesh, such as an adjoint.

        It has the same mesh and the same numbering, so functions can pass between the two.
        """
        engine = self._engine
        return type(self)(
            discretize(make_engine(engine.name, equation, engine.dofs, engine.workers))
        )

    def regularized(self, regularization: Regularization) -> Self:
        return type(self)(self.discrete.regularized(regularization))

    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        engine, prolong = self._engine.refine(marked)
        return type(self)(discretize(engine)), prolong

    def refinable(self, indicators: Array) -> Array:
        return zero_on_tiny_cells(self.mesh, indicators)

    @property
    def elements(self) -> int:
        return self.mesh.elements

    @property
    def dofs(self) -> int:
        return len(self.discrete.load) - len(self.discrete.dirichlet.fixed)

    @property
    def degree(self) -> int:
        return self.discrete.dofs.degree

    @property
    def bounds(self) -> Bounds:
        return self.discrete.equation.diffusion.bounds

    # The equation

    def initial_guess(self, inherited: Array | None) -> Array:
        return initial_guess(self.discrete, inherited)

    def residual(self, u: Array) -> Array:
        return self.discrete.residual(u)

    def linearized(self, coefficient: Coefficient, at: Array) -> LinearSystem:
        return self.discrete.linearized(coefficient, at)

    def solve(self, coefficient: Coefficient, at: Array, load: Array, accuracy: float) -> Array:
        return self.linearized(coefficient, at).solve(load, accuracy)

    def energy(self, u: Array) -> float:
        return self.discrete.energy(u)

    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        return self.discrete.energy_drop(u, v)

    # Norms

    @timed("measure")
    def norm(self, v: Array) -> float:
        lower_order = self.lower_order_square(v) / self.bounds.mean_slope
        return math.sqrt(self._engine.squared_gradient(v) + lower_order)

    def gradient_norm(self, v: Array) -> float:
        return math.sqrt(self._engine.squared_gradient(v))

    def lower_order_square(self, v: Array) -> float:
        return self.discrete.lower_order.square(v)

    def linearization_error_of_terms(self, u: Array, terms: LinearizedTerms) -> float:
        return self.discrete.lower_order.linearization_error(u, terms)

    def basis_squares(self, u: Array) -> float:
        lower_order = LOWER_ORDER_ROUNDING * self.lower_order_square(u) / self.bounds.mean_slope
        if self.spatial_dimension == 2:  # There each basis function has ‖∇v‖² ≈ 1.
            return float(np.einsum("i,i", u, u)) + lower_order
        # In three dimensions ‖∇v‖² is about the element's width.
        values = u.take(self.mesh.cells[:, 0])
        squares = float(np.einsum("i,i,i", values, values, self._engine.element_widths))
        return squares * len(u) / self.elements + lower_order

    @timed("measure")
    def error(self, u: Array) -> float | None:
        return math.sqrt(self._engine.squared_error(u)) if self.discrete.equation.exact else None

    # Integrals of pointwise functions

    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        return self._engine.integrals(self.discrete.diffusion, integrand, *functions)

    def element_means(self, integrand: Integrand, *functions: Array) -> Array:
        return self._engine.element_means(self.discrete.diffusion, integrand, *functions)

    def element_sizes(self) -> Array:
        return self._engine.element_sizes()

    def element_law(self) -> PointLaw:
        return self.discrete.diffusion.at(centres(self.mesh))

    # Estimates

    def residual_indicators(self, q: DiscreteFlux, weights: Array | None = None) -> Array:
        return residual_indicators(self.discrete, q, weights)

    @cached_property
    @timed("estimate")
    def energy_bound(self) -> MeshBound:
        return energy_bound_for(self.discrete)

    def junction_factors(self, weights: Array) -> Array | float:
        return self._junctions.contrasts(weights)

    @cached_property
    def _junctions(self) -> Junctions:
        return self.discrete.equation.junctions_of(self.mesh)


@timed("setup")
def make_space(
    equation: Equation, mesh: Triangulation, degree: int, engine: str, workers: Workers
) -> FiniteElementSpace:
    """Return the space on a refinement of the equation's first mesh, with the named engine."""
    dofs = DofHandler(mesh, degree)
    return FiniteElementSpace(discretize(make_engine(engine, equation, dofs, workers)))
