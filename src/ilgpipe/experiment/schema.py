"""The schema of an experiment file. docs/experiments.md describes each key."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ilgpipe.errors import InputError, Origin
from ilgpipe.experiment.entries import Condition, Data, Mu, Output, Region, Solution, TableEntry
from ilgpipe.experiment.expansion import as_written, from_text, written_out
from ilgpipe.experiment.paths import KeyPath, key_paths, put
from ilgpipe.experiment.sweep import DEFAULT
from ilgpipe.experiment.title import checked_title
from ilgpipe.experiment.validation import Count, Number, Positive, Section, explained, one_of
from ilgpipe.experiment.yaml_file import read_yaml
from ilgpipe.expressions.definitions import Expanded, names_in
from ilgpipe.materials.table import Table, read_table
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.iterations import Newton
from ilgpipe.method.marking import MARKINGS

# The key `fields` may add these quantities to the mesh files.
FIELDS = ("gradient", "flux", "mu", "region")
# outputs.csv and a sweep's table have these columns already, so no output may take such a name.
RESERVED_COLUMNS = frozenset((
    "level", "step", "guaranteed", "iteration", "estimator", "status", "elements", "dofs", "steps",
    "estimate", "energy", "error", "cost", "seconds", "reason", "message", "error_rate",
    "discretization_rate", "linearization_rate", "cost_to_common_accuracy",
))  # fmt: skip


def _text_keys(value: Any) -> Any:
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else value


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _fields(value: Any) -> Any:
    return value.replace(",", " ").strip("[] ").split() if isinstance(value, str) else value


ByName = BeforeValidator(_text_keys)


class ZarantonelloSection(Section):
    """The section `zarantonello`: the damping parameter δ of the Zarantonello iteration."""

    delta: Positive | None = None


class NewtonSection(Section):
    """The section `newton`: the parameters of the damped Newton method."""

    delta0: Annotated[Positive, Field(le=1)] = Newton.delta0
    kappa: Annotated[Positive, Field(lt=1)] = Newton.kappa
    epsilon: Positive = Newton.epsilon


class AdaptivitySection(Section):
    """The section `adaptivity`: the parameters of the adaptive loop, and when a run ends."""

    OPTIONAL = ("relative_tolerance",)

    bulk: Annotated[Positive, Field(le=1)] = Adaptivity.bulk
    vartheta: Positive = Adaptivity.vartheta
    upsilon: Positive = Adaptivity.upsilon
    max_elements: Count | None = None
    tolerance: Annotated[Number, Field(ge=0)] = Adaptivity.tolerance
    relative_tolerance: Annotated[Number, Field(ge=0, lt=1)] = Adaptivity.relative_tolerance
    constants: Annotated[str, one_of("unit", "theorem")] = Adaptivity.constants
    marking: Annotated[str, one_of(*MARKINGS, dorfler="doerfler")] = Adaptivity.marking
    max_steps: Count = Adaptivity.max_steps


class Experiment(Section):
    """A validated experiment: a problem, and the settings with which to solve it.

    The keyword arguments are the keys of an experiment file.
    """

    OPTIONAL = ("reaction", "outputs", "fields")

    title_math: bool = False
    title: str | None = None
    define: dict[str, str] = Field(default_factory=dict)
    domain: Annotated[str, BeforeValidator(_path_as_text)]
    mu: Mu
    exact: Solution | None = None
    source: Data | None = None
    reaction: Data | None = None
    degree: Annotated[Count, Field(le=4)] = 1
    boundary: Annotated[dict[str, Condition], ByName] = Field(default_factory=dict)
    regions: Annotated[dict[str, Region], ByName] = Field(default_factory=dict)
    outputs: Annotated[dict[str, Output], ByName] = Field(default_factory=dict)
    fields: Annotated[list[Annotated[str, one_of(*FIELDS)]], BeforeValidator(_fields)] = Field(
        default_factory=list
    )
    zarantonello: ZarantonelloSection = Field(default_factory=ZarantonelloSection)
    newton: NewtonSection = Field(default_factory=NewtonSection)
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    adaptivity: AdaptivitySection = Field(default_factory=AdaptivitySection)
    sweep: dict[str, list[str]] = Field(default_factory=dict)

    _file: Path | None = PrivateAttr(default=None)
    _written: dict[KeyPath, str] = PrivateAttr(default_factory=dict)
    """The original text of each value that uses a name from `define`."""
    _overrides: dict[str, str] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **keys: Any) -> None:
        keys, written = written_out(Experiment, keys)
        with explained(file=""):
            super().__init__(**keys)
        self._written = written

    @field_validator("title", mode="before")
    @classmethod
    def _check_title(cls, title: Any, info: ValidationInfo) -> Any:
        is_math = info.data.get("title_math", False)
        return checked_title(title, is_math) if isinstance(title, str) else title

    @field_validator("outputs")
    @classmethod
    def _check_output_names(cls, outputs: dict[str, Output]) -> dict[str, Output]:
        for name in outputs:
            if name.lower() in RESERVED_COLUMNS:
                raise InputError(
                    f"'{name}' is a column of the results already; choose another name"
                )
            if not (name.isprintable() and name[:1].isalnum()):
                raise InputError(f"{name!r} must be printable, and start with a letter or digit")
        return outputs

    @model_validator(mode="after")
    def _check_right_hand_side(self) -> Self:
        sources = ["source"] * (self.source is not None) + [
            f"regions.{name}.source"
            for name, region in self.regions.items()
            if region.source is not None
        ]
        if self.exact is not None and sources:
            raise InputError(
                f"{sources[0]}: cannot be given together with 'exact', which determines it"
            )
        if self.exact is None and not sources:
            raise InputError("source: give either 'source' or 'exact'")
        return self

    @property
    def file(self) -> Path | None:
        """The file that the experiment was read from, or None if it was made in Python."""
        return self._file

    @property
    def folder(self) -> Path:
        """The folder in which the experiment's mesh file and tables are looked for."""
        return self._file.parent if self._file else Path()

    @property
    def parts(self) -> list[tuple[str, Condition | Region]]:
        """The name and entry of each boundary part, followed by those of each region."""
        return [*self.boundary.items(), *self.regions.items()]

    def table_of(self, entry: TableEntry, key: str) -> Table:
        """Read the table that `entry` names. An error message names `key` as its place."""
        try:
            return read_table(self.folder / entry.table, entry.gradient, entry.flux, entry.sheet)
        except InputError as error:
            raise self.origin(key).error(str(error)) from None

    @property
    def overrides(self) -> dict[str, str]:
        """The values that were set after the file was read, as text by their dotted keys."""
        return dict(self._overrides)

    @property
    def max_elements(self) -> int:
        """The run ends on the first mesh with more elements than this number.

        The default is the paper's 10⁶ divided by the square of the degree, which in the plane gives
        about the same number of unknowns at every degree.
        """
        return self.adaptivity.max_elements or Adaptivity.max_elements // self.degree**2

    def origin(self, key: str) -> Origin:
        """Return the file and key that an error message about this key names."""
        return Origin(str(self._file or ""), key)

    def with_options(self, *, max_elements: float | None = None, degree: int | None = None) -> Self:
        """Return a copy with another `max_elements` or `degree`. None keeps the present value."""
        options = {"adaptivity.max_elements": max_elements, "degree": degree}
        return self.with_values({key: value for key, value in options.items() if value is not None})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy in which these values are set, and are no longer swept.

        Each key of `values` is a name from `define` or a dotted path such as adaptivity.bulk. The
        value None gives a key its default.
        """
        keys = as_written(dict(self) | {"sweep": {}})
        paths = key_paths(Experiment, values, self.define)
        for path, text in self._written.items():
            put(keys, path, text)
        for key, value in values.items():
            put(keys, paths[key], from_text(key, value))
        swept = key_paths(Experiment, self.sweep, self.define)
        copy = type(self)(**keys)
        # The sweep is not validated again, since it may have thousands of values.
        rest = {key: self.sweep[key] for key in swept if swept[key] not in paths.values()}
        copy = copy.model_copy(update={"sweep": rest})
        copy._file = self._file
        if self._file:
            texts = {".".join(paths[key]): _as_override(value) for key, value in values.items()}
            copy._overrides = {k: v for k, v in self._overrides.items() if k not in texts} | texts
        return copy

    def expressions(self) -> list[str]:
        """Return the definitions and the values that use them, as the user wrote them."""
        return [*self.define.values(), *self._written.values()]

    def sweeps(self, key: str) -> bool:
        """Return whether the sweep changes this key, directly or through a name that it uses."""
        swept, reached = set(map(self.path_of, self.sweep)), [self.path_of(key)]
        texts: dict[KeyPath, str] = {("define", name): text for name, text in self.define.items()}
        for path in reached:
            text = (texts | self._written).get(path, "")
            reached += {("define", name) for name in names_in(text)}.difference(reached)
        return not swept.isdisjoint(reached)

    def path_of(self, key: str) -> KeyPath:
        """Return the path of a dotted key, or of a name from `define`."""
        return key_paths(Experiment, [key], self.define)[key]

    def resolved(self) -> dict[str, Any]:
        """Return all keys with their defaults filled in, as plain JSON values.

        Keys in a section's `OPTIONAL` are left out unless they are set. Each table is read, and the
        digest of its numbers is added to its entry.
        """
        keys = dict(_plain(self))
        keys["adaptivity"]["max_elements"] = self.max_elements
        holders = {
            f"regions.{name}.": (each, keys["regions"][name]) for name, each in self.regions.items()
        }
        for prefix, (holder, plain) in (holders | {"": (self, keys)}).items():
            if isinstance(holder.mu, TableEntry):
                plain["mu"]["digest"] = self.table_of(holder.mu, f"{prefix}mu").digest
        return keys


def _plain(value: Any) -> Any:
    """Convert a value to plain JSON values. A callable becomes a text with its name."""
    if isinstance(value, Section | dict):
        optional = value.OPTIONAL if isinstance(value, Section) else ()
        return {
            key: _plain(item) for key, item in dict(value).items() if item or key not in optional
        }
    if callable(value):
        return f"<callable {getattr(value, '__qualname__', '')}>"
    return str(value) if isinstance(value, Expanded) else value


def _as_override(value: Any) -> str:
    """Return a value as the text that --set would take for it."""
    value = _plain(value)
    return (
        json.dumps(value, default=str)
        if isinstance(value, dict)
        else DEFAULT
        if value is None
        else str(value)
    )


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Read and validate an experiment file."""
    file = Path(path)
    keys = read_yaml(file)
    try:
        experiment = Experiment(**keys)
    except InputError as error:
        raise InputError("\n".join(f"{file}: {line}" for line in str(error).splitlines())) from None
    experiment._file = file
    return experiment
