"""A few numbers that identify a mesh, so that a replayed mesh can be checked against them."""

import math
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from ilgpipe.mesh.triangulation import Triangulation

# The vertices are summed in this many interleaved groups, so that symmetric moves do not cancel.
GROUPS = 7
# A vertex that was moved to a curve may differ by this share of its coordinates between processors.
COORDINATE_ROUNDING = 1e-12


class MeshDigest(NamedTuple):
    """The cells are compared exactly, and the coordinates up to rounding."""

    cells: int
    """The CRC-32 of the cells' vertex numbers."""
    coordinate_sums: list[float]

    @classmethod
    def of(cls, mesh: Triangulation) -> "MeshDigest":
        """Compute the digest of a mesh."""
        sums = [float(axis[k::GROUPS].sum()) for axis in mesh.points.T for k in range(GROUPS)]
        return cls(isal_zlib.crc32(np.ascontiguousarray(mesh.cells).data), sums)

    def matches(self, mesh: Triangulation) -> bool:
        """Return whether this is the digest of the given mesh."""
        other = MeshDigest.of(mesh)
        allowed = COORDINATE_ROUNDING * np.abs(mesh.points).max() * math.sqrt(mesh.vertices)
        return other.cells == self.cells and np.allclose(
            other.coordinate_sums, self.coordinate_sums, rtol=0, atol=allowed
        )
