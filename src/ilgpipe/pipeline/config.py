"""The workflow's config. config/README.md describes each key."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ilgpipe.errors import InputError, Origin
from ilgpipe.experiment.validation import Count, Section, as_list, explained, one_of
from ilgpipe.experiment.yaml_file import read_yaml
from ilgpipe.fem.engines.choice import ENGINES
from ilgpipe.report.settings import FigureSettings
from ilgpipe.runs.store.run_store import MESH_CHOICES


def _folder(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike):
        raise InputError("expected the path of a folder")
    path = Path(os.path.expanduser(str(value).strip()))  # noqa: PTH111 (it never raises)
    if re.search(r"[{}<>\\\n]|^-", str(path)):
        raise InputError(f"'{value}': the path cannot hold {{ }} < > or \\, or start with -")
    return str(path)


Names = Annotated[list[str], as_list]
Plugins = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class Resources(Section):
    """The `resources` section of the config, which limits what a job may ask for."""

    max_threads: Count = 2


class Config(Section):
    """The validated config of the workflow, with its defaults."""

    experiments: Names = Field(default=["smooth", "nonsmooth", "increasing"])
    iterations: Names = Field(default=["zarantonello", "kacanov", "newton"])
    estimators: Names = Field(default=["linear", "nonlinear"])
    results: Annotated[str, BeforeValidator(_folder)] = "results"
    on_failure: Annotated[str, one_of("continue", "error")] = "continue"
    meshes: Annotated[str, one_of(*MESH_CHOICES)] = "all"
    max_elements: Count | None = None
    engine: Annotated[str, one_of(*ENGINES)] = "auto"
    plugins: Plugins = Field(default_factory=list)
    figures: FigureSettings = Field(default_factory=FigureSettings)
    resources: Resources = Field(default_factory=Resources)


class Sources:
    """The layers from which the config is merged, in order of rising priority.

    The config files come first. The overrides come last, and are given on the command line or by a
    Snakemake module's `config:`.
    """

    def __init__(
        self, files: Sequence[Path], overrides: Mapping[str, Any], name: str = "--config"
    ) -> None:
        # The files are read again here, because Snakemake does not refuse a repeated key.
        self._layers = [(str(file), read_yaml(file)) for file in files]
        self._layers.append((name, dict(overrides)))

    def validated(self) -> Config:
        """Merge the layers and return the config. An error names the first invalid layer."""
        merged: dict[str, Any] = {}
        config = Config()
        for source, layer in self._layers:
            for key, value in layer.items():
                both = isinstance(value, dict) and isinstance(merged.get(key), dict)
                merged[key] = merged[key] | value if both else value
            with explained(source):
                config = Config.model_validate(merged)
        return config

    def origin(self, key: str) -> Origin:
        """Return the last layer that sets the key's top-level section, for an error message."""
        section = key.partition(".")[0]
        sources = [source for source, layer in self._layers if section in layer]
        return Origin(sources[-1] if sources else "config", key)
