"""Pairs of quadrature rules. The finer gives an integral, and their difference its error."""

import functools
from typing import Any

import numpy as np

from ilgpipe.fem.element.quadrature import cell_order, facet_order, rule_of
from ilgpipe.fem.element.reference import ReferenceCell, ReferenceFacet
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import raviart_thomas
from ilgpipe.oscillation.quadrature_error import MeshRule
from ilgpipe.simplices.rules import Rule

# By dimension, the orders by which the finer rule in a cell is ahead of the space's own. Points
# are dearer in three dimensions.
AHEAD = {2: 4, 3: 2}
# Boundary facets are few, so their finer rule is this far ahead in any dimension.
AHEAD_ON_FACETS = 4


class RulePair:
    """The points of a rule followed by those of a finer one, with weights for either."""

    def __init__(self, coarser: Rule, finer: Rule) -> None:
        self.coarser, self.finer = coarser, finer
        self.points = np.vstack([coarser[0], finer[0]])
        self.coarse = np.append(coarser[1], 0 * finer[1])
        self.fine = np.append(0 * coarser[1], finer[1])
        self.joined: Rule = self.points, self.fine
        """The finer rule, with the coarser rule's points at weight 0."""
        self.difference = self.fine - self.coarse
        """The weights that give what the coarser rule leaves out of a mean."""
        self.both = np.array([self.fine, self.difference])


@functools.cache
def pair_of(corners: int, order: int, ahead: int) -> RulePair:
    """Return the rules of `order` and `order + ahead` on a simplex with so many corners."""
    return RulePair(rule_of(corners, order), rule_of(corners, order + ahead))


class DataTables:
    """The tables that integrate data over cells or boundary facets, for a flux of some order."""

    def __init__(self, dimension: int, degree: int, order: int, on_facets: bool) -> None:
        fields, corners = raviart_thomas(dimension, order), dimension + (not on_facets)
        own = (facet_order if on_facets else cell_order)(dimension, degree)
        ahead = AHEAD_ON_FACETS if on_facets else AHEAD[dimension]
        self.rules = rules = pair_of(corners, own, ahead)
        """The space's own rule and a finer one."""
        self.mesh_rules = (
            MeshRule(rules.coarser, own // 2),
            MeshRule(rules.finer, (own + ahead) // 2),
        )
        kind = ReferenceFacet if on_facets else ReferenceCell
        self.reference: Any = kind(dimension, degree, rules.joined)
        self.polynomials = (fields.on_facet if on_facets else fields.in_cell)(rules.points)
        """The values of the orthonormal polynomials that div σ or σ·n can be."""
        self.to_moments = self.polynomials.T * rules.fine
        """The map from values to their means against those polynomials, by the finer rule."""
        self.to_hats = rules.points.T * rules.coarse
        """The map from values to their means against the hat functions, by the space's own rule."""


data_tables = functools.cache(DataTables)
