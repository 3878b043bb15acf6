"""The provenance of a run: the code, the libraries and the machine that computed it."""

import functools
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ilgpipe import __version__
from ilgpipe.files import digest_of

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "sympy", "scikit_fem", "meshio")
# These packages compute and store results. A package that is missing here can change unnoticed.
SOLVER_PACKAGES = (
    *("native", "method", "simplices", "expressions", "materials", "mesh"),
    *("oscillation", "experiment", "problem", "solvers", "fem", "runs"),
)

Maker = dict[str, Any]
"""A level's provenance, under the keys `versions`, `commit`, `machine`, `threads` and `solver`."""


@functools.cache
def this_process(threads: int) -> Maker:
    """Return the provenance of the levels that this process computes."""
    return {
        "threads": threads,
        "solver": solver_digest(),
        "versions": versions(),
        "commit": commit(),
        "machine": machine(),
    }


def is_trusted(version: str, solver: str) -> bool:
    """Return whether a stored level may be kept.

    Any other version's levels may. If the version is ours but the digest is not, then somebody has
    edited the solver, and wants to see the effect.
    """
    return version != __version__ or solver == solver_digest()


@functools.cache
def solver_digest() -> str:
    """Return a digest of the code that computes and stores results."""
    root = Path(__file__).parents[2]
    return digest_of(
        path for package in SOLVER_PACKAGES for path in sorted((root / package).rglob("*.py"))
    )


def versions() -> dict[str, str]:
    """Return the libraries' versions. Folder names give them far faster than importlib.metadata."""
    found: dict[str, str] = {}
    for folder in sys.path:
        for entry in Path(folder).glob("*.dist-info"):
            name, _, version = entry.stem.partition("-")
            found.setdefault(name.lower(), version)
    installed = {name: found[name] for name in LIBRARIES if name in found}
    return {"ilgpipe": __version__, "python": platform.python_version()} | installed


def commit() -> str | None:
    """Return the commit that the package runs from, with -dirty after local edits, or None."""
    root = Path(__file__).parents[4]
    if (root / ".git").exists() and (root / "src" / "ilgpipe").is_dir():
        command = ["git", "--no-optional-locks", "status", "--porcelain=2", "--branch", "-uno"]
        with suppress(OSError, subprocess.SubprocessError):
            status = subprocess.check_output(
                command, cwd=root, stderr=subprocess.DEVNULL, timeout=10
            )
            if head := re.search(rb"branch\.oid ([0-9a-f]+)", status):
                return head[1].decode() + ("-dirty" if re.search(rb"(?m)^[^#]", status) else "")
    return None


def machine() -> dict[str, object]:
    """Return the operating system, the processor and the number of cores."""
    processor = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = (
            next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
        )
    return {
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "processor": processor,
        "cores": os.cpu_count(),
    }
