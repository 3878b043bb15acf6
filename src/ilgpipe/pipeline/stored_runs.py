"""The planned runs as they are on disk: which are current, and what a start must not lose."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ilgpipe.files import size_in_words
from ilgpipe.pipeline.experiments import Key, Runs
from ilgpipe.runs.files.summary import answers, is_in_checkpoints
from ilgpipe.runs.store.folder import RunFolder
from ilgpipe.runs.store.stash import Stash


class StoredRuns:
    def __init__(self, results: Path, runs: Runs, meshes: str) -> None:
        self._results, self._runs, self._meshes = results, runs, meshes
        self._aside_before: set[Path] | None = None

    def folder(self, key: Key) -> RunFolder:
        return RunFolder(self._results / "runs" / key.name)

    def is_current(self, key: Key) -> bool:
        """By what its run.json says. Snakemake's own records may be gone, or switched off."""
        folder = self.folder(key)
        summary, request = folder.read_summary(), self._runs[key]
        has_outputs = request.experiment.outputs and summary.get("status") == "finished"
        is_whole = all(map(Path.exists, folder.small_files + [folder.outputs] * bool(has_outputs)))
        return is_whole and answers(summary, request, self._meshes)

    def is_stale(self, key: Key) -> bool:
        return any(map(Path.exists, self.folder(key).small_files)) and not self.is_current(key)

    def is_short(self, key: Key) -> bool:
        """Whether levels may have to be computed. A run from a larger machine needs none."""
        for _, summary in self.summaries([key]):
            reached = summary["experiment"]["adaptivity"]["max_elements"]
            return (
                summary["status"] != "finished" or reached < self._runs[key].adaptivity.max_elements
            )
        return True

    def secure(self, keys: Iterable[Key]) -> None:
        """Snakemake deletes a job's tables and run.json before the job can set them aside."""
        for key in keys:
            folder = self.folder(key)
            summary = folder.read_summary()
            if not summary:
                continue
            problem = str(summary["digests"].get("problem"))
            if problem != self._runs[key].fingerprint or not is_in_checkpoints(summary, folder):
                for path in filter(Path.exists, folder.small_files):
                    Stash(folder.path).put_copy(path, problem)
        self._aside_before = set(self._aside())

    def summaries(self, keys: Iterable[Key]) -> Iterator[tuple[Key, dict[str, Any]]]:
        """Of the runs that have ended, and are of today's problem."""
        for key in keys:
            summary = self.folder(key).read_summary()
            if summary and summary["digests"].get("problem") == self._runs[key].fingerprint:
                yield key, summary

    def newly_aside(self) -> Iterator[str]:
        if self._aside_before is None:
            return
        if new := set(self._aside()) - self._aside_before:
            size = size_in_words(sum(path.stat().st_size for path in new))
            count = len({path.parents[2] for path in new})
            yield (
                f"Set aside {size} of {count} run(s), which this config does not ask for. Ask for "
                f"it again to get it back, or free it with: ilgpipe clean {self._results}"
            )

    def _aside(self) -> Iterator[Path]:
        return (path for key in self._runs for path in Stash(self.folder(key).path).files())
