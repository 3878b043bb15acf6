"""The content of run.json, and what it tells about a stored run.

The run.json of a finished run follows from its checkpoints, so it can be written again with the
same bytes.
"""

import itertools
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ilgpipe import __version__
from ilgpipe.method.adaptivity import Adaptivity
from ilgpipe.method.certificate import RelativeGap
from ilgpipe.problem.notes import on_the_model
from ilgpipe.runs.job import Job
from ilgpipe.runs.request import ENDING_KEYS, Request, extras
from ilgpipe.runs.store.checkpoint import FIRST_VERSION, Checkpoint
from ilgpipe.runs.store.folder import FORMAT_VERSION, RunFolder
from ilgpipe.runs.store.provenance import is_trusted, solver_digest, this_process
from ilgpipe.runs.store.run_store import RunStore

# A run counts as finished if it ends for one of these reasons. Each reason has its message.
ENDINGS = {
    "max_elements": "the mesh has more than max_elements elements",
    "tolerance": "the estimate is under the tolerance",
    "rounding": "the enclosure is as narrow as rounding allows",
    "exact": "the discrete solution is exact up to rounding",
}
# This is the reason of a run whose process died. Unlike after other failures, the same command may
# well get further.
ABORTED = "aborted"


class Outcome(NamedTuple):
    """The way a run ended: the `reason`, `message` and `warnings` of its run.json."""

    reason: str
    message: str
    warnings: Sequence[str] = ()


def ending_in_words(reason: str, adaptivity: Adaptivity, gap: RelativeGap | None) -> str:
    """Return the message for the reason why a run finished.

    Both tolerances end a run with the reason `tolerance`, so `gap` tells which one was met.
    """
    if reason == "tolerance" and adaptivity.is_met_by(gap):
        return "the enclosure meets the relative_tolerance"
    return ENDINGS[reason]


def summary_text(store: RunStore, outcome: Outcome) -> str:
    """Return the text of run.json for the store's levels and this outcome."""
    request, levels = store.request, store.levels
    is_finished = outcome.reason in ENDINGS
    maker = this_process(request.workers.threads if isinstance(request, Job) else 1)
    if is_finished and levels[-1].maker.keys() >= maker.keys():
        maker = levels[-1].maker
    experiment = request.experiment.resolved()
    del experiment["sweep"]
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": "finished" if is_finished else "failed",
        **outcome._asdict(),
        "levels": len(levels),
        "iteration": request.iteration_name,
        "estimator": request.estimator_name,
        "engine": _engine(request, levels[-1]) if is_finished else request.engine,
        "meshes": store.mesh_choice,
        "threads": maker["threads"],
        "experiment": experiment,
        "source": _source(store),
        "digests": {
            "problem": request.fingerprint,
            "first_mesh": request.mesh.digest,
            "solver": maker["solver"],
        },
        "computed_by": _computed_by(levels),
        **{key: maker[key] for key in ("versions", "commit", "machine")},
    }
    if isinstance(request, Job) and request.iteration_name == "zarantonello":
        # The default of δ depends on μ, so the experiment alone does not give it.
        experiment["zarantonello"]["delta"] = vars(request.iteration)["delta"]
    if request.mesh.dimension != 2:
        summary["dimension"] = request.mesh.dimension
    if "region" in request.experiment.fields:
        summary["regions"] = {name: sorted(k) for name, k in request.mesh.names.regions.items()}
    if is_finished and isinstance(request, Job):
        summary["notes"] = [*on_the_model(request.problem), *levels[-1].record.notes]
    if request.certifies:
        summary["doubts"] = levels[-1].record.doubts if levels else []
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"


def _engine(request: Request, last: Checkpoint) -> str:
    """Return the engine that computed the last level.

    A checkpoint of version 0.1 names no engine. That version had only scikit-fem above degree 1.
    """
    return last.engine or (request.engine if request.experiment.degree == 1 else "skfem")


def _source(store: RunStore) -> Mapping[str, Any] | None:
    """Return what `ilgpipe status` needs to read the experiment again, or None if it cannot.

    The path of the experiment file is relative to the run folder.
    """
    request = store.request
    file, overrides = request.experiment.file, request.experiment.overrides
    if file is None or "<callable" in str(overrides):
        return None
    path = os.path.relpath(file.parent.resolve() / file.name, store.folder.path.resolve())
    return {
        "file": os.fsencode(path).decode(errors="replace"),
        "set": overrides,
        "keys": request.key_digests,
    }


def _computed_by(levels: list[Checkpoint]) -> list[dict[str, Any]]:
    """Return the spans of consecutive levels that the same code computed, with its versions."""

    def short(stored: Checkpoint) -> dict[str, Any]:
        maker = stored.maker
        libraries = {"ilgpipe": stored.version, "numpy": maker["versions"].get("numpy")}
        return libraries | {"solver": maker["solver"], "commit": maker.get("commit")}

    spans = [(maker, list(group)) for maker, group in itertools.groupby(levels, short)]
    return [
        {"first_level": group[0].level, "last_level": group[-1].level} | maker
        for maker, group in spans
    ]


def answers(summary: Mapping[str, Any], request: Request, meshes: str) -> bool:
    """Return whether the run with this summary is up to date, so that solving changes nothing."""
    if "computed_by" not in summary or summary["reason"] == ABORTED:
        return False
    ending = summary["experiment"]["adaptivity"]
    made = (summary["versions"]["ilgpipe"], summary["digests"]["solver"])
    return (
        (summary["digests"]["problem"], summary["meshes"]) == (request.fingerprint, meshes)
        and all(ending.get(key, 0) == getattr(request.adaptivity, key) for key in ENDING_KEYS)
        and (summary["engine"] == request.engine or _is_from_first_version(summary))
        and extras(summary["experiment"]) == request.extras
        and has_trusted_levels(summary)
        # Another solver may get through where this one failed.
        and (summary["status"] == "finished" or made == (__version__, solver_digest()))
    )


def _is_from_first_version(summary: Mapping[str, Any]) -> bool:
    makers = {each["ilgpipe"] for each in summary["computed_by"]}
    return summary["status"] == "finished" and makers == {FIRST_VERSION}


def has_trusted_levels(summary: Mapping[str, Any]) -> bool:
    """Return whether no level of the run comes from an edited solver with this version number."""
    return all(
        is_trusted(each["ilgpipe"], each["solver"]) for each in summary.get("computed_by", [])
    )


def is_in_checkpoints(summary: Mapping[str, Any], folder: RunFolder) -> bool:
    """Return whether the run's checkpoints could give its tables and run.json again."""
    stored = folder.checkpoint_files()
    return "computed_by" in summary and all(level in stored for level in range(summary["levels"]))
