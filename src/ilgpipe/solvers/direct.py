"""The sparse direct solver."""

from collections.abc import Callable
from typing import Any

from scipy.sparse.linalg import splu

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError


def factorize(matrix: Any) -> Callable[[Array], Array]:
    """SuperLU, told that the matrix is symmetric, which halves its fill-in."""
    try:
        factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,  # padded supernodes would swell the factors of a graded mesh many times over
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise ConvergenceError("the linearized problem is singular") from None
    return lambda load: factors.solve(load)
