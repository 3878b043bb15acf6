"""The method of manufactured solutions: the data that make a given u* the exact solution.

They follow from the equation itself, with r for its lower-order terms:

    g = −div A(∇u*) + r(u*) in the cells,    g_N = A(∇u*)·n + r(u*) on the boundary.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.derivatives import derivative_names, manufactured
from ilgpipe.expressions.fields import ExactSolution
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.expressions.trees import Tree
from ilgpipe.mesh.points import FacetPoints, Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.space import squared
from ilgpipe.oscillation.datum import Datum
from ilgpipe.oscillation.sampling import Piece
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.terms import Source, Term, Values

# By dimension, the barycentric coordinates of a point that no symmetry of a cell favours.
GENERIC_POINT = {2: (0.23, 0.31, 0.46), 3: (0.17, 0.23, 0.31, 0.29)}
# Manufactured data under this share of the typical flux are rounding, as is the whole source of a
# harmonic u*. It is large because a Python function is differentiated by differences.
FLUX_ROUNDING = 1e-7


class Manufactured:
    """An exact solution u*, with the law and the lower-order terms that its data follow from."""

    def __init__(
        self,
        solution: ExactSolution,
        mesh: Triangulation,
        diffusion: Diffusion,
        lower_order_terms: Sequence[Term],
    ) -> None:
        self.solution, self.mesh = solution, mesh
        self._diffusion, self._terms = diffusion, lower_order_terms

    def gradient(self, points: Points) -> list[Array]:
        """Return the components of ∇u*."""
        return self._derivatives(points)[: self.mesh.dimension]

    def flux(self, points: Points) -> Array:
        """Return A(∇u*) at points in cells, as (d, ...)."""
        *gradient, t, _, _ = self._derivatives(points)
        return self._diffusion.at(points).mu(t) * np.array(gradient)

    def lower_order(self, points: Points) -> Values:
        """Return r(u*), for the terms that live where these points are."""
        terms = [term for term in self._terms if term.role.on_facets == points.on_facets]
        u = self.solution(*points.x) if terms else None
        return sum((term.value(term.datum(points), u) for term in terms), 0.0)

    def source(self, points: Points) -> Array:
        """Return g. The divergence is μ Δu* + 2μ′ ∇u*·(∇²u*)∇u* + ∇ₓμ·∇u*."""
        *gradient, t, laplacian, along_gradient = self._derivatives(points)
        law = self._diffusion.at(points)
        with np.errstate(all="ignore"):
            g = -2 * law.dmu(t) * along_gradient - law.mu(t) * laplacian
            for mask, rise in self._diffusion.gradients_in_space(points, t):
                g[mask] -= sum(a * b[mask] for a, b in zip(rise, gradient, strict=True))
            if self._terms:
                g += self.lower_order(points)
        return self.solution.checked(g, points.x, "the source that it gives")

    def neumann_data(self, points: FacetPoints) -> Array:
        """Return g_N."""
        outflow = (self.flux(points.in_adjacent_cells()) * points.normals()).sum(axis=0)
        return outflow + self.lower_order(points)

    def enclosure(self, tree: Tree, region: int) -> Enclosure | None:
        """Prepare an expression in `source`, `mu` and the derivatives of u* for intervals."""
        u, mu, d = self.solution.tree, self._diffusion.materials[region].tree, self.mesh.dimension
        return None if u is None or mu is None else Enclosure(tree, manufactured(u, mu, d), d)

    def enclosure_of_flux(self, region: int) -> Enclosure | None:
        """Prepare the sum of the flux's components, which is as rough as any of them."""
        d = self.mesh.dimension
        return self.enclosure(("mul", "mu", ("add", *derivative_names(d)[:d])), region)

    def generic_points(self) -> Points:
        """Return one point in each cell of the first mesh, at which u* has a typical size."""
        mesh = self.mesh
        corners = mesh.points[mesh.cells]
        x = np.einsum("k,cki->ic", GENERIC_POINT[mesh.dimension], corners, order="C")
        return Points.in_cells(x, mesh.regions)

    @cached_property
    def flux_rounding(self) -> float:
        """The size of a flux that is nothing but rounding."""
        fluxes = np.sqrt(squared(self.flux(self.generic_points())))
        return FLUX_ROUNDING * float(np.median(fluxes))

    def _derivatives(self, points: Points) -> list[Array]:
        """Return ∇u*, |∇u*|², Δu* and ∇u*·(∇²u*)∇u*. They are the dearest part of many runs."""
        return points.remembered(self, lambda: self.solution.source_terms(*points.x))


class ManufacturedSource(Datum):
    """The source g of an exact solution."""

    def __init__(self, exact: Manufactured) -> None:
        super().__init__(Source.role, exact.mesh, [None] * (exact.mesh.regions.max() + 1))
        self._exact, self.fields = exact, [exact.solution]

    def __call__(self, points: Points) -> Array:
        return self._exact.source(points)

    def _on_part(self, part: int, points: Points) -> Array:
        return self(points)

    def _pieces(self) -> Iterator[Piece]:
        for region in range(len(self.constants)):
            yield Piece(self.mesh.regions == region, self._exact.enclosure("source", region))

    @property
    def is_integrated_by_parts(self) -> bool:
        """True if g has a pole along a line, most of which quadrature misses on every mesh."""
        return bool(self.samples and self.samples.poles.along_a_line)

    def _rounding(self) -> float:
        return self._exact.flux_rounding / self.mesh.extent
