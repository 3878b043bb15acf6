"""A datum of the equation: a function of the position, given on each part of the mesh."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.cells import Cells
from ilgpipe.expressions.fields import Field
from ilgpipe.mesh.points import FacetPoints, Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.oscillation.regularity import Regularity, judge_regularity
from ilgpipe.oscillation.sampling import Piece, Samples, sample
from ilgpipe.timing import timed


class Role(NamedTuple):
    """The way in which a datum enters the equation."""

    name: str
    """The datum's name in messages, such as "the source"."""
    on_facets: bool
    """True if it lives on the boundary, and False if it lives in the cells."""
    power: int
    """The power of u that it multiplies in the energy: 1 for a load, and 0 for log μ."""


class Datum(ABC):
    """A function on the cells or on the boundary of the first mesh, and of all its refinements."""

    fields: Sequence[Field | None] = ()
    """The user's formulas that it is made from."""

    def __init__(self, role: Role, mesh: Triangulation, constants: Sequence[float | None]) -> None:
        """`constants` has the value on each part of the first mesh, or None where it varies."""
        self.role, self.mesh, self.constants = role, mesh, constants

    def __call__(self, points: Points) -> Array | float:
        """Return the values at the points, or one number if it holds at all of them."""
        parts = points.distinct_parts()
        constants = {self.constants[part] for part in parts}
        if len(constants) == 1 and (constant := constants.pop()) is not None:
            return constant
        if len(parts) == 1:
            return self._on_part(parts[0], points)
        values = np.empty(points.shape)
        for part in parts:
            mask, constant = points.mask_of(part), self.constants[part]
            values[mask] = self._on_part(part, points.where(mask)) if constant is None else constant
        return values

    def at_each(self, points: Points) -> Array:
        """Return the values as an array of the points' shape, even if they are all the same."""
        values = self(points)
        return values if isinstance(values, np.ndarray) else np.full(points.shape, values)

    @abstractmethod
    def _on_part(self, part: int, points: Points) -> Array:
        """Return the values at points that all lie in one part, on which the datum varies."""

    @abstractmethod
    def _pieces(self) -> Iterator[Piece]:
        """Yield the pieces of the first mesh on which the datum varies."""

    @property
    def varies(self) -> bool:
        """True if the datum is not constant within some part."""
        return None in self.constants

    @property
    def support(self) -> Array:
        """A mask of the parts on which the datum is not the number 0."""
        return np.array([constant != 0 for constant in self.constants])

    @property
    def is_integrated_by_parts(self) -> bool:
        """True if its load is assembled by Green's formula, and not by quadrature of its values."""
        return False

    @cached_property
    @timed("setup")
    def samples(self) -> Samples | None:
        """The datum's samples on adaptive cells, or None if it is constant on each part."""
        if not (pieces := list(self._pieces())):
            return None
        kinds = None if self.role.on_facets else self.mesh.kinds
        return sample(self._on_first_mesh, Cells.of(self._corners(), kinds), pieces)

    @cached_property
    @timed("setup")
    def regularity(self) -> list[Regularity]:
        """The datum's regularity in all cells, or on each part of the boundary that it is for."""
        corners, rounding = self._corners(), self._rounding()

        def on_group(group: Array, x: Array, simplices: Array) -> Array:
            return self._on_first_mesh(x, group[simplices])

        return [
            judge_regularity(functools.partial(on_group, group), corners[group], rounding)
            for group in self._groups()
        ]

    def _groups(self) -> list[Array]:
        """Return the sets of the first mesh's simplices whose regularity is judged together."""
        return [np.arange(len(self._corners()))]

    def _rounding(self) -> float:
        """Return the size under which a value is nothing but rounding error."""
        return 0.0

    def _corners(self) -> Array:
        return self.mesh.points[self.mesh.boundary if self.role.on_facets else self.mesh.cells]

    def _on_first_mesh(self, x: Array, simplices: Array) -> Array:
        """Return the values at x, as (simplices, points), in these simplices of the first mesh."""
        if self.role.on_facets:
            return self.at_each(FacetPoints.on(self.mesh, simplices, x))
        return self.at_each(Points.in_cells(x, self.mesh.regions[simplices]))
