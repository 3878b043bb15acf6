"""From an experiment and two names to the objects that the loop takes."""

import dataclasses
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.validation import Number, explained
from ilgpipe.limits import raise_if_denied
from ilgpipe.method.iterations import ITERATIONS, Iteration, Newton, Zarantonello
from ilgpipe.problem.conditioning import ill_conditioned
from ilgpipe.problem.laws import AnyMaterial
from ilgpipe.problem.problem import Problem

# The largest factors on the error in a step with which Kačanov's iteration is the default.
SLOWEST_KACANOV, SLOWEST_RISING_KACANOV = 0.85, 0.7


def load_plugins(plugins: Iterable[str | os.PathLike[str]]) -> None:
    """Import Python files, or modules by name, that register iterations."""
    for plugin in map(str, plugins):
        try:
            if not plugin.endswith(".py"):
                importlib.import_module(plugin)
                continue
            name = f"ilgpipe_plugin_{Path(plugin).stem}"
            spec = importlib.util.spec_from_file_location(name, plugin)
            assert spec and spec.loader
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        except Exception as error:
            raise_if_denied(error)
            raise InputError(f"plugin {plugin}: {type(error).__name__}: {error}") from error


def check_adaptivity(problem: Problem) -> None:
    if problem.experiment.adaptivity.constants == "theorem" and not problem.bounds.hold:
        raise problem.experiment.origin("adaptivity.constants").error(
            f"the theorem's factors need 0 < m ≤ M < ∞, but m = {problem.bounds.m:.6g} "
            f"and M = {problem.bounds.M:.6g}; use 'unit'"
        )


def safe_iteration(problem: Problem) -> str:
    """Newton's matrix is indefinite where the flux falls."""
    return "newton" if problem.bounds.m >= 0 else "damped_kacanov"


def default_iteration(problem: Problem) -> tuple[str, str]:
    """Its name, and why."""
    if all(map(_suits_kacanov, problem.materials)):
        return "kacanov", "it suits this μ"
    return safe_iteration(problem), "Kačanov's may be slow or fail for this μ"


def _suits_kacanov(material: AnyMaterial) -> bool:
    least, most = material.elasticities
    bounds = material.bounds
    if bounds.decreasing:
        # Without convexity nothing is quick, and its steps at least lower the energy.
        return (least >= -SLOWEST_KACANOV or bounds.m < 0) and not material.is_singular
    return bounds.mild and max(-least, most) <= SLOWEST_RISING_KACANOV


def advice(problem: Problem, failed: str) -> str:
    """What to try after this iteration has failed."""
    each = [material.bounds for material in problem.materials]
    contrast = max(b.m for b in each) / min(b.M for b in each)
    if cause := ill_conditioned(problem, contrast, problem.bounds.M):
        return f"The likely cause: {cause}"
    safe = safe_iteration(problem)
    other = safe if failed != safe else "damped_kacanov" if safe == "newton" else "newton"
    if not problem.is_coercive:
        return f"The flux is bounded or falls, so there may be no solution; else try '{other}'"
    if failed == safe:
        return f"Try the iteration '{other}'"
    return f"The iteration '{safe}' is safe for this μ (--iteration {safe})"


def make_iteration(problem: Problem, name: str) -> Iteration:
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
    """2/(m + M) gives the best contraction that m and M alone can promise."""
    if problem.bounds.hold:
        return 2 / (problem.bounds.m + problem.bounds.M)
    return 1 / max(material.at_rest for material in problem.materials)


def _parameters(problem: Problem, name: str) -> dict[str, Any]:
    """The experiment's `parameters` for an iteration, checked against its dataclass fields."""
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
