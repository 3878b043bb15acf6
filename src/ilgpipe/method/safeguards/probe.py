"""Linearizes the equation at a stored iterate, without moving it."""

from ilgpipe.arrays import Array
from ilgpipe.method.adapter import complete
from ilgpipe.method.algebraic import FixedAccuracy
from ilgpipe.method.iterations import Kacanov, Newton
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.regularization import RegularizationControl
from ilgpipe.method.safeguards.rule import is_weighted
from ilgpipe.method.space import GalerkinSpace, Regularization
from ilgpipe.method.step import Update, take_step


def step_in_place(space: GalerkinSpace, u: Array, accuracy: float, memory: Memory) -> Update:
    """Return a step from u with δ = 0. Its flux balances the load, and shows the residual of u.

    A hard law is regularized as `memory` says. The step is Newton's, unless the flux falls
    somewhere, which would make Newton's matrix indefinite.
    """
    iteration = Newton() if space.bounds.m >= 0 else Kacanov()
    regularization = regularization_at(space, u, memory)
    return take_step(space, u, iteration, FixedAccuracy(accuracy), regularization, delta=0.0)


def regularization_at(space: GalerkinSpace, u: Array, memory: Memory) -> Regularization | None:
    """Return the regularization that the safeguarded rule would give a first step from u."""
    full = complete(space)
    return RegularizationControl(0.0, memory).for_step(full, u) if is_weighted(full) else None
