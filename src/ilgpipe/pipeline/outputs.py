"""The files that a config makes, as its rules declare them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.pipeline.config import Config
from ilgpipe.pipeline.experiments import Runs
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.sweep_points import Points
from ilgpipe.report import settings
from ilgpipe.runs.store.stash import Stash

RUN_FILES = ("run.json", "levels.csv", "steps.csv", "timings.csv")


class Outputs:
    """A part of `Plan`, since released rules ask that for everything."""

    config: Config
    folder: Path
    iterations: list[str]
    estimators: list[str]
    jobs: Runs

    @property
    def problems(self) -> dict[str, Problem]:
        return self.jobs.problems

    @property
    def sweeps(self) -> dict[str, Points]:
        return self.jobs.sweeps

    def results_folder(self, wildcards: Any) -> str:
        return str(self.folder)

    def path(self, name: str) -> str:
        """In the results folder, as a rule declares it."""
        return name if self.config.results == "." else f"{self.config.results}/{name}"

    def results_of(self, *experiments: str) -> list[str]:
        """All that the figures or tables of these experiments, or of all, are made from."""
        names = experiments or self.jobs.names
        runs = [
            f"runs/{key.name}/{file}"
            for name in names
            for key in self.jobs.of(name)
            for file in (RUN_FILES[:1] if key.point else RUN_FILES)  # as each rule declares
        ]
        resolved = [f"resolved/experiments/{name}.json" for name in names]
        return [self.path(name) for name in ("resolved/config.json", *resolved, *runs)]

    def figure_files(self, stem: str) -> list[str]:
        kinds = (*dict.fromkeys(self.config.figures.formats), "csv")
        return [self.path(f"figures/{stem}.{kind}") for kind in kinds]

    def table_files(self, stem: str) -> list[str]:
        return [self.path(f"tables/{stem}.{kind}") for kind in settings.TABLE_FORMATS]

    def figure_stems(self, experiment: str) -> list[str]:
        suffixes = (
            *settings.CONVERGENCE_FIGURES,
            *[settings.MESH_FIGURE] * (self.config.meshes != "none"),
        )
        return [experiment + suffix for suffix in suffixes]

    def all_figures(self) -> list[str]:
        stems = [stem for name in self.problems for stem in self.figure_stems(name)]
        stems += [settings.OVERVIEW] * bool(self.problems)
        stems += [name + settings.SWEEP for name in self.sweeps]
        return [file for stem in stems for file in self.figure_files(stem)]

    def output_figures(self) -> list[str]:
        """Apart from `all_figures`, since released rules cannot make them."""
        stems = (name + settings.OUTPUTS_FIGURE for name in self.jobs.with_outputs)
        return [file for stem in stems for file in self.figure_files(stem)]

    def all_tables(self) -> list[str]:
        stems = (*self.table_names(), *(name + settings.SWEEP for name in self.sweeps))
        return [file for stem in stems for file in self.table_files(stem)]

    @property
    def certifies(self) -> bool:
        """Whether there are guaranteed bounds, which get a figure and a table of their own."""
        return any(ESTIMATORS[name].certifies for name in self.estimators)

    def table_names(self) -> list[str]:
        """Of the tables over all experiments. A sweep's runs count only for the claims."""
        if not self.problems:
            return ["claims"]
        beyond = not settings.BEYOND_THE_PAPER.isdisjoint(self.iterations + self.estimators)
        return [*settings.TABLES, *["effort"] * beyond, *["bounds"] * self.certifies]

    def set_aside_leftovers(self, experiments: Iterable[str]) -> None:
        """What an earlier config drew of these experiments, and this one will not draw anew."""
        stems = [name + settings.BOUND_FIGURE for name in self.problems] * self.certifies
        made = {*self.all_figures(), *self.output_figures(), *self.all_tables()}
        made.update(file for stem in stems for file in self.figure_files(stem))
        for name in experiments:
            for file in settings.files_about(name):
                if self.path(file) not in made and (self.folder / file).is_file():
                    Stash(self.folder).put(self.folder / file, Path(file).parent.name)
