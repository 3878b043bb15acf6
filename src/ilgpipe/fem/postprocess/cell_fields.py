"""What a mesh file can hold beside u, at the centre of each element."""

from collections.abc import Sequence

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.sampling import samples
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.space import squared


def cell_fields(space: FiniteElementSpace, u: Array, names: Sequence[str]) -> dict[str, Array]:
    """Vectors have three components, as ParaView wants them."""
    if not names:
        return {}
    d, count = space.spatial_dimension, space.elements
    gradient, mu = np.zeros((count, 3)), np.empty(count)
    for sample in samples(space, np.arange(count), np.full((1, d + 1), 1 / (d + 1))):
        own = sample.gradient(u)
        gradient[sample.elements, :d] = own[..., 0].T
        mu[sample.elements] = sample.law.mu(squared(own))[:, 0]
    region = space.mesh.regions.astype(np.int32)
    fields: dict[str, Array] = {
        "gradient": gradient,
        "flux": mu[:, None] * gradient,
        "mu": mu,
        "region": region,
    }
    return {name: fields[name] for name in names}
