"""The report of `ilgpipe check`: the problem as it was understood, and what theory says."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.experiment.entries import TableEntry
from ilgpipe.experiment.schema import Experiment
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.method.space import identity
from ilgpipe.problem.iteration_parameters import make_iteration
from ilgpipe.problem.laws import table_in
from ilgpipe.problem.notes import notes
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.sweep_points import Points
from ilgpipe.problem.terms import LOWER_ORDER_TERMS, Term
from ilgpipe.runs import cost
from ilgpipe.runs.job import Job


def describe(experiment: Experiment) -> str:
    """Check an experiment by evaluating all its data once, and return its description."""
    points = Points(experiment)
    points.check()
    problem = Problem(experiment)
    if experiment.sweep:
        points.first_valid_problem()
    job = Job(problem, None, None)
    cost.check_size(job)
    space = job.space(problem.mesh)
    u = _of_the_solutions_size(space)
    mesh, names = problem.mesh, problem.mesh.names
    kind, data = (
        ("exact", experiment.exact) if problem.equation.exact else ("source", experiment.source)
    )
    lines = [
        ("title", experiment.title or "-"),
        *_labelled("define", (f"{name} = {text}" for name, text in experiment.define.items())),
        *_labelled("sweep", _sweep(points)),
        ("domain", f"{experiment.domain}, {mesh.words.size} {mesh.sizes().sum():.6g}"),
        ("mesh", f"{mesh.elements} {mesh.words.cells}, {mesh.vertices} vertices"),
        ("degree", f"{problem.degree}, {space.dofs} unknowns"),
        ("mu", f"the table {mu.table}" if isinstance(mu := experiment.mu, TableEntry) else mu),
        (kind, data or "by region"),
        *_cell_terms(experiment),
        *_labelled("boundary", _boundaries(problem)),
        *_labelled("regions", _regions(problem)),
        *_labelled("tables", dict.fromkeys(_tables(problem))),
        *_labelled("curves", _curves(experiment)),
        *_labelled("outputs", _outputs(experiment)),
        *_labelled(f"inner {mesh.words.piece}s", sorted(names.interior_lines)),
        ("adaptivity", ", ".join(f"{key} {value}" for key, value in vars(job.adaptivity).items())),
        ("memory", f"up to {cost.memory_bytes(job) / 1e9:.2g} GB for each run"),
        ("bounds", f"m = {problem.bounds.m:.6g}, M = {problem.bounds.M:.6g}"),
        ("default", f"{job.iteration_name}, since {job.choice}"),
        *_labelled("theory", _theory(problem)),
        ("error bound", _error_bound(space, u)),
        *_labelled("note", _notes(problem, space.discrete.dirichlet.jumps(u))),
    ]
    return "\n".join(f"{label:<11} {text}" for label, text in lines)


def _labelled(label: str, texts: Iterable[str]) -> list[tuple[str, str]]:
    return [(label if index == 0 else "", text) for index, text in enumerate(texts)]


def _cell_terms(experiment: Experiment) -> Iterator[tuple[str, str]]:
    for kind in LOWER_ORDER_TERMS:
        if not kind.role.on_facets and (formula := getattr(experiment, kind.key)):
            yield kind.key, str(formula)


def _sweep(points: Points) -> Iterator[str]:
    for key, values in points.base.sweep.items():
        shown = values if len(values) <= 12 else [*values[:8], "...", values[-1]]
        yield f"{key}: {', '.join(shown)}"
    if points.base.sweep:
        yield f"{len(points.values)} points, each with allowed values"
    yield from points.notes()


def _groups(
    names: Mapping[str, frozenset[int]], parts: Array
) -> Iterator[tuple[str, int, frozenset[int]]]:
    """Yield each named set of parts with all its names and its size, and then the unnamed rest."""
    spellings: dict[frozenset[int], list[str]] = {}
    for name, members in names.items():
        spellings.setdefault(members, []).append(name)
    if rest := frozenset(parts.tolist()).difference(*spellings):
        spellings[rest] = ["(unnamed)"]
    for members, words in spellings.items():
        yield " = ".join(words), int(np.isin(parts, list(members)).sum()), members


def _boundaries(problem: Problem) -> Iterator[str]:
    for name, count, parts in _groups(problem.mesh.names.boundaries, problem.mesh.boundary_parts):
        conditions = {_condition(problem, part) for part in parts}
        yield f"{name} ({count} {problem.mesh.words.facet}s): {'; '.join(sorted(conditions))}"


def _condition(problem: Problem, part: int) -> str:
    condition, exact = problem.conditions[part], problem.equation.exact
    given = None if exact and condition.data is exact.solution else condition.data
    key = "dirichlet" if condition.is_dirichlet else "ambient" if condition.robin else "neumann"
    terms = _formulas(problem.equation.lower_order_on(facets=True), part)
    return ", ".join([*terms, f"{key} {given.formula if given else 'exact'}"])


def _formulas(terms: Iterable[Term], part: int) -> list[str]:
    """Return the key and the formula of each of these terms that has one on a part."""
    return [f"{term.key} {field.formula}" for term in terms if (field := term.datum.fields[part])]


def _tables(problem: Problem) -> Iterator[str]:
    for material in problem.materials:
        if table := table_in(material):
            gradient, flux = (f" ({heading})" * bool(heading) for heading in table.headings)
            yield (
                f"{material.origin.key}: {len(table.gradients) - 1} rows of {table.name}, with the "
                f"gradient{gradient} up to {table.gradients[-1]:.6g} and the flux{flux} up to "
                f"{table.fluxes[-1]:.6g}; m = {material.bounds.m:.6g}, M = {material.bounds.M:.6g}"
            )


def _curves(experiment: Experiment) -> Iterator[str]:
    for name, entry in experiment.parts:
        if entry.curve:
            yield f"{name}: {entry.curve} = 0"


def _outputs(experiment: Experiment) -> Iterator[str]:
    for name, keys in experiment.resolved().get("outputs", {}).items():
        yield f"{name}: {', '.join(f'{key} {value}' for key, value in keys.items())}"


def _regions(problem: Problem) -> Iterator[str]:
    if not problem.mesh.names.regions:
        return
    # The source of an exact solution has no formula of its own in a region.
    given = problem.equation.lower_order_terms if problem.equation.exact else problem.equation.terms
    terms = [term for term in given if not term.role.on_facets]
    for name, count, parts in _groups(problem.mesh.names.regions, problem.mesh.regions):
        data = {
            ", ".join([f"mu {problem.materials[part].formula}", *_formulas(terms, part)])
            for part in parts
        }
        yield f"{name} ({count} {problem.mesh.words.cells}): {'; '.join(sorted(data))}"


def _theory(problem: Problem) -> Iterator[str]:
    for name in ITERATIONS:
        try:
            iteration = make_iteration(problem, name)
        except InputError:
            if name in ITERATIONS.reserved or name in problem.experiment.parameters:
                raise
            yield f"{name}: needs an entry under 'parameters'"
            continue
        verdict = "not covered: the proofs need 0 < m ≤ M < ∞"
        yield f"{name}: {iteration.guarantee(problem.bounds) if problem.bounds.hold else verdict}"


def _of_the_solutions_size(space: FiniteElementSpace) -> Array:
    """Return a function of about the solution's size, which tells what is rounding in u_D."""
    u = space.initial_guess(None)
    w = space.solve(identity, u, -space.residual(0 * u), 0.0)
    if flux := space.norm(w) / np.sqrt(space.element_sizes().sum()):
        sizes = space.element_law().gradient_size(np.full(space.elements, flux))
        u += w * (sizes.min() / flux)
    return u


def _error_bound(space: FiniteElementSpace, u: Array) -> str:
    if doubts := space.energy_bound.doubts(u):
        return f"the guaranteed estimator gives no guarantee: {'; '.join(doubts)}"
    return "the assumptions of the guaranteed estimator hold"


def _notes(problem: Problem, jumps: bool) -> Iterator[str]:
    yield from notes(problem)
    yield "An iteration that is not covered still runs, and often converges."
    if problem.bounds.m < 0:
        yield "The flux falls for some gradients (m < 0), so there may be no solution, or several."
    if jumps:
        yield "The Dirichlet data jump: the energy is infinite, and the estimate will not fall."
    if jump := problem.equation.jump_of_exact:
        yield f"Warning: {jump}."
    exact = problem.equation.exact
    if exact and any(c.data not in (None, exact.solution) for c in problem.conditions):
        yield "The error is measured against 'exact', so the boundary data must agree with it."
