"""Makes the figures and tables of a results folder or an archive."""

from collections.abc import Iterator
from pathlib import Path

from ilgpipe.errors import InputError, suggestion
from ilgpipe.report.archive import opened
from ilgpipe.report.settings import BOUND_FIGURE, CONVERGENCE_FIGURES, MESH_FIGURE, OVERVIEW
from ilgpipe.report.study import Study


def redraw_results(source: Path, out: Path, only: list[str] | None) -> Iterator[str]:
    """Yields what there is to tell the user."""
    with opened(source) as root:
        study = Study(root)
        parts = ["tables", OVERVIEW, *(f"convergence:{name}" for name in study.experiments)]
        with_meshes = [f"meshes:{name}" for name in study.experiments]
        for part in only or []:
            if part not in (*parts, *with_meshes):
                raise InputError(
                    f"--only: unknown part '{part}'; {suggestion(part, [*parts, *with_meshes])}"
                )
        if not only:
            cases = study.cases()
            parts += dict.fromkeys(f"meshes:{case.experiment}" for case in cases if case.run.meshes)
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
            _make(study, part, out)
            yield f"made {part} in {out}"


def _make(study: Study, part: str, out: Path) -> None:
    kind, _, experiment = part.partition(":")
    cases = study.cases(experiment) if experiment else study.cases()
    if kind == "tables":
        from ilgpipe.report.tables.writing import write_tables

        write_tables(cases, out / "tables")
        return
    from ilgpipe.report.figures import bound, convergence, effort, meshes

    figures = out / "figures"
    if kind == OVERVIEW:
        effort.draw_overview(study, cases, figures / OVERVIEW)
    elif kind == "meshes":
        meshes.draw_meshes(study, cases, figures / f"{experiment}{MESH_FIGURE}")
    else:
        painters = (convergence.draw_convergence, effort.draw_steps, effort.draw_time)
        for draw, suffix in zip(painters, CONVERGENCE_FIGURES, strict=True):
            draw(study, cases, figures / f"{experiment}{suffix}")
        if any(case.is_certified for case in cases):
            bound.draw_bound(study, cases, figures / f"{experiment}{BOUND_FIGURE}")
