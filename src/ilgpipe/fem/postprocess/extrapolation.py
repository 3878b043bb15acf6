"""Finds where the gradient lies past the last row of a material's table."""

from collections.abc import Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.materials.varying import Product
from ilgpipe.method.space import squared
from ilgpipe.problem.laws import table_in


def past_tables(space: FiniteElementSpace, u: Array) -> Iterator[tuple[float, str]]:
    """Yield, for each table that u leaves, the share of its material and a sentence on that."""
    materials, mesh = space.discrete.diffusion.materials, space.mesh
    if not any(map(table_in, materials)):
        return
    t, sizes = space.element_means(lambda law, gradient: [squared(gradient)], u)[0], mesh.sizes()
    keys = np.array([material.origin.key for material in materials])
    for key, material in dict(zip(keys, materials, strict=True)).items():
        if table := table_in(material):
            own = (keys == key)[mesh.regions]
            reach = np.sqrt(t[own]) / table.gradients[-1]
            if isinstance(material, Product):
                reach /= material.placed(mesh.corners(mesh.cells[own]).mean(axis=1)).b
            if share := float(sizes[own] @ (reach > 1) / sizes[own].sum()):
                yield share, (
                    f"{key}: the gradient leaves {table} in {100 * share:.3g} % of this material, "
                    f"up to {reach.max():.3g} times its last row. There the last slope goes on"
                )  # fmt: skip
