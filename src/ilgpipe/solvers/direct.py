"""The sparse direct solver."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import splu

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError
from ilgpipe.limits import MB, require_room

# This much memory must be free before OpenBLAS allocates its work buffer.
BLAS_BUFFER_BYTES = 40 * MB


def factorize(matrix: Any) -> Callable[[Array], Array]:
    """Factorize a sparse symmetric matrix, and return a function that solves for a load.

    SuperLU is told that the matrix is symmetric, which halves its fill-in.
    """
    _reserve_blas_buffer()
    try:
        factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,  # padded supernodes would swell the factors of a graded mesh many times over
            options={"SymmetricMode": True},
        )
    except SystemError as error:  # the size that it failed to get overflowed its status code
        raise MemoryError from error
    except RuntimeError as error:
        _raise_if_memory(error)
        raise ConvergenceError("the linearized problem is singular") from None

    def solve(load: Array) -> Array:
        try:
            return factors.solve(load)
        except RuntimeError as error:
            _raise_if_memory(error)
            raise

    return solve


def _raise_if_memory(error: RuntimeError) -> None:
    if re.search("alloc|memory", str(error), re.IGNORECASE):
        raise MemoryError from error


@functools.cache
def _reserve_blas_buffer() -> None:
    """Make SciPy's OpenBLAS allocate its buffer before SuperLU takes the memory.

    OpenBLAS allocates the buffer on first use, and retries for ever if there is no room.
    """
    require_room(BLAS_BUFFER_BYTES)
    dtrsv(np.eye(2), np.ones(2))
