"""Bundling of a sweep's points into a few cluster jobs."""

import sys
from collections.abc import Callable
from typing import Any

from ilgpipe.pipeline.plan import Plan, minutes

# The rule `solve_point` belongs to the Snakemake group of this name.
GROUP = "sweep"
# Each point takes one unit of this resource. Without a limit on the resource, a group would ask for
# one core for each of its points.
SLOT = "sweep_slots"
# A cluster job takes at most this many points, unless it has more slots than that.
MOST_POINTS = 50
# A cluster job takes only as many rounds of points as fit into this time, but at least one round.
MOST_MINUTES = 120


def bundle_points(workflow: Any, plan: Plan) -> None:
    """Set how many points share a cluster job, and how many of them run at the same time.

    Values that the user gave with --group-components or --resources are kept.
    """
    points = [job for key, job in plan.jobs.items() if key.point]
    if not points:
        return
    slots = plan.config.resources.max_threads
    if workflow.global_resources.get(SLOT).value is None:
        workflow.register_resource(SLOT, slots)
    workflow.resource_scopes[SLOT] = "local"  # a limit for each cluster job, not for all together
    rounds = max(MOST_MINUTES // max(map(minutes, points)), 1)
    settings = workflow.group_settings
    size = min(rounds * slots, max(MOST_POINTS, slots))
    settings.group_components = {GROUP: size, **settings.group_components}


def keep_points_together(workflow: Any, execute: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `execute` inside a cluster job, so that all its points stay in one group.

    Otherwise SLURM's plugin would start a job step and a Snakemake process for each point in turn.
    """

    def wrapped(**options: Any) -> Any:
        settings = workflow.group_settings
        settings.group_components = {**settings.group_components, GROUP: sys.maxsize}
        return execute(**options)

    return wrapped
