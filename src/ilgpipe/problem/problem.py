"""The problem that an experiment poses: its keys, bound to the parts of its first mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ilgpipe.errors import Origin
from ilgpipe.experiment.entries import FROM_EXACT, Region, TableEntry
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.fields import ExactSolution, Field, Formula
from ilgpipe.expressions.parsing import SPACE_VARIABLES, parse
from ilgpipe.materials.varying import varies
from ilgpipe.method.space import Bounds
from ilgpipe.oscillation.datum import Datum
from ilgpipe.problem.data import DIRICHLET, BoundaryCondition, BoundaryDatum, PartwiseDatum
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.problem.domain import first_mesh, members
from ilgpipe.problem.equation import Equation
from ilgpipe.problem.functionals import functionals
from ilgpipe.problem.laws import AnyMaterial, material_of
from ilgpipe.problem.manufactured import Manufactured, ManufacturedSource
from ilgpipe.problem.terms import LOWER_ORDER_TERMS, Neumann, Source, Term


class Problem:
    """An experiment with its first mesh, its equation and its outputs.

    The cells and the boundary of the mesh are divided into numbered parts. This class finds out
    which entry of the experiment holds on each part.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.degree = experiment, experiment.degree
        self.mesh = mesh = first_mesh(experiment)
        self._solution = None
        if experiment.exact is not None:
            origin = experiment.origin("exact")
            self._solution = ExactSolution(experiment.exact, origin, mesh.extent, mesh.dimension)
        for name in experiment.regions:
            members(mesh, experiment, "regions", name, f"regions.{name}")
        self._regions = range(mesh.regions.max() + 1)
        self._boundary_names = self._name_of_each_boundary_part()
        self.conditions = self._conditions()
        """The condition on each part of the boundary."""
        self.equation = self._equation()
        self.functionals = functionals(experiment, mesh)
        """The experiment's outputs by name."""

    @property
    def materials(self) -> Sequence[AnyMaterial]:
        """The material of each region."""
        return self.equation.diffusion.materials

    @property
    def bounds(self) -> Bounds:
        """The bounds m and M over all materials."""
        return self.equation.diffusion.bounds

    def _equation(self) -> Equation:
        experiment, mesh = self.experiment, self.mesh
        materials = [
            material_of(*self._in_region("mu", k), experiment, mesh, k) for k in self._regions
        ]
        diffusion = Diffusion(materials, mesh)
        lower_order = list(filter(None, map(self._lower_order_term, LOWER_ORDER_TERMS)))

        source: Datum
        exact = None
        if self._solution:
            exact = Manufactured(self._solution, mesh, diffusion, lower_order)
            source = ManufacturedSource(exact)
        else:
            fields = [self._field(*self._in_region(Source.key, k)) for k in self._regions]
            source = PartwiseDatum(Source.role, mesh, fields, may_be_negative=True)
        neumann, dirichlet = (
            BoundaryDatum(role, mesh, self.conditions, exact, law_varies=diffusion.varies)
            for role in (Neumann.role, DIRICHLET)
        )
        return Equation(
            mesh=mesh,
            diffusion=diffusion,
            terms=(Source(source), Neumann(neumann), *lower_order),
            dirichlet=dirichlet,
            is_dirichlet=np.array([condition.is_dirichlet for condition in self.conditions]),
            boundary_origin=experiment.origin("boundary"),
            exact=exact,
        )

    def _lower_order_term(self, kind: type[Term]) -> Term | None:
        """Return the term of this kind, or None if its datum is 0 everywhere."""
        if kind.role.on_facets:
            self._check_beside_a_flux(kind.key)
            fields = [self._on_boundary(name, kind.key) for name in self._boundary_names]
        else:
            fields = [self._field(*self._in_region(kind.key, k, "0")) for k in self._regions]
        datum = PartwiseDatum(kind.role, self.mesh, fields, may_be_negative=False)
        return kind(datum) if datum.support.any() else None

    def _check_beside_a_flux(self, key: str) -> None:
        """Refuse a term on a Dirichlet part of the boundary, where it would have no effect."""
        for name, entry in self.experiment.boundary.items():
            if getattr(entry, key) is not None and entry.kinds in ([], ["dirichlet"]):
                raise self.experiment.origin(f"boundary.{name}.{key}").error(
                    "has no effect where u is given; write 'neumann' or 'robin' beside it"
                )

    def _field(self, formula: Formula, origin: Origin) -> Field:
        return Field(formula, origin, self.mesh.dimension)

    def _in_region(self, key: str, part: int, default: str | None = None) -> tuple[Any, Origin]:
        """Return the value of `key` in one part of the domain, and where it was given."""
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

    def _on_boundary(self, name: str | None, key: str) -> Field | None:
        """Return the formula of `key` in an entry of `boundary`, unless it is missing or 0."""
        if name is None or (formula := getattr(self.experiment.boundary[name], key)) is None:
            return None
        field = self._field(formula, self.experiment.origin(f"boundary.{name}.{key}"))
        return None if field.constant == 0 else field

    def _name_of_each_boundary_part(self) -> list[str | None]:
        """Return the entry of `boundary` that gives each part its condition, if any does."""
        experiment, mesh = self.experiment, self.mesh
        named = [name for name, entry in experiment.boundary.items() if entry.kinds]
        for name in named:
            members(mesh, experiment, "boundary", name, f"boundary.{name}")
        parts = range(mesh.boundary_parts.max() + 1)
        return [self._covering("boundary", named, mesh.names.boundaries, part) for part in parts]

    def _conditions(self) -> list[BoundaryCondition]:
        zero = self._field("0", self.experiment.origin("boundary"))
        default = BoundaryCondition(True, self._solution or zero)
        entries = self.experiment.boundary
        given = {name: self._named_condition(name) for name in entries if entries[name].kinds}
        return [default if name is None else given[name] for name in self._boundary_names]

    def _named_condition(self, name: str) -> BoundaryCondition:
        given, robin = self.experiment.boundary[name], self._on_boundary(name, "robin")
        key = "ambient" if given.robin is not None else given.kinds[0]
        formula, is_dirichlet = getattr(given, key) or "0", key == "dirichlet"
        origin = self.experiment.origin(f"boundary.{name}.{key}")
        if formula != FROM_EXACT:
            if key == "ambient" and not robin:  # With h = 0 the ambient value has no effect.
                formula = "0"
            return BoundaryCondition(is_dirichlet, self._field(formula, origin), robin)
        if self._solution is None:
            raise origin.error("refers to the exact solution, but the experiment has no 'exact'")
        return BoundaryCondition(is_dirichlet, self._solution if is_dirichlet else None, robin)

    def _covering(
        self, section: str, given: list[str], known: Mapping[str, frozenset[int]], part: int
    ) -> str | None:
        """Return the one given name that covers a part, or None. Refuse two such names."""
        names = [name for name in given if part in known[name]]
        if len(names) > 1:
            raise self.experiment.origin(f"{section}.{names[1]}").error(
                f"overlaps '{names[0]}', so it is unclear which of the two holds there"
            )
        return names[0] if names else None


def promises_plain_equation(experiment: Experiment) -> bool:
    """Return whether the keys alone show that `Equation.is_plain` will hold.

    The workflow asks this when it plans jobs, for which building each problem would be too slow.
    """
    holders: list[Experiment | Region] = [experiment, *experiment.regions.values()]
    for kind in LOWER_ORDER_TERMS:
        entries = experiment.boundary.values() if kind.role.on_facets else holders
        if any(getattr(entry, kind.key) for entry in entries):
            return False
    formulas: list[Formula] = []
    for holder in holders:
        if isinstance(holder.mu, TableEntry):
            formulas += [holder.mu.gradient_scale, holder.mu.flux_scale]
        elif holder.mu is not None:
            formulas.append(holder.mu)
    return not any(callable(f) or varies(parse(f, ("t", *SPACE_VARIABLES))) for f in formulas)
