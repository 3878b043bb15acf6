"""Adds the elements' values into their vertices or edges, in several threads at once.

Vertices and edges are numbered along the list of elements. So each block of elements can own
the numbers that it is the first to reach, and leave its few others for afterwards.
"""

from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers


class Scatter:
    def __init__(self, targets: Ints2, blocks: list[slice], workers: Workers) -> None:
        self._targets, self._blocks, self._workers = targets, blocks, workers
        ends = [0] + [targets[block].max() + 1 for block in blocks]
        self._first_owned = np.maximum.accumulate(ends).astype(np.int32)

    def __call__(self, local_values: Callable[[slice], Array]) -> Array:
        """`local_values` gives a new array like `targets` for each block."""
        result = np.zeros(self._first_owned[-1])

        def add(index: int) -> tuple[Array, Array]:
            block = self._blocks[index]
            values, targets = local_values(block).ravel(), self._targets[block].ravel()
            left = np.empty_like(targets)
            count = _add_owned(self._first_owned[index:], targets, values, left, result)
            return left[:count].copy(), values[:count].copy()

        for targets, values in self._workers.map(add, range(len(self._blocks))):
            np.add.at(result, targets, values)
        return result


@kernel
def _add_owned(first_owned: Ints, targets: Ints, values: Floats, left: Ints, result: Floats) -> int:
    """What is not owned moves to the front of `left` and `values`. Returns how much that is."""
    first, count = first_owned[0], 0
    for k in range(len(targets)):
        if targets[k] >= first:
            result[targets[k]] += values[k]
        else:
            left[count], values[count] = targets[k], values[k]
            count += 1
    return count
