"""The load of a manufactured source that has a pole along a line, by Green's formula.

Quadrature misses most of such a source on every mesh, but the flux is far smoother:

    ∫_K g v = ∫_K A(∇u*)·∇v + r(u*) v − ∮ A(∇u*)·n v.
"""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.lagrange import Lagrange
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule
from ilgpipe.mesh.points import Points
from ilgpipe.method.space import flux
from ilgpipe.problem.diffusion import INSIDE
from ilgpipe.problem.equation import Equation
from ilgpipe.simplices.geometry import FACETS, normals, signed_sizes, sizes


def element_loads(equation: Equation, corners: Array, regions: Array, basis: Lagrange) -> Array:
    """Return ∫_K g v as (elements, nodes), for cells with `corners` as (d, corners, elements).

    The corners of a tetrahedron must be sorted, so that neighbours agree on each facet's points.
    """
    exact, d = equation.exact, len(corners)
    assert exact
    hand = np.sign(signed_sizes(corners))
    outward = np.array([normals(corners[:, facet]) * hand for facet in FACETS[d + 1]])

    shares, weights = cell_rule(d, basis.degree)
    points = Points.in_cells(np.einsum("pk,ikc->icp", shares, corners, order="C"), regions)
    # |K| ∇ξₐ is −1/d times the normal of the facet opposite corner a + 1.
    pulled_back = np.einsum("icp,aic->acp", exact.flux(points), outward[1:] / -d)
    loads = np.einsum("acp,p,apn->cn", pulled_back, weights, basis.gradients(shares[:, 1:]))
    loads += (exact.lower_order(points) * np.outer(sizes(corners), weights)) @ basis(shares[:, 1:])

    shares, weights = facet_rule(d, basis.degree)
    for k, normal in enumerate(outward):
        # Both neighbours must get the same points to the last bit, or their terms do not cancel.
        facet = np.delete(corners, k, axis=1)
        x = np.ascontiguousarray(sum(facet[:, j, :, None] * s for j, s in enumerate(shares.T)))
        gradient = np.array(exact.solution.unchecked_gradient(*x))
        gradient[:, ~np.isfinite(gradient).all(axis=0)] = 0.0  # Inside, any value cancels.
        inside = Points.in_cells(x + INSIDE * (corners[:, k, :, None] - x), regions)
        outflow = flux(equation.diffusion.at(inside), gradient)
        values = basis(np.insert(shares, k, 0.0, axis=1)[:, 1:])
        loads -= np.einsum("icp,ic,p,pn->cn", outflow, normal, weights, values)
    return loads
