"""Makes an iteration from its name and the parameters that the experiment gives it."""

import dataclasses
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from ilgpipe.errors import suggestion
from ilgpipe.experiment.validation import Number, explained
from ilgpipe.method.iterations import ITERATIONS, Iteration, Newton, Zarantonello
from ilgpipe.problem.problem import Problem


def make_iteration(problem: Problem, name: str) -> Iteration:
    """Return the iteration of this registered name, with the experiment's parameters."""
    experiment = problem.experiment
    for other in experiment.parameters:
        if other in ITERATIONS.reserved:
            raise experiment.origin(f"parameters.{other}").error(
                "'parameters' is for plugins; a built-in iteration has a section of its own"
            )
    if name == "zarantonello":
        return Zarantonello(experiment.zarantonello.delta or _default_delta(problem))
    if name == "newton":
        return Newton(**dict(experiment.newton))
    return ITERATIONS[name](**_parameters(problem, name))


def _default_delta(problem: Problem) -> float:
    """Return Zarantonello's δ. 2/(m + M) gives the best contraction that m and M promise."""
    if problem.bounds.hold:
        return 2 / (problem.bounds.m + problem.bounds.M)
    return 1 / max(material.at_rest for material in problem.materials)


def _parameters(problem: Problem, name: str) -> dict[str, Any]:
    """Return a plugin iteration's `parameters`, checked against its dataclass fields."""
    experiment, kind = problem.experiment, ITERATIONS[name]
    given = experiment.parameters.get(name, {})
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init}
    # An entry for a plugin that is not loaded is harmless, unless it may be meant for this one.
    for stray in experiment.parameters.keys() - ITERATIONS.keys():
        if fields and not given:
            raise experiment.origin(f"parameters.{stray}").error(
                f"no such iteration is loaded; {suggestion(stray, ITERATIONS)}"
            )
    for key, field in fields.items():
        if key not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise experiment.origin(f"parameters.{name}.{key}").error("this key is required")
    values = {}
    for key, value in given.items():
        origin = experiment.origin(f"parameters.{name}.{key}")
        if key not in fields:
            raise origin.error(f"unknown key; {suggestion(key, fields)}")
        hint = get_type_hints(kind, include_extras=True)[key]
        with explained(*origin):
            values[key] = TypeAdapter(Number if hint is float else hint).validate_python(value)
    return values
