"""The adaptive ILG algorithm (Algorithm 1 of the paper)."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.method import relaxation
from ilgpipe.method.balance import balance_of
from ilgpipe.method.certificate import RelativeGap, relative_gap
from ilgpipe.method.estimators import Estimate, Estimator, Update
from ilgpipe.method.iterations import Iteration, largest_mismatch, linearized_flux
from ilgpipe.method.levels import Handover, Level, Step
from ilgpipe.method.lower_order import with_lower_order
from ilgpipe.method.marking import MARKINGS, TIE, WIDE_TIE
from ilgpipe.method.safeguards import Watchdog, check_finite
from ilgpipe.method.space import GalerkinSpace
from ilgpipe.method.stopping import Stopping, is_exact
from ilgpipe.timing import timed


@dataclass(frozen=True)
class Adaptivity:
    """The parameters of the loop, with the paper's values."""

    bulk: float = 0.5
    vartheta: float = 2.0
    upsilon: float = 10.0
    max_elements: int = 10**6
    tolerance: float = 0.0
    constants: str = "unit"
    marking: str = "doerfler"
    max_steps: int = 1000
    relative_tolerance: float = 0.0

    def is_met_by(self, gap: RelativeGap | None) -> bool:
        return bool(self.relative_tolerance and gap and gap.width <= self.relative_tolerance**2)

    def reason_to_end(
        self, elements: int, estimate: float, exact: bool, gap: RelativeGap | None = None
    ) -> str | None:
        if exact:
            return "exact"
        if estimate < self.tolerance or self.is_met_by(gap):
            return "tolerance"
        if self.relative_tolerance and gap and gap.is_stuck_over(self.relative_tolerance**2):
            return "rounding"
        return "max_elements" if elements > self.max_elements else None

    def marked(self, space: GalerkinSpace, indicators: list[Array]) -> Array:
        mark, tie = MARKINGS[self.marking], TIE if space.degree == 1 else WIDE_TIE
        marks = (mark(space.refinable(each), self.bulk, tie) for each in indicators)
        return functools.reduce(np.logical_or, marks)


def adapt(
    start: GalerkinSpace | Handover,
    iteration: Iteration,
    estimator: Estimator,
    adaptivity: Adaptivity,
    on_step: Callable[[Step], None] = lambda step: None,
    least_steps: int = 1,
) -> Iterator[Level]:
    """Yield each level as it is finished, from a first space or after an earlier level.

    `least_steps` is for the first of them, to repeat a level that an earlier version stored.
    """
    iteration = copy.copy(iteration)  # so that the caller's can start another run
    iteration.state = dict(iteration.state)
    constants = iteration.constants if adaptivity.constants == "theorem" else None
    while True:
        if isinstance(start, Handover):
            number, first_norm = start.level + 1, start.first_norm
            space, u = _enrich(start, iteration)
        else:
            number, first_norm = 0, 0.0
            space, u = start, start.initial_guess(None)
        del start  # frees the coarse space

        steps: list[Step] = []
        stopping = Stopping(adaptivity.vartheta, adaptivity.upsilon, first_norm)
        watchdog = Watchdog(adaptivity.max_steps)
        while True:
            update = linearize(space, u, iteration, estimator.step_accuracy)
            u, estimate = update.new, estimator.estimate(space, update, constants)
            steps.append(_record(number, len(steps) + 1, space, update, estimate))
            on_step(steps[-1])
            balance = balance_of(space, update, estimate)
            if stopping.is_met(space, update, estimate, balance) and len(steps) >= least_steps:
                break
            watchdog.observe(steps[-1])
            if relaxation.lower(iteration, balance):
                watchdog.forget()

        least_steps = 1
        relaxation.hand_over(iteration, balance)
        exact, gap = is_exact(space, u, balance), relative_gap(estimate.certificate)
        end = adaptivity.reason_to_end(space.elements, estimate.total, exact, gap)
        with timed("mark"):
            marked = adaptivity.marked(space, balance.indicators)
        start = Level(
            number, space, u, marked, stopping.first_norm, dict(iteration.state),
            tuple(steps), estimate.indicators, space.error(u), end, estimate.certificate,
            estimate.discretization / estimate.per_flux,
        )  # fmt: skip
        del update, estimate, balance  # not to be held while the next level needs the memory
        yield start
        if end:
            return


def linearize(space: GalerkinSpace, u: Array, iteration: Iteration, accuracy: float) -> Update:
    space, floor = relaxation.for_the_step(space, u, iteration)
    at = iteration.linearization_point(u)
    w = space.solve(iteration.coefficient, at, -space.residual(u), accuracy)
    length = space.norm(w)
    check_finite(step=length)
    delta = float(iteration.damping(space, u, w))
    norm = abs(delta) * length
    mismatch = norm * largest_mismatch(iteration, space.bounds, delta) if delta > 0 else math.inf
    shortcut = linearized_flux(iteration) if at is u else None
    new, coefficient = u + delta * w, iteration.coefficient
    weight = lower.weight_of(coefficient, at) if (lower := with_lower_order(space)) else 1.0
    return Update(u, new, w, delta, coefficient, at, norm, floor, mismatch, shortcut, weight)


def _record(
    level: int, step: int, space: GalerkinSpace, update: Update, estimate: Estimate
) -> Step:
    energy = space.energy(update.new) if estimate.energy is None else estimate.energy
    if not np.isfinite(energy):
        space.residual(update.new)  # the law says why, if it is invalid there
    check_finite(estimate=estimate.total, energy=energy)
    parts = estimate.discretization, estimate.linearization
    return Step(level, step, update.delta, update.norm, *parts, energy)


def _enrich(level: Handover, iteration: Iteration) -> tuple[GalerkinSpace, Array]:
    if not level.marked.any():
        raise ConvergenceError("no element that carries error can be refined any further")
    space, prolong = level.space.refine(level.marked)
    iteration.state = {
        name: prolong(value) if isinstance(value, np.ndarray) else value
        for name, value in level.state.items()
    }
    return space, space.initial_guess(prolong(level.u))
