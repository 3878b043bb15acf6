"""The data that an experiment gives by formulas: in the regions, and on the boundary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.fields import Field
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.expressions.trees import mentions
from ilgpipe.mesh.points import FacetPoints, Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.oscillation.datum import Datum, Role
from ilgpipe.oscillation.sampling import Piece
from ilgpipe.problem.manufactured import Manufactured

DIRICHLET = Role("the Dirichlet data", on_facets=True, power=1)
# To tell the two sides of a facet apart, a point moves inwards by this share of its coordinates.
SIDE_DEPTH = 1e-15
# The angle phi forgives more rounding than that at the x-axis, so its points must move further.
SIDE_DEPTH_FOR_PHI = 4e-12


class PartwiseDatum(Datum):
    """A datum with one formula for each part of the mesh. Where it has none, it is 0."""

    def __init__(
        self,
        role: Role,
        mesh: Triangulation,
        fields: Sequence[Field | None],
        *,
        may_be_negative: bool,
    ) -> None:
        self.fields, self._may_be_negative = fields, may_be_negative
        super().__init__(role, mesh, [self._constant(field) for field in fields])

    def _constant(self, field: Field | None) -> float | None:
        """Return the field's number. An invalid one is evaluated, so that its error has a place."""
        value = field.constant if field else 0.0
        is_valid = value is not None and math.isfinite(value)
        return value if is_valid and (self._may_be_negative or (value or 0) >= 0) else None

    def _on_part(self, part: int, points: Points) -> Array:
        field = self.fields[part]
        assert field
        return field(*points.x) if self._may_be_negative else field.not_negative(*points.x)

    def _pieces(self) -> Iterator[Piece]:
        parts = self.mesh.boundary_parts if self.role.on_facets else self.mesh.regions
        for part, field in enumerate(self.fields):
            if field and field.constant is None:
                yield Piece(parts == part, _enclosure(field))


@dataclass(frozen=True)
class BoundaryCondition:
    """The condition on one part of the boundary, as the experiment gives it."""

    is_dirichlet: bool
    data: Field | None
    """u_D, g_N or the ambient value. None stands for the g_N that the exact solution needs."""
    robin: Field | None = None
    """The h by which an ambient value is multiplied to give g_N."""

    @property
    def constant(self) -> float | None:
        """The value of u_D or g_N, if it is one number."""
        value = self.data.constant if self.data else None
        if value and self.robin:
            return None if self.robin.constant is None else value * self.robin.constant
        return value


class BoundaryDatum(Datum):
    """The values u_D on the Dirichlet boundary, or the flux g_N on the rest. Elsewhere it is 0."""

    def __init__(
        self,
        role: Role,
        mesh: Triangulation,
        conditions: Sequence[BoundaryCondition],
        exact: Manufactured | None,
        *,
        law_varies: bool,
    ) -> None:
        self._exact, self._law_varies = exact, law_varies
        self._conditions = {
            part: condition
            for part, condition in enumerate(conditions)
            if condition.is_dirichlet == (role is DIRICHLET)
        }
        self.fields = [condition.data for condition in self._conditions.values()]
        own = map(self._conditions.get, range(len(conditions)))
        super().__init__(role, mesh, [each.constant if each else 0.0 for each in own])

    def _on_part(self, part: int, points: Points) -> Array:
        assert isinstance(points, FacetPoints)
        data, robin = self._conditions[part].data, self._conditions[part].robin
        if part in self.mesh.names.cracks or (data is None and self._law_varies):
            points = self._just_inside(points, data)
        if data:
            return data(*points.x) * robin.not_negative(*points.x) if robin else data(*points.x)
        assert self._exact
        return self._exact.neumann_data(points)

    def _just_inside(self, points: FacetPoints, data: Field | None) -> FacetPoints:
        """Move the points to their own side of a crack, or off a facet on which μ may jump."""
        field = data or (self._exact and self._exact.solution)
        distance = np.linalg.norm(points.x, axis=0)
        if field and mentions(field.tree, "phi"):
            return points.moved_inwards(SIDE_DEPTH_FOR_PHI * distance)
        return points.moved_inwards(SIDE_DEPTH * (distance + self.mesh.extent))

    def _pieces(self) -> Iterator[Piece]:
        mesh, beside = self.mesh, self.mesh.boundary_regions()
        parts_by_condition: dict[BoundaryCondition, list[int]] = {}
        for part, condition in self._conditions.items():
            if condition.constant is None:
                parts_by_condition.setdefault(condition, []).append(part)
        for condition, parts in parts_by_condition.items():
            mask, data, robin = np.isin(mesh.boundary_parts, parts), condition.data, condition.robin
            if data is None:
                assert self._exact
                for region in np.unique(beside[mask]):
                    yield Piece(mask & (beside == region), self._exact.enclosure_of_flux(region))
            elif robin and data.tree is not None and robin.tree is not None:
                yield Piece(mask, Enclosure(("mul", robin.tree, data.tree), {}, mesh.dimension))
            else:
                yield Piece(mask, None if robin else _enclosure(data))

    def _groups(self) -> list[Array]:
        return [np.flatnonzero(self.mesh.boundary_parts == part) for part in self._conditions]

    def _rounding(self) -> float:
        return self._exact.flux_rounding if self._exact else 0.0


def _enclosure(field: Field) -> Enclosure | None:
    return None if field.tree is None else Enclosure(field.tree, {}, len(field.axes))
