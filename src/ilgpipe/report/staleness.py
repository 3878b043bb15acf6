"""Checks of whether stored results still match their experiment files. No plugin is loaded."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.schema import Experiment, load_experiment
from ilgpipe.problem.sweep_points import FirstMeshes
from ilgpipe.report.study import CONFIG, Study
from ilgpipe.runs.files.stored import Run
from ilgpipe.runs.files.summary import has_trusted_levels
from ilgpipe.runs.request import key_digests
from ilgpipe.runs.store.folder import RunFolder


class Staleness:
    """A checker that compares stored runs with their experiment files and workflow configs."""

    def __init__(self) -> None:
        self.asked: dict[Path, tuple[str, Path]] = {}
        """The run folders that the workflows' last configs list.

        Each folder maps to the digest of its problem and to the resolved experiment file that holds
        this digest.
        """
        self._workflows: list[Path] = []
        self._experiments: dict[Path, Experiment] = {}
        self._meshes = FirstMeshes()

    def read_workflow(self, root: Path) -> None:
        """Add the runs that the last config lists to `asked`, if `root` is a results folder."""
        if not (root / CONFIG).is_file():
            return
        study = Study(root)
        self._workflows.append(root / "runs")
        for name in study.experiments:
            with suppress(InputError):  # a workflow that was stopped has not written all of them
                for run, digest in study.resolved(name)["digests"].items():
                    self.asked[root / "runs" / name / run] = digest, study.experiment_file(name)

    def stale_reason(self, folder: RunFolder, summary: Mapping[str, Any]) -> str | None:
        """Return the reason why the run is stale, or None if it is not stale."""
        if not has_trusted_levels(summary):
            return "the solver's code has been edited"
        if (file := _experiment_file(folder, summary)) and file.is_file():
            try:
                changed = self._changed_keys(file, summary)
            except InputError as error:
                return f"its experiment is not valid now ({str(error).splitlines()[0]})"
            if changed:
                return f"{', '.join(changed)} changed in {file.name}"
        digest, resolved = self.asked.get(folder.path, (None, folder.summary))
        is_other = digest not in (None, summary["digests"].get("problem"))
        # A run that agrees with its file may have been asked for alone, after that config.
        if is_other and not (file and _is_newer(folder.summary, resolved)):
            return "the last config asks for another problem"
        return None

    def remarks(self, folder: RunFolder, summary: Mapping[str, Any]) -> list[str]:
        """Return remarks if the last config omits the run, or its experiment file is missing."""
        found = []
        if folder.path not in self.asked and any(map(folder.path.is_relative_to, self._workflows)):
            found.append("not in the last config")
        if (file := _experiment_file(folder, summary)) is None:
            found.append("no experiment file is recorded to compare it with")
        elif not file.is_file():
            found.append(f"there is no {summary['source']['file']} to compare it with")
        return found

    def _changed_keys(self, file: Path, summary: Mapping[str, Any]) -> list[str]:
        """Return the keys of the experiment file that have changed since the run was solved."""
        if file not in self._experiments:
            self._experiments[file] = load_experiment(file)
        source = summary["source"]
        experiment = self._experiments[file].with_values(source["set"])
        now = key_digests(experiment, self._meshes.of(experiment), summary["iteration"])
        then = dict.fromkeys(Experiment.OPTIONAL) | source["keys"]
        return [key for key, digest in then.items() if now.get(key) != digest]


def stale_warnings(runs: Iterable[Run]) -> Iterator[str]:
    """Yield a warning for each stale run."""
    staleness = Staleness()
    for run in runs:
        if cause := staleness.stale_reason(RunFolder(run.path), run.info):
            yield f"WARNING {run.path}: is stale, since {cause}"


def _is_newer(first: Path, second: Path) -> bool:
    return first.stat().st_mtime > second.stat().st_mtime


def _experiment_file(folder: RunFolder, summary: Mapping[str, Any]) -> Path | None:
    """Return the path of the experiment file that the run records, or None."""
    source = summary.get("source")
    return Path(os.path.normpath(folder.path.resolve() / source["file"])) if source else None
