"""The adaptive ILG algorithm: Algorithm 1 of Heid and Wihler, arXiv 1808.04990."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.algebraic import AlgebraicSolver, FixedAccuracy
from ilgpipe.method.certificate import relative_gap
from ilgpipe.method.estimators import Estimator
from ilgpipe.method.iterations import Iteration
from ilgpipe.method.levels import (
    Handover,
    Level,
    Memory,
    Space,
    Step,
    finished_level,
    recorded_step,
)
from ilgpipe.method.marking import Marking
from ilgpipe.method.safeguards.rule import SafeguardedRule
from ilgpipe.method.step import take_step
from ilgpipe.method.stopping import Stopping


@dataclass(frozen=True)
class Parts:
    """The five parts of the algorithm."""

    iteration: Iteration
    """The iteration linearizes the equation at the iterate, and chooses the damping."""
    solver: AlgebraicSolver
    """The algebraic solver solves the linearized problem."""
    estimator: Estimator
    """The estimator splits the error into a discretization part and a linearization part."""
    stopping: Stopping
    """This makes the stopping rule that decides when the steps on one space end."""
    marking: Marking
    """The marking chooses the elements to refine."""


def adaptive_loop(
    start: Space | Handover[Space],
    parts: Parts,
    adaptivity: Adaptivity,
    on_step: Callable[[Step], None],
) -> Iterator[Level[Space]]:
    """Linearize, solve and estimate until the stopping rule is met; then mark and refine."""
    iteration, estimator = parts.iteration, parts.estimator
    constants = iteration.constants if adaptivity.constants == "theorem" else None
    while True:
        number, space, u, memory = _next_space(start, iteration)
        del start  # This frees the coarse space.

        rule = parts.stopping(space, memory)
        steps: list[Step] = []
        while True:
            update = take_step(space, u, iteration, parts.solver, rule.regularization(u))
            u = update.new
            estimate = estimator.estimate(space, update, constants)
            steps.append(recorded_step(number, len(steps) + 1, space, update, estimate))
            on_step(steps[-1])
            if outcome := rule.judge(update, estimate, steps[-1]):
                break

        marked = parts.marking(space, outcome.indicators)
        gap = relative_gap(estimate.certificate)
        end = adaptivity.reason_to_end(space.elements, estimate.total, outcome.is_exact, gap)
        start = finished_level(
            space, u, steps, estimate, marked, end, iteration.state, outcome.memory
        )
        del update, estimate, rule, outcome  # The next level needs their memory.
        yield start
        if end:
            return


def _next_space(
    start: Space | Handover[Space], iteration: Iteration
) -> tuple[int, Space, Array, Memory]:
    """Return the next level's number, its space, its initial guess and the rule's memory.

    After a finished level, this refines the marked elements and prolongs the iterate, together
    with the functions in the iteration's state.
    """
    if not isinstance(start, Handover):
        return 0, start, start.initial_guess(None), Memory()
    if not start.marked.any():
        raise ConvergenceError("no element that carries error can be refined any further")
    space, prolong = start.space.refine(start.marked)
    iteration.state = {
        name: prolong(value) if isinstance(value, np.ndarray) else value
        for name, value in start.state.items()
    }
    return start.level + 1, space, space.initial_guess(prolong(start.u)), start.memory


def adapt(
    start: Space | Handover[Space],
    iteration: Iteration,
    estimator: Estimator,
    adaptivity: Adaptivity,
    on_step: Callable[[Step], None] = lambda step: None,
    least_steps: int = 1,
) -> Iterator[Level[Space]]:
    """Run the adaptive loop with the default solver and stopping rule, and yield each level.

    `start` is a first space, or a finished level after which to go on. `on_step` is called after
    each step. The first level that is computed takes at least `least_steps` steps, which serves
    to repeat a stored level.
    """
    iteration = copy.copy(iteration)  # The caller's own can then start another run.
    iteration.state = dict(iteration.state)
    first = start.level + 1 if isinstance(start, Handover) else 0
    stopping = partial(
        SafeguardedRule,
        adaptivity=adaptivity,
        regularization_share=iteration.relaxation,
        least_steps={first: least_steps},
    )
    solver = FixedAccuracy(estimator.step_accuracy)
    parts = Parts(iteration, solver, estimator, stopping, adaptivity.marked)
    return adaptive_loop(start, parts, adaptivity, on_step)
