"""The memory and the time that a run will need. docs/performance.md gives the method."""

import functools
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ilgpipe.runs.request import Request


class Cost(NamedTuple):
    """An amount of memory and of time."""

    bytes: float
    seconds: float


# A process needs this much before it holds any mesh.
BASE_BYTES = 300e6
# These are the costs for each element of the last mesh, with an exact solution and mesh files. They
# are listed by engine and dimension, and then by degree.
COSTS = {
    ("numba", 2): [Cost(250, 4e-6), Cost(1100, 3.5e-5), Cost(2000, 1e-4), Cost(3500, 2e-4)],
    ("numba", 3): [Cost(300, 6e-6), Cost(1800, 6e-5), Cost(7000, 5e-4), Cost(20e3, 3e-3)],
    ("skfem", 2): [Cost(3000, 8e-5), Cost(10e3, 5e-4), Cost(18e3, 1e-3), Cost(36e3, 4e-3)],
    ("skfem", 3): [Cost(7000, 1e-4), Cost(25e3, 8e-4)],
}
# An equation that is not plain needs the general engine at degree 1 too.
GENERAL_AT_DEGREE_1 = Cost(700, 2e-5)
# Past so many tetrahedra of degree 1, the factors take the power 4/3 of memory and 2 of time.
FILLED_FROM = 2e5
# The guaranteed estimator adds these costs on either engine, by dimension and degree.
DUAL_COSTS = {
    2: [Cost(700, 1e-5), Cost(900, 3e-5), Cost(1400, 6e-5), Cost(2000, 1e-4)],
    3: [Cost(1200, 3e-5), Cost(1800, 1e-4), Cost(3500, 5e-4), Cost(6000, 2e-3)],
}
# It adds only these, by dimension, if its flux has order 0.
LOWEST_ORDER_DUAL_COSTS = {2: Cost(200, 4e-6), 3: Cost(650, 2e-5)}
# Reading the first mesh and algebraic multigrid on it cost this for a triangle, and twice as much
# for a tetrahedron.
FIRST_BYTES, FIRST_SECONDS = 500, 2e-5
# A hard law adds at least this for each element, for weighing the errors.
HARD_BYTES = 200
# Indices have 32 bits, and a compiled matrix has about 4pᵈ entries for each element.
MOST_ELEMENTS = 10**8


def _growth(job: Request) -> float:
    """Return roughly the largest factor by which a mesh grows from one level to the next."""
    bulk = job.adaptivity.bulk if job.adaptivity.marking == "doerfler" else 1.0
    is_gentle = bulk < 1 and job.experiment.degree > 1  # such a tetrahedron is bisected once
    return (1 + 3 * bulk) ** (1 if is_gentle else job.mesh.dimension / 2)


def _last_mesh(job: Request) -> float:
    return max(_growth(job) * job.adaptivity.max_elements, job.mesh.elements)


def _solver_cost(job: Request) -> Cost:
    kind, degree = (job.engine, job.mesh.dimension), job.experiment.degree
    cost, fill = COSTS[kind][degree - 1], 1.0
    if (job.engine, degree) == ("numba", 1) and not job.is_plain:
        cost = GENERAL_AT_DEGREE_1
    if kind == ("skfem", 3):
        fill = max(job.adaptivity.max_elements * degree**3 / FILLED_FROM, 1)
    return Cost(cost.bytes * fill ** (1 / 3), cost.seconds * fill)


def _dual_cost(job: Request) -> Cost:
    if not job.certifies:
        return Cost(0, 0)
    if job.has_lowest_order_flux and job.is_plain:
        return LOWEST_ORDER_DUAL_COSTS[job.mesh.dimension]
    return DUAL_COSTS[job.mesh.dimension][job.experiment.degree - 1]


def _bytes_per_element(job: Request) -> float:
    plain = _solver_cost(job).bytes
    weighing = 0 if job.is_mild else max(HARD_BYTES, plain / 4)
    return plain + weighing + _dual_cost(job).bytes


def _first_mesh(job: Request) -> Cost:
    count = job.mesh.elements * (job.mesh.dimension - 1)
    return Cost(FIRST_BYTES * count, FIRST_SECONDS * count)


def memory_bytes(job: Request) -> float:
    """Return enough memory, even if the last refinement starts just under max_elements."""
    return BASE_BYTES + _first_mesh(job).bytes + _bytes_per_element(job) * _last_mesh(job)


def seconds(job: Request) -> float:
    """Return the expected time of the run."""
    # The measured figures are for a bulk of 0.5. A smaller one has more levels.
    levels = max(0.5 / job.adaptivity.bulk, 1)
    each = _solver_cost(job).seconds + _dual_cost(job).seconds
    return (each * _last_mesh(job) + _first_mesh(job).seconds) * levels


def check_size(job: Request, *, runs_here: bool = True) -> None:
    """Refuse a run whose last mesh is not likely to fit."""
    wanted, each = job.adaptivity.max_elements, _bytes_per_element(job)
    # The last mesh is half a refinement past max_elements. A tolerance may end the run earlier.
    each *= 1 if job.may_end_early else math.sqrt(_growth(job))
    origin = job.experiment.origin("adaptivity.max_elements")
    if runs_here and wanted * each > (available := available_bytes()):
        raise origin.error(
            f"{wanted:.3g} elements of degree {job.experiment.degree} need about "
            f"{wanted * each / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB are available; "
            f"the limit here is {available / each:.2g} elements"
        )
    most = MOST_ELEMENTS // (
        job.experiment.degree**job.mesh.dimension if job.engine == "numba" else 1
    )
    if wanted > most:
        raise origin.error(f"{wanted:.3g} is past the limit of {most:.3g} elements")


def memory_note(job: Request) -> str | None:
    """Return a note if the run is likely to fit into memory but may not, and else None."""
    if (most := memory_bytes(job)) <= (available := available_bytes()):
        return None
    return f"the last mesh may need {most / 1e9:.3g} GB, and {available / 1e9:.3g} GB are available"


@functools.cache
def available_bytes() -> float:
    """Return the machine's memory, or less if a scheduler or container has set a limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for level in (group, *group.parents):
                for name in (level / "memory.max", "memory" / level / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / name).read_text()))
    return min(limits)
