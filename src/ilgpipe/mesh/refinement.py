"""The result of one refinement: the fine mesh, and its relation to the coarse mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats2, Ints, Ints2, Mask
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.kernel import kernel


class Descent(NamedTuple):
    """The fine vertices as repeated midpoints of the coarse vertices.

    The nodes are the coarse vertices, followed by one further node for each row of `midpoints`.
    """

    ends: Ints2
    """Fine vertex v is the mean of the two nodes in row v, which may be the same node."""
    midpoints: Ints2 = np.empty((0, 2), np.int32)
    """Each further node is the midpoint of the two earlier nodes in its row."""

    def means(self, values: Floats2) -> Floats2:
        """Interpolate values of the shape (coarse vertices, k) linearly to the fine vertices."""
        if added := len(self.midpoints):
            values = np.concatenate([values, np.empty((added, values.shape[1]))])
            _average(values, self.midpoints, values[-added:])
        result = np.empty((len(self.ends), values.shape[1]))
        _average(values, self.ends, result)
        return result


@dataclass(frozen=True)
class Refinement:
    """A fine mesh, with the maps that relate its cells and vertices to the coarse mesh."""

    mesh: Triangulation
    parent: Ints
    """Entry t is the coarse cell that fine cell t comes from."""
    fresh: Mask
    """Entry t is true if fine cell t differs from its parent: it is smaller, or a corner moved."""
    descent: Descent

    def prolong(self, values: Array) -> Array:
        """Return the values of a coarse P1 function at the fine vertices."""
        return self.descent.means(np.ascontiguousarray(values, float).reshape(-1, 1)).ravel()


def inherited_regions(coarse: Triangulation, parent: Ints) -> Ints:
    """Return the region number of each fine cell, which is that of its parent."""
    return coarse.regions[parent] if coarse.regions.any() else np.zeros(len(parent), np.int32)


@kernel
def _average(values: Floats2, ends: Ints2, result: Floats2) -> None:
    for v in range(len(ends)):
        for k in range(values.shape[1]):
            result[v, k] = 0.5 * (values[ends[v, 0], k] + values[ends[v, 1], k])
