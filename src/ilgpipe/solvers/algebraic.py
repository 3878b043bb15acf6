"""Algebraic multigrid, for a first mesh that is too fine to be factorized at every step."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pyamg import ruge_stuben_solver
from pyamg.relaxation.relaxation import gauss_seidel

from ilgpipe.arrays import Array
from ilgpipe.solvers.direct import factorize

# Coarsening stops at this many unknowns, which are cheap to factorize.
COARSEST = 500
# This is the threshold θ for a strong coupling, by dimension. In three dimensions a lower one would
# make the coarse matrices dense.
STRENGTH = {2: 0.25, 3: 0.5}


def algebraic_cycle(matrix: Any, dimension: int) -> Callable[[Array], Array]:
    """Return a function that applies one symmetric V-cycle of Ruge and Stüben's method to a load.

    The second pass of the coarsening keeps the iterations down across a jump of μ. Smoothed
    aggregation takes twice the time to set up, and three to six times the iterations.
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
