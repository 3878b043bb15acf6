"""The paths of the files that the workflow makes, in the form that its rules declare."""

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

# The rule `solve` declares these files of a run. A run of a sweep declares only the first.
RUN_FILES = ("run.json", "levels.csv", "steps.csv", "timings.csv")


class Outputs:
    """The paths of the runs, figures and tables that a config makes.

    This is a base class of `Plan`, because released rules ask the plan for everything.
    """

    config: Config
    folder: Path
    iterations: list[str]
    estimators: list[str]
    jobs: Runs

    @property
    def problems(self) -> dict[str, Problem]:
        """The problem of each experiment without a sweep, by the experiment's name."""
        return self.jobs.problems

    @property
    def sweeps(self) -> dict[str, Points]:
        """The points of each swept experiment, by the experiment's name."""
        return self.jobs.sweeps

    def results_folder(self, wildcards: Any) -> str:
        """Return the results folder, including any prefix of a Snakemake module."""
        return str(self.folder)

    def path(self, name: str) -> str:
        """Return the path of a file in the results folder, as a rule declares it."""
        return name if self.config.results == "." else f"{self.config.results}/{name}"

    def results_of(self, *experiments: str) -> list[str]:
        """Return the input files for the figures and tables of these experiments, or of all."""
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
        """Return the paths of a figure in each format, and of its CSV file of plotted numbers."""
        kinds = (*dict.fromkeys(self.config.figures.formats), "csv")
        return [self.path(f"figures/{stem}.{kind}") for kind in kinds]

    def table_files(self, stem: str) -> list[str]:
        """Return the paths of a table in each format."""
        return [self.path(f"tables/{stem}.{kind}") for kind in settings.TABLE_FORMATS]

    def figure_stems(self, experiment: str) -> list[str]:
        """Return the file stems of an experiment's convergence figures and mesh figure."""
        suffixes = (
            *settings.CONVERGENCE_FIGURES,
            *[settings.MESH_FIGURE] * (self.config.meshes != "none"),
        )
        return [experiment + suffix for suffix in suffixes]

    def all_figures(self) -> list[str]:
        """Return the paths of the convergence, mesh, overview and sweep figures."""
        stems = [stem for name in self.problems for stem in self.figure_stems(name)]
        stems += [settings.OVERVIEW] * bool(self.problems)
        stems += [name + settings.SWEEP for name in self.sweeps]
        return [file for stem in stems for file in self.figure_files(stem)]

    def output_figures(self) -> list[str]:
        """Return the paths of the figures that show the experiments' `outputs`.

        They are not part of `all_figures`, because released rules cannot make them.
        """
        stems = (name + settings.OUTPUTS_FIGURE for name in self.jobs.with_outputs)
        return [file for stem in stems for file in self.figure_files(stem)]

    def all_tables(self) -> list[str]:
        """Return the paths of all tables, including those of the sweeps."""
        stems = (*self.table_names(), *(name + settings.SWEEP for name in self.sweeps))
        return [file for stem in stems for file in self.table_files(stem)]

    @property
    def certifies(self) -> bool:
        """True if an estimator gives guaranteed bounds, which get their own figure and table."""
        return any(ESTIMATORS[name].certifies for name in self.estimators)

    def table_names(self) -> list[str]:
        """Return the names of the tables that cover all experiments.

        Of these tables, only the claims use the runs of a sweep.
        """
        if not self.problems:
            return ["claims"]
        beyond = not settings.BEYOND_THE_PAPER.isdisjoint(self.iterations + self.estimators)
        return [*settings.TABLES, *["effort"] * beyond, *["bounds"] * self.certifies]

    def set_aside_leftovers(self, experiments: Iterable[str]) -> None:
        """Stash the figures and tables of these experiments that this config does not make."""
        stems = [name + settings.BOUND_FIGURE for name in self.problems] * self.certifies
        made = {*self.all_figures(), *self.output_figures(), *self.all_tables()}
        made.update(file for stem in stems for file in self.figure_files(stem))
        for name in experiments:
            for file in settings.files_about(name):
                if self.path(file) not in made and (self.folder / file).is_file():
                    Stash(self.folder).put(self.folder / file, Path(file).parent.name)
