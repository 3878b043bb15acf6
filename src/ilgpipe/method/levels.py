"""The records of the loop: one for each step, and one for each finished level."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ilgpipe.arrays import Array
from ilgpipe.method.certificate import Certificate
from ilgpipe.method.estimators import Estimate
from ilgpipe.method.space import GalerkinSpace
from ilgpipe.method.step import Update, check_finite

Space = TypeVar("Space", bound=GalerkinSpace)


@dataclass(frozen=True)
class Step:
    """One linearization step, which is a row of steps.csv."""

    level: int
    step: int
    damping: float
    step_norm: float
    discretization: float
    linearization: float
    energy: float


@dataclass(frozen=True)
class Memory:
    """The numbers that a stopping rule carries from one level to the next."""

    first_norm: float = 0.0
    """The size ‖u₀¹‖ of the solution in the paper's second criterion, or 0 before it is known."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """Further numbers. They are stored beside the iteration's state, under keys of their own."""


@dataclass(frozen=True)
class Handover(Generic[Space]):
    """All that the next level needs from a finished one. A checkpoint stores this."""

    level: int
    space: Space
    u: Array
    marked: Array
    first_norm: float
    state: dict[str, Any]
    """The state of the iteration, and that of the stopping rule."""

    @property
    def memory(self) -> Memory:
        """The numbers that the stopping rule carries over."""
        return Memory(self.first_norm, self.state)


@dataclass(frozen=True)
class Level(Handover[Space]):
    """A finished level. Its properties are the columns of levels.csv."""

    steps: tuple[Step, ...]
    indicators: Array
    """The squared indicators η_K²."""
    error: float | None
    end: str | None
    """The reason why the run ends with this level, or None if it goes on."""
    certificate: Certificate | None = None
    flux_error: float = 0.0
    """The discretization part in the unit of a flux."""

    @property
    def elements(self) -> int:
        """The number of elements."""
        return self.space.elements

    @property
    def dofs(self) -> int:
        """The number of free unknowns."""
        return self.space.dofs

    @property
    def discretization(self) -> float:
        """The discretization part of the estimate."""
        return self.steps[-1].discretization

    @property
    def linearization(self) -> float:
        """The linearization part of the estimate."""
        return self.steps[-1].linearization

    @property
    def estimate(self) -> float:
        """The estimate of the error, which is the sum of its two parts."""
        return self.discretization + self.linearization

    @property
    def effectivity(self) -> float | None:
        """The estimate divided by the error, if the error is known."""
        return self.estimate / self.error if self.error else None

    @property
    def energy(self) -> float:
        """The energy H(u) of the last iterate. The guaranteed estimator adds its margins."""
        return self.steps[-1].energy

    @property
    def energy_lower(self) -> float | None:
        """The lower end of the enclosure of H(u*), whose upper end is `energy`."""
        error = self.certificate.energy_error if self.certificate else None
        return None if error is None else self.energy - error

    @property
    def doubts(self) -> tuple[str, ...]:
        """The assumptions of the guaranteed estimator that fail, in words."""
        return self.certificate.doubts if self.certificate else ()

    @property
    def guaranteed(self) -> bool:
        """True if the estimate and the enclosure are proven bounds."""
        return self.certificate is not None and not self.doubts


def recorded_step(
    level: int, step: int, space: GalerkinSpace, update: Update, estimate: Estimate
) -> Step:
    """Return the record of a step. Raise a ConvergenceError if its numbers are not finite."""
    energy = space.energy(update.new) if estimate.energy is None else estimate.energy
    if not math.isfinite(energy):
        space.residual(update.new)  # If the law is invalid there, it raises a better error.
    check_finite(estimate=estimate.total, energy=energy)
    parts = estimate.discretization, estimate.linearization
    return Step(level, step, update.delta, update.norm, *parts, energy)


def finished_level(
    space: Space,
    u: Array,
    steps: Sequence[Step],
    estimate: Estimate,
    marked: Array,
    end: str | None,
    iteration_state: Mapping[str, Any],
    memory: Memory,
) -> Level[Space]:
    """Return the record of a level, from its last iterate and the estimate of that."""
    return Level(
        level=steps[-1].level,
        space=space,
        u=u,
        marked=marked,
        first_norm=memory.first_norm,
        state={**iteration_state, **memory.state},
        steps=tuple(steps),
        indicators=estimate.indicators,
        error=space.error(u),
        end=end,
        certificate=estimate.certificate,
        flux_error=estimate.discretization / estimate.per_flux,
    )
