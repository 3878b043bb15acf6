"""Under a hard law, a step sees a law that is relaxed where the energy density is negligible.

That keeps μ(0) out of the step, be it 0 or ∞. The density follows the residual down, and the
residual is always that of the true law. So a level ends only when the relaxation does not show.
"""

import math

from ilgpipe.arrays import Array
from ilgpipe.method.balance import ROUNDING, Balance, LocalSpace, WeighedBalance, is_weighed
from ilgpipe.method.iterations import Iteration
from ilgpipe.method.noise import noise
from ilgpipe.method.space import GalerkinSpace, Regularization
from ilgpipe.method.stopping import RESIDUAL_SHARE

# The density's key in an iteration's state.
FLOOR = "_floor"
# The most that the density changes in a step. The next step must start near its solution.
FASTEST_CHANGE = 10


def for_the_step(
    space: GalerkinSpace, u: Array, iteration: Iteration
) -> tuple[GalerkinSpace, Regularization | None]:
    """The space with the relaxed law, if it is relaxed."""
    if not is_weighed(space):
        return space, None
    assert isinstance(space, LocalSpace)
    floor = Regularization(
        iteration.state.get(FLOOR, 0.0), noise(space, u) ** 2 / space.element_sizes().sum()
    )
    return space.relaxed(floor), floor


def lower(iteration: Iteration, balance: Balance) -> bool:
    """For another step on this mesh. Returns whether that step sees a markedly other law."""
    if not isinstance(balance, WeighedBalance):
        return False
    last = iteration.state.get(FLOOR)
    floor = iteration.relaxation * balance.residual**2 / balance.volume
    if last:  # it never rises, so that the steps cannot cycle
        floor = min(last, max(floor, last / FASTEST_CHANGE))
    _store(iteration, balance, floor)
    return bool(iteration.relaxation and floor) and not (last and floor > last / 2)


def hand_over(iteration: Iteration, balance: Balance) -> None:
    """For the next mesh: as high as its error allows, since a low density makes steps hard."""
    if isinstance(balance, WeighedBalance):
        allowed = (RESIDUAL_SHARE * balance.error) ** 2 / balance.volume
        # But a part with little energy may have needed the last one.
        highest = FASTEST_CHANGE * iteration.state.get(FLOOR, math.inf)
        _store(iteration, balance, min(iteration.relaxation * allowed, highest))


def _store(iteration: Iteration, balance: WeighedBalance, floor: float) -> None:
    if floor := max(floor, ROUNDING * balance.density):
        iteration.state[FLOOR] = float(floor)
