"""An experiment's `outputs` as functionals of the solution, bound to its first mesh."""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.entries import SOLUTION_VARIABLES
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.parsing import AXES, SPACE_VARIABLES, parse
from ilgpipe.expressions.program import Program
from ilgpipe.expressions.trees import mentions
from ilgpipe.mesh.locate import Locator
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.problem.domain import members
from ilgpipe.simplices import geometry

# Beside a curve, a point may lie this far outside the mesh, as a share of the element there.
BEYOND_A_CURVE = 0.25
# The few digits of a mesh file can leave a point on a straight side this far outside as well.
BEYOND_A_SIDE = 1e-5


class PointValue(NamedTuple):
    """The value of u at a point."""

    point: Array


class Integral(NamedTuple):
    """The integral of an expression over some regions."""

    integrand: Program
    """The expression, as a function of u, t, μ, the gradient and the coordinates."""
    regions: Array


class BoundaryFlux(NamedTuple):
    """The integral of A(∇u)·n over some parts of the boundary."""

    parts: Array


Functional = PointValue | Integral | BoundaryFlux


def functionals(experiment: Experiment, mesh: Triangulation) -> dict[str, Functional]:
    """Return the functional of each output. Refuse a point or a name that the mesh lacks."""
    return {name: _functional(experiment, mesh, name) for name in experiment.outputs}


def _functional(experiment: Experiment, mesh: Triangulation, name: str) -> Functional:
    given, key, d = experiment.outputs[name], f"outputs.{name}", mesh.dimension
    if given.value_at is not None:
        point, origin = np.array(given.value_at), experiment.origin(f"{key}.value_at")
        if len(point) != d:
            raise origin.error(f"a point of this domain has {d} coordinates, not {len(point)}")
        if host_of(mesh, point) is None:
            raise origin.error(f"{geometry.place(point)} lies outside the domain")
        return PointValue(point)
    if given.flux_through is not None:
        facets = members(mesh, experiment, "boundary", given.flux_through, f"{key}.flux_through")
        return BoundaryFlux(np.unique(mesh.boundary_parts[facets]))
    tree = parse(str(given.integral), (*SOLUTION_VARIABLES, *SPACE_VARIABLES))
    origin = experiment.origin(f"{key}.integral")
    if d == 2 and (mentions(tree, "z") or mentions(tree, "u_z")):
        raise origin.error("uses z, but the domain has only two dimensions, x and y")
    inside = (
        ...
        if given.over is None
        else members(mesh, experiment, "regions", given.over, f"{key}.over")
    )
    integrand = Program([*SOLUTION_VARIABLES[: 3 + d], *AXES[:d]], [tree])
    return Integral(integrand, np.unique(mesh.regions[inside]))


def host_of(mesh: Triangulation, point: Array) -> int | None:
    """Return the element whose polynomial gives u at a point, or None if the point is outside.

    A point on a curved boundary may lie just outside the mesh's polygon, and gets the nearest.
    """
    if (found := int(Locator(mesh.points, mesh.cells)(point[None])[0])) >= 0:
        return found
    near = mesh.boundary_cells
    corners = mesh.corners(mesh.cells[near])
    shares = np.einsum("aic,ic->ac", geometry.slopes(corners), point[:, None] - corners[:, 0])
    least = np.minimum(shares.min(axis=0), 1 - shares.sum(axis=0))
    allowed = BEYOND_A_CURVE if mesh.shape else BEYOND_A_SIDE
    return int(near[least.argmax()]) if least.max() > -allowed else None
