"""The diffusion law of the equation: the μ(x, t) of the flux A(∇u) = μ(x, |∇u|²)∇u."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.expressions.trees import has_switch
from ilgpipe.materials.material import Mixture
from ilgpipe.materials.varying import Varying
from ilgpipe.mesh.points import Points
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.balance import InvertibleLaw
from ilgpipe.method.duality import ConvexLaw
from ilgpipe.method.space import Bounds, Regularization
from ilgpipe.oscillation.datum import Datum, Role
from ilgpipe.oscillation.sampling import Piece
from ilgpipe.problem.laws import AnyMaterial

# On a facet μ may vanish or be infinite, so it is evaluated this share of the way to the centre.
INSIDE = 1e-13
# Where μ may also jump, the share is larger, so that rounding cannot choose the side.
INSIDE_A_JUMP = 1e-7


class PointLaw(InvertibleLaw, ConvexLaw, Protocol):
    """The law at an array of points. Each method takes and returns a value for each point."""


class Diffusion:
    """One material for each region of the mesh."""

    def __init__(self, materials: Sequence[AnyMaterial], mesh: Triangulation) -> None:
        self.materials = materials
        self.varies = any(isinstance(material, Varying) for material in materials)
        """True if μ depends on the position within some region."""
        self.variation = LawVariation(materials, mesh)
        self._regularization: Regularization | None = None

    def at(self, points: Points) -> PointLaw:
        """Return the law at these points."""
        parts = points.distinct_parts() if len(self.materials) > 1 else [0]
        if len(parts) == 1:
            law = self._placed(parts[0], points)
        else:
            each = [
                self._placed(part, points.where(points.mask_of(part))) if self.varies else material
                for part, material in enumerate(self.materials)
            ]
            law = Mixture(each, np.broadcast_to(points.parts, points.shape))
        return law if self._regularization is None else law.relaxed(self._regularization)

    def _placed(self, part: int, points: Points) -> Any:
        material = self.materials[part]
        return material.placed(points.x) if isinstance(material, Varying) else material

    def regularized(self, regularization: Regularization) -> "Diffusion":
        """Return the diffusion with regularized laws. Its bounds stay those of the true law."""
        result = copy.copy(self)
        result._regularization = regularization
        return result

    def gradients_in_space(self, points: Points, t: Array) -> Iterator[tuple[Array, Array]]:
        """Yield a mask of the points of each material that varies, and ∇ₓμ at those points."""
        for part, material in enumerate(self.materials):
            if isinstance(material, Varying) and (mask := points.mask_of(part)).any():
                yield mask, material.gradient_in_space(t[mask], points.where(mask).x)

    def just_inside(self, points: Array) -> Array:
        """Move barycentric points off a facet, just so far that μ has the cell's own value."""
        may_jump = any(
            has_switch(each.tree) or each.tree is None
            for each in self.materials
            if isinstance(each, Varying)
        )
        share = self.varies * (INSIDE_A_JUMP if may_jump else INSIDE)
        return (1 - share) * points + share / points.shape[1]

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds m and M over all materials."""
        each = [material.bounds for material in self.materials]
        return Bounds(
            min(b.m for b in each), max(b.M for b in each), all(b.decreasing for b in each)
        )

    @property
    def convexity(self) -> float:
        """The m for which the energy is known to be strongly convex, or 0."""
        return min(material.convexity for material in self.materials)

    @property
    def is_coercive(self) -> bool:
        """True if the flux grows without bound, so that every load has a solution."""
        return all(material.is_coercive for material in self.materials)

    @property
    def has_conjugate(self) -> bool:
        """True if the energy density W is convex and its conjugate W* is finite."""
        return all(material.has_conjugate for material in self.materials)

    @property
    def law_numbers(self) -> Array:
        """A number for each region. Regions with the same formula for μ have the same number."""
        formulas = [material.formula for material in self.materials]
        return np.array([formulas.index(formula) for formula in formulas])


class LawVariation(Datum):
    """The datum log μ(x, 1), through which a thin layer in μ is found like one in the source."""

    def __init__(self, materials: Sequence[AnyMaterial], mesh: Triangulation) -> None:
        self._materials = materials
        constants = [None if isinstance(each, Varying) else 0.0 for each in self._materials]
        super().__init__(Role("the variation of mu", on_facets=False, power=0), mesh, constants)

    def _on_part(self, part: int, points: Points) -> Array:
        return np.log(self._materials[part].placed(points.x).mu(np.ones(points.shape)))

    def _pieces(self) -> Iterator[Piece]:
        for part, material in enumerate(self._materials):
            if isinstance(material, Varying):
                tree, d = material.tree, self.mesh.dimension
                enclosure = None if tree is None else Enclosure(("log", tree), {"t": 1.0}, d)
                yield Piece(self.mesh.regions == part, enclosure)
