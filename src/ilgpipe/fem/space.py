"""What the finite element spaces have in common."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from ilgpipe.arrays import Array, Floats
from ilgpipe.errors import InputError
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.fem.estimate import junctions
from ilgpipe.fem.further_indicators import curve_terms, missed_terms
from ilgpipe.fem.null_space import NullSpace, may_float
from ilgpipe.fem.resolution import Resolution
from ilgpipe.fem.sampling import Sample
from ilgpipe.materials.material import Material, Mixture
from ilgpipe.mesh.bisection import without_unresolvable
from ilgpipe.mesh.facets import cells_beside
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.adapter import complete
from ilgpipe.method.balance import Integrand
from ilgpipe.method.lower_order import stiffness
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Flux,
    Prolongation,
    Regularization,
    flux,
    identity,
    squared,
)
from ilgpipe.native.threads import Workers
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices import geometry
from ilgpipe.solvers.multigrid import Hierarchy
from ilgpipe.timing import timed

# The step, as a share of h_K, of the central difference that applies the chain rule to q.
CHAIN_RULE_STEP = 2.0**-12
# A μ of this many times the terms without derivatives leaves a linear solve few digits.
RIGID = 1e8


class FiniteElementSpace(ABC):
    """Lagrange elements on a triangulation. A function's first entries are its vertex values."""

    boundary: Boundary
    load: Array
    """∫ g v + ∫ g_N v for each basis function v."""
    _floor: Regularization | None = None
    _held: Array | None = None
    _floating: NullSpace | None = None

    def __init__(self, problem: Problem, mesh: Triangulation, workers: Workers) -> None:
        self.problem, self.mesh, self._workers = problem, mesh, workers
        self.elements, self.degree = mesh.elements, problem.degree
        self.spatial_dimension, self.regions = mesh.dimension, mesh.regions
        self.nodes = nodes_of(mesh.dimension, self.degree)
        self.has_lower_order = problem.has_reaction or problem.has_robin
        self.mu_at_rest = min(material.at_rest for material in problem.materials)  # for plugins
        self._counts = [0]  # shared with the relaxed space

    @cached_property
    def numbering(self) -> Numbering:
        """It is the same on every engine."""
        return Numbering(self.mesh.cells, self.mesh.vertices, self.nodes)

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
        if self._floating:
            self._floating.centre(u)
        if inherited is None and self._floating and self.has_lower_order:
            self._set_in_motion(u)
        return u

    def _set_in_motion(self, u: Array) -> None:
        """A piece that only b holds would be lost in the rounding of a μ that is rigid at rest.

        So it starts from the linear problem whose μ is on a par with b.
        """
        on_a_par = complete(self).lower_order_square(np.ones(len(u))) * self.mesh.extent ** (
            2 - self.mesh.dimension
        )
        at_rest = max(material.at_rest for material in self.problem.materials)
        if not self.bounds.mild and at_rest > RIGID * on_a_par > 0:
            flows = self.tested(lambda law, gradient: on_a_par * gradient, u) + self.lower_order(u)
            u += self.solve(
                lambda law, g: np.full(g.shape[1:], on_a_par), u, self.load - flows, 0.0
            )

    def residual(self, u: Array) -> Array:
        residual = self.tested(flux, u)
        residual -= self.load
        if self.has_lower_order:
            residual += self.lower_order(u)
        residual[self.boundary.fixed] = 0.0
        return residual

    @timed("solve")
    def solve(self, coefficient: Coefficient, at: Array, load: Array, accuracy: float) -> Array:
        if not self._floating:
            return self._solve(coefficient, at, load, self.boundary.fixed, accuracy)
        fixed = np.append(self.boundary.fixed, self._floating.pinned)
        self._floating.centre(w := self._solve(coefficient, at, load, fixed, accuracy))
        return w

    @timed("measure")
    def norm(self, v: Array) -> float:
        lower = (
            complete(self).lower_order_square(v) / stiffness(self.bounds)
            if self.has_lower_order
            else 0.0
        )
        return math.sqrt(self.squared_gradient(v) + lower)

    @timed("measure")
    def energy(self, u: Array) -> float:
        stored = self.integrals(lambda law, gradient: [law.potential(squared(gradient))], u)[0]
        return float(
            stored + complete(self).lower_order_square(u) / 2 - np.einsum("i,i", self.load, u)
        )

    @timed("measure")
    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        def local(law: Material | Mixture, old: Array, new: Array) -> list[Array]:
            before = law.potential(squared(old))
            return [before - law.potential(squared(new)), before]

        with np.errstate(all="ignore"):
            drop, stored = self.integrals(local, u, v)
            load = self.load - self.lower_order((u + v) / 2) if self.has_lower_order else self.load
            rounding = 1e-12 if self.problem.law_varies else 1e-14  # then ψ may be a quadrature
            return float(drop - np.einsum("i,i", load, u - v)), rounding * float(stored)

    @timed("assemble")
    def lower_order(self, u: Array) -> Array:
        result = self._reacted(u) if self.problem.has_reaction else np.zeros(len(u))
        self.boundary.add_robin(u, result)
        return result

    def weight_of(self, coefficient: Coefficient, at: Array) -> float:
        c = Sample.at_centres(self, np.arange(1)).flux(coefficient, at)  # type: ignore[arg-type]
        return 1.0 if np.ndim(c) else float(c) / stiffness(self.bounds)

    def holding(self, z: Array) -> Self:
        self.resolution, self.slivers  # noqa: B018  # so that all twins share them
        twin = copy.copy(self)
        twin._held = z
        return twin

    def basis_squares(self, u: Array) -> float:
        """Roughly Σ uᵢ² ‖∇vᵢ‖² over the basis. A large u on tiny tetrahedra counts for little."""
        # The norm has b too, which rounds a hundred times less than a difference does.
        lower = (
            1e-4 * complete(self).lower_order_square(u) / stiffness(self.bounds)
            if self.has_lower_order
            else 0
        )
        if self.mesh.dimension == 2:
            return float(np.einsum("i,i", u, u)) + lower
        values = u.take(self.mesh.cells[:, 0])
        squares = float(np.einsum("i,i,i", values, values, self._widths))
        return squares * len(u) / self.elements + lower

    def refinable(self, indicators: Array) -> Array:
        return without_unresolvable(self.mesh, indicators)

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        return self.weighted_indicators(None, flux, *functions)

    @timed("estimate")
    def weighted_indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        """The first of the functions is an iterate, and gives the Dirichlet term its μ."""
        result = self._indicators(weights, flux, *functions)
        for hosts, least in missed_terms(self, self._held, flux, functions):
            least = least * (1.0 if weights is None else weights[hosts])
            result[hosts] = np.maximum(result[hosts], least)
        if self.mesh.shape:
            hosts, terms = curve_terms(self, flux, functions)
            np.add.at(result, hosts, terms * (1.0 if weights is None else weights[hosts]))
        return result

    @cached_property
    def slivers(self) -> tuple[Array, Array]:
        """For each curved facet an element beside it, and the volume up to the true shape."""
        mesh = self.mesh
        if not mesh.shape:
            return np.arange(0), np.zeros(0)
        facets = mesh.shape.facets[mesh.shape.is_curved]
        sizes = mesh.shape.gaps(mesh.points) * geometry.sizes(mesh.corners(facets))
        return cells_beside(facets, mesh.cells, mesh.vertices), sizes

    def emphasis(self, weights: Array) -> Array | float:
        return junctions.contrasts(*self._junctions, weights)

    def element_law(self, block: slice = slice(None)) -> Any:
        """A law that varies is taken at their centres."""
        at = (
            self.mesh.corners(self.mesh.cells[block]).mean(axis=1)
            if self.problem.law_varies
            else None
        )
        return self.law_at(self.mesh.regions[block], at)

    def law_at(self, regions: Array, at: Array | None) -> Any:
        return self._as_relaxed(self.problem.law(regions, at))

    def relaxed(self, floor: Regularization) -> Self:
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
    def outside(self) -> tuple[Array, Array]:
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

    def _take_load(self, load: Array) -> None:
        """Of the source. It is the last step in making a space."""
        self.load = load
        self.boundary.add_load(load)
        if may_float(self.problem):
            self._floating = NullSpace(self)
            self._floating.balance(load)

    def squared_gradient(self, v: Array) -> float:
        return float(self.integrals(lambda law, gradient: [squared(gradient)], v)[0])

    def _volume_weights(self, reaction: Array | float, diameters: Array) -> Array | float:
        """On h²‖g − c z + div q‖². Where the reaction outweighs μ, it holds the error down."""
        if not (self.problem.has_reaction and math.isfinite(self.bounds.M)):
            return 1.0
        return 1 / (1 + reaction * diameters**2 / stiffness(self.bounds))

    def _reacted(self, u: Array) -> Array:
        """∫ c u v for each basis function v."""
        raise NotImplementedError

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
    def _solve(
        self, coefficient: Coefficient, at: Array, load: Array, fixed: Array, accuracy: float
    ) -> Array: ...

    @abstractmethod
    def error(self, u: Array) -> float | None: ...

    @abstractmethod
    def refine(self, marked: Array) -> tuple[Self, Prolongation]: ...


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
