"""The state of the planned runs on disk, and the backups that are made before jobs start."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ilgpipe.files import size_in_words
from ilgpipe.pipeline.experiments import Key, Runs
from ilgpipe.runs.files.summary import answers, is_in_checkpoints
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.stash import Stash


class StoredRuns:
    """The folders of the planned runs, compared with what the config asks for."""

    def __init__(self, results: Path, runs: Runs, meshes: str) -> None:
        self._results, self._runs, self._meshes = results, runs, meshes
        self._stashed_before: set[Path] | None = None

    def folder(self, key: Key) -> RunFolder:
        """Return the folder of a run, which need not exist yet."""
        return RunFolder(self._results / "runs" / key.name)

    def is_current(self, key: Key) -> bool:
        """Return whether the run's files are complete and solving again would change nothing.

        The run's own run.json decides, because Snakemake's records may be gone or switched off.
        """
        folder = self.folder(key)
        summary, request = folder.read_summary(), self._runs[key]
        has_outputs = request.experiment.outputs and summary.get("status") == "finished"
        is_complete = all(
            map(Path.exists, folder.small_files + [folder.outputs] * bool(has_outputs))
        )
        return is_complete and answers(summary, request, self._meshes)

    def is_stale(self, key: Key) -> bool:
        """Return whether the run has stored results that are not current."""
        return any(map(Path.exists, self.folder(key).small_files)) and not self.is_current(key)

    def needs_more_levels(self, key: Key) -> bool:
        """Return whether levels of the run may still have to be computed.

        A finished run that reached `max_elements` needs no more levels. It may have been computed
        on a machine with more memory than this one.
        """
        for _, summary in self.summaries([key]):
            reached = summary["experiment"]["adaptivity"]["max_elements"]
            return (
                summary["status"] != "finished" or reached < self._runs[key].adaptivity.max_elements
            )
        return True

    def back_up(self, keys: Iterable[Key]) -> None:
        """Copy into the stash each run's tables and run.json, unless its job can rebuild them.

        Snakemake deletes these files before the job itself could set them aside. The method also
        records the contents of the stash, for `newly_stashed`.
        """
        for key in keys:
            folder = self.folder(key)
            summary = folder.read_summary()
            if not summary:
                continue
            problem = str(summary["digests"].get("problem"))
            if problem != self._runs[key].fingerprint or not is_in_checkpoints(summary, folder):
                for path in filter(Path.exists, folder.small_files):
                    Stash(folder.path).put_copy(path, problem)
        self._stashed_before = set(self._stashed_files())

    def summaries(self, keys: Iterable[Key]) -> Iterator[tuple[Key, dict[str, Any]]]:
        """Yield the key and run.json of each run that has ended and solves the planned problem."""
        for key in keys:
            summary = self.folder(key).read_summary()
            if summary and summary["digests"].get("problem") == self._runs[key].fingerprint:
                yield key, summary

    def newly_stashed(self) -> Iterator[str]:
        """Yield a message about the files that entered the stash since `back_up`, if any did."""
        if self._stashed_before is None:
            return
        if new := set(self._stashed_files()) - self._stashed_before:
            size = size_in_words(sum(path.stat().st_size for path in new))
            count = len({path.parents[2] for path in new})
            yield (
                f"Set aside {size} of {count} run(s), which this config does not ask for. Ask for "
                f"it again to get it back, or free it with: ilgpipe clean {self._results}"
            )

    def _stashed_files(self) -> Iterator[Path]:
        return (path for key in self._runs for path in Stash(self.folder(key).path).files())
