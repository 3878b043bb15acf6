"""An experiment bound to its mesh: which law, source and boundary condition hold where."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import Origin
from ilgpipe.experiment.entries import FROM_EXACT
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.fields import ExactSolution, Field, Formula
from ilgpipe.expressions.trees import has_switch, mentions
from ilgpipe.materials.material import Mixture
from ilgpipe.materials.varying import Varying
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.space import Bounds
from ilgpipe.problem.domain import first_mesh, members
from ilgpipe.problem.functionals import quantities
from ilgpipe.problem.laws import material_of
from ilgpipe.simplices import geometry


@dataclass(frozen=True)
class BoundaryCondition:
    is_dirichlet: bool
    data: Field | None
    """u_D, g_N or the ambient value. None stands for what the exact solution needs."""
    robin: Field | None = None

    @property
    def constant(self) -> float | None:
        """u_D or g_N, if it is a number. Robin data have g_N = h times the ambient value."""
        value = self.data.constant if self.data else None
        if value and self.robin:
            return None if self.robin.constant is None else value * self.robin.constant
        return value


class Problem:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.degree = experiment.degree
        self.mesh = mesh = first_mesh(experiment)
        self.exact = None
        if experiment.exact is not None:
            origin = experiment.origin("exact")
            self.exact = ExactSolution(experiment.exact, origin, mesh.extent, mesh.dimension)
        for name in experiment.regions:
            members(mesh, experiment, "regions", name, f"regions.{name}")
        # Each list has one entry for each part of the mesh.
        parts = range(mesh.regions.max() + 1)
        self.materials = [
            material_of(*self._by_region("mu", k), experiment, mesh, k) for k in parts
        ]
        self.sources = [self._field(*self._by_region("source", k)) for k in parts if not self.exact]
        self.reactions = [self._field(*self._by_region("reaction", k, "0")) for k in parts]
        self.conditions = self._conditions()
        self.is_dirichlet = np.array([condition.is_dirichlet for condition in self.conditions])
        self.has_reaction = any(reaction.constant != 0 for reaction in self.reactions)
        self.has_robin = any(condition.robin for condition in self.conditions)
        self.law_varies = any(isinstance(material, Varying) for material in self.materials)
        """Whether μ depends on the position."""
        self.has_further_terms = self.law_varies or self.has_reaction or self.has_robin
        self.quantities = quantities(experiment, mesh)

    @cached_property
    def bounds(self) -> Bounds:
        each = [material.bounds for material in self.materials]
        return Bounds(
            min(b.m for b in each), max(b.M for b in each), all(b.decreasing for b in each)
        )

    @property
    def convexity(self) -> float:
        return min(material.convexity for material in self.materials)

    @cached_property
    def is_coercive(self) -> bool:
        return all(material.is_coercive for material in self.materials)

    @cached_property
    def has_conjugate(self) -> bool:
        return all(material.has_conjugate for material in self.materials)

    @property
    def source_varies(self) -> bool:
        """Within a part of the domain."""
        return bool(self.exact) or any(source.constant is None for source in self.sources)

    @cached_property
    def constant_source(self) -> float | None:
        """g, if it is the same number everywhere."""
        values = {source.constant for source in self.sources}
        return values.pop() if len(values) == 1 else None

    def law(self, regions: Array, at: Array | None = None) -> Any:
        """The law in these parts. If it varies, it needs the points: (axes, elements, ...)."""
        if len(self.materials) == 1:
            return self.materials[0].placed(at)  # type: ignore[arg-type]
        if at is None or not self.law_varies:
            return Mixture(self.materials, regions)
        return Mixture(
            [each.placed(at[:, regions == k]) for k, each in enumerate(self.materials)], regions
        )

    def law_in_elements(self, regions: Array, points: int, at: Array | None) -> Any:
        """The same for values of the shape (points, elements), and quick within one part."""
        if len(self.materials) == 1 or regions.min() == regions.max():
            return self.materials[regions[0]].placed(at)
        return self.law(np.broadcast_to(regions, (points, len(regions))), at)

    def just_inside(self, points: Array) -> Array:
        """For barycentric points on a facet, where μ may jump, vanish or be infinite."""
        jumps = any(
            has_switch(each.tree) or each.tree is None
            for each in self.materials
            if isinstance(each, Varying)
        )
        share = self.law_varies * (1e-7 if jumps else 1e-13)
        return (1 - share) * points + share / points.shape[1]

    def data(self, at: Array, regions: Array) -> tuple[Array, list[Array]]:
        """g, and the components of ∇u* if known. `at` is (axes, elements, ...)."""
        if self.exact is None:
            return _by_part(self.sources, at, regions), []
        *gradient, t, laplacian, along_gradient = self.exact.source_terms(*at)
        law = self.law(regions, at)
        with np.errstate(all="ignore"):
            g = -2 * law.dmu(t) * along_gradient - law.mu(t) * laplacian
            for part, material in enumerate(self.materials):
                if isinstance(material, Varying) and (own := regions == part).any():
                    rise = material.gradient_in_space(t[own], at[:, own])
                    g[own] -= sum(a * b[own] for a, b in zip(rise, gradient, strict=True))
            if self.has_reaction:
                g += self.reaction(at, regions) * self.exact(*at)
        return self.exact.checked(g, at, "the source that it gives"), gradient

    def reaction(self, at: Array, regions: Array) -> Array:
        return _by_part(self.reactions, at, regions, Field.not_negative)

    def exact_flux(self, at: Array, regions: Array) -> Array:
        """A(∇u*), with its components first."""
        assert self.exact
        *gradient, t, _, _ = self.exact.source_terms(*at)
        return self.law(regions, at).mu(t) * np.array(gradient)

    def boundary_data(self, at: Array, facets: Array, mesh: Triangulation | None = None) -> Array:
        """u_D or g_N at a row of points for each of these boundary facets.

        They are those of the first mesh, unless another is given.
        """
        mesh, values = mesh or self.mesh, np.empty(at.shape[1:])
        for part in distinct(mesh.boundary_parts[facets]):
            rows, condition = mesh.boundary_parts[facets] == part, self.conditions[part]
            values[rows] = self._on_part(condition, at.compress(rows, axis=1), facets[rows], mesh)
        return values

    def _on_part(
        self, condition: BoundaryCondition, at: Array, facets: Array, mesh: Triangulation
    ) -> Array:
        data, robin = condition.data, condition.robin
        is_crack = mesh.boundary_parts[facets[0]] in mesh.names.cracks
        if data is None or is_crack:
            corners = mesh.corners(mesh.boundary[facets])
            normals = (geometry.normals(corners) / geometry.sizes(corners))[..., None]
            if is_crack or self.law_varies:  # the two sides have values of their own
                at = at - self._depth(data or self.exact, at) * normals
        if data:
            return data(*at) * robin.not_negative(*at) if robin else data(*at)
        assert self.exact
        outflow = (self.exact_flux(at, mesh.boundary_regions()[facets]) * normals).sum(axis=0)
        return outflow + robin.not_negative(*at) * self.exact(*at) if robin else outflow

    def _depth(self, data: Field | None, at: Array) -> Array:
        """Just enough to tell the sides of a facet apart."""
        distance = np.linalg.norm(at, axis=0)
        if data and mentions(data.tree, "phi"):  # which forgives rounding at the x-axis
            return 4e-12 * distance
        return 1e-15 * (distance + self.mesh.extent)

    def _field(self, formula: Formula, origin: Origin) -> Field:
        return Field(formula, origin, self.mesh.dimension)

    def _by_region(self, key: str, part: int, default: str | None = None) -> tuple[Any, Origin]:
        """The value of `key` in one part of the domain, and where it was given."""
        experiment = self.experiment
        given = [
            name for name, region in experiment.regions.items() if getattr(region, key) is not None
        ]
        if name := self._covering("regions", given, self.mesh.names.regions, part):
            origin = experiment.origin(f"regions.{name}.{key}")
            return getattr(experiment.regions[name], key), origin
        if (value := getattr(experiment, key) or default) is None:
            raise experiment.origin(key).error(
                "required, since 'regions' does not give it everywhere"
            )
        return value, experiment.origin(key)

    def _conditions(self) -> list[BoundaryCondition]:
        experiment, mesh = self.experiment, self.mesh
        named = [name for name, entry in experiment.boundary.items() if entry.kinds]
        for name in named:
            members(mesh, experiment, "boundary", name, f"boundary.{name}")
        zero = self._field("0", experiment.origin("boundary"))
        given = {name: self._named_condition(name) for name in named}
        return [
            given[own]
            if (own := self._covering("boundary", named, mesh.names.boundaries, part)) is not None
            else BoundaryCondition(True, self.exact or zero)
            for part in range(mesh.boundary_parts.max() + 1)
        ]

    def _named_condition(self, name: str) -> BoundaryCondition:
        given, robin = self.experiment.boundary[name], None
        kind = "ambient" if given.robin is not None else given.kinds[0]
        if given.robin is not None:
            robin = self._field(given.robin, self.experiment.origin(f"boundary.{name}.robin"))
            robin = None if robin.constant == 0 else robin
        formula = getattr(given, kind) or "0"
        origin = self.experiment.origin(f"boundary.{name}.{kind}")
        if formula != FROM_EXACT:
            is_void = kind == "ambient" and not robin
            return BoundaryCondition(
                kind == "dirichlet", self._field("0" if is_void else formula, origin), robin
            )
        if self.exact is None:
            raise origin.error("refers to the exact solution, but the experiment has no 'exact'")
        return BoundaryCondition(
            kind == "dirichlet", self.exact if kind == "dirichlet" else None, robin
        )

    def _covering(
        self, section: str, given: list[str], known: Mapping[str, frozenset[int]], part: int
    ) -> str | None:
        names = [name for name in given if part in known[name]]
        if len(names) > 1:
            raise self.experiment.origin(f"{section}.{names[1]}").error(
                f"overlaps '{names[0]}', so it is unclear which of the two holds there"
            )
        return names[0] if names else None


def _by_part(fields: list[Field], at: Array, regions: Array, value: Any = Field.__call__) -> Array:
    if len(fields) == 1:
        return value(fields[0], *at)
    values = np.empty(at.shape[1:])
    for part, field in enumerate(fields):
        inside = regions == part
        values[inside] = value(field, *(x[inside] for x in at))
    return values
