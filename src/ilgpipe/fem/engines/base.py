"""The interface of an engine, which integrates over the cells of a mesh and solves systems.

The method hands an engine pointwise functions, such as flux(law, *gradients), together with the
finite element functions whose gradients they take. The engine evaluates them where it needs to. So
no engine holds a copy of an iteration, and a plugin's iteration runs on the compiled path.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ilgpipe.arrays import Array, Ints2
from ilgpipe.errors import InputError
from ilgpipe.fem.basis import FacetBasis
from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.terms import TermQuadrature
from ilgpipe.method.balance import Integrand
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.space import Bounds, Coefficient, Flux, Prolongation, squared
from ilgpipe.native.threads import Workers
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.equation import Equation
from ilgpipe.problem.terms import Values
from ilgpipe.solvers.multigrid import Hierarchy

# div q is a central difference with a step of this share of h_K. Its truncation error is then
# about 10⁻⁷ and its rounding error 10⁻¹².
CHAIN_RULE_STEP = 2.0**-12
# A coefficient counts as symmetric if it is so up to this share of its diagonal.
SYMMETRY_ROUNDING = 1e-10


class BilinearForm(NamedTuple):
    """The form ∫ C∇w·∇v + weight ∫ r′(at) w v, with C = coefficient(law, ∇at)."""

    diffusion: Diffusion
    coefficient: Coefficient
    at: Array
    weight: float
    on_facets: tuple[FacetBasis, Array] | None
    """The local matrices of its integral over the boundary, with their basis, if it has one."""


class Solver(Protocol):
    """A matrix that is ready to be solved with. The solution is zero at its fixed unknowns."""

    @property
    def iterations(self) -> int:
        """The number of iterations of the last solve, or 0 for a direct solver."""

    def solve(self, load: Array, tolerance: float) -> Array:
        """Return the solution, with at most this relative error in the energy norm."""


BoundaryTerms = Callable[[Array, Callable[[], Array]], Array]
"""A function that returns the squared residual of each boundary facet.

Its arguments are q·n as (facets, points or 1), and a function for |∇u|² beside each facet.
"""


class Engine(ABC):
    """The integrals over the cells, for one equation on one mesh."""

    name: ClassVar[str]
    """The name under which stored runs know the engine."""

    def __init__(self, equation: Equation, dofs: DofHandler, workers: Workers) -> None:
        self.equation, self.dofs, self.mesh, self.workers = equation, dofs, dofs.mesh, workers

    def boundary_dofs(self) -> Ints2:
        """Return the unknowns of each boundary facet."""
        return self.dofs.on_boundary()

    @abstractmethod
    def assemble_load(self) -> Array:
        """Return ∫ g v for each basis function v."""

    @abstractmethod
    def assemble_vector(self, diffusion: Diffusion, flux: Flux, *functions: Array) -> Array:
        """Return ∫ q·∇v for each basis function v, where q = flux(law, *gradients)."""

    @abstractmethod
    def term_quadratures(self) -> list[TermQuadrature]:
        """Return what integrates the lower-order terms in the cells."""

    @abstractmethod
    def solver(self, form: BilinearForm, fixed: Array) -> Solver:
        """Assemble the form's matrix, and prepare to solve for the unknowns that are not fixed."""

    @abstractmethod
    def integrals(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        """Return the integral over the domain of each of the integrand's values."""

    @abstractmethod
    def element_means(self, diffusion: Diffusion, integrand: Integrand, *functions: Array) -> Array:
        """Return the mean over each element of the integrand's values, as (values, elements)."""

    @abstractmethod
    def element_sizes(self) -> Array:
        """Return the area or volume of each element."""

    @cached_property
    def element_widths(self) -> Array:
        """The side of a cube that is as large as each tetrahedron."""
        return np.cbrt(self.element_sizes())

    def squared_gradient(self, v: Array) -> float:
        """Return ‖∇v‖²."""
        diffusion = self.equation.diffusion
        return float(self.integrals(diffusion, lambda _, gradient: [squared(gradient)], v)[0])

    @abstractmethod
    def squared_error(self, u: Array) -> float:
        """Return ‖∇(u* − u)‖². The equation must have an exact solution."""

    @abstractmethod
    def indicators(
        self, diffusion: Diffusion, q: DiscreteFlux, weights: Array | None, boundary: BoundaryTerms
    ) -> Array:
        """Return η_K² by quadrature, as fem/estimate/residual.py defines it."""

    @abstractmethod
    def refine(self, marked: Array) -> tuple[Self, Prolongation]:
        """Return the engine on the bisected mesh, and the prolongation to it."""

    @property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(self.mesh.parents, self.mesh.dimension)


def residual_weight(bounds: Bounds, slope: Values, length: Values) -> Values:
    """Return the factor 1/(1 + r′ℓ/s_b) on a squared residual. ℓ is h² in a cell, h on a facet.

    Where a lower-order term outweighs the diffusion, it holds the error down, so that the same
    residual means less. That comparison needs a bounded μ.
    """
    return 1 / (1 + slope * length / bounds.mean_slope) if math.isfinite(bounds.M) else 1.0


def check_symmetric(c: Array) -> None:
    """Refuse a (d, d, ...) coefficient that is not symmetric. Compiled matrices store one half."""
    for i in range(len(c)):
        for j in range(i):
            if (c[i, j] != c[j, i]).any() and (
                np.abs(c[i, j] - c[j, i]).max() > SYMMETRY_ROUNDING * np.abs(c[i, i]).max()
            ):
                raise InputError(
                    "the iteration's coefficient C must be symmetric for the compiled engine"
                )
