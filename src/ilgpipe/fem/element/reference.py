"""The reference cell and the reference facet, as tables of their basis at a quadrature rule.

Each table is a matrix that maps the numbers along its second axis to those along its first. So the
dimension and the degree are nothing but the shapes of the tables.

The gradient of a function of degree p is a polynomial of degree p − 1. It is held by its values at
the nodes of that degree. Those are fewer than the quadrature points, so the mapping is applied to
them, and the result is interpolated afterwards. That is exact because the mapping is affine.
"""

import functools
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule, rule_of
from ilgpipe.simplices.rules import Rule

_table = np.ascontiguousarray


class Reference:
    """The basis of a reference simplex at the points of a rule."""

    def __init__(self, rule: Rule, values: Array) -> None:
        self.points, self.weights = rule
        """The barycentric points, as (points, corners), and their weights, which add up to 1."""
        self.values = _table(values)
        """The map from a function's coefficients to its values at the points."""
        self.to_vector = _table(self.values.T * self.weights)
        """The map from the values of f to the mean of f v, for each basis function v."""


class ReferenceFacet(Reference):
    """The reference facet. Its corners are sorted by their numbers in the mesh."""

    def __init__(self, dimension: int, degree: int, rule: Rule) -> None:
        own = nodes_of(dimension - 1, degree)
        order = np.lexsort(own.lattice.T)
        self.nodes = own.lattice[order] / degree
        """The barycentric nodes, in the order of `Nodes.on_facets`."""
        super().__init__(rule, own.basis(rule[0][:, 1:])[:, order])


class ReferenceCell(Reference):
    """The reference triangle or tetrahedron. Each table is made when it is first used."""

    def __init__(self, dimension: int, degree: int, rule: Rule) -> None:
        self.dimension, self.nodes = dimension, nodes_of(dimension, degree)
        self._lower = nodes_of(dimension, degree - 1)
        super().__init__(rule, self.nodes.basis(rule[0][:, 1:]))
        self.metric_entries = np.triu_indices(dimension)
        """The entries that stand for a symmetric d × d matrix."""
        self._pairs = np.tril_indices(self.nodes.count, -1)

    @cached_property
    def to_gradient(self) -> Array:
        """The map from the coefficients less that of node 0, to the polynomials ∂u/∂ξ."""
        return _table(self.from_gradient.T[:, 1:])

    @cached_property
    def from_gradient(self) -> Array:
        """The map from the moments of a field q̂ to ∫ q̂·∂v/∂ξ, for each basis function v."""
        slopes = self.nodes.basis.gradients(self._lower.points)
        return _table(slopes.reshape(-1, self.nodes.count).T)

    @cached_property
    def to_hessian(self) -> Array:
        """The map from a polynomial of degree p − 1 to its derivatives ∂/∂ξ."""
        lower = self._lower
        return _table(lower.basis.gradients(lower.points).reshape(-1, lower.count))

    @cached_property
    def at_points(self) -> Array:
        """The map from a polynomial of degree p − 1 to its values at the points."""
        return _table(self._lower.basis(self.points[:, 1:]))

    @cached_property
    def to_moments(self) -> Array:
        """The map from values at the points to their means against the basis of degree p − 1."""
        return _table(self.at_points.T * self.weights)

    @cached_property
    def to_norm(self) -> Array:
        """The map from a polynomial of degree p − 1 to a vector as long as its root mean square."""
        return _table(np.linalg.cholesky(np.dot(self.to_moments, self.at_points)).T)

    @cached_property
    def to_mass(self) -> Array:
        """The map from the values of c to the strictly lower triangle of the means of c w v."""
        rows, columns = self._pairs
        return _table((self.values[:, rows] * self.values[:, columns]).T * self.weights)

    @cached_property
    def to_stiffness(self) -> Array:
        """The map from the values of a metric G to the strictly lower part of ∫ ∂w/∂ξ·G ∂v/∂ξ."""
        return _table(self._gradient_products().reshape(len(self._pairs[0]), -1))

    @cached_property
    def to_constant_stiffness(self) -> Array:
        """The table `to_stiffness` for a metric that is constant on the cell."""
        return _table(self._gradient_products().sum(axis=2))

    def _gradient_products(self) -> Array:
        (rows, columns), (a, b) = self._pairs, self.metric_entries
        slopes = self.nodes.basis.gradients(self.points[:, 1:]).transpose(2, 0, 1)
        products = slopes[rows][:, a] * slopes[columns][:, b]
        products += (slopes[rows][:, b] * slopes[columns][:, a]) * (a != b)[:, None]
        products *= self.weights
        return products


def without_weights(points: Array) -> Rule:
    """Return a rule with these barycentric points, for evaluating functions there."""
    return points, np.full(len(points), 1 / len(points))


@functools.cache
def reference_cell(dimension: int, degree: int) -> ReferenceCell:
    """Return the reference cell with the rule by which a space of this degree is assembled."""
    return ReferenceCell(dimension, degree, cell_rule(dimension, degree))


@functools.cache
def reference_facet(dimension: int, degree: int) -> ReferenceFacet:
    """Return the reference facet with the rule by which a space of this degree is assembled."""
    return ReferenceFacet(dimension, degree, facet_rule(dimension, degree))


@functools.cache
def reference_centre(dimension: int, degree: int) -> ReferenceCell:
    """Return the reference cell with its centre as the only point."""
    return ReferenceCell(dimension, degree, rule_of(dimension + 1, 1))


@functools.cache
def reference_sides(dimension: int, degree: int) -> ReferenceCell:
    """Return the reference cell with the facet rule's points on each of its facets in turn."""
    on_facet = facet_rule(dimension, degree)[0]
    points = np.vstack([np.insert(on_facet, k, 0.0, axis=1) for k in range(dimension + 1)])
    return ReferenceCell(dimension, degree, without_weights(points))
