"""The config's experiments, and the runs that follow from them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ilgpipe.errors import InputError, Origin, suggestion
from ilgpipe.experiment.schema import load_experiment
from ilgpipe.experiment.sweep import MOST_POINTS
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.sweep_points import Points
from ilgpipe.runs.job import Job
from ilgpipe.runs.request import Request


class Key(NamedTuple):
    """The names that identify a run. `point` is empty unless the experiment is swept."""

    experiment: str
    iteration: str
    estimator: str
    point: str = ""

    @property
    def subfolder(self) -> str:
        """The path of the run's folder, relative to its experiment's folder."""
        return "/".join(filter(None, (self.point, self.iteration, self.estimator)))

    @property
    def name(self) -> str:
        """The path of the run's folder, relative to runs/."""
        return f"{self.experiment}/{self.subfolder}"


def experiment_files(
    entries: Iterable[str], roots: Sequence[Path], origin: Origin
) -> Iterator[tuple[str, Path]]:
    """Yield each entry of the config's `experiments` with the file that it names."""
    for entry in entries:
        names = (f"config/experiments/{entry}.yaml", f"config/experiments/{entry}.yml", entry)
        path = next(filter(Path.is_file, (root / name for name in names for root in roots)), None)
        if path is None:
            known = {file.stem for root in roots for file in root.glob("config/experiments/*.yaml")}
            raise origin.error(
                f"'{entry}' is no experiment and no file; {suggestion(entry, sorted(known))}"
            )
        if re.search(r"[{}\\\n]|^\.", path.stem):
            raise origin.error(f"'{path.name}': a name cannot hold braces or start with a dot")
        yield entry, path


class Runs(Mapping[Key, Request]):
    """A mapping from the key of each planned run to its request, in the config's order.

    The request for a point of a sweep is built when it is first looked up.
    """

    def __init__(self, iterations: list[str], estimators: list[str], engine: str) -> None:
        self._methods = [(first, second) for first in iterations for second in estimators]
        self._engine = engine
        self.names: list[str] = []
        self.with_outputs: list[str] = []
        self.problems: dict[str, Problem] = {}
        self.sweeps: dict[str, Points] = {}
        self._requests: dict[Key, Request] = {}

    def add(self, path: Path, max_elements: int | None, take_name: Callable[[bool], None]) -> None:
        """Load an experiment file and add its runs.

        `take_name` is called with whether the experiment is swept. It raises an error if the
        experiment's name cannot be used.
        """
        experiment, name = load_experiment(path), path.stem
        take_name(bool(experiment.sweep))
        self.names.append(name)
        self.with_outputs += [name] * bool(experiment.outputs)
        if not experiment.sweeps("adaptivity.max_elements"):
            experiment = experiment.with_options(max_elements=max_elements)
        if not experiment.sweep:
            problem = self.problems[name] = Problem(experiment)
            for key in self.of(name):
                self._requests[key] = Job(problem, key.iteration, key.estimator, self._engine)
            return
        count = math.prod(map(len, experiment.sweep.values()))
        count += sum(len(points.values) for points in self.sweeps.values())
        if count * len(self._methods) > MOST_POINTS:
            raise experiment.origin("sweep").error(
                f"{count} points with {len(self._methods)} pairs of iteration and estimator are "
                f"past the limit of {MOST_POINTS} swept runs in one config"
            )
        self.sweeps[name] = Points(experiment)

    def of(self, experiment: str) -> list[Key]:
        """Return the keys of an experiment's runs."""
        points = self.sweeps[experiment].values if experiment in self.sweeps else [""]
        return [Key(experiment, *method, point) for point in points for method in self._methods]

    def __iter__(self) -> Iterator[Key]:
        return (key for name in self.names for key in self.of(name))

    def __len__(self) -> int:
        return sum(len(self.of(name)) for name in self.names)

    def __getitem__(self, key: Key) -> Request:
        if key not in self._requests:
            points = self.sweeps[key.experiment]
            if key.point not in points.values:
                raise InputError(f"{points.base.file}: sweep: it has no point '{key.point}'")
            self._requests[key] = Request(
                *points[key.point], key.iteration, key.estimator, self._engine
            )
        return self._requests[key]
