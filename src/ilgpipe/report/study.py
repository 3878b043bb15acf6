"""Reading a results folder of the workflow: its resolved config and its runs."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.sweep import Point, point_name
from ilgpipe.experiment.validation import explained
from ilgpipe.report.settings import BEYOND_THE_PAPER, FigureSettings
from ilgpipe.runs.files.stored import Run, load_run, read_json

CONFIG = "resolved/config.json"


@dataclass(frozen=True)
class Case:
    """One run, with its names in the workflow and its labels for readers."""

    experiment: str
    iteration: str
    estimator: str
    title: str
    iteration_label: str
    estimator_label: str
    run: Run
    title_math: bool = False
    """True if $...$ in the title is mathematics."""
    point: Point = field(default_factory=dict)
    """The value of each swept key."""

    @property
    def name(self) -> str:
        """The path of the run's folder relative to runs/, which names the run in messages."""
        point = f"{point_name(self.point)}/" if self.point else ""
        return f"{self.experiment}/{point}{self.iteration}/{self.estimator}"

    @property
    def prefix(self) -> str:
        """The prefix of the run's columns in a figure's CSV file of plotted numbers."""
        return f"{self.iteration}_{self.estimator}"

    @property
    def label(self) -> str:
        """The labels of the iteration and the estimator, for a legend or a title."""
        return f"{self.iteration_label}, {self.estimator_label}"

    @property
    def remark(self) -> str:
        """The suffix for the run's name or label that tells of a failure or a warning."""
        if self.run.failed:
            return " (failed)"
        return " (with a warning)" if self.run.info.get("warnings") else ""

    @property
    def degree(self) -> int:
        """The polynomial degree of the run."""
        return int(self.run.info["experiment"]["degree"])

    @property
    def outputs(self) -> dict[str, float]:
        """The value of each output on the last level. The values of a failed run are NaN."""
        names = self.run.info["experiment"].get("outputs", ())
        return {k: math.nan if self.run.failed else self.run.outputs[k].iloc[-1] for k in names}

    @property
    def has_exact(self) -> bool:
        """True if the experiment gives the exact solution, so that the true error is known."""
        return self.run.info["experiment"]["exact"] is not None

    @property
    def is_beyond_the_paper(self) -> bool:
        """True if the run uses a built-in iteration or estimator that the paper does not have."""
        return not BEYOND_THE_PAPER.isdisjoint([self.iteration, self.estimator])

    @property
    def is_certified(self) -> bool:
        """True if the run used the guaranteed estimator, even if its bound has `doubts`."""
        return "guaranteed" in self.run.levels

    @property
    def doubts(self) -> str:
        """The reasons why the run's bound is not guaranteed, or "" if there are none."""
        return "; ".join(self.run.info.get("doubts", []))


def measure_of(cases: list[Case]) -> str:
    """Return the column by which to compare runs: "error" if all have it, or else "estimate"."""
    return "error" if all(case.has_exact for case in cases) else "estimate"


class Study:
    """A results folder of the workflow, read through its resolved config."""

    def __init__(self, root: Path) -> None:
        self.root = root
        if not (root / CONFIG).is_file():
            raise InputError(f"{root}: is no results folder of the workflow: {CONFIG} is missing")
        config = read_json(root / CONFIG, "experiments", "iterations", "estimators", "figures")
        self.config = config
        self.experiments: list[str] = config["experiments"]
        self.iterations: list[str] = config["iterations"]
        self.estimators: list[str] = config["estimators"]
        for name in (*self.experiments, *self.iterations, *self.estimators):
            _check_plain(name, root / CONFIG)

    @cached_property
    def figures(self) -> FigureSettings:
        """The `figures` section of the config."""
        with explained(str(self.root / CONFIG), "figures"):
            return FigureSettings(**self.config["figures"])

    @property
    def style(self) -> dict[str, Any]:
        """The Matplotlib settings from the user's style file."""
        return dict(self.config["style"])

    def experiment_file(self, experiment: str) -> Path:
        """Return the path of an experiment's resolved JSON file."""
        return self.root / "resolved" / "experiments" / f"{experiment}.json"

    def resolved(self, experiment: str) -> dict[str, Any]:
        """Read an experiment's resolved JSON file."""
        return read_json(self.experiment_file(experiment), "title", "digests")

    def has_outputs(self, experiment: str) -> bool:
        """Return whether the experiment defines `outputs`.

        The answer is False if a workflow was stopped before it wrote the resolved experiment.
        """
        return self.experiment_file(experiment).exists() and "outputs" in self.resolved(experiment)

    @property
    def plain_experiments(self) -> list[str]:
        """The names of the experiments without a sweep."""
        return [name for name in self.experiments if name not in self.config.get("swept", ())]

    def cases(self, *experiments: str) -> list[Case]:
        """Load the runs of these experiments, or of all, in the config's order."""
        return [case for name in experiments or self.experiments for case in self._cases(name)]

    def _cases(self, experiment: str) -> Iterator[Case]:
        # The title is not taken from run.json, because a new title does not rerun the solve.
        resolved = self.resolved(experiment)
        title = resolved["title"] or experiment
        labels, points = self.config["labels"], resolved.get("points", {"": {}})
        for name, iteration, estimator in itertools.product(
            points, self.iterations, self.estimators
        ):
            _check_plain(name, self.experiment_file(experiment))
            within = Path(name, iteration, estimator)
            run = load_run(self.root / "runs" / experiment / within)
            if run.info["digests"]["problem"] != resolved["digests"].get(within.as_posix()):
                raise InputError(
                    f"{run.path}: was solved for another problem than the config's; "
                    "run the workflow again"
                )
            yield Case(
                experiment,
                iteration,
                estimator,
                " ".join(title.split()),
                labels["iterations"][iteration],
                labels["estimators"][estimator],
                run,
                resolved.get("title_math", False),
                points[name],
            )


def _check_plain(name: str, file: Path) -> None:
    """Refuse a stored name that would lead out of its folder when used in a path."""
    if Path(name).name != name or name == "..":
        raise InputError(f"{file}: '{name}' is not a plain name")
