"""What the two finite element spaces have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.assumptions import failed_assumptions
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem.boundary import Boundary
from ilgpipe.fem.equilibration.flux import Equilibrator
from ilgpipe.materials.material import Material, Mixture
from ilgpipe.mesh.bisection import without_unresolvable
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.duality import EquilibratedFlux
from ilgpipe.method.space import (
    Bounds,
    Coefficient,
    Flux,
    Law,
    Prolongation,
    flux,
    identity,
    squared,
)
from ilgpipe.native.threads import Workers
from ilgpipe.timing import timed

Integrand = Callable[..., list[Array]]
"""Some values at each point, from the law and the gradients of some functions there."""


class FiniteElementSpace(ABC):
    """Lagrange elements on a triangulation. A function's first entries are its vertex values."""

    boundary: Boundary
    load: Array
    """∫ g v + ∫ g_N v for each basis function v."""

    def __init__(self, problem: Problem, mesh: Triangulation, workers: Workers) -> None:
        self.problem, self.mesh, self._workers = problem, mesh, workers
        self.elements, self.degree = mesh.elements, problem.degree
        self.mu_at_rest = problem.mu_at_rest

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
        return Equilibrator(
            self.problem, self.mesh, self.boundary, self._source_means(), self._workers
        )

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
    def indicators(self, flux: Flux, *functions: Array) -> Array: ...

    @abstractmethod
    def error(self, u: Array) -> float | None: ...

    @abstractmethod
    def refine(self, marked: Array) -> tuple["FiniteElementSpace", Prolongation]: ...
