"""The plan of a workflow: its jobs, their commands, and what the jobs depend on."""

import functools
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.expressions.parsing import AXES
from ilgpipe.files import digest_of, json_digest
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.method.registry import Registry
from ilgpipe.pipeline import submitting
from ilgpipe.pipeline.config import Config, Sources
from ilgpipe.pipeline.experiments import Key, Runs, experiment_files
from ilgpipe.pipeline.outputs import RUN_FILES, Outputs
from ilgpipe.pipeline.stored_runs import StoredRuns
from ilgpipe.pipeline.style import resolve_style
from ilgpipe.pipeline.template import template_root
from ilgpipe.problem.plugins import load_plugins
from ilgpipe.report import settings
from ilgpipe.report.plane import elements_in_plane, read_plane
from ilgpipe.runs import cost
from ilgpipe.runs.job import Job
from ilgpipe.runs.request import Request
from ilgpipe.runs.store.folder import FORMAT_VERSION
from ilgpipe.runs.store.lock import take_lock
from ilgpipe.runs.store.provenance import solver_digest

__all__ = ["RUN", "RUN_FILES", "Plan", "Setting"]

# The rules of version 0.1 import this pattern of a run's folder.
RUN = "results/runs/{experiment}/{iteration}/{estimator}"
# A solve gets a second thread once max_elements * degree^dimension reaches this size. Under it, a
# second thread gains less than a second job would.
THREADED_FROM = 4_000_000
# Every cluster job gets this much memory in addition to its own work. It holds two Snakemake
# processes of 190 MB, and may have to compile the kernels.
JOB_MB = 550
# A job that draws meshes gets this much more, for the plotting libraries and the figure.
DRAWING_MB = 600
# A solve may have failed for lack of memory, so each retry asks for this factor more.
RETRY_MEMORY_FACTOR = 1.5
# A solve asks for this multiple of the measured time in `runs.cost`, in case its node is slower.
TIME_MARGIN = 5
# A solve asks for this much more time, because it may have to compile the kernels.
COMPILE_MINUTES = 3
UPDATE = "the rules in this folder are of ilgpipe 0.1; get today's with: ilgpipe init . --update"


@dataclass(frozen=True)
class Setting:
    """The context in which Snakemake runs the workflow. The rules of version 0.1 give none."""

    default_config: Path | None
    overrides_name: str = "--config"
    prefixed: Callable[[str], str] = str
    """The function that applies a Snakemake module's `prefix` to a path."""
    own_folder: Path | None = None
    is_main_process: bool = True


class Plan(Outputs):
    """The runs, figures and tables that a config asks for, with all that the rules need to know.

    Creating a plan validates the config and every experiment.
    """

    def __init__(
        self,
        workflow_folder: Path,
        files: Sequence[str],
        overrides: Mapping[str, Any],
        setting: Setting | None = None,
    ) -> None:
        self._roots = search_roots(workflow_folder, setting.own_folder if setting else None)
        has_old_rules = setting is None
        setting = setting or Setting(self._find("config/config.yaml"))
        self._files, self._overrides = [*map(Path, files)], overrides
        layers = [*filter(None, [setting.default_config]), *self._files]
        self._sources = Sources(layers, overrides, setting.overrides_name)
        self.config = self._sources.validated()
        self.folder = Path(setting.prefixed(f"{self.config.results}/"))
        """The results folder, including any prefix of a Snakemake module."""
        self._plugins = [str(self._find(name) or name) for name in self.config.plugins]
        load_plugins(self._plugins)
        self.iterations = self._names(ITERATIONS, "iterations")
        self.estimators = self._names(ESTIMATORS, "estimators")
        self.jobs = self._runs()
        self.stored = StoredRuns(self.folder, self.jobs, self.config.meshes)
        if has_old_rules:
            self._check_for_old_rules()
        if setting.is_main_process:
            for job in self.jobs.values():
                cost.check_size(job, runs_here=False)
            self._check_cut()
        self._style = resolve_style(self.config.figures, self._sources, self._find)
        self._lock: object = None

    def start(self, *, runs_here: bool, keys: Iterable[Key] | None = None) -> None:
        """Lock the results folder, check the runs that are due, and stash what could be lost.

        These checks are worth their time only when there are jobs to run. `runs_here` is false if
        the jobs go to a cluster.
        """
        keys = list(self.jobs if keys is None else keys)
        if not runs_here:
            self._check_submittable()
        self._lock = take_lock(self.folder)
        due = [key for key in keys if not self.stored.is_current(key)]
        for key in due:
            cost.check_size(
                self.jobs[key], runs_here=runs_here and self.stored.needs_more_levels(key)
            )
        for name, key in {key.experiment: key for key in due}.items():
            if isinstance(job := self.jobs[key], Job):
                job.space(job.problem.mesh)  # evaluates all data once
            else:
                self.sweeps[name].first_valid_problem()
        self.stored.back_up(keys)
        self.set_aside_leftovers({key.experiment for key in due})

    def _check_cut(self) -> None:
        """Refuse a `figures.cut` whose plane misses the domain of a 3D problem."""
        letter, height = read_plane(self.config.figures.cut or "z")
        for name, problem in self.jobs.problems.items():
            if height is not None and (mesh := problem.mesh).dimension == 3:
                try:
                    elements_in_plane(mesh.points, mesh.cells, AXES.index(letter), height)
                except InputError as error:
                    raise self._sources.origin("figures.cut").error(f"{name}: {error}") from None

    def failures(self, keys: Iterable[Key] | None = None) -> Iterator[str]:
        """Yield a message for each failed run among `keys`, or among all runs."""
        for key, info in self.stored.summaries(self.jobs if keys is None else keys):
            if info["status"] == "failed":
                yield f"FAILED {key.name}: {info['message']}"

    def warnings(self, keys: Iterable[Key] | None = None) -> Iterator[str]:
        """Yield the messages about newly stashed files, and the warnings of sweeps and runs."""
        yield from self.stored.newly_stashed()
        for points in self.sweeps.values():
            yield from (f"WARNING {note}" for note in points.notes())
        for key, info in self.stored.summaries(self.jobs if keys is None else keys):
            yield from (f"WARNING {key.name}: {text}" for text in info.get("warnings", []))

    def command(self, wildcards: Any, input: Any) -> list[str]:
        """Return the command that starts ilgpipe.

        Snakemake does not track a param that takes `input`, so moving the install reruns nothing.
        """
        return [sys.executable, "-m", "ilgpipe"]

    # The next methods describe one solve, which the rule's wildcards select.

    def key(self, wildcards: Any) -> Key:
        """Return the key of the run that the wildcards name."""
        point = getattr(wildcards, "point", "")
        return Key(wildcards.experiment, wildcards.iteration, wildcards.estimator, point)

    def solve_arguments(self, wildcards: Any) -> list[str]:
        """Return the arguments of `ilgpipe solve` for the run."""
        key = self.key(wildcards)
        experiment = self.jobs[key].experiment
        values = self.sweeps[key.experiment].values[key.point] if key.point else {}
        size = self.config.max_elements
        if key.point and self.sweeps[key.experiment].base.sweeps("adaptivity.max_elements"):
            size = None
        return [
            *("--iteration", key.iteration, "--estimator", key.estimator),
            *(("--max-elements", str(size)) if size else ()),
            *("--engine", self.config.engine, "--meshes", self.config.meshes),
            *("--out", str(self.stored.folder(key).path)),
            *(f"--set={name}={value}" for name, value in sorted(values.items())),
            *(f"--plugin={plugin}" for plugin in self._plugins),
            *("--", str(experiment.file)),
        ]

    def solve_digests(self, wildcards: Any) -> list[str]:
        """Return the values whose change makes Snakemake rerun the solve.

        They stand in for the experiment file, which is not an input of the job.
        """
        job = self._job(wildcards)
        extras = [json_digest(job.extras)] if job.extras else []
        ending = [job.adaptivity.tolerance, job.adaptivity.max_elements]
        ending += filter(None, [job.adaptivity.relative_tolerance])
        return [job.fingerprint, job.engine, solver_digest(), *map(repr, ending), *extras]

    def threads(self, wildcards: Any, attempt: int) -> int:
        """Return the number of threads for the solve. A retry may get more threads."""
        job = self._job(wildcards)
        if job.engine != "numba":
            return 1
        size = job.adaptivity.max_elements * job.experiment.degree**job.mesh.dimension
        wanted = 2 if size >= THREADED_FROM else 1
        return min(wanted * attempt, self.config.resources.max_threads)

    def memory_mb(self, wildcards: Any, attempt: int) -> int:
        """Return the memory to request for the solve, in MB. It grows with each attempt."""
        needed = JOB_MB + cost.memory_bytes(self._job(wildcards)) / 1e6
        return math.ceil(needed * RETRY_MEMORY_FACTOR ** (attempt - 1))

    def runtime_minutes(self, wildcards: Any, attempt: int) -> int:
        """Return the time to request for the solve. It doubles with each attempt."""
        return minutes(self._job(wildcards)) * 2 ** (attempt - 1)

    # The next methods serve the rules for figures and tables.

    def drawing_memory_mb(self, wildcards: Any, attempt: int) -> int:
        """Return the memory to request for a mesh figure, in MB.

        With `meshes: final` the figure reads the largest mesh. With `meshes: all` it reads only
        small meshes.
        """
        job = self.jobs[Key(wildcards.experiment, self.iterations[0], self.estimators[0])]
        largest = cost.memory_bytes(job) / 1e6 if self.config.meshes == "final" else 0
        return math.ceil(JOB_MB + DRAWING_MB + largest) * attempt

    def drawing_minutes(self, wildcards: Any, attempt: int) -> int:
        """Return the time to request for a mesh figure."""
        return 10 * attempt

    def report_digest(self) -> str:
        """Return a digest of the code in `ilgpipe.report`, so that editing it redraws results."""
        folder = Path(settings.__file__).parent
        return digest_of(sorted([*folder.rglob("*.py"), *folder.rglob("*.mplstyle")]))

    def resolved_config(self, wildcards: Any) -> str:
        """Return the text of resolved/config.json: the config with defaults, labels and style."""
        labels = {
            "iterations": {name: ITERATIONS[name].label or name for name in self.iterations},
            "estimators": {name: ESTIMATORS[name].label or name for name in self.estimators},
        }
        names = {
            "experiments": self.jobs.names,
            "swept": list(self.sweeps),
            "iterations": self.iterations,
            "estimators": self.estimators,
        }
        config = self.config.model_dump(exclude={"resources", "results", "on_failure"})
        more = {"labels": labels, "style": self._style, "is_default": self.is_default}
        return _json(config | names | more)

    def resolved_experiment(self, wildcards: Any) -> str:
        """Return the JSON text of an experiment, with its defaults and each run's digest."""
        name = wildcards.experiment
        digests = {
            "digests": {key.subfolder: self.jobs[key].fingerprint for key in self.jobs.of(name)}
        }
        if points := self.sweeps.get(name):
            return _json(points.base.resolved() | {"points": points.values} | digests)
        return _json(self.problems[name].experiment.resolved() | digests)

    @property
    def is_default(self) -> bool:
        """True if the config comes from config/config.yaml alone."""
        return not (self._files or self._overrides)

    def pattern(self, names: Iterable[str]) -> str:
        """Return a regular expression that matches just these names, for a wildcard."""
        return "|".join(map(re.escape, names)) or "(?!)"

    def _job(self, wildcards: Any) -> Request:
        return self.jobs[self.key(wildcards)]

    def _find(self, name: str) -> Path | None:
        return next((root / name for root in self._roots if (root / name).is_file()), None)

    def _names(self, registry: Registry[Any], key: str) -> list[str]:
        """Return the registered names for the config's list `key`, and refuse a repeated one."""
        try:
            names = [registry.resolve(name) for name in getattr(self.config, key)]
        except InputError as error:
            raise self._sources.origin(key).error(str(error)) from None
        if len(set(names)) < len(names):
            raise self._sources.origin(key).error(
                f"'{max(names, key=names.count)}' is listed twice"
            )
        return names

    def _runs(self) -> Runs:
        """Load the experiments, and refuse those whose figures would get the same file name."""
        origin = self._sources.origin("experiments")
        runs = Runs(self.iterations, self.estimators, self.config.engine)
        taken = {settings.OVERVIEW}

        def take_name(entry: str, name: str, is_swept: bool) -> None:
            plain = self.figure_stems(name) + [name + settings.BOUND_FIGURE] * self.certifies
            stems = set(map(str.casefold, [name, name + settings.SWEEP] if is_swept else plain))
            if clash := stems & taken:
                raise origin.error(f"'{entry}': the name '{min(clash)}' is taken by other results")
            taken.update(stems)

        for entry, path in experiment_files(self.config.experiments, self._roots, origin):
            runs.add(path, self.config.max_elements, functools.partial(take_name, entry, path.stem))
        for name in runs.with_outputs:
            if (stem := name + settings.OUTPUTS_FIGURE).casefold() in taken:
                raise origin.error(f"the name '{stem}' is taken by the outputs of '{name}'")
        return runs

    def _check_for_old_rules(self) -> None:
        """Refuse what the rules of version 0.1 cannot do, and warn of stale runs."""
        for key in ("results", "on_failure"):
            if getattr(self.config, key) != Config.model_fields[key].default:
                raise self._sources.origin(key).error(UPDATE)
        for points in self.sweeps.values():
            raise points.base.origin("sweep").error(UPDATE)
        if count := sum(map(self.stored.is_stale, self.jobs)):
            print(
                f"warning: {count} run(s) are not up to date. If Snakemake misses that, add "
                f"--forcerun solve; {UPDATE}",
                file=sys.stderr,
            )

    def _check_submittable(self) -> None:
        check = submitting.check_submittable
        check("the experiment's name", self.jobs.names, submitting.IN_A_NAME)
        check("the results folder", [self.folder], submitting.IN_A_NAME)
        folders = [root.absolute() for root in self._roots[:2]]
        check("the path", [*folders, *map(Path.absolute, self._files)], submitting.IN_A_PATH)
        check("--config", submitting.texts_in(self._overrides), submitting.IN_AN_ARGUMENT)


def search_roots(workflow_folder: Path, own_folder: Path | None = None) -> list[Path]:
    """Return the folders in which files named by the config are looked for, in order.

    These are the working folder, the Snakefile's folder and its parent, the same two for a
    Snakemake module, and the template that ships with the package.
    """
    own = [own_folder, own_folder.parent] if own_folder else []
    return [Path(), workflow_folder, workflow_folder.parent, *own, template_root()]


def minutes(job: Request) -> int:
    """Return the time to request for a solve: its estimate with a margin, plus compilation."""
    return math.ceil(COMPILE_MINUTES + TIME_MARGIN * cost.seconds(job) / 60)


def _json(content: dict[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION} | content, indent=1)
