"""The algebraic solver: the part of the algorithm that solves each linearized problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ilgpipe.arrays import Array


class LinearSystem(NamedTuple):
    """The bilinear form a(w, v) = ∫ C∇w·∇v + `weight` b(w, v) of one step, on one space.

    b is the derivative of the equation's terms, as in lower_order.py. A built-in space assembles
    the matrix and its preconditioner once, however many right-hand sides are solved for.
    """

    solve: Callable[[Array, float], Array]
    """solve(load, accuracy) returns the w with a(w, v) = load(v) for all test functions v."""
    weight: float = 1.0


class AlgebraicSolver(Protocol):
    """The interface of the part that decides how a step's linear system is solved."""

    def solve(self, system: LinearSystem, load: Array) -> Array:
        """Return an approximation of the w with a(w, v) = load(v)."""


@dataclass(frozen=True)
class FixedAccuracy:
    """The space's own solver, run until the error has fallen by the factor `accuracy`."""

    accuracy: float

    def solve(self, system: LinearSystem, load: Array) -> Array:
        """Return the solution of the system, to this accuracy or better."""
        return system.solve(load, self.accuracy)
