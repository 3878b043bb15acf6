"""Algebraic multigrid, for a first mesh that is too fine to be factorized at every step."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pyamg import ruge_stuben_solver
from pyamg.relaxation.relaxation import gauss_seidel

from ilgpipe.arrays import Array
from ilgpipe.solvers.direct import factorize

COARSEST = 500
# By dimension: which couplings count as strong. In space more of them make the grids dense.
STRENGTH = {2: 0.25, 3: 0.5}


def algebraic_cycle(matrix: Any, dimension: int) -> Callable[[Array], Array]:
    """One symmetric V-cycle of Ruge and Stüben's method.

    Its second pass keeps the iterations down across a jump of μ. Smoothed aggregation takes
    twice the time to set up, and three to six times the iterations.
    """
    with warnings.catch_warnings(action="ignore"):  # the caller sees whether it converges
        *levels, last = ruge_stuben_solver(
            matrix,
            strength=("classical", {"theta": STRENGTH[dimension], "norm": "min"}),
            CF=("RS", {"second_pass": True}),
            max_coarse=COARSEST,
        ).levels
    solve = factorize(last.A)

    def cycle(load: Array, depth: int = 0) -> Array:
        if depth == len(levels):
            return solve(load)
        level, x = levels[depth], np.zeros_like(load)
        gauss_seidel(level.A, x, load, sweep="forward")
        x += level.P @ cycle(level.R @ (load - level.A @ x), depth + 1)
        gauss_seidel(level.A, x, load, sweep="backward")
        return x

    return cycle
