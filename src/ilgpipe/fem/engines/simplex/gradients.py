"""A cache of gradients. A step asks for those of its three functions about a dozen times."""

from collections import deque

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats3
from ilgpipe.fem.basis import CellBasis
from ilgpipe.fem.dofs import DofHandler

# The cache holds the old iterate, the direction and the new iterate of a step.
FUNCTIONS = 3
# On a larger mesh it would raise the peak memory by a third, to save a twentieth of the time.
MOST_UNKNOWNS = 250_000


class Gradient:
    """The gradient of one function. Indexing by a block's number gives its polynomial there."""

    def __init__(self, bases: list[CellBasis], u: Floats, *, keeps: bool) -> None:
        self.u, self._bases, self._keeps = u, bases, keeps
        self._known: dict[int, Floats3] = {}

    def __getitem__(self, block: int) -> Floats3:
        if block in self._known:
            return self._known[block]
        result = self._bases[block].gradient_polynomial(self.u)
        if self._keeps:
            self._known[block] = result
        return result


class GradientCache:
    """Keeps the gradients of the last few functions on a small mesh."""

    def __init__(self, bases: list[CellBasis], dofs: DofHandler) -> None:
        self._bases, self._dofs = bases, dofs
        self._recent: deque[Gradient] = deque(maxlen=FUNCTIONS)

    def of(self, u: Array) -> Gradient:
        """Return the gradient of u. It is found by u's values, since a plugin may change u."""
        u = self._dofs.checked(u)
        if len(u) > MOST_UNKNOWNS:
            return Gradient(self._bases, u, keeps=False)
        for gradient in self._recent:
            if np.array_equal(gradient.u, u):
                return gradient
        self._recent.append(Gradient(self._bases, u.copy(), keeps=True))
        return self._recent[-1]
