"""Data in the plane, from an expression or a Python callable."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import Origin
from ilgpipe.expressions.derivatives import DERIVATIVES, SOURCE_TERMS, source_terms
from ilgpipe.expressions.parsing import SPACE_VARIABLES, Tree, is_number, parse
from ilgpipe.expressions.program import Program
from ilgpipe.timing import timed

Formula = str | Callable[..., Any]


def call(function: Callable[..., Any], *arguments: Array) -> Array:
    """A user's callable may return a plain number."""
    values = np.asarray(function(*arguments), float)
    return np.ascontiguousarray(np.broadcast_to(values, arguments[0].shape))


class Field:
    """A function of (x, y) that must be finite wherever it is evaluated."""

    def __init__(self, formula: Formula, origin: Origin) -> None:
        self.formula, self.origin = formula, origin
        self.tree: Tree = parse(formula, SPACE_VARIABLES) if isinstance(formula, str) else None
        self._program = None if self.tree is None else Program(["x", "y"], [self.tree])

    @property
    def constant(self) -> float | None:
        return float(self.tree) if self._program and is_number(self.tree) else None

    def __call__(self, x: Array, y: Array) -> Array:
        values = self._program(x, y)[0] if self._program else call(self.formula, x, y)  # type: ignore[arg-type]
        return self.checked(values, x, y, "the value")

    def checked(self, values: Array, x: Array, y: Array, what: str) -> Array:
        finite = np.isfinite(values)
        if not finite.all():
            raise self.origin.error(
                f"{what} is not finite at (x, y) = ({x[~finite][0]:.6g}, {y[~finite][0]:.6g})"
            )
        return values


class ExactSolution(Field):
    def __init__(self, formula: Formula, origin: Origin, domain_size: float) -> None:
        super().__init__(formula, origin)
        self._step = 1e-3 * domain_size

    def source_terms(self, x: Array, y: Array) -> list[Array]:
        """u_x, u_y, |∇u|², Δu and ∇u·(∇²u)∇u."""
        values = self._source_terms(x, y)
        self.checked(values[2], x, y, "its gradient")
        return values

    def unchecked_gradient(self, x: Array, y: Array) -> list[Array]:
        return self._source_terms(x, y)[:2]

    @cached_property
    @timed("setup")
    def _source_terms(self) -> Callable[[Array, Array], list[Array]]:
        if self.tree is None:
            terms = Program(DERIVATIVES, SOURCE_TERMS)
            return lambda x, y: terms(*self._differences(x, y))
        return source_terms(self.tree)

    def _differences(self, x: Array, y: Array) -> list[Array]:
        """Fourth-order differences, since a callable has no formula to differentiate."""
        h, centre = self._step, self(x, y)

        def along(dx: int, dy: int) -> tuple[Array, Array]:
            a, b, c, d = (self(x + k * h * dx, y + k * h * dy) for k in (-2, -1, 1, 2))
            first = (a - d + 8 * (c - b)) / (12 * h)
            return first, (16 * (b + c) - a - d - 30 * centre) / (12 * h**2)

        (u_x, u_xx), (u_y, u_yy), (_, diagonal) = along(1, 0), along(0, 1), along(1, 1)
        return [u_x, u_y, u_xx, (diagonal - u_xx - u_yy) / 2, u_yy]
