"""Making the figures and tables of a results folder or an archive, for `ilgpipe redraw`."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ilgpipe.errors import InputError, suggestion
from ilgpipe.report.archive import opened
from ilgpipe.report.settings import (
    BOUND_FIGURE,
    CONVERGENCE_FIGURES,
    MESH_FIGURE,
    OUTPUTS_FIGURE,
    OVERVIEW,
    SWEEP,
)
from ilgpipe.report.staleness import stale_warnings
from ilgpipe.report.study import Case, Study
from ilgpipe.runs.store.figure_sources import note_sources


def redraw_results(source: Path, out: Path, only: list[str] | None) -> Iterator[str]:
    """Make the figures and tables in `out`, and yield messages for the user.

    `only` selects parts, such as "tables" or "convergence:smooth". By default all parts are made.
    """
    with opened(source) as root:
        study = Study(root)
        plain = study.plain_experiments
        parts = ["tables", *[OVERVIEW] * bool(plain)]
        parts += [
            f"{'convergence' if name in plain else 'sweep'}:{name}" for name in study.experiments
        ]
        parts += [f"outputs:{name}" for name in study.experiments if study.has_outputs(name)]
        with_meshes = [f"meshes:{name}" for name in plain]
        for part in only or []:
            if part not in (*parts, *with_meshes):
                raise InputError(
                    f"--only: unknown part '{part}'; {suggestion(part, [*parts, *with_meshes])}"
                )
        if not only:
            cases = study.cases()
            yield from stale_warnings(case.run for case in cases)
            parts += dict.fromkeys(
                f"meshes:{case.experiment}" for case in cases if case.run.meshes and not case.point
            )
            yield from (
                f"FAILED {case.name}: {case.run.info['message']}"
                for case in cases
                if case.run.failed
            )
            yield from (
                f"WARNING {case.name}: {text}"
                for case in cases
                for text in case.run.info.get("warnings", [])
            )
        for part in only or parts:
            kind, _, experiment = part.partition(":")
            names = [experiment] if experiment else plain if kind == OVERVIEW else []
            cases = study.cases(*names)
            stems = _make(study, cases, kind, experiment, out)
            note_sources(
                root, (Path(f"{stem}.csv") for stem in stems), (case.run.path for case in cases)
            )
            yield f"made {part} in {out}"


def _make(study: Study, cases: list[Case], kind: str, experiment: str, out: Path) -> list[Path]:
    """Make one part, and return the paths of its figures and tables without their suffixes."""
    if kind == "tables":
        from ilgpipe.report.tables.writing import write_tables

        return write_tables(cases, out / "tables")
    if kind == "sweep":
        return _make_sweep(study, cases, experiment + SWEEP, out)
    from ilgpipe.report.figures import bound, convergence, effort, meshes, outputs, overview

    painters: dict[str, Callable[[Study, list[Case], Path], None]]
    if kind == OVERVIEW:
        painters = {OVERVIEW: overview.draw_overview}
    elif kind == "outputs":
        painters = {OUTPUTS_FIGURE: outputs.draw_outputs}
    elif kind == "meshes":
        painters = {MESH_FIGURE: meshes.draw_meshes}
    else:
        each = (convergence.draw_convergence, effort.draw_steps, effort.draw_time)
        painters = dict(zip(CONVERGENCE_FIGURES, each, strict=True))
        if any(case.is_certified for case in cases):
            painters[BOUND_FIGURE] = bound.draw_bound
    paths = [out / "figures" / f"{experiment}{suffix}" for suffix in painters]
    for draw, path in zip(painters.values(), paths, strict=True):
        draw(study, cases, path)
    return paths


def _make_sweep(study: Study, cases: list[Case], stem: str, out: Path) -> list[Path]:
    from ilgpipe.report.figures.sweep import draw_sweep
    from ilgpipe.report.tables.points import points_table
    from ilgpipe.report.tables.sweep import write_sweep

    settings, table, figure = study.figures, out / "tables" / stem, out / "figures" / stem
    frame = points_table(cases, timed=settings.against == "time" or settings.quantity == "seconds")
    write_sweep(frame, cases, settings.quantity, table)
    draw_sweep(study, frame, cases, figure)
    return [table, figure]
