"""An experiment bound to its mesh: which law, source and boundary condition hold where."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.errors import InputError, Origin, suggestion
from ilgpipe.experiment.schema import FROM_EXACT, Experiment
from ilgpipe.expressions.fields import ExactSolution, Field, Formula
from ilgpipe.materials.material import Material, Mixture
from ilgpipe.mesh.domains import DOMAINS, built_in_domain
from ilgpipe.mesh.triangulation import Triangulation, with_notes
from ilgpipe.method.registry import plain_name
from ilgpipe.method.space import Bounds
from ilgpipe.simplices.geometry import normals, place, sizes


@dataclass(frozen=True)
class BoundaryCondition:
    is_dirichlet: bool
    data: Field | None
    """None stands for the outward flux of the exact solution."""


def first_mesh(experiment: Experiment) -> Triangulation:
    domain, origin = experiment.domain.strip(), experiment.origin("domain")
    if (name := plain_name(domain).replace("-", "_")) in DOMAINS:
        return built_in_domain(name)
    folder = experiment.file.parent if experiment.file else Path()
    path = folder / domain
    if not path.is_file():
        raise origin.error(
            f"'{domain}' is no built-in domain, and there is no file {path}; "
            + suggestion(domain, DOMAINS)
        )
    from ilgpipe.mesh.formats.reading import read_mesh

    try:
        return read_mesh(path, used=experiment.boundary)
    except InputError as error:
        raise origin.error(str(error)) from None


class Problem:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.degree = experiment.degree
        self.mesh = first_mesh(experiment)
        self.exact = None
        if experiment.exact is not None:
            size = float(np.ptp(self.mesh.points, axis=0).max())
            self.exact = ExactSolution(
                experiment.exact, experiment.origin("exact"), size, self.mesh.dimension
            )
        # Each list has one entry for each part of the mesh.
        self.materials = [Material(*self._by_region("mu", part)) for part in self._region_parts]
        self.sources = [
            self._field(*self._by_region("source", part))
            for part in self._region_parts
            if not self.exact
        ]
        self.conditions = self._conditions()
        self.is_dirichlet = np.array([condition.is_dirichlet for condition in self.conditions])
        self._check_anchored()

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
    def constant_source(self) -> float | None:
        """g, if it is the same number everywhere."""
        values = {source.constant for source in self.sources}
        return values.pop() if len(values) == 1 else None

    def law(self, regions: Array) -> Material | Mixture:
        """The law on the elements that lie in these parts."""
        return self.materials[0] if len(self.materials) == 1 else Mixture(self.materials, regions)

    def data(self, at: Array, regions: Array) -> tuple[Array, list[Array]]:
        """g, and the components of ∇u* if known. `at` is (axes, elements, ...)."""
        if self.exact is None:
            if len(self.sources) == 1:
                return self.sources[0](*at), []
            g = np.empty(at.shape[1:])
            for part, source in enumerate(self.sources):
                inside = regions == part
                g[inside] = source(*(x[inside] for x in at))
            return g, []
        *gradient, t, laplacian, along_gradient = self.exact.source_terms(*at)
        law = self.law(regions)
        with np.errstate(all="ignore"):
            g = -2 * law.dmu(t) * along_gradient - law.mu(t) * laplacian
        return self.exact.checked(g, at, "the source that it gives"), gradient

    def exact_flux(self, at: Array, regions: Array) -> Array:
        """A(∇u*), with its components first."""
        assert self.exact
        *gradient, t, _, _ = self.exact.source_terms(*at)
        return self.law(regions).mu(t) * np.array(gradient)

    def boundary_data(self, at: Array, facets: Array, mesh: Triangulation | None = None) -> Array:
        """u_D or g_N at a row of points for each of these boundary facets.

        They are those of the first mesh, unless another is given.
        """
        mesh, values = mesh or self.mesh, np.empty(at.shape[1:])
        for part in distinct(mesh.boundary_parts[facets]):
            rows = mesh.boundary_parts[facets] == part
            own = at.compress(rows, axis=1)
            if given := self.conditions[part].data:
                values[rows] = given(*own)
                continue
            corners = mesh.corners(mesh.boundary[facets[rows]])
            flux = self.exact_flux(own, mesh.boundary_regions()[facets[rows]])
            values[rows] = (flux * normals(corners)[..., None]).sum(axis=0) / sizes(corners)[
                :, None
            ]
        return values

    def _field(self, formula: Formula, origin: Origin) -> Field:
        return Field(formula, origin, self.mesh.dimension)

    @cached_property
    def _region_parts(self) -> range:
        self._check_names("regions", "region", self.mesh.names.regions)
        return range(self.mesh.regions.max() + 1)

    def _by_region(self, key: str, part: int) -> tuple[Formula, Origin]:
        """The formula for `key` in one part of the domain, and where it was given."""
        experiment = self.experiment
        given = [
            name for name, region in experiment.regions.items() if getattr(region, key) is not None
        ]
        if name := self._covering("regions", given, self.mesh.names.regions, part):
            return getattr(experiment.regions[name], key), experiment.origin(
                f"regions.{name}.{key}"
            )
        if getattr(experiment, key) is None:
            raise experiment.origin(key).error(
                "required, since 'regions' does not give it everywhere"
            )
        return getattr(experiment, key), experiment.origin(key)

    def _conditions(self) -> list[BoundaryCondition]:
        experiment, names = self.experiment, self.mesh.names
        for name in sorted(experiment.boundary.keys() & names.not_boundaries.keys()):
            raise experiment.origin(f"boundary.{name}").error(
                f"{names.not_boundaries[name]}. "
                f"Boundary names: {', '.join(names.boundaries) or 'none'}"
            )
        self._check_names("boundary", "boundary", names.boundaries)
        default = BoundaryCondition(
            True, self.exact or self._field("0", experiment.origin("boundary"))
        )
        conditions = []
        for part in range(self.mesh.boundary_parts.max() + 1):
            given = self._covering("boundary", list(experiment.boundary), names.boundaries, part)
            conditions.append(self._named_condition(given) if given else default)
        return conditions

    def _named_condition(self, name: str) -> BoundaryCondition:
        given = self.experiment.boundary[name]
        kind = "dirichlet" if given.dirichlet is not None else "neumann"
        formula, origin = getattr(given, kind), self.experiment.origin(f"boundary.{name}.{kind}")
        if formula != FROM_EXACT:
            return BoundaryCondition(kind == "dirichlet", self._field(formula, origin))
        if self.exact is None:
            raise origin.error("refers to the exact solution, but the experiment has no 'exact'")
        return BoundaryCondition(kind == "dirichlet", self.exact if kind == "dirichlet" else None)

    def _check_names(self, section: str, kind: str, known: Mapping[str, frozenset[int]]) -> None:
        for name in getattr(self.experiment, section):
            if name not in known:
                cause = f"the mesh has no {kind} of this name; {suggestion(name, known)}"
                raise self.experiment.origin(f"{section}.{name}").error(
                    with_notes(cause, self.mesh.names.notes)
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

    def _check_anchored(self) -> None:
        """Without a Dirichlet part, u is determined only up to a constant."""
        if self.is_dirichlet.all():
            return
        from ilgpipe.mesh.checks import unanchored_point

        point = unanchored_point(self.mesh, self.is_dirichlet[self.mesh.boundary_parts])
        if point is not None:
            what = (
                f"the piece of the mesh at {place(point)}"
                if self.is_dirichlet.any()
                else "the problem"
            )
            raise self.experiment.origin("boundary").error(
                f"{what} has no Dirichlet part, so its solution is not unique"
            )
