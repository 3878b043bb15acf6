"""Point location, by a binary tree of bounding boxes over the list of cells."""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Ints2, Signed
from ilgpipe.native.kernel import kernel

# A leaf of the tree holds this many consecutive cells, which are tested one by one.
LEAF_SIZE = 8
# A point counts as inside a cell if no barycentric coordinate is below −SLACK. So rounding does
# not lose a point that lies on a facet.
SLACK = 1e-9

Vector = tuple[float, float, float]


class Locator:
    """A search tree that finds the cell that contains a point."""

    def __init__(self, points: Floats2, cells: Ints2) -> None:
        """Build the tree. Searches are fast if neighbouring cells are close together in `cells`."""
        self._mesh = (points, cells)
        leaves = 1 << (-(-len(cells) // LEAF_SIZE) - 1).bit_length()
        # Row n holds the lowest coordinates and minus the highest; its children are 2n and 2n + 1.
        self._boxes = np.full((2 * leaves, 2 * points.shape[1]), np.inf)
        _fill_boxes(points, cells, self._boxes)

    def __call__(self, points: Array) -> Signed:
        """Return a cell that contains each of the (n, d) points, or −1 outside the mesh."""
        found = np.full(len(points), -1, np.int32)
        points = np.ascontiguousarray(points, float)
        stack = np.empty(64, np.int32)
        _search(*self._mesh, self._boxes, points, stack, found)
        return found


@kernel
def _fill_boxes(points: Floats2, cells: Ints2, boxes: Floats2) -> None:
    leaves, axes = len(boxes) // 2, points.shape[1]
    for t in range(len(cells)):
        node = leaves + t // LEAF_SIZE
        for axis in range(axes):
            low, high = boxes[node, axis], boxes[node, axis + axes]
            for corner in range(axes + 1):
                x = points[cells[t, corner], axis]
                low, high = min(low, x), min(high, -x)
            boxes[node, axis], boxes[node, axis + axes] = low, high
    for node in range(leaves - 1, 0, -1):
        for k in range(2 * axes):
            boxes[node, k] = min(boxes[2 * node, k], boxes[2 * node + 1, k])


@kernel
def _search(
    points: Floats2, cells: Ints2, boxes: Floats2, queries: Floats2, stack: Signed, found: Signed
) -> None:
    leaves, is_plane = len(boxes) // 2, points.shape[1] == 2
    for q in range(len(queries)):
        x = queries[q]
        stack[0], size = 1, 1
        while size > 0 and found[q] < 0:
            size -= 1
            node = stack[size]
            if not (_in_box(boxes[node], x, 2) if is_plane else _in_box(boxes[node], x, 3)):
                continue
            if node < leaves:
                stack[size], stack[size + 1] = 2 * node, 2 * node + 1
                size += 2
                continue
            first = (node - leaves) * LEAF_SIZE
            for t in range(first, min(first + LEAF_SIZE, len(cells))):
                cell = cells[t]
                if _in_triangle(points, cell, x) if is_plane else _in_tetrahedron(points, cell, x):
                    found[q] = t


def _in_box(box: Floats, x: Floats, axes: int) -> bool:
    slack, inside = 0.0, True
    for axis in range(axes):
        slack -= SLACK * (box[axis] + box[axis + axes])
    for axis in range(axes):
        inside &= box[axis] - slack <= x[axis] <= slack - box[axis + axes]
    return inside


def _in_triangle(points: Floats2, cell: Ints, x: Floats) -> bool:
    ax, ay = points[cell[0], 0] - x[0], points[cell[0], 1] - x[1]
    bx, by = points[cell[1], 0] - x[0], points[cell[1], 1] - x[1]
    cx, cy = points[cell[2], 0] - x[0], points[cell[2], 1] - x[1]
    return _have_one_sign(bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx, 0.0)


def _in_tetrahedron(points: Floats2, cell: Ints, x: Floats) -> bool:
    a, b = _difference(points[cell[0]], x), _difference(points[cell[1]], x)
    c, d = _difference(points[cell[2]], x), _difference(points[cell[3]], x)
    return _have_one_sign(
        _determinant(b, c, d), _determinant(a, d, c), _determinant(a, b, d), _determinant(a, c, b)
    )


def _difference(point: Floats, x: Floats) -> Vector:
    return point[0] - x[0], point[1] - x[1], point[2] - x[2]


def _determinant(a: Vector, b: Vector, c: Vector) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


def _have_one_sign(a: float, b: float, c: float, d: float) -> bool:
    """Return whether a, b, c and d have the same sign, up to `SLACK` times their sum.

    The arguments are a point's barycentric coordinates times a common factor of either sign.
    """
    slack = -SLACK * (a + b + c + d)
    return min(a, b, c, d) >= slack if slack <= 0 else max(a, b, c, d) <= slack
