"""The reference simplex as tables. Dimension and degree are nothing but their shapes.

A gradient is a polynomial of degree p − 1, and is held by its values at that degree's nodes.
Those are fewer than the quadrature points, so the geometry is applied to them.
"""

import functools

import numpy as np

from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.quadrature import cell_rule, facet_rule


class Reference:
    """Each table maps the numbers along its second axis to those along its first."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.nodes, lower = nodes_of(dimension, degree), nodes_of(dimension, degree - 1)
        self.rule = points, self.weights = cell_rule(dimension, degree)
        on_facet, self.facet_weights = facet_rule(dimension, degree)
        on_facets = np.vstack([np.insert(on_facet, k, 0.0, axis=1) for k in range(dimension + 1)])
        inside, table = points[:, 1:], np.ascontiguousarray

        slopes = self.nodes.basis.gradients(lower.points).reshape(-1, self.nodes.count)
        self.to_gradient = table(slopes[:, 1:])
        """From a function less its value at node 0."""
        self.to_hessian = table(lower.basis.gradients(lower.points).reshape(-1, lower.count))
        self.at_points = table(lower.basis(inside))
        self.values = table(self.nodes.basis(inside))
        self.on_facets = on_facets
        self.at_facets = table(lower.basis(on_facets[:, 1:]))
        self.to_moments = table(self.at_points.T * self.weights)
        self.to_tested = table(slopes.T)
        self.to_load = table(self.nodes.basis(inside).T * self.weights)
        self.to_norm = table(np.linalg.cholesky(np.dot(self.to_moments, self.at_points)).T)
        """Its squares add up to the mean square."""

        # A matrix is its strictly lower triangle, and a metric its upper one.
        rows, columns = np.tril_indices(self.nodes.count, -1)
        self.to_mass = table((self.values[:, rows] * self.values[:, columns]).T * self.weights)
        self.metric_entries = a, b = np.triu_indices(dimension)
        slopes = self.nodes.basis.gradients(inside).transpose(2, 0, 1)
        products = slopes[rows][:, a] * slopes[columns][:, b]
        products += (slopes[rows][:, b] * slopes[columns][:, a]) * (a != b)[:, None]
        products *= self.weights
        self.to_matrix = table(products.reshape(len(rows), -1))
        self.to_constant_matrix = table(products.sum(axis=2))


@functools.cache
def reference_of(dimension: int, degree: int) -> Reference:
    return Reference(dimension, degree)
