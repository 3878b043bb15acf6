"""A third rule for H(u), on the elements where the difference of two would widen the enclosure."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.quadrature import cell_order
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import AHEAD, pair_of
from ilgpipe.fem.sampling import samples
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.space import squared
from ilgpipe.simplices import geometry

# The share of the gap that the margins may have without it.
ALLOWED = 0.02
# By dimension, the orders by which it is ahead of the second rule.
FURTHER = {2: 7, 3: 4}


def worth_it(margins: Array, gap: float) -> Array:
    """The elements with the largest margins, so that the others' add up to the allowed share."""
    if not margins.sum() > ALLOWED * gap:
        return np.arange(0)
    order = np.argsort(margins, kind="stable")
    return np.sort(order[np.cumsum(margins[order]) > ALLOWED * gap])


def left_out(space: FiniteElementSpace, u: Array, elements: Array) -> Array:
    """What the second rule leaves out of ∫ W(∇u) + ½ c u² − g u on each."""
    problem, d, found = space.problem, space.spatial_dimension, [np.empty(0)]
    rules = pair_of(d + 1, cell_order(d, space.degree) + AHEAD[d], FURTHER[d])
    for sample in samples(space, elements, rules.points):
        regions, values = space.mesh.regions[sample.elements], sample.values(u)
        density = sample.law.potential(squared(sample.gradient(u)))
        density -= problem.data(sample.at, regions)[0] * values
        if problem.has_reaction:
            density += problem.reaction(sample.at, regions) * values**2 / 2
        found.append(density @ rules.both[1] * geometry.sizes(sample.corners))
    return np.concatenate(found)
