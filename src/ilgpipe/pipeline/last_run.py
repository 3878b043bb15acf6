"""The choice of the results folder that `snakemake archive` packs when it is given no config."""

import json
from contextlib import suppress
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.pipeline.plan import Plan

ARCHIVE = "archive.zip"
# This file holds the path of the results folder that the workflow used last.
LAST_RESULTS = Path(".snakemake/ilgpipe_results")


def remember(plan: Plan) -> None:
    """Record the plan's results folder as the last one used."""
    LAST_RESULTS.write_bytes(bytes(plan.folder))


def non_default_results(plan: Plan, folder: Path | None = None) -> Path | None:
    """Return the results folder if it was made with a config other than the default, or None.

    `folder` defaults to the last one used. If such a folder holds a stale run that its config
    lists, an InputError is raised.
    """
    from ilgpipe.report.status import (  # they load pandas, which planning does without
        STALE,
        status_entries,
    )
    from ilgpipe.report.study import CONFIG, Study

    if folder is None:
        folder = plan.folder
        with suppress(OSError):
            folder = Path(LAST_RESULTS.read_text("utf-8", "surrogateescape"))
    if not (folder / CONFIG).is_file():
        return None
    study, own = Study(folder), json.loads(plan.resolved_config(None))
    keys = ("experiments", "iterations", "estimators", "max_elements", "meshes")
    if study.config.get("is_default", all(study.config.get(key) == own[key] for key in keys)):
        return None
    for entry in status_entries(folder):
        if entry.state == STALE and entry.is_asked_for:
            raise InputError(
                f"{entry.path}: is stale, since {entry.remark}; "
                "give `archive` the --configfile or --config of that run"
            )
    return folder


def pack(folder: Path) -> None:
    """Write the archive of a results folder into that folder."""
    from ilgpipe.report.archive import pack_results

    pack_results(folder, folder / ARCHIVE)
