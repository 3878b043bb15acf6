"""The link between the plan and a Snakemake process, through Snakemake's own objects.

Snakemake does not call its handlers in a module or when there is nothing to do, and a rule cannot
ask to be rerun. This module therefore wraps the workflow's `execute` and `create_report`, and marks
stale files as forced in the workflow's DAG.
"""

import functools
import shlex
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from snakemake.logging import logger

from ilgpipe import process
from ilgpipe.exits import NO_CONVERGENCE, exiting_on_errors
from ilgpipe.pipeline import groups, last_run, submitting
from ilgpipe.pipeline.experiments import Key
from ilgpipe.pipeline.last_run import ARCHIVE
from ilgpipe.pipeline.plan import RUN_FILES, Plan, Setting, search_roots
from ilgpipe.pipeline.template import template_root
from ilgpipe.runs.request import Request
from ilgpipe.runs.store.figure_sources import out_of_date

# At most this many warnings, and this many failures, are logged. A longer list would bury its
# heading.
MOST_LISTED = 20
STYLESHEET = "report/style.css"
# This config key stands for --replace-workflow-config. Snakemake does not pass that option on to
# cluster jobs, but it does pass --config.
REPLACED = "replaces_workflow_config"


class Host:
    """The object through which the rules reach the plan. Creating it hooks into the workflow."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._modifier = workflow, workflow.modifier
        self._own_folder = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parent
        self._requested: dict[Key, Request] = {}
        process.collect_rarely()
        with exiting_on_errors():
            self.plan = self._make_plan(config)
        if workflow.is_main_process:
            workflow.execute = self._wrap_execute(workflow.execute)
            workflow.create_report = self._wrap_create_report(workflow.create_report)
        else:
            workflow.execute = groups.keep_points_together(workflow, workflow.execute)

    @property
    def environment(self) -> str | None:
        """The environment file for a rule's `conda:` directive, or None if Conda is in use.

        Jobs run with Snakemake's own Python, so Snakemake must not build an environment for them.
        """
        methods = self._workflow.deployment_settings.deployment_method
        return None if any(each.name == "CONDA" for each in methods) else "../../environment.yml"

    # The next three methods are input functions of rules. They return no file, but force a job
    # whose output is stale.

    def stale_run(self, wildcards: Any) -> list[str]:
        """Record that the workflow needs this run, and force its job if the run is stale."""
        key = self.plan.key(wildcards)
        with exiting_on_errors():
            self._requested[key] = self.plan.jobs[key]
            if self.plan.stored.is_stale(key):
                self._force(self.plan.stored.folder(key).path / RUN_FILES[0])
        return []

    def stale_config(self, wildcards: Any) -> list[str]:
        """Force the resolved config if it has changed, and every out-of-date figure and table.

        Figures and tables are checked here because each of them depends on the resolved config.
        """
        for file in out_of_date(self.plan.folder):
            self._force(file)
        return self._force_if_changed("resolved/config.json", self.plan.resolved_config(wildcards))

    def stale_experiment(self, wildcards: Any) -> list[str]:
        """Force the resolved experiment if it has changed."""
        name = f"resolved/experiments/{wildcards.experiment}.json"
        return self._force_if_changed(name, self.plan.resolved_experiment(wildcards))

    def _force(self, path: Path) -> None:
        if self._workflow.is_main_process:
            self._workflow.dag.forcefiles.add(str(path))

    def _force_if_changed(self, name: str, text: str) -> list[str]:
        """Force the file if it exists with contents other than `text`."""
        path = self.plan.folder / name
        if path.exists() and path.read_bytes() != f"{text}\n".encode():
            self._force(path)
        return []

    def _make_plan(self, config: Mapping[str, Any]) -> Plan:
        """Find out which config files and overrides apply, and build the plan from them."""
        workflow, given = self._workflow, self._workflow.config_settings
        files, overrides, name = workflow.configfiles, given.config, "--config"
        roots = search_roots(Path(workflow.basedir), self._own_folder)
        defaults = [path for root in roots if (path := root / "config/config.yaml").is_file()]
        if self._modifier.skip_configfile:  # a module with a `config:` of its own
            theirs = {Path(file).resolve() for file in files}
            defaults = [path for path in defaults if path.resolve() not in theirs]
            files, overrides, name = [], config, "the module's config"
        elif REPLACED in overrides or (given.replace_workflow_config and given.overwrite_config):
            files, defaults = given.configfiles, []
            overrides = {key: value for key, value in overrides.items() if key != REPLACED}
            given.config_args = [*(given.config_args or ()), f"{REPLACED}=1"]
        elif not files:
            overrides = config
        setting = Setting(
            next(iter(defaults), None),
            name,
            self._modifier.path_modifier.replace_prefix,
            self._own_folder,
            workflow.is_main_process,
        )
        # The plan reads the config files itself, with the same care as an experiment file.
        return Plan(Path(workflow.basedir), files, overrides, setting)

    def _packed_last_run(self, *, dry_run: bool) -> bool:
        """Handle `snakemake archive` without a config, if the last run had another config.

        That run's results are packed as they are, so that the default config's solves do not start.
        Return whether the command was handled here.
        """
        targets = [Path(target) for target in self._workflow.dag_settings.targets]
        is_plain = self.plan.is_default and self._modifier.is_main_snakefile()
        if not (is_plain and [target.name for target in targets] in (["archive"], [ARCHIVE])):
            return False
        named = targets[0].parent if targets[0].name == ARCHIVE else None
        with exiting_on_errors():
            if not (folder := last_run.non_default_results(self.plan, named)):
                return False
            logger.warning(
                f"The last run had another config. Its results {'would ' * dry_run}go into "
                f"{folder / ARCHIVE} as they are. For the default config: snakemake all archive"
            )
            if not dry_run:
                last_run.pack(folder)
        return True

    def _wrap_execute(self, execute: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap `execute` with the checks before the jobs and the summary after them."""

        def wrapped(**options: Any) -> Any:
            workflow, executor = self._workflow, options["executor_plugin"].common_settings
            if self._packed_last_run(dry_run=executor.dryrun_exec):
                return None
            if executor.non_local_exec or executor.dryrun_exec:
                groups.bundle_points(workflow, self.plan)
                _find_status_script(options["executor_settings"], Path(workflow.rundir))
            if executor.dryrun_exec:
                return execute(**options)
            workflow._onstart = functools.partial(self._start, workflow._onstart)
            try:
                result = execute(**options)
            finally:
                has_failures = self._log_outcome()
            if has_failures and self.plan.config.on_failure == "error":
                sys.exit(NO_CONVERGENCE)
            return result

        return wrapped

    def _start(self, their_handler: Callable[[Any], None], log: Any) -> None:
        if self._requested or self._modifier.is_main_snakefile():
            self._check_and_lock()
        their_handler(log)

    def _check_and_lock(self) -> None:
        workflow = self._workflow
        with exiting_on_errors():
            if workflow.non_local_exec:
                arguments = workflow.config_settings.config_args or ()
                submitting.check_submittable("--config", arguments, submitting.IN_AN_ARGUMENT)
            self.plan.start(runs_here=workflow.local_exec, keys=self._requested)
        last_run.remember(self.plan)

    def _log_outcome(self) -> bool:
        """Log the warnings and failures of the runs, and return whether any run failed."""
        failures = list(self.plan.failures(self._requested))
        lines = _shortened(list(self.plan.warnings(self._requested)), self.plan.folder)
        if failures:
            count = f"{len(failures)} of {len(self._requested)} runs failed"
            lines += [f"{count}; the figures and tables say so."]
        for line in lines + _shortened(failures, self.plan.folder):
            logger.warning(line)
        return bool(failures)

    def _wrap_create_report(self, create_report: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap `create_report`, so that it finds the stylesheet and warns of stale runs."""

        def wrapped(**options: Any) -> Any:
            self._find_stylesheet(options["report_settings"])
            if count := sum(map(self.plan.stored.is_stale, self.plan.jobs)):
                logger.warning(
                    f"WARNING: {count} run(s) in this report are not what the config and the "
                    "experiments ask for now. Run the workflow, and give both the same config."
                )
            return create_report(**options)

        return wrapped

    def _find_stylesheet(self, settings: Any) -> None:
        """Give the report the workflow's stylesheet, unless the user has named another.

        The profile of version 0.1 names the workflow's stylesheet by a relative path, which is
        replaced too.
        """
        if getattr(settings, "stylesheet_path", "") in (None, Path("workflow", STYLESHEET)):
            sheets = (self._own_folder / STYLESHEET, template_root() / "workflow" / STYLESHEET)
            settings.stylesheet_path = next(filter(Path.is_file, sheets))


def _find_status_script(settings: Any, started_in: Path) -> None:
    """Turn the path of the cluster's status script into a quoted command with a full path.

    A profile gives the path without quotes, and relative to the folder in which Snakemake started.
    """
    command = getattr(settings, "status_cmd", None)
    if command and command.endswith("/status.sh") and (started_in / command).is_file():
        settings.status_cmd = f"sh {shlex.quote(str(started_in / command))}"


def _shortened(lines: list[str], folder: Path) -> list[str]:
    more = len(lines) - MOST_LISTED
    return lines[:MOST_LISTED] + [f"and {more} more; see: ilgpipe status {folder}"] * (more > 0)
