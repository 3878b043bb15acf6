"""The request for a run, and the fingerprint of all that its results depend on."""

import functools
import inspect
import json
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.schema import Experiment
from ilgpipe.fem.engines.choice import ENGINES, SKFEM_DEGREES, resolve_engine
from ilgpipe.files import digest_of, json_digest
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.problem.problem import promises_plain_equation

# These keys change no level. The mesh counts by its content, and not by the key `domain`, and
# definitions are written out where they are used.
WITHOUT_EFFECT = ("title", "title_math", "domain", "define", "sweep", "outputs", "fields")
# These keys decide only after which level a run ends.
ENDING_KEYS = ("max_elements", "tolerance", "relative_tolerance")


class Request:
    """An experiment with an iteration, an estimator and an engine.

    It is cheap to make, since it evaluates no formula. The workflow plans its jobs with it.
    """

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
        """True if the estimator gives an enclosure of the energy."""
        return ESTIMATORS[self.estimator_name].certifies

    @property
    def may_end_early(self) -> bool:
        """True if a tolerance may end the run before `max_elements`."""
        return bool(
            self.adaptivity.tolerance or (self.certifies and self.adaptivity.relative_tolerance)
        )

    @property
    def is_mild(self) -> bool:
        """True if the law is known to be mild. Only a `Job` can know that."""
        return False

    @property
    def has_lowest_order_flux(self) -> bool:
        """True if the guaranteed estimator is known to take the cheap flux of order 0."""
        return False

    @property
    def is_plain(self) -> bool:
        """True if the equation is known to have no lower-order term and no μ that varies."""
        return promises_plain_equation(self.experiment)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of all that a level depends on, which is neither the title nor the run's end."""
        keys, parameters = _mathematics(self.experiment.resolved(), self.iteration_name)
        if "<callable" in json.dumps(keys):
            return uuid.uuid4().hex  # Nobody can tell whether a callable has changed.
        plugin = _plugin_source(ITERATIONS[self.iteration_name])
        # Past degree 1 the first version had one engine, and either continues its runs.
        engine = self.engine if self.experiment.degree == 1 else "skfem"
        names = [self.iteration_name, self.estimator_name, engine]
        return json_digest([keys, parameters, self.mesh.digest, names, plugin])

    @functools.cached_property
    def extras(self) -> dict[str, Any]:
        """The keys for what the run writes beside its levels."""
        return extras(self.experiment.resolved())

    @property
    def key_digests(self) -> dict[str, str]:
        """A digest of each key that the run depends on."""
        return key_digests(self.experiment, self.mesh, self.iteration_name)


def extras(resolved: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys for what a run writes beside its levels, on which no level depends."""
    return {key: resolved[key] for key in ("outputs", "fields") if key in resolved}


def key_digests(experiment: Experiment, mesh: Triangulation, iteration: str) -> dict[str, str]:
    """Return a digest of each key that a run depends on, to tell later which has changed."""
    resolved = experiment.resolved()
    keys, parameters = _mathematics(resolved, iteration)
    keys |= {"domain": mesh.digest, iteration: parameters, "adaptivity": resolved["adaptivity"]}
    keys |= extras(resolved)
    return {key: json_digest(value)[:8] for key, value in keys.items()}


def _mathematics(resolved: dict[str, Any], iteration: str) -> tuple[dict[str, Any], Any]:
    """Return the keys that every iteration depends on, and this iteration's own parameters."""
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
    """Replace a table by the digest of its numbers, so that its file may move."""
    if not isinstance(mu := keys["mu"], dict):
        return keys
    return keys | {"mu": [mu[key] for key in ("digest", "gradient_scale", "flux_scale")]}


def _plugin_source(kind: type) -> str:
    if kind.__module__.startswith("ilgpipe."):
        return ""
    try:
        return digest_of([Path(inspect.getfile(kind))])
    except (OSError, TypeError):  # The class was defined in a notebook.
        return uuid.uuid4().hex
