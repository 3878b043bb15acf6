"""The commands `ilgpipe status`, which lists results, and `ilgpipe clean`, which frees space."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.files import size_in_words
from ilgpipe.report.staleness import Staleness
from ilgpipe.runs.store.figure_sources import in_all_formats, out_of_date
from ilgpipe.runs.store.folder import RunFolder, read_summary
from ilgpipe.runs.store.lock import is_held, take_lock
from ilgpipe.runs.store.stash import FOLDER, Stash

FINISHED, FAILED, STALE = "finished", "failed", "stale"
RUNNING, UNFINISHED, MISSING, ASIDE = "running", "unfinished", "not started", "set aside"
STATES = (FINISHED, FAILED, STALE, RUNNING, UNFINISHED, MISSING, ASIDE)
# These settings describe a stashed run if its folder holds no other run to compare it with.
DESCRIBING_KEYS = ("iteration", "estimator", "domain", "mu")


@dataclass(frozen=True)
class Entry:
    """One line of the status: a run, a stale figure or table, or a group of stashed files."""

    path: Path
    state: str
    size: int
    remark: str = ""
    levels: int | None = None
    is_asked_for: bool = False
    """True if the last config of a workflow lists the run."""


def status_entries(root: Path) -> list[Entry]:
    """Return an entry for each run, stale file and group of stashed files under `root`."""
    folders, staleness = _result_folders(root), Staleness()
    for folder in folders:
        staleness.read_workflow(folder.path)
    entries = []
    for folder in folders:
        if _is_run(folder):
            entries.append(_run_entry(folder, staleness))
        entries += _stash_entries(folder)
    stale_runs = {entry.path for entry in entries if entry.state == STALE}
    for folder in folders:
        for file in sorted(out_of_date(folder.path, stale_runs)):
            size = sum(map(_size, in_all_formats(file)))
            path = file.with_suffix(".*") if file.suffix == ".csv" else file
            entries.append(
                Entry(path, STALE, size, "made from runs that are stale or have changed")
            )
    absent = staleness.asked.keys() - {entry.path for entry in entries}
    entries += [Entry(path, MISSING, 0, is_asked_for=True) for path in sorted(absent)]
    return entries


def status_lines(root: Path) -> Iterator[str]:
    """Yield the lines that `ilgpipe status` prints: a table of the entries, and their totals."""
    entries = status_entries(root)
    rows = [("state", "levels", "size", "path", "")]
    for entry in entries:
        name = os.path.relpath(entry.path, root)
        levels = "" if entry.levels is None else str(entry.levels)
        rows.append((entry.state, levels, size_in_words(entry.size), name, entry.remark))
    for state, levels, size, name, remark in rows if entries else []:
        yield f"{state:<12}{levels:>6}{size:>9}  {name}{': ' * bool(remark)}{remark}"
    counts, sizes = Counter(entry.state for entry in entries), Counter[str]()
    for entry in entries:
        sizes[entry.state] += entry.size
    totals = [f"{counts[s]} {s} ({size_in_words(sizes[s])})" for s in STATES if counts[s]]
    yield ", ".join(totals) or "no runs"
    if counts[ASIDE]:
        yield f"To free what is set aside: ilgpipe clean {root}"


def clean(root: Path, *, dry_run: bool) -> Iterator[str]:
    """Delete the stashed files under `root` and nothing else, and yield how much was freed.

    A folder that is locked is left alone, and is named in an InputError at the end.
    """
    size, busy = 0, []
    for folder in _result_folders(root):
        aside = Stash(folder.path)
        if not aside.path.exists():
            continue
        try:
            lock = take_lock(folder.path)
        except InputError as error:
            busy.append(str(error))
            continue
        with lock:
            for path in aside.files():
                size += path.lstat().st_size
                if not dry_run:
                    path.unlink()
            aside.tidy()
    yield f"{'would free' if dry_run else 'freed'} {size_in_words(size)} that was set aside"
    if busy:
        raise InputError("\n".join(f"{line}, and was left alone" for line in busy))


def _result_folders(root: Path) -> list[RunFolder]:
    """Return the run folders and the workflows' results folders at or under `root`."""
    if not root.is_dir():
        raise InputError(f"{root}: is no folder")
    found, waiting, seen = [], [root], set()
    while waiting:
        folder = RunFolder(path := waiting.pop())
        if path.resolve() in seen:
            continue
        seen.add(path.resolve())
        is_ours = folder.is_ours or (path / "resolved" / "config.json").is_file()
        found += [folder] * is_ours
        own = ("meshes", "checkpoint", "logs", "benchmarks", "resolved") if is_ours else ()
        with suppress(PermissionError):
            # A link may lead to someone else's results, unless it is how runs/ got onto a big disk.
            waiting += [
                each
                for each in sorted(path.iterdir(), reverse=True)
                if each.is_dir()
                and not (each.name.startswith(".") or each.name in own)
                and (not each.is_symlink() or (is_ours and each.name == "runs"))
            ]
    return found


def _is_run(folder: RunFolder) -> bool:
    return any(map(Path.exists, (*folder.small_files, folder.checkpoint(0).parent)))


def _run_entry(folder: RunFolder, staleness: Staleness) -> Entry:
    """Return the entry for a run folder."""
    summary, is_asked_for = folder.read_summary(), folder.path in staleness.asked
    size = sum(_size(each) for each in folder.path.iterdir() if each.name != FOLDER)
    if not summary:
        state = RUNNING if is_held(folder.path) else UNFINISHED
        remark = "the same command goes on" * (state == UNFINISHED)
        return Entry(folder.path, state, size, remark, len(folder.checkpoint_files()), is_asked_for)
    state = FINISHED if summary.get("status") == FINISHED else FAILED
    if cause := staleness.stale_reason(folder, summary):
        state, remarks = STALE, [cause]
    else:
        remarks = [summary.get("message", "")] * (state == FAILED) + summary.get("warnings", [])
    remarks += staleness.remarks(folder, summary)
    return Entry(folder.path, state, size, "; ".join(remarks), summary.get("levels"), is_asked_for)


def _stash_entries(folder: RunFolder) -> Iterator[Entry]:
    """Yield an entry for each group of files in the folder's stash."""
    own = folder.read_summary()
    for group, members in groupby(Stash(folder.path).files(), lambda path: path.parent):
        files = list(members)
        summaries = [read_summary(path) for path in files if path.name.startswith("run.")]
        if own and group.name == own["digests"].get("problem"):
            remark = "further levels, mesh files or earlier computations of this run"
        elif summary := next(filter(None, summaries), None):
            remark = f"a {summary.get('status')} run with {_differences(summary, own)}"
        else:
            remark = group.name if group.name in ("figures", "tables") else "an unfinished run"
        levels = {path.name.partition(".")[0] for path in files if ".npz" in path.name}
        yield Entry(folder.path, ASIDE, sum(map(_size, files)), remark, len(levels) or None)


def _differences(summary: Mapping[str, Any], own: Mapping[str, Any]) -> str:
    """Describe how a stashed run differs from `own`, the run that its folder holds, if any."""
    theirs, ours = _settings(summary), _settings(own) if own else {}
    keys = [key for key in theirs if theirs[key] != ours.get(key)] if own else DESCRIBING_KEYS
    return ", ".join(f"{key} = {theirs.get(key)}" for key in keys) or "another mesh file or plugin"


def _settings(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's settings as a flat mapping with dotted keys, without the title."""

    def flat(keys: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in keys.items():
            if isinstance(value, dict):
                yield from flat(value, f"{prefix}{key}.")
            elif value is not None and key != "title":
                yield prefix + key, value

    names = {key: summary.get(key) for key in ("iteration", "estimator", "engine")}
    return dict(flat(names | summary["experiment"], ""))


def _size(path: Path) -> int:
    """Return the bytes in a file or a folder. A file that a run removes meanwhile counts as 0."""
    with suppress(OSError):
        return sum(map(_size, path.iterdir())) if path.is_dir() else path.stat().st_size
    return 0
