"""What the two finite element spaces have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.material import Material, Mixture
from ilgpipe.experiment.problem import Problem
from ilgpipe.fem.boundary import Boundary
from ilgpipe.mesh.bisection import without_unresolvable
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.space import Bounds, Coefficient, Flux, Prolongation, flux, identity, squared
from ilgpipe.timing import timed

Integrand = Callable[..., list[Array]]
"""Some values at each point, from the law and the gradients of some functions there."""


class FiniteElementSpace(ABC):
    """Lagrange elements on a triangulation. A function's first entries are its vertex values."""

    boundary: Boundary
    load: Array
    """∫ g v + ∫ g_N v for each basis function v."""

    def __init__(self, problem: Problem, mesh: Triangulation) -> None:
        self.problem, self.mesh = problem, mesh
        self.elements, self.degree = mesh.elements, problem.degree
        self.mu_at_rest = min(material.at_rest for material in problem.materials)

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

    @cached_property
    def _boundary_regions(self) -> Array:
        """The part of the domain beside each boundary edge."""
        if len(self.problem.materials) == 1:
            return np.zeros(len(self.mesh.boundary), np.int32)
        beside = np.empty(len(self.mesh.edges.lower), np.int32)
        beside[self.mesh.edges.of_triangles] = self.mesh.regions[:, None]
        return beside[self.mesh.edges.of_boundary]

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
