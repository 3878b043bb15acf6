"""The load of an exact solution by Green's formula, for a source with a pole along a line.

Quadrature misses most of such a source on every mesh, but the flux is far smoother:
∫_K g v = ∫_K A(∇u*)·∇v − ∮ A(∇u*)·n v.
"""

from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.problem import Problem
from ilgpipe.experiment.survey import survey
from ilgpipe.fem.boundary import edge_rule
from ilgpipe.fem.missed import Rule
from ilgpipe.method.space import flux

Basis = Callable[[Array], tuple[Array, Array]]
"""From (points, 2) reference points to the values (points, basis) and gradients (2, ...)."""


def is_needed(problem: Problem) -> bool:
    source = survey(problem).source if problem.exact else None
    return bool(source and source.has_line_pole)


def hat_functions(points: Array) -> tuple[Array, Array]:
    slopes = np.array([[-1.0, 1, 0], [-1, 0, 1]])[:, None].repeat(len(points), axis=1)
    return np.column_stack([1 - points.sum(axis=1), points]), slopes


def element_loads(
    problem: Problem, corners: Array, regions: Array, rule: Rule, basis: Basis
) -> Array:
    """∫_K g v as (elements, basis), for (elements, 3, 2) corners in either orientation."""
    sides = corners[:, 1:] - corners[:, :1]
    determinant = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    x, y = np.einsum("pk,cki->icp", rule[0], corners, order="C")
    inside = np.einsum("icp,cia->acp", problem.exact_flux(x, y, regions), np.linalg.inv(sides))
    loads = np.einsum("acp,p,apn->cn", inside, rule[1], basis(rule[0][:, 1:])[1])
    loads *= np.abs(determinant)[:, None] / 2

    shares, weights = edge_rule(problem.degree)
    for k in range(3):
        a, b = corners[:, k], corners[:, (k + 1) % 3]
        # Both neighbours must get the same points to the last bit, or their terms do not cancel.
        x, y = a.T[..., None] * shares[::-1] + b.T[..., None] * shares
        normal = (b - a)[:, ::-1] * [1, -1] * np.sign(determinant)[:, None]
        on_side = np.outer(1 - shares, np.eye(3)[k]) + np.outer(shares, np.eye(3)[(k + 1) % 3])
        outer = _finite_flux(problem, np.ascontiguousarray(x), np.ascontiguousarray(y), regions)
        loads -= np.einsum("icp,ci,p,pn->cn", outer, normal, weights, basis(on_side[:, 1:])[0])
    return loads


def _finite_flux(problem: Problem, x: Array, y: Array, regions: Array) -> Array:
    """0 where it is infinite. On an inner edge any value cancels."""
    assert problem.exact
    gradient = np.array(problem.exact.unchecked_gradient(x, y))
    gradient[:, ~np.isfinite(gradient).all(axis=0)] = 0.0
    return flux(problem.law(regions), gradient)
