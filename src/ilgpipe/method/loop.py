"""The adaptive ILG algorithm (Algorithm 1 of the paper)."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.method.estimators import Estimator, Update
from ilgpipe.method.iterations import Iteration
from ilgpipe.method.levels import Handover, Level, Step
from ilgpipe.method.marking import MARKINGS
from ilgpipe.method.safeguards import Watchdog, flux_noise, noise
from ilgpipe.method.space import GalerkinSpace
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

    def reason_to_end(self, elements: int, estimate: float, exact: bool) -> str | None:
        if exact:
            return "exact"
        if estimate < self.tolerance:
            return "tolerance"
        return "max_elements" if elements > self.max_elements else None


def adapt(
    start: GalerkinSpace | Handover,
    iteration: Iteration,
    estimator: Estimator,
    adaptivity: Adaptivity,
    on_step: Callable[[Step], None] = lambda step: None,
) -> Iterator[Level]:
    """Yield each level as it is finished, from a first space or after an earlier level."""
    iteration = copy.copy(iteration)  # so that the caller's can start another run
    iteration.state = dict(iteration.state)
    mark = MARKINGS[adaptivity.marking]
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
        watchdog = Watchdog(adaptivity.max_steps)
        while True:
            update = _linearize(space, u, iteration, estimator.step_accuracy)
            u = update.new
            estimate = estimator.estimate(space, update, constants)
            discretization, linearization = estimate.discretization, estimate.linearization
            if not math.isfinite(estimate.total):
                raise ConvergenceError("the iteration diverges: the estimate is not finite")
            step = Step(
                number, len(steps) + 1, update.delta, update.norm,
                discretization, linearization, space.energy(u),
            )  # fmt: skip
            steps.append(step)
            on_step(step)

            first_norm = first_norm or space.norm(u)
            sigma = adaptivity.upsilon * space.elements ** (-space.degree / 2) * first_norm
            if discretization > adaptivity.vartheta * linearization and update.norm <= sigma:
                break
            if update.norm <= noise(u, first_norm):
                break
            watchdog.observe(update.norm, step.energy)

        exact = discretization <= estimate.per_flux * flux_noise(u, first_norm, space.mu_at_rest)
        end = adaptivity.reason_to_end(space.elements, estimate.total, exact)
        with timed("mark"):
            marked = mark(space.refinable(estimate.indicators), adaptivity.bulk)
        start = Level(
            number, space, u, marked, first_norm, dict(iteration.state),
            tuple(steps), estimate.indicators, space.error(u), end, estimate.certificate,
        )  # fmt: skip
        del update, estimate  # not to be held while the next level needs the memory
        yield start
        if end:
            return


def _linearize(space: GalerkinSpace, u: Array, iteration: Iteration, accuracy: float) -> Update:
    at = iteration.linearization_point(u)
    w = space.solve(iteration.coefficient, at, -space.residual(u), accuracy)
    length = space.norm(w)
    if not math.isfinite(length):
        raise ConvergenceError("the iteration diverges: the step is not finite")
    delta = float(iteration.damping(space, u, w))
    return Update(u, u + delta * w, w, delta, iteration.coefficient, at, abs(delta) * length)


def _enrich(level: Handover, iteration: Iteration) -> tuple[GalerkinSpace, Array]:
    if not level.marked.any():
        raise ConvergenceError("no element that carries error can be refined any further")
    space, prolong = level.space.refine(level.marked)
    iteration.state = {
        name: prolong(value) if isinstance(value, np.ndarray) else value
        for name, value in level.state.items()
    }
    return space, space.initial_guess(prolong(level.u))
