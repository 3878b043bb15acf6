"""A step asks for the gradients of its three functions a dozen times. A small mesh keeps them."""

from collections import deque

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats3
from ilgpipe.fem.engines.simplex.block import Block
from ilgpipe.fem.space import checked

FUNCTIONS = 3
# On a larger mesh they would raise the peak memory by a third, to save a twentieth of the time.
MOST_UNKNOWNS = 250_000


class Gradient:
    """Of one function, as a polynomial on each block."""

    def __init__(self, blocks: list[Block], u: Floats, *, keeps: bool) -> None:
        self.u, self._blocks, self._keeps = u, blocks, keeps
        self._known: dict[int, Floats3] = {}

    def __getitem__(self, k: int) -> Floats3:
        if k in self._known:
            return self._known[k]
        result = self._blocks[k].gradient(self.u)
        if self._keeps:
            self._known[k] = result
        return result


class Gradients:
    def __init__(self, blocks: list[Block], size: int) -> None:
        self._blocks, self._size = blocks, size
        self._recent: deque[Gradient] = deque(maxlen=FUNCTIONS)

    def of(self, u: Array) -> Gradient:
        """Functions are told apart by their values, since a plugin may change one in place."""
        u = checked(u, self._size)
        if self._size > MOST_UNKNOWNS:
            return Gradient(self._blocks, u, keeps=False)
        for gradient in self._recent:
            if np.array_equal(gradient.u, u):
                return gradient
        self._recent.append(Gradient(self._blocks, u.copy(), keeps=True))
        return self._recent[-1]
