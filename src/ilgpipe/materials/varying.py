"""Laws μ(t, x) that depend on the position x.

A `Product` is a scaled copy of one law at each point, and a `General` law is any other. Arrays of
points have the shape (axes, ...).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import Origin
from ilgpipe.expressions.derivatives import gradient, slope
from ilgpipe.expressions.fields import ExactSolution, Formula, call
from ilgpipe.expressions.parsing import AXES, SPACE_VARIABLES
from ilgpipe.expressions.program import Program
from ilgpipe.expressions.trees import Tree, mentions
from ilgpipe.materials.material import Material
from ilgpipe.materials.placed import LEAST_T, Placed, Scaled
from ilgpipe.method.space import Bounds
from ilgpipe.simplices.geometry import place

# The extremes of a general law are sought among at most this many points, which limits the cost,
# and among these values of t.
MOST_COMPARED, COMPARED_T = 2000, np.logspace(-12, 12, 49)
# Without a usable derivative, μ′ comes from central differences with the step T_STEP·t, and ∇μ from
# those with SPACE_STEP times the size of the domain. Both keep truncation and rounding small.
T_STEP, SPACE_STEP = 1e-5, 1e-6


class Varying(ABC):
    """A law that depends on the position.

    Its properties mean the same as those of `Material`. They are the worst case over `extremes`, so
    they rest on `samples`, which are some points of the domain.
    """

    def __init__(self, formula: Any, tree: Tree, origin: Origin, samples: Array) -> None:
        self.formula, self.tree, self.origin, self._samples = formula, tree, origin, samples

    @abstractmethod
    def placed(self, at: Array) -> Any:
        """Return the law at the points `at`, as a function of t alone."""

    @abstractmethod
    def gradient_in_space(self, t: Array, at: Array) -> Array:
        """Return the gradient of μ(t, x) in x for fixed t, with the shape of `at`."""

    @property
    @abstractmethod
    def extremes(self) -> list[tuple[Material, float]]:
        """Pairs of a law in t alone and a factor on it, which stand for the extreme samples."""

    @cached_property
    def bounds(self) -> Bounds:
        each = [(material.bounds, factor) for material, factor in self.extremes]
        return Bounds(
            min(b.m * factor for b, factor in each),
            max(b.M * factor for b, factor in each),
            all(b.decreasing for b, _ in each),
        )

    @property
    def elasticities(self) -> tuple[float, float]:
        least, most = zip(*(material.elasticities for material, _ in self.extremes), strict=True)
        return min(least), max(most)

    @property
    def at_rest(self) -> float:
        """The largest μ(0) in the domain."""
        return max(material.at_rest * factor for material, factor in self.extremes)

    @property
    def convexity(self) -> float:
        return min(material.convexity * factor for material, factor in self.extremes)

    @property
    def has_conjugate(self) -> bool:
        return all(material.has_conjugate for material, _ in self.extremes)

    @property
    def is_singular(self) -> bool:
        return any(material.is_singular for material, _ in self.extremes)

    @property
    def is_coercive(self) -> bool:
        return all(material.is_coercive for material, _ in self.extremes)


class Product(Varying):
    """The law with the flux f(s, x) = a(x) f₀(s/b(x)), where f₀ is the flux of `base`."""

    def __init__(
        self,
        formula: Any,
        tree: Tree,
        base: Material,
        a: ExactSolution,
        b: ExactSolution,
        samples: Array,
    ) -> None:
        super().__init__(formula, tree, base.origin, samples)
        self.base, self.a, self.b = base, a, b

    def placed(self, at: Array) -> Scaled:
        return Scaled(self.base, _positive(self.a, at), _positive(self.b, at))

    def gradient_in_space(self, t: Array, at: Array) -> Array:
        """Return ∇μ = μ (∇a/a − ∇b/b) − 2tμ′ ∇b/b."""
        law = self.placed(at)
        rise_a, rise_b = (np.array(f.unchecked_gradient(*at)) / f(*at) for f in (self.a, self.b))
        return law.mu(t) * (rise_a - rise_b) - 2 * t * law.dmu(t) * rise_b

    @cached_property
    def extremes(self) -> list[tuple[Material, float]]:
        """The base law with the least and with the greatest factor a/b at the samples."""
        law = self.placed(self._samples)
        return [(self.base, float(pick(law.a / law.b))) for pick in (np.min, np.max)]


def _positive(field: ExactSolution, at: Array) -> Array | float:
    if field.constant is not None and field.constant > 0:
        return field.constant
    values = field(*at)
    if not (values > 0).all():
        point = place(at[:, values <= 0][:, 0])
        raise field.origin.error(f"μ must be positive inside the domain, but is not at {point}")
    return values


class General(Varying):
    """A law μ(t, x) without a known product form."""

    def placed(self, at: Array) -> Placed:
        return Placed(self, at)

    def mu(self, t: Array, at: Array) -> Array:
        """Return μ(t, x) at the points `at`, without checking the values."""
        t = np.maximum(t, LEAST_T)
        with np.errstate(all="ignore"):
            return call(self.formula, t, *at) if self.tree is None else self._value(t, *at)[0]

    def dmu(self, t: Array, at: Array) -> Array:
        """Return ∂μ/∂t at the points `at`."""
        t = np.maximum(t, LEAST_T)
        if self.tree is not None and np.isfinite(values := self._slope(t, *at)[0]).all():
            return values
        return (self.mu(t * (1 + T_STEP), at) - self.mu(t * (1 - T_STEP), at)) / (2 * T_STEP * t)

    def gradient_in_space(self, t: Array, at: Array) -> Array:
        if self.tree is not None:
            return np.array(self._gradient(np.maximum(t, LEAST_T), *at))
        step = SPACE_STEP * np.ptp(self._samples, axis=1).max()
        moves = step * np.eye(len(at)).reshape(len(at), len(at), *[1] * t.ndim)
        return np.array([self.mu(t, at + move) - self.mu(t, at - move) for move in moves]) / (
            2 * step
        )

    @cached_property
    def extremes(self) -> list[tuple[Material, float]]:
        """The laws at the samples where the slope f′ or the ratio f′/μ is least or greatest."""
        points = self._samples[:, :: self._samples.shape[1] // MOST_COMPARED + 1]
        t, *at = map(np.array, np.broadcast_arrays(COMPARED_T, *points[..., None]))
        self.placed(points).mu(np.zeros(points.shape[1]))  # raises if μ(0, x) is not positive
        mu = self.mu(t, np.array(at))
        with np.errstate(all="ignore"):
            slopes = mu + 2 * t * self.dmu(t, np.array(at))
        rows = {
            int(pick(np.nan_to_num(values))) // len(COMPARED_T)
            for values in (slopes, np.nan_to_num(slopes / mu, nan=1.0))
            for pick in (np.argmin, np.argmax)
        }
        return [(self._at(points[:, row]), 1.0) for row in sorted(rows)]

    def _at(self, point: Array) -> Material:
        """Return the law at one fixed point."""

        def mu(t: Array) -> Array:
            return call(self.formula, t, *np.multiply.outer(point, np.ones(t.shape)))

        if self.tree is None:
            return Material(mu, self.origin)
        names = [name for name in SPACE_VARIABLES if mentions(self.tree, name)]
        values = Program(AXES[: len(point)], names)(*point[:, None])
        fixed = {name: float(value[0]) for name, value in zip(names, values, strict=True)}
        return Material(self.formula, self.origin, tree=_substituted(self.tree, fixed))

    @cached_property
    def _value(self) -> Program:
        return Program(["t", *AXES[: len(self._samples)]], [self.tree])

    @cached_property
    def _slope(self) -> Program:
        return slope(self.tree, len(self._samples))

    @cached_property
    def _gradient(self) -> Program:
        return gradient(self.tree, len(self._samples))


def _substituted(tree: Tree, values: dict[str, float]) -> Tree:
    if isinstance(tree, tuple):
        return (tree[0], *(_substituted(operand, values) for operand in tree[1:]))
    return values.get(tree, tree)


def varies(tree: Tree) -> bool:
    """Tell whether an expression depends on the position."""
    return any(mentions(tree, name) for name in SPACE_VARIABLES)


def separated(tree: Tree) -> tuple[Tree, Tree] | None:
    """Split a product into its factor in the position and its factor in t, or return None."""
    if not mentions(tree, "t"):
        return tree, 1.0
    if not varies(tree):
        return 1.0, tree
    if tree[0] in ("mul", "div") and (left := separated(tree[1])) and (right := separated(tree[2])):
        return (tree[0], left[0], right[0]), (tree[0], left[1], right[1])
    return None


def from_formula(formula: Formula, tree: Tree, origin: Origin, samples: Array) -> Varying:
    """Return a `Product` if the formula separates into a(x) μ₀(t), or else a `General` law."""
    d, size = len(samples), float(np.ptp(samples, axis=1).max())
    if tree is not None and (factors := separated(tree)):
        in_space, in_t = factors
        a, b = (ExactSolution("", origin, size, d, tree=each) for each in (in_space, 1.0))
        if Program(["t"], [in_t])(np.ones(1))[0][0] > 0:  # or both factors are negative
            return Product(formula, tree, Material(formula, origin, tree=in_t), a, b, samples)
    return General(formula, tree, origin, samples)
