import sys
from contextlib import contextmanager
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.pipeline.plan import RUN, RUN_FILES, Plan
from ilgpipe.report import settings


@contextmanager
def refusing_bad_input():
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def overrides():
    """What --config gave, or else the workflow that uses this one as a module."""
    return workflow.config_settings.config if workflow.configfiles else config


# The plan reads the config files itself, with the same care as an experiment file.
with refusing_bad_input():
    plan = Plan(Path(workflow.basedir), workflow.configfiles, overrides())

TABLE_NAMES = plan.table_names()
TABLES = expand("results/tables/{name}.{kind}", name=TABLE_NAMES, kind=settings.TABLE_FORMATS)


def start():
    with refusing_bad_input():
        plan.start(runs_here=workflow.local_exec)


def report_failures():
    failures = list(plan.failures())
    if failures:
        summary = f"{len(failures)} of {len(plan.jobs)} runs failed; the figures and tables say so."
        logger.warning("\n".join([summary, *failures]))


def reported(paths, shown, caption, category, **labels):
    """The paths, with the one that ends in `shown` marked for `snakemake --report`."""
    details = {"caption": f"../report/{caption}.rst", "category": category, "labels": labels}
    return [report(path, **details) if path.endswith(shown) else path for path in paths]


def figure(stem, caption, category):
    shown = min(plan.config.figures.formats, key=["png", "svg", "pdf"].index)
    experiment = "{experiment}" if "{experiment}" in stem else "all"
    return reported(plan.figure_files(stem), shown, caption, category, experiment=experiment)


def table(name):
    paths = [path for path in TABLES if Path(path).stem == name]
    return reported(paths, "html", name, "Tables", table=name)
