"""A third, finer rule for H(u), on the elements where the first two rules differ too much."""

import functools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.element.quadrature import cell_order
from ilgpipe.fem.element.reference import ReferenceCell
from ilgpipe.fem.estimate.equilibrated.rule_pairs import AHEAD, RulePair, pair_of
from ilgpipe.method.space import squared

# Without the third rule, the margins for quadrature may make up this share of the gap.
ALLOWED_SHARE = 0.02
# By dimension, the orders by which the third rule is ahead of the second.
FURTHER = {2: 7, 3: 4}


def elements_that_need_it(margins: Array, gap: float) -> Array:
    """Return the elements with the largest margins, so that the others' stay within the share."""
    if not margins.sum() > ALLOWED_SHARE * gap:
        return np.arange(0)
    order = np.argsort(margins, kind="stable")
    return np.sort(order[np.cumsum(margins[order]) > ALLOWED_SHARE * gap])


def corrections(discrete: DiscreteEquation, u: Array, elements: Array) -> Array:
    """Return what the third rule adds to the second rule's energy, on each of these elements."""
    equation, found = discrete.equation, [np.empty(0)]
    rules, reference = _tables(discrete.mesh.dimension, discrete.dofs.degree)
    for basis in discrete.dofs.cell_bases(elements, reference):
        points, values = basis.points(), basis.values(u)
        terms = equation.terms_at(points)
        density = equation.diffusion.at(points).potential(squared(basis.gradient(u)))
        density += terms.load_energy(values) + terms.energy(values)
        found.append(rules.difference @ density * basis.sizes)
    return np.concatenate(found)


@functools.cache
def _tables(dimension: int, degree: int) -> tuple[RulePair, ReferenceCell]:
    second = cell_order(dimension, degree) + AHEAD[dimension]
    rules = pair_of(dimension + 1, second, FURTHER[dimension])
    return rules, ReferenceCell(dimension, degree, rules.joined)
