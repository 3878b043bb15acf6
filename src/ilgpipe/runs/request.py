"""What is asked of a run, and what its results depend on. It is cheap: no formula is looked at."""

import functools
import inspect
import json
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.parsing import SPACE_VARIABLES
from ilgpipe.fem.engines.choice import ENGINES, SKFEM_DEGREES, resolve_engine
from ilgpipe.files import digest_of, json_digest
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.iterations import ITERATIONS

# The mesh counts by its content, and definitions are written out where they are used.
WITHOUT_EFFECT = ("title", "title_math", "domain", "define", "sweep", "outputs", "fields")
ENDING_KEYS = ("max_elements", "tolerance", "relative_tolerance")


class Request:
    def __init__(
        self,
        experiment: Experiment,
        mesh: Triangulation,
        iteration: str,
        estimator: str,
        engine: str = "auto",
    ) -> None:
        if engine not in ENGINES:
            raise InputError(f"unknown engine '{engine}'; {suggestion(engine, ENGINES)}")
        self.experiment, self.mesh = experiment, mesh
        self.iteration_name = ITERATIONS.resolve(iteration)
        self.estimator_name = ESTIMATORS.resolve(estimator)
        self.engine = resolve_engine(engine)
        if self.engine == "skfem" and experiment.degree > (most := SKFEM_DEGREES[mesh.dimension]):
            raise experiment.origin("degree").error(
                f"scikit-fem has no {mesh.words.cells} past degree {most}; use the engine 'auto'"
            )
        ending = {"max_elements": experiment.max_elements}
        self.adaptivity = Adaptivity(**vars(experiment.adaptivity) | ending)

    @property
    def certifies(self) -> bool:
        return ESTIMATORS[self.estimator_name].certifies

    @property
    def may_end_early(self) -> bool:
        return bool(
            self.adaptivity.tolerance or (self.certifies and self.adaptivity.relative_tolerance)
        )

    @property
    def is_mild(self) -> bool:
        """Whether the law is known to be."""
        return False

    @property
    def has_lowest_order_flux(self) -> bool:
        """Whether the guaranteed estimator is known to take it."""
        return False

    @property
    def has_further_terms(self) -> bool:
        """Whether it may have Robin data, a reaction or a μ that depends on the position."""
        keys = json.dumps([self.experiment.resolved()[key] for key in ("mu", "regions")])
        robin = any(each.robin for each in self.experiment.boundary.values())
        words = set(re.findall(r"\w+", keys))
        return bool(robin or self.experiment.reaction or words & {"reaction", *SPACE_VARIABLES})

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of all that a level depends on. Not of the title, nor of where the run is to end."""
        keys, parameters = _mathematics(self.experiment.resolved(), self.iteration_name)
        if "<callable" in json.dumps(keys):
            return uuid.uuid4().hex  # nobody can tell whether a callable has changed
        plugin = _plugin_source(ITERATIONS[self.iteration_name])
        # Past degree 1 the first version had one engine, and either continues its runs.
        engine = self.engine if self.experiment.degree == 1 else "skfem"
        names = [self.iteration_name, self.estimator_name, engine]
        return json_digest([keys, parameters, self.mesh.digest, names, plugin])

    @functools.cached_property
    def extras(self) -> dict[str, Any]:
        return extras(self.experiment.resolved())

    @property
    def key_digests(self) -> dict[str, str]:
        return key_digests(self.experiment, self.mesh, self.iteration_name)


def extras(resolved: Mapping[str, Any]) -> dict[str, Any]:
    """What a run writes beside its levels, which do not depend on it."""
    return {key: resolved[key] for key in ("outputs", "fields") if key in resolved}


def key_digests(experiment: Experiment, mesh: Triangulation, iteration: str) -> dict[str, str]:
    """Of each key that a run depends on, to tell later which has changed."""
    resolved = experiment.resolved()
    keys, parameters = _mathematics(resolved, iteration)
    keys |= {"domain": mesh.digest, iteration: parameters, "adaptivity": resolved["adaptivity"]}
    keys |= extras(resolved)
    return {key: json_digest(value)[:8] for key, value in keys.items()}


def _mathematics(resolved: dict[str, Any], iteration: str) -> tuple[dict[str, Any], Any]:
    """The keys that every iteration depends on, and this iteration's own."""
    keys = {key: value for key, value in resolved.items() if key not in WITHOUT_EFFECT}
    keys["adaptivity"] = {k: v for k, v in keys["adaptivity"].items() if k not in ENDING_KEYS}
    keys = _by_content(keys) | {
        "regions": {name: _by_content(region) for name, region in keys["regions"].items()}
    }
    sections = keys.pop("parameters") | {
        name: keys.pop(name) for name in ("zarantonello", "newton")
    }
    return keys, sections.get(iteration)


def _by_content(keys: dict[str, Any]) -> dict[str, Any]:
    """A table counts by its numbers, not by where they stand."""
    if not isinstance(mu := keys["mu"], dict):
        return keys
    return keys | {"mu": [mu[key] for key in ("digest", "gradient_scale", "flux_scale")]}


def _plugin_source(kind: type) -> str:
    if kind.__module__.startswith("ilgpipe."):
        return ""
    try:
        return digest_of([Path(inspect.getfile(kind))])
    except (OSError, TypeError):  # defined in a notebook
        return uuid.uuid4().hex
