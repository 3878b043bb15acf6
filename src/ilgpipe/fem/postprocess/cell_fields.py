"""The fields that a mesh file can hold beside u, at the centre of each element."""

from collections.abc import Sequence

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.element.reference import reference_centre
from ilgpipe.method.space import squared


def cell_fields(discrete: DiscreteEquation, u: Array, names: Sequence[str]) -> dict[str, Array]:
    """Return the fields of these names. Vectors have three components, as ParaView needs."""
    if not names:
        return {}
    mesh, dofs = discrete.mesh, discrete.dofs
    gradient, mu, start = np.zeros((mesh.elements, 3)), np.empty(mesh.elements), 0
    centre = reference_centre(mesh.dimension, dofs.degree)
    for basis in dofs.cell_bases(np.arange(mesh.elements), centre):
        own, rows = basis.gradient(u), slice(start, start := start + len(basis.sizes))
        gradient[rows, : mesh.dimension] = own[:, 0].T
        mu[rows] = discrete.diffusion.at(basis.points()).mu(squared(own))[0]
    fields: dict[str, Array] = {
        "gradient": gradient,
        "flux": mu[:, None] * gradient,
        "mu": mu,
        "region": mesh.regions.astype(np.int32),
    }
    return {name: fields[name] for name in names}
