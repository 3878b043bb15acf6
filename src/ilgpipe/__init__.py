"""Adaptive iterative linearized Galerkin methods. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

if TYPE_CHECKING:
    from ilgpipe.api import Run, Solution, load_run, solve, solve_into, solve_levels
    from ilgpipe.errors import ConvergenceError, InputError
    from ilgpipe.experiment.schema import Experiment, load_experiment
    from ilgpipe.materials.material import Material
    from ilgpipe.method.adaptivity import Adaptivity
    from ilgpipe.method.estimators import Guaranteed, Linear, Nonlinear
    from ilgpipe.method.iterations import (
        DampedKacanov,
        Iteration,
        Kacanov,
        Newton,
        Zarantonello,
        register_iteration,
    )
    from ilgpipe.method.levels import Level
    from ilgpipe.method.loop import adapt
    from ilgpipe.method.space import Bounds, GalerkinSpace, Law

__all__ = [
    "Adaptivity",
    "Bounds",
    "ConvergenceError",
    "DampedKacanov",
    "Experiment",
    "GalerkinSpace",
    "Guaranteed",
    "InputError",
    "Iteration",
    "Kacanov",
    "Law",
    "Level",
    "Linear",
    "Material",
    "Newton",
    "Nonlinear",
    "Run",
    "Solution",
    "Zarantonello",
    "adapt",
    "load_experiment",
    "load_run",
    "register_iteration",
    "solve",
    "solve_into",
    "solve_levels",
]

# Names load on first use: the command line must fix the thread count before NumPy is imported,
# and should not wait for pandas.
_HOMES = {
    "api": ("Run", "Solution", "load_run", "solve", "solve_into", "solve_levels"),
    "errors": ("ConvergenceError", "InputError"),
    "materials.material": ("Material",),
    "experiment.schema": ("Experiment", "load_experiment"),
    "method.estimators": ("Guaranteed", "Linear", "Nonlinear"),
    "method.iterations": (
        *("DampedKacanov", "Iteration", "Kacanov", "Newton", "Zarantonello"),
        "register_iteration",
    ),
    "method.levels": ("Level",),
    "method.adaptivity": ("Adaptivity",),
    "method.loop": ("adapt",),
    "method.space": ("Bounds", "GalerkinSpace", "Law"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"ilgpipe.{module}"), name)
    raise AttributeError(f"module 'ilgpipe' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
