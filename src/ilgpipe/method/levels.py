"""What the loop reports: each step, and each finished level."""

from dataclasses import dataclass
from typing import Any

from ilgpipe.arrays import Array
from ilgpipe.method.certificate import Certificate
from ilgpipe.method.space import GalerkinSpace


@dataclass(frozen=True)
class Step:
    """One linearization step: a row of steps.csv."""

    level: int
    step: int
    damping: float
    step_norm: float
    discretization: float
    linearization: float
    energy: float


@dataclass(frozen=True)
class Handover:
    """All that the next level needs from this one."""

    level: int
    space: GalerkinSpace
    u: Array
    marked: Array
    first_norm: float
    state: dict[str, Any]


@dataclass(frozen=True)
class Level(Handover):
    """A finished level. `indicators` holds η_K², and `end` says why it is the last, if it is."""

    steps: tuple[Step, ...]
    indicators: Array
    error: float | None
    end: str | None
    certificate: Certificate | None = None
    flux_error: float = 0.0
    """The discretization part in the unit of a flux."""

    @property
    def elements(self) -> int:
        return self.space.elements

    @property
    def dofs(self) -> int:
        return self.space.dofs

    @property
    def discretization(self) -> float:
        return self.steps[-1].discretization

    @property
    def linearization(self) -> float:
        return self.steps[-1].linearization

    @property
    def estimate(self) -> float:
        return self.discretization + self.linearization

    @property
    def effectivity(self) -> float | None:
        return self.estimate / self.error if self.error else None

    @property
    def energy(self) -> float:
        return self.steps[-1].energy

    @property
    def energy_lower(self) -> float | None:
        """With `energy` it encloses H(u*), if the level is `guaranteed`."""
        error = self.certificate.energy_error if self.certificate else None
        return None if error is None else self.energy - error

    @property
    def doubts(self) -> tuple[str, ...]:
        """The assumptions of the guaranteed estimator that fail."""
        return self.certificate.doubts if self.certificate else ()

    @property
    def guaranteed(self) -> bool:
        return self.certificate is not None and not self.doubts
