"""A parallel scatter-add of the elements' values into their vertices or edges.

Each block of elements owns the target numbers above all those of the earlier blocks, and adds to
them in its own thread. Its other values are added afterwards, in one thread. They are few, because
vertices and edges are numbered along the list of elements.
"""

from collections.abc import Callable

import numpy as np

from ilgpipe.arrays import Array, Floats, Ints, Ints2
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers


class Scatter:
    """Adds value k of element e into entry targets[e, k] of a vector."""

    def __init__(self, targets: Ints2, blocks: list[slice], workers: Workers) -> None:
        self._targets, self._blocks, self._workers = targets, blocks, workers
        ends = [0] + [targets[block].max() + 1 for block in blocks]
        self._first_owned = np.maximum.accumulate(ends).astype(np.int32)

    def __call__(self, local_values: Callable[[slice], Array]) -> Array:
        """Return the vector of sums.

        `local_values(block)` must return a new array shaped like targets[block], which is
        overwritten.
        """
        result = np.zeros(self._first_owned[-1])

        def add(index: int) -> tuple[Array, Array]:
            block = self._blocks[index]
            values, targets = local_values(block).ravel(), self._targets[block].ravel()
            deferred = np.empty_like(targets)
            count = _add_owned(self._first_owned[index:], targets, values, deferred, result)
            return deferred[:count].copy(), values[:count].copy()

        for targets, values in self._workers.map(add, range(len(self._blocks))):
            np.add.at(result, targets, values)
        return result


@kernel
def _add_owned(
    first_owned: Ints, targets: Ints, values: Floats, deferred: Ints, result: Floats
) -> int:
    """Add the values whose targets the block owns, and return the number of the others.

    The other targets and their values move to the front of `deferred` and of `values`.
    """
    first, count = first_owned[0], 0
    for k in range(len(targets)):
        if targets[k] >= first:
            result[targets[k]] += values[k]
        else:
            deferred[count], values[count] = targets[k], values[k]
            count += 1
    return count
