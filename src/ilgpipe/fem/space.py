"""What the finite element spaces have in common."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from ilgpipe.arrays import Array, Floats
from ilgpipe.errors import InputError
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem import junctions
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.resolution import Resolution
from ilgpipe.fem.simplex.nodes import nodes_of
from ilgpipe.fem.simplex.numbering import Numbering
from ilgpipe.materials.material import Material, Mixture
from ilgpipe.mesh.bisection import without_unresolvable
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import Integrand
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Floor,
    Flux,
    Prolongation,
    flux,
    identity,
    squared,
)
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.multigrid import Hierarchy
from ilgpipe.timing import timed

# The step, as a share of h_K, of the central difference that applies the chain rule to q.
CHAIN_RULE_STEP = 2.0**-12


class FiniteElementSpace(ABC):
    """Lagrange elements on a triangulation. A function's first entries are its vertex values."""

    boundary: Boundary
    load: Array
    """∫ g v + ∫ g_N v for each basis function v."""
    _floor: Floor | None = None

    def __init__(self, problem: Problem, mesh: Triangulation, workers: Workers) -> None:
        self.problem, self.mesh, self._workers = problem, mesh, workers
        self.elements, self.degree = mesh.elements, problem.degree
        self.spatial_dimension = mesh.dimension
        self.mu_at_rest = min(material.at_rest for material in problem.materials)  # for plugins
        self._counts = [0]  # shared with the relaxed space

    @cached_property
    def numbering(self) -> Numbering:
        """It is the same on every engine."""
        nodes = nodes_of(self.mesh.dimension, self.degree)
        return Numbering(self.mesh.cells, self.mesh.vertices, nodes)

    @property
    def iterations(self) -> int:
        """Those of the last linear solve."""
        return self._counts[0]

    @property
    def dofs(self) -> int:
        return len(self.load) - len(self.boundary.fixed)

    @property
    def bounds(self) -> Bounds:
        return self.problem.bounds

    def initial_guess(self, inherited: Array | None) -> Array:
        u = np.zeros(len(self.load)) if inherited is None else inherited.copy()
        u[self.boundary.fixed] = self.boundary.values
        if inherited is None and u.any():
            # Zero inside would start with a steep layer; the harmonic extension has none.
            u -= self.solve(identity, u, self.tested(lambda law, gradient: gradient, u), 0.0)
        return u

    def residual(self, u: Array) -> Array:
        residual = self.tested(flux, u)
        residual -= self.load
        residual[self.boundary.fixed] = 0.0
        return residual

    @timed("measure")
    def norm(self, v: Array) -> float:
        return float(np.sqrt(self.integrals(lambda law, gradient: [squared(gradient)], v)[0]))

    @timed("measure")
    def energy(self, u: Array) -> float:
        stored = self.integrals(lambda law, gradient: [law.potential(squared(gradient))], u)[0]
        return float(stored - np.einsum("i,i", self.load, u))

    @timed("measure")
    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        def local(law: Material | Mixture, old: Array, new: Array) -> list[Array]:
            before = law.potential(squared(old))
            return [before - law.potential(squared(new)), before]

        with np.errstate(all="ignore"):
            drop, stored = self.integrals(local, u, v)
            return float(drop - np.einsum("i,i", self.load, u - v)), 1e-14 * float(stored)

    def basis_squares(self, u: Array) -> float:
        """Roughly Σ uᵢ² ‖∇vᵢ‖² over the basis. A large u on tiny tetrahedra counts for little."""
        if self.mesh.dimension == 2:
            return float(np.einsum("i,i", u, u))
        values = u.take(self.mesh.cells[:, 0])
        return float(np.einsum("i,i,i", values, values, self._widths)) * len(u) / self.elements

    def refinable(self, indicators: Array) -> Array:
        return without_unresolvable(self.mesh, indicators)

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        return self.weighted_indicators(None, flux, *functions)

    @timed("estimate")
    def weighted_indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        """The first of the functions is an iterate, and gives the Dirichlet term its μ."""
        result = self._indicators(weights, flux, *functions)
        if missed := self.resolution.source:
            least = missed.squares * (1.0 if weights is None else weights[missed.hosts])
            result[missed.hosts] = np.maximum(result[missed.hosts], least)
        return result

    def emphasis(self, weights: Array) -> Array | float:
        return junctions.contrasts(*self._junctions, weights)

    def element_law(self, block: slice = slice(None)) -> Any:
        return self._as_relaxed(self.problem.law(self.mesh.regions[block]))

    def relaxed(self, floor: Floor) -> Self:
        twin = copy.copy(self)
        twin._floor = floor
        return twin

    @cached_property
    def resolution(self) -> Resolution:
        return Resolution(self.problem, self.mesh, self.boundary)

    @property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(self.mesh.parents, self.mesh.dimension)

    @cached_property
    def _widths(self) -> Array:
        return np.cbrt(self.element_sizes())

    @cached_property
    def _junctions(self) -> tuple[Array, Array]:
        return junctions.around_junctions(self.problem, self.mesh)

    @cached_property
    def _outside(self) -> tuple[Array, Array]:
        """For each boundary facet its element, and which of its sorted corners lies opposite."""
        beside = self.mesh.boundary_cells
        cells, facets = self.mesh.cells.take(beside, axis=0).T, self.mesh.boundary.T
        opposite = sum(cells) - sum(facets)  # an overflow cancels
        return beside, sum(corner < opposite for corner in facets)

    def _as_relaxed(self, law: Material | Mixture) -> Any:
        return law if self._floor is None else law.relaxed(self._floor)

    def _tolerance(self, accuracy: float) -> float:
        """On a small mesh one changed mark would change all later meshes, and accuracy is cheap."""
        d = self.spatial_dimension
        unknowns = self.elements * self.degree**d / math.factorial(d)
        share = (unknowns / 1e5) ** 3 if self.degree == 1 else (unknowns / 5e4) ** 5
        return max(accuracy * min(share, 1), 1e-13)

    @abstractmethod
    def _indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        """η_K² by quadrature."""

    @abstractmethod
    def element_sizes(self) -> Array: ...

    @abstractmethod
    def element_means(self, integrand: Integrand, *functions: Array) -> Array: ...

    @abstractmethod
    def tested(self, flux: Flux, *functions: Array) -> Array:
        """∫ q·∇v for each basis function v."""

    @abstractmethod
    def integrals(self, integrand: Integrand, *functions: Array) -> Array:
        """The integral over the domain of each of the integrand's values."""

    @abstractmethod
    def solve(self, coefficient: Coefficient, at: Array, load: Array, accuracy: float) -> Array: ...

    @abstractmethod
    def error(self, u: Array) -> float | None: ...

    @abstractmethod
    def refine(self, marked: Array) -> tuple["FiniteElementSpace", Prolongation]: ...


def checked(u: Array, size: int) -> Floats:
    """The kernels check no index."""
    if len(u) != size:
        raise ValueError(f"a function of this space has {size} values, not {len(u)}")
    return np.ascontiguousarray(u, float)


def check_symmetric(c: Array) -> None:
    """For a (d, d, ...) coefficient. The compiled solvers store half of each matrix."""
    for i in range(len(c)):
        for j in range(i):
            if (c[i, j] != c[j, i]).any() and (
                np.abs(c[i, j] - c[j, i]).max() > 1e-10 * np.abs(c[i, i]).max()
            ):
                raise InputError(
                    "the iteration's coefficient C must be symmetric for the compiled engine"
                )
