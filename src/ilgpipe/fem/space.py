"""What the two finite element spaces have in common."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.assumptions import failed_assumptions
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem import junctions
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.equilibration.flux import Equilibrator
from ilgpipe.fem.missed import Rule
from ilgpipe.fem.resolution import Resolution
from ilgpipe.materials.material import Material, Mixture
from ilgpipe.mesh.bisection import without_unresolvable
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import Integrand
from ilgpipe.method.duality import EquilibratedFlux
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Floor,
    Flux,
    Law,
    Prolongation,
    flux,
    identity,
    squared,
)
from ilgpipe.native.threads import Workers
from ilgpipe.timing import timed


class Weights(NamedTuple):
    """On the terms of an indicator: for each element, and for each of `mesh.edges`."""

    elements: Array
    edges: Array


class FiniteElementSpace(ABC):
    """Lagrange elements on a triangulation. A function's first entries are its vertex values."""

    boundary: Boundary
    load: Array
    """∫ g v + ∫ g_N v for each basis function v."""
    _floor: Floor | None = None

    def __init__(self, problem: Problem, mesh: Triangulation, workers: Workers) -> None:
        self.problem, self.mesh, self._workers = problem, mesh, workers
        self.elements, self.degree = mesh.elements, problem.degree
        self.mu_at_rest = min(material.at_rest for material in problem.materials)  # for plugins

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

    def refinable(self, indicators: Array) -> Array:
        return without_unresolvable(self.mesh, indicators)

    def indicators(self, flux: Flux, *functions: Array) -> Array:
        return self.weighted_indicators(None, flux, *functions)

    @timed("estimate")
    def weighted_indicators(self, weights: Array | None, flux: Flux, *functions: Array) -> Array:
        """The first of the functions is an iterate, and gives the Dirichlet term its μ."""
        both = None
        if weights is not None:
            on_edges = np.full(len(self.mesh.edges.lower), np.inf)
            np.minimum.at(on_edges, self.mesh.edges.of_triangles.ravel(), weights.repeat(3))
            both = Weights(weights, on_edges)
        result = self._indicators(both, flux, *functions)
        if missed := self.resolution.source:
            least = missed.absolute**2 * (1.0 if weights is None else weights[missed.hosts])
            result[missed.hosts] = np.maximum(result[missed.hosts], least)
        return result

    def emphasis(self, weights: Array) -> Array | float:
        return junctions.contrasts(self.problem, self.mesh, weights)

    def element_law(self, block: slice = slice(None)) -> Any:
        law = self.problem.law(self.mesh.regions[block])
        return law if self._floor is None else law.relaxed(self._floor)

    def relaxed(self, floor: Floor) -> Self:
        twin = copy.copy(self)
        twin._floor = floor
        return twin

    def load_error(self, u: Array) -> tuple[float, float]:
        return self.resolution.load_error(u)

    def convexity(self) -> float:
        return self.problem.convexity

    def doubts(self, u: Array) -> tuple[str, ...]:
        doubts = list(failed_assumptions(self.problem, *self._equilibrator.squared_norms))
        if self.boundary.dirichlet_deviation() > 1e-12 * np.abs(u).max():
            doubts.append("the Dirichlet data are not linear on each edge")
        return tuple(doubts)

    @timed("estimate")
    def equilibrate(self, flux: Flux, functions: tuple[Array, ...], u: Array) -> EquilibratedFlux:
        def rows(law: Law, gradient: Array, *others: Array) -> Array:
            return np.vstack([flux(law, *others), gradient, law.mu(squared(gradient))[None]])

        values = self._on_elements(rows, u, *functions)
        return self._equilibrator(q=values[:2], gradient=values[2:4], mu=values[4])

    @cached_property
    def _equilibrator(self) -> Equilibrator:
        missed = self.resolution.in_the_load
        return Equilibrator(
            self.problem, self.mesh, self.boundary, self._source_means(), missed, self._workers
        )

    @cached_property
    def resolution(self) -> Resolution:
        return Resolution(self.problem, self.mesh, self.boundary, self._rule())

    @abstractmethod
    def _rule(self) -> Rule:
        """The quadrature rule of the load."""

    @abstractmethod
    def _indicators(self, weights: Weights | None, flux: Flux, *functions: Array) -> Array:
        """η_K² by quadrature."""

    @abstractmethod
    def element_sizes(self) -> Array: ...

    @abstractmethod
    def element_means(self, integrand: Integrand, *functions: Array) -> Array: ...

    @abstractmethod
    def _on_elements(self, function: Flux, *functions: Array) -> Array:
        """function(law, *gradients) for degree 1, as (values, elements)."""

    @abstractmethod
    def _source_means(self) -> Array:
        """For degree 1, each element's means of g v for the hat function of each vertex, and g²."""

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
