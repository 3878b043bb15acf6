"""Piecewise linear spaces on (0, 1), written as a user's plugin would write them.

They solve −(μ(u′²)u′)′ + c u = g with u(0) = u(1) = 0, where g belongs to the exact solution
u* = √3 sin(πx)/π. A function is the vector of its values at the inner nodes, and a gradient has
the shape (1, elements). No method of a protocol calls another one, so a test can alter one method
and see whether the loop itself uses it.
"""

import copy
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

import ilgpipe
from ilgpipe.method.duality import Gap, LocalFlux, lowest_order_gap
from ilgpipe.method.lower_order import stiffness

# The first mesh has no symmetry, so that no two indicators tie.
NODES = np.array([0, 0.17, 0.43, 0.61, 0.86, 1])
_points, _weights = np.polynomial.legendre.leggauss(12)
POINTS, WEIGHTS = (_points + 1) / 2, _weights / 2


def exact(x):
    return math.sqrt(3) * np.sin(np.pi * x) / np.pi


def exact_slope(x):
    return math.sqrt(3) * np.cos(np.pi * x)


@dataclass(frozen=True)
class QuarticLaw:
    """The p-Laplacian for p = 4, with μ(t) = t. Under `least`, μ is constant."""

    least: float = 0.0
    bounds = ilgpipe.Bounds(0.0, math.inf, False)
    is_coercive = True

    def mu(self, t):
        return np.maximum(t, self.least)

    def dmu(self, t):
        return 1.0 * (t > self.least)

    def potential(self, t):
        return np.where(t > self.least, (t * t + self.least**2) / 4, self.least * t / 2)

    def conjugate(self, tau):
        return 3 / 4 * tau ** (2 / 3)

    def gradient_size(self, flux):
        return np.cbrt(flux)

    def relaxed(self, floor):
        return replace(self, least=max(math.sqrt(floor.density), floor.t))


class PlainSpace:
    """A `GalerkinSpace`, with none of the optional members."""

    degree = 1
    reaction = 0.0

    def __init__(self, law, nodes=NODES):
        self.law, self.bounds, self.nodes, self.h = law, law.bounds, nodes, np.diff(nodes)
        self.elements, self.dofs = len(nodes) - 1, len(nodes) - 2
        self.x = nodes[:-1, None] + self.h[:, None] * POINTS
        self._problem_law, self._z = law, np.zeros(self.dofs)
        self._slopes = np.diff(np.eye(len(nodes))[:, 1:-1], axis=0) / self.h[:, None]
        self._load = self._tested(self._source(self.x))

    def initial_guess(self, inherited):
        inner = self.nodes[1:-1]
        return inner * (1 - inner) if inherited is None else inherited

    def residual(self, u):
        slope = self._slopes @ u
        flux = self.law.mu(slope**2) * slope
        return (self.h * flux) @ self._slopes + self._b(u) - self._load

    def solve(self, coefficient, at, load, accuracy):
        c = np.ravel(coefficient(self.law, self._gradient(at)))
        matrix = self._slopes.T * (c * self.h) @ self._slopes
        return np.linalg.solve(matrix + self._lower_matrix(coefficient, at), load)

    def norm(self, v):
        return math.sqrt(self.h @ (self._slopes @ v) ** 2 + v @ self._b(v) / stiffness(self.bounds))

    def energy(self, u):
        return float(self._stored(u).sum() - self._load @ u)

    def energy_drop(self, u, v):
        before, after = self._stored(u), self._stored(v)
        return float((before - after).sum() - self._load @ (u - v)), 1e-14 * before.sum()

    def indicators(self, flux, *functions):
        return self._indicators(np.ones(self.elements), flux, functions)

    def error(self, u):
        errors = exact_slope(self.x) - (self._slopes @ u)[:, None]
        return math.sqrt(self._integrate(errors**2).sum())

    def refinable(self, indicators):
        return indicators

    def refine(self, marked):
        nodes = np.union1d(self.nodes, (self.nodes[:-1] + self.h / 2)[marked])
        return type(self)(self.law, nodes), lambda u: self._values(u, nodes[1:-1])

    def _source(self, x):
        t, law = exact_slope(x) ** 2, self._problem_law
        return (np.pi**2 * (law.mu(t) + 2 * t * law.dmu(t)) + self.reaction) * exact(x)

    def _values(self, u, x):
        return np.interp(x, self.nodes, np.concatenate([[0], u, [0]]))

    def _gradient(self, u):
        return (self._slopes @ u)[None]

    def _q(self, flux, functions):
        return flux(self.law, *map(self._gradient, functions))

    def _integrate(self, values):
        """Return the integral over each element, from values of the shape (elements, points)."""
        return self.h * (values @ WEIGHTS)

    def _tested(self, values):
        """Return ∫ f v for each basis function v."""
        return self._integrate(values * POINTS)[:-1] + self._integrate(values * (1 - POINTS))[1:]

    def _b(self, u):
        return self.reaction * self._tested(self._values(u, self.x))

    def _lower_matrix(self, coefficient, at):
        return 0.0

    def _stored(self, u):
        lower = self.reaction / 2 * self._integrate(self._values(u, self.x) ** 2)
        return self.h * self.law.potential((self._slopes @ u) ** 2) + lower

    def _indicators(self, weights, flux, functions):
        inside = self._source(self.x) - self.reaction * self._values(self._z, self.x)
        jumps = np.diff(self._q(flux, functions)[0]) ** 2 * np.minimum(weights[:-1], weights[1:])
        at_ends = np.append(jumps, 0) + np.append(0, jumps)
        return weights * self.h**2 * self._integrate(inside**2) + self.h * at_ends / 2


class Line(PlainSpace):
    """A space that states its dimension."""

    spatial_dimension = 1


class Reacting(Line):
    """A `LowerOrderSpace` with b(u, v) = ∫ c u v."""

    has_lower_order = True
    reaction = 40.0

    def lower_order(self, u):
        return self._b(u)

    def weight_of(self, coefficient, at):
        return self._weight(coefficient, at)

    def holding(self, z):
        twin = copy.copy(self)
        twin._z = z
        return twin

    def _weight(self, coefficient, at):
        c = coefficient(self.law, self._gradient(at))
        return 1.0 if np.ndim(c) else c / stiffness(self.bounds)

    def _lower_matrix(self, coefficient, at):
        beside = np.diag(self.h[1:-1], 1)
        mass = (np.diag(2 * (self.h[:-1] + self.h[1:])) + beside + beside.T) / 6
        return self._weight(coefficient, at) * self.reaction * mass


class Local(Line):
    """A `LocalSpace`."""

    def relaxed(self, floor):
        twin = copy.copy(self)
        twin.law = self.law.relaxed(floor)
        return twin

    def element_sizes(self):
        return self.h

    def element_law(self):
        return self.law

    def integrals(self, integrand, *functions):
        return np.array(self._q(integrand, functions)) @ self.h

    def element_means(self, integrand, *functions):
        return np.array(self._q(integrand, functions))

    def weighted_indicators(self, weights, flux, *functions):
        return self._indicators(weights, flux, functions)

    def emphasis(self, weights):
        return 1.0


class WithRegions(Local):
    """A `LocalSpace` whose middle, where u*′ and so the p-Laplacian's μ vanish, is a region."""

    @property
    def regions(self):
        return ((self.nodes[:-1] >= NODES[2]) & (self.nodes[1:] <= NODES[3])).astype(int)


class Dual(Line):
    """A `DualSpace`. Its σ is piecewise linear, and −σ′ is the mean of g on each element."""

    def convexity(self):
        return self.bounds.m

    def doubts(self, u):
        return ()

    def equilibrate(self, flux, functions, u):
        q, gradient, g = self._q(flux, functions), self._gradient(u), self._source(self.x)
        falls = self._integrate(g)
        mean = falls / 2 - np.cumsum(falls)
        mean += self.h @ (q[0] - mean)
        values = mean[:, None] - falls[:, None] * (POINTS - 0.5)
        sigma = LocalFlux(mean[None], falls**2 / 12, values**2, WEIGHTS)
        return SimpleNamespace(
            oscillation=(self.h / np.pi) ** 2 * self._integrate((g - (g @ WEIGHTS)[:, None]) ** 2),
            misfit=np.zeros(self.elements),
            algebraic=0.0,
            integrals=lambda means: self.h * np.array(means(self.law, sigma, q, gradient)),
        )


class RoughlyLoaded(Dual):
    """A `DualSpace` that takes its load from the midpoint rule, and reports what that misses."""

    def __init__(self, law, nodes=NODES):
        super().__init__(law, nodes)
        rough = self._tested(self._source(self.x @ WEIGHTS)[:, None])
        self._load, self._missed = rough, self._load - rough

    def load_error(self, u):
        return float(self._missed @ u), 1e-7


class Delegating(Line):
    """An `EnclosingSpace` that leaves its gap to `lowest_order_gap`."""

    def duality_gap(self, flux, functions, z, u):
        return lowest_order_gap(Dual(self.law, self.nodes), flux, functions, u)


class Enclosing(Line):
    """An `EnclosingSpace` for m > 0. Its σ is a primitive of c z − g, so nothing oscillates."""

    def duality_gap(self, flux, functions, z, u):
        z = u if z is None else z
        q, slope, m = self._q(flux, functions).T, self._gradient(u).T, self.bounds.m
        sigma = self._primitive(lambda x: self.reaction * self._values(z, x) - self._source(x))
        sigma += self._integrate(q - sigma).sum()
        mu, stored = self.law.mu(slope**2), self.law.potential(slope**2)
        lower = self.reaction * self._values(u - z, self.x) ** 2
        gaps = self._integrate(stored + self.law.conjugate(sigma**2) - sigma * slope + lower / 2)
        return Gap(
            energy=float(self._stored(u).sum() - self._load @ u),
            excess=gaps.sum(),
            margin=1e-7,
            rounding=1e-8,
            potential=self.h @ stored[:, 0],
            bound=math.sqrt(2 * gaps.sum() / m),
            stiffness=m,
            indicators=gaps,
            discretization=math.sqrt(self._integrate((sigma - q) ** 2 / mu).sum()),
            linearization=math.sqrt(self._integrate((q - mu * slope) ** 2 / mu + lower).sum()),
            doubts=(),
        )

    def _primitive(self, f):
        """Return the integral of f from 0 to each quadrature point."""
        whole, left = self._integrate(f(self.x)), self.nodes[:-1, None]
        inner = f(left[..., None] + (self.x - left)[..., None] * POINTS) @ WEIGHTS
        return (np.cumsum(whole) - whole)[:, None] + (self.x - left) * inner


class ReactingEnclosing(Reacting, Enclosing):
    """A `LowerOrderSpace` and an `EnclosingSpace`."""


class ReactingLocal(Reacting, Local):
    """A `LowerOrderSpace` and a `LocalSpace`."""


class LocalDual(Local, Dual):
    """A `LocalSpace` and a `DualSpace`."""
