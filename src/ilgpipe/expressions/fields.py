"""Functions of the position, given by an expression or by a Python callable."""

import inspect
import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import Origin
from ilgpipe.expressions.derivatives import derivative_names, source_terms, source_trees
from ilgpipe.expressions.parsing import AXES, SPACE_VARIABLES, parse
from ilgpipe.expressions.program import Program
from ilgpipe.expressions.trees import Tree, is_number, mentions
from ilgpipe.timing import timed

Formula = str | Callable[..., Any]

# A callable is differentiated with a step of this share of the domain's size. For differences of
# fourth order, that keeps both the truncation error and the rounding error small.
RELATIVE_STEP = 1e-3


def call(function: Callable[..., Any], *arguments: Array) -> Array:
    """Call a user's function, and broadcast its result, which may be a plain number."""
    values = np.asarray(function(*arguments), float)
    return np.ascontiguousarray(np.broadcast_to(values, arguments[0].shape))


class Field:
    """A function of the coordinates that must be finite wherever it is evaluated."""

    def __init__(
        self, formula: Formula, origin: Origin, dimension: int = 2, tree: Tree = None
    ) -> None:
        """Parse `formula` if it is an expression, unless a `tree` is given in its place."""
        self.formula, self.origin, self.axes = formula, origin, AXES[:dimension]
        is_parsed = tree is None and isinstance(formula, str)
        self.tree: Tree = parse(str(formula), SPACE_VARIABLES) if is_parsed else tree
        if dimension == 2 and mentions(self.tree, "z"):
            raise origin.error("uses z, but the domain has only two dimensions, x and y")
        if callable(formula) and not takes(formula, dimension):
            raise origin.error(f"on this domain a function must take ({', '.join(self.axes)})")
        self._program = None if self.tree is None else Program(self.axes, [self.tree])

    @property
    def constant(self) -> float | None:
        """The value of the field if its expression is a number, and otherwise None."""
        return float(self.tree) if self._program and is_number(self.tree) else None

    def __call__(self, *at: Array) -> Array:
        """Return the values at points, which are given as one array for each coordinate."""
        values = self._program(*at)[0] if self._program else call(self.formula, *at)  # type: ignore[arg-type]
        return self.checked(values, at, "the value")

    def not_negative(self, *at: Array) -> Array:
        """Return the values at points, or raise an input error if one is negative."""
        if (negative := (values := self(*at)) < 0).any():
            point = ", ".join(f"{x[negative][0]:.6g}" for x in at)
            raise self.origin.error(
                f"must not be negative, but is {values[negative][0]:.6g} at ({point})"
            )
        return values

    def checked(self, values: Array, at: Iterable[Array], what: str) -> Array:
        """Return `values`, or raise an input error that names a point where one is not finite."""
        finite = np.isfinite(values)
        if not finite.all():
            point = ", ".join(f"{x[~finite][0]:.6g}" for x in at)
            raise self.origin.error(f"{what} is not finite at ({', '.join(self.axes)}) = ({point})")
        return values


def takes(function: Callable[..., Any], count: int) -> bool:
    """Tell whether a user's function takes `count` variables as positional arguments."""
    if isinstance(function, np.ufunc):  # it would write into a further argument
        return function.nin == count
    try:
        signature = inspect.signature(function, follow_wrapped=False)
        last = signature.parameters[list(signature.bind(*range(count)).arguments)[-1]]
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        return True
    # In `lambda x, y, k=k`, the third parameter is not a coordinate.
    return count == 2 or last.default is last.empty or last.name.lower() == "z"


class ExactSolution(Field):
    """A field u whose first and second derivatives are available too."""

    def __init__(
        self,
        formula: Formula,
        origin: Origin,
        domain_size: float,
        dimension: int = 2,
        tree: Tree = None,
    ) -> None:
        super().__init__(formula, origin, dimension, tree)
        self._step = RELATIVE_STEP * domain_size

    def source_terms(self, *at: Array) -> list[Array]:
        """Return the components of ∇u, followed by |∇u|², Δu and ∇u·(∇²u)∇u."""
        values = self._source_terms(*at)
        self.checked(values[len(at)], at, "its gradient")
        return values

    def unchecked_gradient(self, *at: Array) -> list[Array]:
        """Return the components of ∇u, which need not be finite."""
        return self._source_terms(*at)[: len(at)]

    @cached_property
    @timed("setup")
    def _source_terms(self) -> Callable[..., list[Array]]:
        dimension = len(self.axes)
        if self.tree is None:
            terms = Program(derivative_names(dimension), source_trees(dimension))
            return lambda *at: terms(*self._differences(*at))
        return source_terms(self.tree, dimension)

    def _differences(self, *at: Array) -> list[Array]:
        """Approximate the derivatives of a callable by differences of fourth order."""
        h, centre, axes = self._step, self(*at), range(len(at))

        def along(*moved: int) -> tuple[Array, Array]:
            a, b, c, d = (
                self(*(at[i] + k * h * (i in moved) for i in axes)) for k in (-2, -1, 1, 2)
            )
            first = (a - d + 8 * (c - b)) / (12 * h)
            return first, (16 * (b + c) - a - d - 30 * centre) / (12 * h**2)

        first, second = zip(*map(along, axes), strict=True)
        pairs = itertools.combinations_with_replacement(axes, 2)
        return [
            *first,
            *(
                second[i] if i == j else (along(i, j)[1] - second[i] - second[j]) / 2
                for i, j in pairs
            ),
        ]
