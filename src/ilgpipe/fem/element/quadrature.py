"""The quadrature rules of both engines, by dimension and by the degree p of the elements.

Importing scikit-fem takes longer than a small solve, so the rules that come from scikit-fem are
stored in the cache of the kernels.
"""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from ilgpipe.fem.element.lagrange import barycentric
from ilgpipe.files import digest_of
from ilgpipe.native import cache
from ilgpipe.simplices.rules import FOUR_POINTS, FOURTEEN_POINTS, SIX_POINTS, Rule, conical_rule


def cell_order(dimension: int, degree: int) -> int:
    """Return the polynomial degree up to which the rule for cells is exact.

    Above p = 1 it is lower in three dimensions, where a higher order costs more points.
    """
    return 2 * degree + 2 if dimension == 2 else max(2 * degree + 1, 5)


def facet_order(dimension: int, degree: int) -> int:
    """Return the polynomial degree up to which the rule for facets is exact."""
    return 2 * degree + 3 if dimension == 2 else max(2 * degree, 4)


def cell_rule(dimension: int, degree: int) -> Rule:
    """Return the rule for the cells of a space of this degree."""
    return rule_of(dimension + 1, cell_order(dimension, degree))


def facet_rule(dimension: int, degree: int) -> Rule:
    """Return the rule for the facets of a space of this degree."""
    return rule_of(dimension, facet_order(dimension, degree))


@functools.cache
def rule_of(corners: int, order: int) -> Rule:
    """Return a rule that is exact up to degree `order`, on a simplex with this many corners.

    Only some rules on triangles come from scikit-fem. Most of its other rules have negative
    weights, or points that are not inside the simplex.
    """
    if order == 1:
        return np.full((1, corners), 1 / corners), np.ones(1)
    if (corners, order) == (4, 2):
        return FOUR_POINTS
    if corners == 3 and order in range(4, 15, 2):
        return SIX_POINTS if order == 4 else _on_triangles(order)
    return FOURTEEN_POINTS if (corners, order) == (4, 5) else conical_rule(corners, order // 2 + 1)


def _on_triangles(order: int) -> Rule:
    """Return scikit-fem's rule of this order on triangles, from the cache if it is there."""

    def build() -> bytes:
        from skfem import quadrature, refdom

        points, weights = quadrature.get_quadrature(refdom.RefTri, order)
        return np.column_stack([points.T, weights / weights.sum()]).tobytes()

    package = importlib.util.find_spec("skfem")
    assert package and package.origin
    version = digest_of([Path(package.origin).with_name("quadrature.py"), Path(__file__)])
    rows = np.frombuffer(cache.fetch(f"rule_{order}_{version}", build)).reshape(-1, 3)
    return barycentric(rows[:, :-1]), rows[:, -1].copy()
