"""The safeguarded stopping rule. A level ends once three criteria hold.

1. The discretization part of the estimate dominates: η > ϑ · (linearization part).
2. The step is short: ‖uⁿ⁺¹ − uⁿ‖ ≤ Υ |T|^(−p/d) ‖u₀¹‖, where the run's first step gave u₀¹.
3. The discrete residual is under half of the discretization error.

The first two are the paper's. A tiny damping passes them while u is far off, but not the third.
"""

import math
from collections.abc import Mapping

from ilgpipe.arrays import Array
from ilgpipe.method.adapter import complete
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.estimators import Estimate
from ilgpipe.method.full_space import FullSpace
from ilgpipe.method.levels import Memory, Step
from ilgpipe.method.safeguards.divergence import DivergenceMonitor
from ilgpipe.method.safeguards.measures import DualNormMeasure, ErrorMeasure, UniformMeasure
from ilgpipe.method.safeguards.regularization import RegularizationControl
from ilgpipe.method.safeguards.weighted import WeightedMeasure
from ilgpipe.method.space import GalerkinSpace, Regularization
from ilgpipe.method.step import Update
from ilgpipe.method.stopping import Outcome
from ilgpipe.timing import timed

# The largest residual, as a share of the discretization error, with which a level may end.
RESIDUAL_SHARE = 0.5
# With a residual under this share of the error over ϑ, a further step would gain under 1 % of the
# energy error.
NEGLIGIBLE_SHARE = 0.1
# The guaranteed estimator may rightly ask for this many further steps with such a residual,
# since one bad step inflates the η that the residual is compared with.
STEPS_WITH_NEGLIGIBLE_RESIDUAL = 3
# From degree 2 on, a residual under Υ times this share of the error replaces the second criterion.
# With the paper's Υ = 10, further steps would then change the error by about 1 %, and a smaller Υ
# still asks for more steps.
SHARE_PER_UPSILON = 1 / 200
# The norm of u₀¹ stands for the solution's, unless it is off by more than this factor.
FIRST_NORM_FACTOR = 4
# η and the residual sum a dozen rounded fluxes for each element, so their rounding error is up to
# this many times that of the iterate.
SUMMED_ROUNDINGS = 20


class SafeguardedRule:
    """The `StoppingRule` with the three criteria, for one level."""

    def __init__(
        self,
        space: GalerkinSpace,
        memory: Memory,
        adaptivity: Adaptivity,
        regularization_share: float,
        least_steps: Mapping[int, int],
    ) -> None:
        """`least_steps` gives, for some levels, a number of steps that they must take."""
        self._space, self._adaptivity, self._least_steps = complete(space), adaptivity, least_steps
        self._first_norm, self._is_first_level = memory.first_norm, not memory.first_norm
        self._control = RegularizationControl(regularization_share, memory)
        self._monitor = DivergenceMonitor(adaptivity.max_steps)
        self._negligible_residuals = 0

    def regularization(self, u: Array) -> Regularization | None:
        """Return the regularization for the step from u, which only a hard law gets."""
        return self._control.for_step(self._space, u) if is_weighted(self._space) else None

    def judge(self, update: Update, estimate: Estimate, step: Step) -> Outcome | None:
        """Return the outcome if the criteria hold, and else prepare for another step."""
        measure = measure_errors(self._space, update, estimate)
        is_met = self._criteria_hold(update, estimate, measure)
        if is_met and step.step >= self._least_steps.get(step.level, 1):
            if isinstance(measure, WeightedMeasure):
                self._control.raise_for_next_level(measure, RESIDUAL_SHARE)
            memory = Memory(self._first_norm, self._control.state)
            return Outcome(measure.indicators, is_exact(self._space, update.new, measure), memory)
        self._monitor.observe(step)
        if isinstance(measure, WeightedMeasure) and self._control.lower(measure):
            self._monitor.restart()
        return None

    def _criteria_hold(self, update: Update, estimate: Estimate, measure: ErrorMeasure) -> bool:
        is_short = self._is_short(update)
        rounding = self._space.rounding_level(update.new)
        if update.norm <= rounding:  # The steps have stalled, so criterion 1 may never hold.
            return measure.residual_is_under(RESIDUAL_SHARE) or _is_rounding(
                measure.residual_as_gradient, rounding
            )
        return (
            (is_short or self._needs_no_short_step(estimate, measure))
            and self._dominates(estimate, measure)
            and measure.residual_is_under(RESIDUAL_SHARE)
        )

    def _is_short(self, update: Update) -> bool:
        """Check the second criterion. A ‖u₀¹‖ that is far from the solution's norm is replaced."""
        space = self._space
        rate = space.degree / space.spatial_dimension
        share = self._adaptivity.upsilon * space.elements**-rate
        if self._is_first_level or update.norm > share * self._first_norm:
            # With a reaction the norm counts an offset in u, and under a hard law no other
            # criterion would make up for that.
            norm = (space.gradient_norm if is_weighted(space) else space.norm)(update.new)
            if not norm / FIRST_NORM_FACTOR <= self._first_norm <= norm * FIRST_NORM_FACTOR:
                self._first_norm = norm
        return update.norm <= share * self._first_norm

    def _needs_no_short_step(self, estimate: Estimate, measure: ErrorMeasure) -> bool:
        """Check what may replace the second criterion from degree 2 on, under a mild law.

        The first step on a new mesh is as long as the error that the refinement removed. At a
        higher degree that is often over the second criterion's bound, and a second step would only
        show that it is short. The residual misses the algebraic error, so the step must be under
        η too, unless the estimate is a bound, which includes that error. Under a hard law a bad
        step inflates η, and only the second criterion can tell.
        """
        return (
            self._space.degree > 1
            and self._space.bounds.mild
            and (estimate.certificate is not None or measure.step <= measure.discretization)
            and measure.residual_is_under(self._adaptivity.upsilon * SHARE_PER_UPSILON)
        )

    def _dominates(self, estimate: Estimate, measure: ErrorMeasure) -> bool:
        """Check the first criterion, with both of its sides in one physical unit."""
        vartheta = self._adaptivity.vartheta
        if not estimate.has_one_unit:
            return measure.discretization > vartheta * measure.step
        if estimate.discretization > vartheta * estimate.linearization:
            return True
        # Where μ degenerates, rounding can keep the estimator's linearization part large.
        if not measure.residual_is_under(NEGLIGIBLE_SHARE / vartheta):
            return False
        self._negligible_residuals += 1
        allowed = STEPS_WITH_NEGLIGIBLE_RESIDUAL if estimate.certificate else 0
        return self._negligible_residuals > allowed


def is_weighted(space: FullSpace) -> bool:
    """Return whether errors are weighed by the local stiffness, as they are under a hard law."""
    return space.is_local and not space.bounds.mild


@timed("estimate")
def measure_errors(space: FullSpace, update: Update, estimate: Estimate) -> ErrorMeasure:
    """Measure a step's residual and errors, in the norm that suits the space and its law."""
    if is_weighted(space):
        return WeightedMeasure(space, update, estimate)
    return (UniformMeasure if space.is_local else DualNormMeasure)(space, update, estimate)


def is_exact(space: FullSpace, u: Array, measure: ErrorMeasure) -> bool:
    """Return whether η and the residual are both at rounding level. NaN is not."""
    rounding = space.rounding_level(u)
    return _is_rounding(measure.error_as_gradient, rounding) and _is_rounding(
        measure.residual_as_gradient, rounding
    )


def _is_rounding(size: float, rounding: float) -> bool:
    return size <= SUMMED_ROUNDINGS * rounding < math.inf
