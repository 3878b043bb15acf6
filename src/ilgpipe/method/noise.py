"""What rounding alone does to an iterate."""

import math

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.method.space import GalerkinSpace

RELATIVE_NOISE = 1e-13


def noise(space: GalerkinSpace, u: Array) -> float:
    """A change of ∇u that rounding alone can cause. A large constant has noise but no norm."""
    # Each basis function has ‖∇v‖² ≈ 1 in the plane, and else the space may know better.
    squares = getattr(space, "basis_squares", lambda u: np.einsum("i,i", u, u))(u)
    return RELATIVE_NOISE * math.sqrt(squares)
