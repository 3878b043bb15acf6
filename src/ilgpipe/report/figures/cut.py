"""The intersection of a plane with a mesh of tetrahedra."""

import math
from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.expressions.parsing import AXES
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.report.plane import elements_in_plane, read_plane
from ilgpipe.runs.files.mesh_function import MeshFunction
from ilgpipe.simplices.geometry import FACETS

# Sides within this ratio count as equally short, so that rounding does not choose the axis.
EQUAL_SIDES = 1.001


class Cut:
    """A plane normal to a coordinate axis, with the elements of a 3D mesh that it meets.

    `axis` is the index of the normal, `across` holds the indices of the other two axes, and
    `height` is the plane's coordinate along `axis`.
    """

    def __init__(self, function: MeshFunction, plane: str | None) -> None:
        """Cut the mesh at a plane such as "z = 0.5".

        By default the plane is normal to the domain's shortest side, and half the elements lie
        under it.
        """
        extents = np.ptp(function.points, axis=0)
        letter, height = read_plane(plane) if plane else (None, None)
        shortest = np.flatnonzero(extents <= EQUAL_SIDES * extents.min())[-1]
        self.axis = AXES.index(letter) if letter else int(shortest)
        self.across = [k for k in range(3) if k != self.axis]
        along = function.points[:, self.axis]
        self.height = _middle(along[function.corners]) if height is None else height

        try:
            meets, self._offsets = elements_in_plane(
                function.points, function.corners, self.axis, self.height
            )
        except InputError as error:
            raise InputError(f"cut: {error}") from None
        self.function = replace(
            function,
            corners=function.corners[meets],
            cells=function.cells[meets],
            indicator=function.indicator[meets],
        )
        """The solution, restricted to the elements that the plane meets."""

    def __str__(self) -> str:
        return f"{AXES[self.axis]} = {self.height:.15g}"

    def in_space(self, first: Array, second: Array) -> list[Array]:
        """Return x, y and z of the points that have these two coordinates in the plane."""
        coordinates = [first, second]
        coordinates.insert(self.axis, np.full(first.shape, self.height))
        return coordinates

    def lines(self) -> Array:
        """Return the segments in which the plane meets the elements' faces, once for each face.

        The shape is (segments, 2 ends, 2 coordinates in the plane).
        """
        offsets = self._offsets.copy()
        offsets[offsets.min(axis=1) == 0] *= -1  # so that each element has a corner under it
        faces = self.function.corners[:, FACETS[4]].reshape(-1, 3)
        first = offsets[:, FACETS[4]].reshape(-1, 3)
        second = np.roll(first, 1, axis=1)
        once = np.unique(facet_keys(faces)[0], return_index=True)[1]
        faces, first, second = faces[once], first[once], second[once]
        rows, sides = np.nonzero((first < 0) != (second < 0))  # two sides of each face, or none
        points = self.function.points[:, self.across]
        a, b = points[faces[rows, sides]], points[faces[rows, sides - 1]]
        shares = first[rows, sides] / (first - second)[rows, sides]
        return (a + shares[:, None] * (b - a)).reshape(-1, 2, 2)


def _middle(corners: Array) -> float:
    """Return the median height of the elements' centres, rounded if that still meets an element.

    `corners` holds the heights of the corners, with shape (elements, 4).
    """
    centres = corners.mean(axis=1)
    element = np.argpartition(centres, len(centres) // 2)[len(centres) // 2]
    digits = 2 - math.floor(math.log10(np.ptp(corners)))
    rounded = round(float(centres[element]), digits) + 0.0
    meets = (corners.min(axis=1) < rounded) & (corners.max(axis=1) >= rounded)
    return rounded if meets.any() else float(centres[element])
