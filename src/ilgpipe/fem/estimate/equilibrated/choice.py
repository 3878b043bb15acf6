"""Chooses how the guaranteed bound is computed on a mesh."""

import math
from typing import Protocol

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.estimate.equilibrated.assumptions import doubts_about_equation
from ilgpipe.fem.estimate.equilibrated.order import flux_order
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.duality import EnergyBound, Gap


class MeshBound(EnergyBound, Protocol):
    """The guaranteed bound on a finite element mesh."""

    def doubts(self, u: Array) -> tuple[str, ...]:
        """Return the assumptions of the bound that fail, without computing a gap."""


class NoBound:
    """The `MeshBound` for an equation whose gap cannot be computed."""

    def __init__(self, obstacles: tuple[str, ...]) -> None:
        self.obstacles = obstacles

    def doubts(self, u: Array) -> tuple[str, ...]:
        return self.obstacles

    def gap(self, q: DiscreteFlux, u: Array) -> Gap:
        raise InputError(f"there is no duality gap, since {'; '.join(self.obstacles)}")


def energy_bound_for(discrete: DiscreteEquation) -> MeshBound:
    """Return the bound that suits the equation. Its modules are imported only when it is used."""
    equation = discrete.equation
    order = flux_order(equation, discrete.dofs.degree)
    if (discrete.mesh.dimension, order) == (2, 0):
        from ilgpipe.fem.estimate.equilibrated.p1_triangles.bound import LowestOrderBound

        return LowestOrderBound(discrete)
    # A flux cannot be equilibrated with a source whose values quadrature mostly misses.
    if equation.source.is_integrated_by_parts and (
        obstacles := doubts_about_equation(equation, math.inf, math.inf)
    ):
        return NoBound(obstacles)
    from ilgpipe.fem.estimate.equilibrated.energy_bound import EquilibratedBound

    return EquilibratedBound(discrete, order)
