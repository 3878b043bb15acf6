"""The equation: a diffusion law, a list of terms, and Dirichlet values.

The terms that do not depend on u are the *loads*: the source g and the Neumann data g_N. The others
are the *lower-order terms*, and r(u) is their sum, such as c u in the cells and h u on the
boundary. With the flux A(∇u) = μ(x, |∇u|²)∇u, the equation is

    −div A(∇u) + r(u) = g in the cells,    u = u_D or A(∇u)·n + r(u) = g_N on the boundary.

Its residual F and its energy H, where W′ = A and R′ = r, are

    ⟨F(u), v⟩ = ∫ A(∇u)·∇v + ∫ r(u) v − load(v),    load(v) = ∫ g v + ∫ g_N v,
    H(u) = ∫ W(∇u) + ∫ R(u) − load(u).

The integrals of r and R are over the cells and over the boundary that is not Dirichlet.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import Origin
from ilgpipe.mesh.points import Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.discrete_flux import LinearizedTerms
from ilgpipe.oscillation.datum import Datum
from ilgpipe.problem import junctions
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.exact_jumps import find_jump
from ilgpipe.problem.manufactured import Manufactured
from ilgpipe.problem.terms import Load, Term, Values


class TermsAtPoints(NamedTuple):
    """The equation's terms at some points, in the cells or on the boundary."""

    load_term: Load
    load: Values
    """The values of g or of g_N."""
    lower_order: tuple[tuple[Term, Values], ...]
    """Each lower-order term that is not zero at these points, with the values of its datum."""

    def load_energy(self, u: Values) -> Values:
        """Return the energy density −g u of the load."""
        return self.load_term.energy(self.load, u)

    def value(self, u: Values) -> Values:
        """Return r(u), the sum of the lower-order terms."""
        return _sum(term.value(c, u) for term, c in self.lower_order)

    def derivative(self, u: Values) -> Values:
        """Return r′(u)."""
        return _sum(term.derivative(c, u) for term, c in self.lower_order)

    def energy(self, u: Values) -> Values:
        """Return R(u), the energy density of the lower-order terms."""
        return _sum(term.energy(c, u) for term, c in self.lower_order)

    def remainder(self, u: Values, step: Values) -> Values:
        """Return R(u + step) − R(u) − r(u) step."""
        return _sum(term.remainder(c, u, step) for term, c in self.lower_order)

    def linearized(
        self, linearization: LinearizedTerms | None, values: Callable[[Array], Array]
    ) -> tuple[Values, Values]:
        """Return the linearization r̃ of r, and its slope. `values` evaluates a function here."""
        if linearization is None or not self.lower_order:
            return 0.0, 0.0
        if all(term.is_linear for term, _ in self.lower_order):
            return self.value(values(linearization.z)), self.derivative(0.0)
        slope = self.derivative(values(linearization.at))
        step = linearization.factor * values(linearization.direction)
        return self.value(values(linearization.base)) + slope * step, slope


@dataclass(frozen=True, eq=False)
class Equation:
    """The boundary value problem on the first mesh, and so on each of its refinements."""

    mesh: Triangulation
    diffusion: Diffusion
    terms: tuple[Term, ...]
    """One `Source`, one `Neumann`, and the lower-order terms."""
    dirichlet: Datum
    """The values u_D."""
    is_dirichlet: Array
    """A mask of the parts of the boundary on which u = u_D."""
    boundary_origin: Origin
    """The file and the key of the boundary conditions, for messages."""
    exact: Manufactured | None = None
    """The exact solution, if the data were made from one."""

    @property
    def source(self) -> Datum:
        """The load g in the cells."""
        return self._load_on(facets=False).datum

    @property
    def neumann(self) -> Datum:
        """The load g_N on the boundary."""
        return self._load_on(facets=True).datum

    def _load_on(self, *, facets: bool) -> Load:
        (load,) = (t for t in self.terms if isinstance(t, Load) and t.role.on_facets == facets)
        return load

    @cached_property
    def lower_order_terms(self) -> tuple[Term, ...]:
        """The terms that depend on u."""
        return tuple(term for term in self.terms if not isinstance(term, Load))

    def lower_order_on(self, *, facets: bool) -> tuple[Term, ...]:
        """Return the lower-order terms on the boundary, or those in the cells."""
        return tuple(term for term in self.lower_order_terms if term.role.on_facets == facets)

    def terms_at(self, points: Points) -> TermsAtPoints:
        """Evaluate the data of the terms that live where these points are."""
        load = self._load_on(facets=points.on_facets)
        data = ((term, term.datum(points)) for term in self.lower_order_on(facets=points.on_facets))
        nonzero = tuple((term, c) for term, c in data if np.ndim(c) or c)
        return TermsAtPoints(load, load.datum(points), nonzero)

    def constant_slopes(self, *, facets: bool) -> Array:
        """Return r′ on each part of the boundary or the domain, or 0 where it is not one number."""
        slopes = np.zeros(len(self._load_on(facets=facets).datum.constants))
        for term in self.lower_order_on(facets=facets):
            constants = np.array(term.datum.constants, float)  # None becomes NaN.
            slopes += term.derivative(constants, 0.0) if term.is_linear else np.nan
        return np.nan_to_num(slopes)

    @property
    def data(self) -> list[Datum]:
        """The data that quadrature integrates: those of the terms, and the variation of μ."""
        in_cells = [term.datum for term in self.terms if not term.role.on_facets]
        on_facets = [term.datum for term in self.terms if term.role.on_facets]
        return [*in_cells, self.diffusion.variation, *on_facets]

    @property
    def is_plain(self) -> bool:
        """True if there is no lower-order term, and μ is the same throughout each region."""
        return not (self.lower_order_terms or self.diffusion.varies)

    @cached_property
    def jump_of_exact(self) -> str | None:
        """A sentence on where the exact solution or its flux jumps, if either does."""
        return find_jump(self.exact) if self.exact else None

    @cached_property
    def free_pieces(self) -> Array:
        """The result of `free_pieces_of` for the first mesh."""
        return self.free_pieces_of(self.mesh)

    def free_pieces_of(self, mesh: Triangulation) -> Array:
        """Return the number of each cell's connected piece, or −1 if that has a Dirichlet part."""
        if self.is_dirichlet.all():
            return np.broadcast_to(-1, mesh.elements)
        from ilgpipe.mesh.cracks import pieces

        piece = pieces(mesh)
        fixed = piece[mesh.boundary_cells[self.is_dirichlet[mesh.boundary_parts]]]
        return np.where(np.isin(piece, fixed), -1, piece)

    @cached_property
    def has_free_piece(self) -> bool:
        """True if some connected piece of the domain has no Dirichlet boundary."""
        return bool((self.free_pieces >= 0).any())

    def junctions_of(self, mesh: Triangulation) -> junctions.Junctions:
        """Return the cells of a mesh that lie where materials meet crosswise."""
        if not self._has_junctions:
            return junctions.NONE
        return junctions.find(mesh, self.diffusion.law_numbers, self.is_dirichlet)

    @cached_property
    def _has_junctions(self) -> bool:
        laws = self.diffusion.law_numbers
        return bool(laws.any() and len(junctions.find(self.mesh, laws, self.is_dirichlet).cells))


def _sum(values: Iterable[Values]) -> Values:
    """Add up arrays, without the copy that a start from 0 would make of the only one."""
    return functools.reduce(operator.add, list(values) or [0.0])
