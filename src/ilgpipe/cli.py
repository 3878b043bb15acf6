"""The command line. Each command imports what it needs, since start-up is part of every job."""

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ilgpipe import __version__, process
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.exits import OTHER_FAILURE, exiting_on_errors

app = typer.Typer(
    help="Adaptive iterative linearized Galerkin methods for -div(mu(|grad u|^2) grad u) = g.\n\n"
    "Exit status: 0 success, 1 results differ or a file cannot be written, 2 invalid input, "
    "3 no convergence.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

ExperimentFile = Annotated[Path, Argument(metavar="EXPERIMENT.yaml", help="The experiment file.")]
Plugins = Annotated[
    list[str] | None, Option("--plugin", help="A Python file or module that adds an iteration.")
]
MaxElements = Annotated[
    str | None, Option(metavar="N", help="End on the first mesh with more elements, e.g. 1e6.")
]
Degree = Annotated[int | None, Option(metavar="P", help="The polynomial degree, 1 to 4.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a name from `define`, or any key by its path, as in adaptivity.bulk=0.3.",
    ),
]
Results = Annotated[Path, Argument(metavar="DIR", help="A results folder or a run folder.")]


def _words(*words: str) -> Callable[[str], list[str]]:
    """Return a function with which the shell completes one of these words."""
    return lambda incomplete: [word for word in words if word.startswith(incomplete)]


def _print_all(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ilgpipe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _experiment(
    file: Path, plugins: list[str] | None, settings: list[str] | None, **options: Any
) -> Any:
    """Load the plugins and the experiment file, and apply the command line's values."""
    from ilgpipe.experiment.options import with_command_line
    from ilgpipe.experiment.schema import load_experiment
    from ilgpipe.problem.plugins import load_plugins

    load_plugins(plugins or [])
    return with_command_line(load_experiment(file), settings or [], options)


@app.command()
def solve(
    context: typer.Context,
    experiment: ExperimentFile,
    out: Annotated[Path, Option(metavar="DIR", help="The run folder. A run in it is continued.")],
    iteration: Annotated[
        str | None,
        Option(
            help="zarantonello, kacanov, damped_kacanov, newton, or a plugin's. "
            "By default that of the run in DIR, or else one that suits mu.",
            autocompletion=_words("zarantonello", "kacanov", "damped_kacanov", "newton"),
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        Option(
            help="linear, nonlinear or guaranteed. "
            "By default linear, or guaranteed if the experiment has a relative_tolerance.",
            autocompletion=_words("linear", "nonlinear", "guaranteed"),
        ),
    ] = None,
    max_elements: MaxElements = None,
    degree: Degree = None,
    settings: Settings = None,
    engine: Annotated[
        str,
        Option(help="auto (compiled) or skfem.", autocompletion=_words("auto", "skfem")),
    ] = "auto",
    meshes: Annotated[
        str,
        Option(
            help="Which meshes to write: all, final or none.",
            autocompletion=_words("all", "final", "none"),
        ),
    ] = "all",
    threads: Annotated[
        int | None,
        Option(
            min=1,
            help="The number of threads. "
            "By default NUMBA_NUM_THREADS or OMP_NUM_THREADS, or else 1.",
        ),
    ] = None,
    plugin: Plugins = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Set the stored levels aside and start over.")
    ] = False,
    allow_failure: Annotated[
        bool, Option("--allow-failure", help="Exit with 0 once run.json records a failed run.")
    ] = False,
    # The workflow's rule for a sweep's point passes the exit status and the log of a failed attempt
    # here. The command then solves nothing, and records that failure.
    record_exit: Annotated[tuple[int, Path] | None, Option(hidden=True)] = None,
) -> None:
    """Run one iteration and estimator on one experiment."""
    from ilgpipe.problem.notes import notes
    from ilgpipe.problem.problem import Problem
    from ilgpipe.progress import progress
    from ilgpipe.runs.driver import Driver
    from ilgpipe.runs.job import Job
    from ilgpipe.runs.store.continuing import with_stored_iteration

    keys = _experiment(experiment, plugin, settings, max_elements=max_elements, degree=degree)
    if record_exit:
        from ilgpipe.runs.aborted import record_exit_of

        method = (str(iteration), str(estimator), engine.lower())
        record_exit_of(keys, method, out, meshes.lower(), *record_exit)
        return
    problem = Problem(keys)
    job = Job(problem, iteration, estimator, engine.lower(), threads or context.obj)
    job = with_stored_iteration(job, out)
    with progress(job.adaptivity.max_elements) as observer:
        observer.note(
            f"{experiment}: {job.iteration_name}, {job.estimator_name} estimator -> {out}"
        )
        if job.choice:
            observer.note(f"note: the iteration is {job.iteration_name}, since {job.choice}")
        for note in notes(problem):
            observer.note(f"note: {note}")
        driver = Driver(job, out, meshes.lower(), observer)
        try:
            driver.run(fresh=fresh)
        except (ConvergenceError, InputError) as error:
            if not (allow_failure and driver.failure_recorded):
                raise
            observer.note(f"FAILED: {error}")


@app.command()
def check(
    experiment: ExperimentFile,
    max_elements: MaxElements = None,
    degree: Degree = None,
    settings: Settings = None,
    plugin: Plugins = None,
    draw: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="Draw each law, with its table's rows. Also .pdf or .svg."),
    ] = None,
) -> None:
    """Print the problem as it was understood, m and M, and what theory guarantees."""
    from ilgpipe.describe import describe

    keys = _experiment(experiment, plugin, settings, max_elements=max_elements, degree=degree)
    print(describe(keys))
    if draw:
        from ilgpipe.report.figures.laws import draw_laws

        print(draw_laws(keys, draw))


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    update: Annotated[
        bool, Option("--update", help="Bring the rules in DIR up to this version.")
    ] = False,
) -> None:
    """Create a workflow folder with the paper's experiments and the examples."""
    from ilgpipe.pipeline.template import copy_template, update_rules

    if update:
        _print_all(update_rules(folder))
        return
    copy_template(folder)
    print(f"Created {folder}. Edit config/config.yaml there, and run: snakemake --cores 8")


@app.command()
def status(folder: Results = Path("results")) -> None:
    """List the runs in a folder: finished, failed, stale or set aside, with their sizes."""
    from ilgpipe.report.status import status_lines

    _print_all(status_lines(folder))


@app.command()
def clean(
    folder: Results = Path("results"),
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only say how much would be deleted.")
    ] = False,
) -> None:
    """Delete what was set aside in a folder, and nothing else."""
    from ilgpipe.report.status import clean

    _print_all(clean(folder, dry_run=dry_run))


@app.command()
def schema(
    kind: Annotated[
        str, Argument(help="experiment or config.", autocompletion=_words("experiment", "config"))
    ] = "experiment",
) -> None:
    """Print the JSON Schema with which an editor completes and checks an experiment or a config."""
    from ilgpipe.pipeline.json_schema import schema_text

    print(schema_text(kind), end="")


@app.command()
def compare(
    first: Annotated[Path, Argument(metavar="A", help="A results folder, run folder or archive.")],
    second: Annotated[Path, Argument(metavar="B", help="The results to compare with A.")],
    rtol: Annotated[
        float, Option("--rtol", "--tolerance", min=0, help="The relative tolerance.")
    ] = 1e-3,
    atol: Annotated[
        float, Option(min=0, help="The absolute tolerance, for rounding errors.")
    ] = 1e-12,
) -> None:
    """Say whether two sets of results agree, and where they do not."""
    from ilgpipe.report.compare import compare_results

    agree, lines = compare_results(first, second, rtol, atol)
    print("\n".join(lines))
    raise typer.Exit(0 if agree else OTHER_FAILURE)


@app.command()
def pack(
    results: Annotated[Path, Argument(help="A results folder that the workflow wrote.")],
    out: Annotated[Path, Option(metavar="FILE.zip", help="The archive.")],
) -> None:
    """Pack the CSVs, resolved configs, provenance and checksums into an archive."""
    from ilgpipe.report.archive import pack_results

    _print_all(pack_results(results, out))


@app.command()
def redraw(
    source: Annotated[Path, Argument(help="An archive, or a results folder.")],
    out: Annotated[Path, Option(metavar="DIR", help="Receives figures/ and tables/.")],
    only: Annotated[
        list[str] | None,
        Option(
            help="Only this part: tables, overview, or for an experiment "
            "convergence:NAME, meshes:NAME, outputs:NAME or sweep:NAME."
        ),
    ] = None,
) -> None:
    """Make the figures and tables from stored results, without solving."""
    from ilgpipe.report.redraw import redraw_results

    _print_all(redraw_results(source, out, only))


@app.command()
def plot(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder, as from solve --out.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Receives the figures. By default DIR/figures.")
    ] = None,
    level: Annotated[
        int | None, Option(help="The level whose solution is drawn. By default the last.")
    ] = None,
    formats: Annotated[
        list[str] | None, Option("--format", help="pdf, svg or png. By default pdf and png.")
    ] = None,
    cut: Annotated[
        str | None, Option(metavar="PLANE", help="Where to cut a solid, such as z=0.5, or just x.")
    ] = None,
    lines: Annotated[
        str | None,
        Option(
            help="Field lines: contours or gradient.", autocompletion=_words("contours", "gradient")
        ),
    ] = None,
) -> None:
    """Draw one run: its convergence, any enclosure and outputs, and its solution and mesh."""
    from ilgpipe.report.one_run import draw_run

    _print_all(draw_run(folder, out or folder / "figures", level, formats, cut, lines))


def main() -> None:
    """Set up the process, run the command line, and turn errors into exit statuses."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    process.keep_memory()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them takes long
    with exiting_on_errors():
        app(prog_name="ilgpipe", obj=process.take_thread_count())
