"""A finer mesh, and how it lies in the coarser one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2, Ints, Ints2, Mask
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel


class Descent(NamedTuple):
    """Of the fine vertices from the nodes: first the coarse vertices, and then some midpoints."""

    ends: Ints2
    """Each fine vertex is the mean of these two nodes, which may be the same."""
    midpoints: Ints2 = np.empty((0, 2), np.int32)
    """The two earlier nodes that each lies between."""

    def means(self, values: Floats2) -> Floats2:
        """A piecewise linear function's rows at the fine vertices."""
        if added := len(self.midpoints):
            values = np.concatenate([values, np.empty((added, values.shape[1]))])
            _average(values, self.midpoints, values[-added:])
        result = np.empty((len(self.ends), values.shape[1]))
        _average(values, self.ends, result)
        return result


@dataclass(frozen=True)
class Refinement:
    mesh: Triangulation
    parent: Ints
    """The coarse cell that holds each fine one."""
    fresh: Mask
    """Whether a fine cell is smaller than its parent."""
    descent: Descent

    def prolong(self, values: Array) -> Array:
        """A piecewise linear function's values at the fine vertices."""
        return self.descent.means(np.ascontiguousarray(values, float).reshape(-1, 1)).ravel()


def inherited_regions(coarse: Triangulation, parent: Ints) -> Ints:
    return coarse.regions[parent] if coarse.regions.any() else np.zeros(len(parent), np.int32)


@kernel
def _average(values: Floats2, ends: Ints2, result: Floats2) -> None:
    for v in range(len(ends)):
        for k in range(values.shape[1]):
            result[v, k] = 0.5 * (values[ends[v, 0], k] + values[ends[v, 1], k])
