"""The load of an exact solution by Green's formula, for a source with a pole that is no point.

Quadrature misses most of such a source on every mesh, but the flux is far smoother:
∫_K g v = ∫_K A(∇u*)·∇v − ∮ A(∇u*)·n v.
"""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.lagrange import Lagrange
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule
from ilgpipe.method.space import Law, flux
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.survey import survey
from ilgpipe.simplices.geometry import FACETS, normals, signed_sizes, sizes


def is_needed(problem: Problem) -> bool:
    source = survey(problem).source if problem.exact else None
    return bool(source and source.has_line_pole)


def element_loads(problem: Problem, corners: Array, regions: Array, basis: Lagrange) -> Array:
    """∫_K g v as (elements, basis). The corners of a tetrahedron must be sorted."""
    d, hand = len(corners), np.sign(signed_sizes(corners))
    outward = np.array([normals(corners[:, facet]) * hand for facet in FACETS[d + 1]])
    points, weights = cell_rule(d, problem.degree)
    at = np.einsum("pk,ikc->icp", points, corners, order="C")
    # |K| ∇ξₐ is −1/d times the normal of the facet opposite corner a + 1.
    inside = np.einsum("icp,aic->acp", problem.exact_flux(at, regions), outward[1:] / -d)
    loads = np.einsum("acp,p,apn->cn", inside, weights, basis.gradients(points[:, 1:]))

    if problem.has_reaction:
        assert problem.exact
        reacted = problem.reaction(at, regions) * problem.exact(*at)
        loads += np.einsum("cp,c,p,pn->cn", reacted, sizes(corners), weights, basis(points[:, 1:]))

    points, weights = facet_rule(d, problem.degree)
    for k, normal in enumerate(outward):
        # Both neighbours must get the same points to the last bit, or their terms do not cancel.
        facet = np.delete(corners, k, axis=1)
        at = sum(facet[:, j, :, None] * shares for j, shares in enumerate(points.T))
        values = basis(np.insert(points, k, 0.0, axis=1)[:, 1:])
        inner = at + 1e-13 * (corners[:, k, :, None] - at)  # μ may vanish on the facet itself
        outer = _finite_flux(problem, np.ascontiguousarray(at), problem.law(regions, inner))
        loads -= np.einsum("icp,ic,p,pn->cn", outer, normal, weights, values)
    return loads


def _finite_flux(problem: Problem, at: Array, law: Law) -> Array:
    """0 where it is infinite. On an inner facet any value cancels."""
    assert problem.exact
    gradient = np.array(problem.exact.unchecked_gradient(*at))
    gradient[:, ~np.isfinite(gradient).all(axis=0)] = 0.0
    return flux(law, gradient)
