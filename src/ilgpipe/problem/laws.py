"""Makes a material from the value of a key `mu`: a formula, a table or a Python function."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import Origin
from ilgpipe.experiment.entries import TableEntry
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.fields import ExactSolution, Formula, takes
from ilgpipe.expressions.parsing import AXES, SPACE_VARIABLES, parse
from ilgpipe.expressions.trees import mentions
from ilgpipe.materials.material import Material
from ilgpipe.materials.table import Table
from ilgpipe.materials.varying import Product, Varying, from_formula, varies
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.simplices.rules import conical_rule

AnyMaterial = Material | Varying
# The bounds of a μ that depends on the position are sampled in at most so many cells of a region.
MOST_SAMPLED = 5000
# They are also sampled this share of the way from each corner to the centre of those cells.
BESIDE_A_CORNER = 1e-6


def material_of(
    given: Formula | TableEntry,
    origin: Origin,
    experiment: Experiment,
    mesh: Triangulation,
    part: int,
) -> AnyMaterial:
    """Return the material of one part of the mesh. `origin` says where `given` stands."""
    d = mesh.dimension
    if isinstance(given, TableEntry):
        base = Material(experiment.table_of(given, origin.key), origin)
        if given.flux_scale == given.gradient_scale == "1":
            return base
        a, b = (
            ExactSolution(
                getattr(given, key), experiment.origin(f"{origin.key}.{key}"), mesh.extent, d
            )
            for key in ("flux_scale", "gradient_scale")
        )
        if a.constant is not None and b.constant is not None and min(a.constant, b.constant) > 0:
            return Material(base.law.table.scaled(b.constant, a.constant), origin)  # type: ignore[union-attr]
        return Product(base.formula, None, base, a, b, _samples(mesh, part))
    if callable(given):
        if takes(given, 1):
            return Material(given, origin)
        if not takes(given, d + 1):
            raise origin.error(f"a function must take (t) or (t, {', '.join(AXES[:d])})")
        return from_formula(given, None, origin, _samples(mesh, part))
    tree = parse(given, ("t", *SPACE_VARIABLES))
    if d == 2 and mentions(tree, "z"):
        raise origin.error("uses z, but the domain has only two dimensions, x and y")
    return (
        from_formula(given, tree, origin, _samples(mesh, part))
        if varies(tree)
        else Material(given, origin)
    )


def table_in(material: AnyMaterial) -> Table | None:
    """Return the table that a material is made from, if it has one."""
    base = material.base if isinstance(material, Product) else material
    return base.law.table if isinstance(base, Material) else None


def _samples(mesh: Triangulation, part: int) -> Array:
    """Return points inside the cells of a part and beside their corners, as (d, points)."""
    cells, count = mesh.cells[mesh.regions == part], mesh.dimension + 1
    corners = mesh.corners(cells[:: len(cells) // MOST_SAMPLED + 1])
    beside_corners = (1 - BESIDE_A_CORNER) * np.eye(count) + BESIDE_A_CORNER / count
    shares = np.vstack([conical_rule(count, 2)[0], beside_corners])
    return np.einsum("pk,ikc->icp", shares, corners).reshape(mesh.dimension, -1)
