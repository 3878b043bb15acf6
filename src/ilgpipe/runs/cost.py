"""What a run will need. The figures are measured: see docs/performance.md."""

import os
from contextlib import suppress
from pathlib import Path

from ilgpipe.runs.job import Job

BASE_BYTES = 300e6
# For each element of the last mesh, with an exact solution and mesh files, by engine and degree.
BYTES = {
    ("numba", 1): 250,
    ("skfem", 1): 3000,
    ("skfem", 2): 10e3,
    ("skfem", 3): 18e3,
    ("skfem", 4): 36e3,
}
SECONDS = {
    ("numba", 1): 4e-6,
    ("skfem", 1): 8e-5,
    ("skfem", 2): 5e-4,
    ("skfem", 3): 1e-3,
    ("skfem", 4): 4e-3,
}
# What the guaranteed estimator adds, on either engine.
DUAL_BYTES, DUAL_SECONDS = 200, 4e-6
# The least that a hard law adds, for weighing the errors.
HARD_BYTES = 200
# Indices have 32 bits, and a triangle of degree 4 has 15 nodes.
MOST_ELEMENTS = 10**8


def _growth(job: Job) -> float:
    """Roughly the most that a mesh grows from one level to the next."""
    return 1 + 3 * job.adaptivity.bulk if job.adaptivity.marking == "doerfler" else 4.0


def _last_mesh(job: Job) -> float:
    return max(_growth(job) * job.adaptivity.max_elements, job.problem.mesh.elements)


def _bytes_per_element(job: Job) -> float:
    plain = BYTES[job.engine, job.problem.degree]
    weighing = 0 if job.problem.bounds.mild else max(HARD_BYTES, plain / 4)
    return plain + weighing + DUAL_BYTES * job.estimator.certifies


def memory_bytes(job: Job) -> float:
    """Enough, even if the last refinement starts just under max_elements."""
    return BASE_BYTES + _bytes_per_element(job) * _last_mesh(job)


def seconds(job: Job) -> float:
    # The measured figures are for a bulk of 0.5. A smaller one has more levels.
    levels = max(0.5 / job.adaptivity.bulk, 1)
    each = SECONDS[job.engine, job.problem.degree] + DUAL_SECONDS * job.estimator.certifies
    return each * _last_mesh(job) * levels


def check_size(job: Job, *, runs_here: bool = True) -> None:
    """Refuse a run that cannot fit even if its last mesh is barely over max_elements."""
    wanted, each = job.adaptivity.max_elements, _bytes_per_element(job)
    origin = job.problem.experiment.origin("adaptivity.max_elements")
    if runs_here and wanted * each > (available := available_bytes()):
        raise origin.error(
            f"{wanted:.3g} elements of degree {job.problem.degree} need about "
            f"{wanted * each / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB are available; "
            f"the limit here is {available / each:.2g} elements"
        )
    if wanted > MOST_ELEMENTS:
        raise origin.error(f"{wanted:.3g} is past the limit of {MOST_ELEMENTS:.0e} elements")


def available_bytes() -> float:
    """The machine's memory, or less if a scheduler or container has set a limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for level in (group, *group.parents):
                for name in (level / "memory.max", "memory" / level / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / name).read_text()))
    return min(limits)
