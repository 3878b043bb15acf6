"""The figures of one run folder, for `ilgpipe plot`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.title import one_line
from ilgpipe.experiment.validation import explained
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.method.registry import Registry
from ilgpipe.report.plane import check_cut
from ilgpipe.report.settings import DefaultStyle, FigureSettings
from ilgpipe.report.staleness import stale_warnings
from ilgpipe.report.study import CONFIG, Case
from ilgpipe.runs.files.stored import Run, load_run
from ilgpipe.runs.store.figure_sources import note_sources


def draw_run(
    folder: Path,
    out: Path,
    level: int | None,
    formats: list[str] | None,
    cut: str | None = None,
    lines: str | None = None,
) -> Iterator[str]:
    """Draw the figures of one run into `out`, and yield messages for the user."""
    with explained("--format"):
        settings = (
            FigureSettings(formats=list(dict.fromkeys(formats))) if formats else FigureSettings()
        )
    with explained("--lines"):
        lines = FigureSettings(lines=lines).lines
    run = _load(folder)
    check_cut(cut, run.dimension)
    settings = settings.model_copy(update={"cut": cut, "lines": lines})
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, but the output must be a folder")
    if level is not None:
        run.function(level)  # a level that was asked for is refused before anything is written
    yield from stale_warnings([run])
    if run.failed:
        yield f"FAILED {folder}: {run.info['message']}"
    yield from (f"WARNING {folder}: {text}" for text in run.info.get("warnings", []))

    from ilgpipe.report.figures.bound import draw_bound
    from ilgpipe.report.figures.convergence import draw_convergence
    from ilgpipe.report.figures.meshes import draw_solution
    from ilgpipe.report.figures.outputs import draw_outputs

    def made(name: str) -> str:
        note_sources(folder, [out / f"{name}.csv"], [folder])
        return "made " + ", ".join(f"{out / name}.{kind}" for kind in settings.formats)

    case, style = as_case(run), DefaultStyle(settings)
    draw_convergence(style, [case], out / "convergence")
    yield made("convergence")
    if case.is_certified:
        draw_bound(style, [case], out / "bound")
        yield made("bound")
    if case.outputs:
        draw_outputs(style, [case], out / "outputs")
        yield made("outputs")
    try:
        draw_solution(style, case, run.level_number(level), out / "solution")
    except InputError as error:
        if len(run.levels) - 1 in run.meshes:  # it is there, but damaged or missed by the cut
            raise
        yield f"no picture of the solution: {error}"
    else:
        yield made("solution")


def as_case(run: Run) -> Case:
    """Return the `Case` for a run outside any workflow. Its default title is its folder's name."""
    info, name = run.info, run.path.resolve().name
    title = info["experiment"].get("title")
    return Case(
        experiment=name,
        iteration=info["iteration"],
        estimator=info["estimator"],
        title=one_line(title or name),
        iteration_label=_label(ITERATIONS, info["iteration"]),
        estimator_label=_label(ESTIMATORS, info["estimator"]),
        run=run,
        title_math=bool(title and info["experiment"].get("title_math")),
    )


def _label(registry: Registry[Any], name: str) -> str:
    """Return the label of an iteration or estimator, or its name if its plugin is not loaded."""
    return (name in registry and registry[name].label) or name


def _load(folder: Path) -> Run:
    if (folder / CONFIG).is_file() or (folder.suffix == ".zip" and folder.is_file()):
        raise InputError(
            f"{folder}: holds a workflow's results; draw them with `ilgpipe redraw`, "
            "or name one run in them: runs/EXPERIMENT/ITERATION/ESTIMATOR"
        )
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder}: {cause}; name the folder that `ilgpipe solve --out` wrote")
    if not (folder / "run.json").exists() and (inner := sorted(folder.glob("*/run.json"))):
        raise InputError(f"{folder}: is no run folder, but {inner[0].parent} is one")
    return load_run(folder)
