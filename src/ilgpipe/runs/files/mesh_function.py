"""A level's solution as plain arrays, as its mesh file holds it, and its values at points."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.fem.element.lagrange import Lagrange
from ilgpipe.limits import raise_if_denied
from ilgpipe.mesh.locate import Locator
from ilgpipe.native.threads import blocks
from ilgpipe.runs.files.vtu import vtk_order

# Points are evaluated in blocks of this size, which keeps the temporary arrays small.
POINTS_PER_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False)
class MeshFunction:
    """A finite element function on a mesh, which can be evaluated at any points."""

    points: Array
    """The coordinates of the points, with shape (points, dimension)."""
    corners: Array
    """The indices in `points` of each element's vertices, with shape (elements, dimension + 1)."""
    cells: Array
    """The indices in `u` of each element's nodes in the order of `basis`: (elements, nodes)."""
    basis: Lagrange
    """The basis on the reference element, whose vertices are in the order of `corners`."""
    u: Array
    """The values of the function at the nodes."""
    indicator: Array
    """The error indicator η_K of each element, not squared."""

    @property
    def dimension(self) -> int:
        """The dimension of the domain, 2 or 3."""
        return self.points.shape[1]

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """Evaluate u at points, in the shape of their coordinates. It is NaN outside the domain."""
        if (z is None) != (self.dimension == 2):
            axes = "x and y" if self.dimension == 2 else "x, y and z"
            raise InputError(f"a point of this domain has the coordinates {axes}")
        return self.sample(x, y, *([] if z is None else [z]))[0][()]

    def sample(self, *coordinates: ArrayLike) -> tuple[Array, Array]:
        """Return u at points, and the index of the element that contains each point.

        Both arrays have the broadcast shape of the coordinates. Outside the domain, u is NaN and
        the index is −1.
        """
        axes = np.broadcast_arrays(*(np.asarray(each, float) for each in coordinates))
        points, shape = np.column_stack([each.ravel() for each in axes]), axes[0].shape
        elements = self._locator(points)
        inside, values = np.flatnonzero(elements >= 0), np.full(len(points), np.nan)
        for block in blocks(len(inside), POINTS_PER_BLOCK):
            rows = inside[block]
            cells = self.cells[elements[rows]]
            corners = self.points[self.corners[elements[rows]]]
            jacobian = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
            local = np.linalg.solve(jacobian, (points[rows] - corners[:, 0])[..., None])[..., 0]
            values[rows] = np.einsum("pn,pn->p", self.basis(local), self.u[cells])
        return values.reshape(shape), elements.reshape(shape)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.corners)


def vtk_basis(dimension: int, degree: int) -> Lagrange:
    """Return the Lagrange basis whose nodes are in the order of VTK's cells."""
    return Lagrange(np.array(vtk_order(dimension, degree))[:, 1:] / degree, degree)


def read_level(path: Path, dimension: int, degree: int, elements: int) -> MeshFunction:
    """Read a mesh file that ilgpipe wrote. It must have this many elements of this degree."""
    import meshio

    basis = vtk_basis(dimension, degree)
    try:
        stored = meshio.vtu.read(path)
        cells, u = stored.cells[0].data, stored.point_data["u"]
        indicator = stored.cell_data["indicator"][0]
        # The compiled kernel that locates points does not check its indices.
        intact = cells.min() >= 0 and cells.max() < len(u) == len(stored.points)
    except Exception as error:  # a damaged file can fail in almost any way
        raise_if_denied(error)
        intact = False
    if not intact or cells.shape != (elements, len(basis.nodes)):
        raise InputError(
            f"{path}: is damaged or from another run; repeat the solve to write it again"
        )
    points = np.array(stored.points[:, :dimension], float, order="C")
    corners = np.array(cells[:, : dimension + 1], np.int32, order="C")
    return MeshFunction(points, corners, cells, basis, u, indicator)
