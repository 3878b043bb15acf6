"""Which triangle holds a point: a tree of bounding boxes over the list of triangles."""

import numpy as np

from ilgpipe.arrays import Array, Floats2, Ints2, Signed
from ilgpipe.native.kernel import kernel

LEAF = 8
# A point this far outside a triangle, as a share of its size, still counts as on its side.
SLACK = 1e-9


class Locator:
    def __init__(self, points: Floats2, triangles: Ints2) -> None:
        """The triangles are counterclockwise. It is quick if neighbours are close in the list."""
        self._mesh = (points, triangles)
        leaves = 1 << (-(-len(triangles) // LEAF) - 1).bit_length()
        # Row n holds (lowest x, lowest y, −highest x, −highest y); its children are 2n and 2n + 1.
        self._boxes = np.full((2 * leaves, 4), np.inf)
        _fill_boxes(points, triangles, self._boxes)

    def __call__(self, points: Array) -> Signed:
        """The triangle of each of the (n, 2) points, or −1 outside the mesh."""
        found = np.full(len(points), -1, np.int32)
        points = np.ascontiguousarray(points, float)
        stack = np.empty(64, np.int32)
        _search(*self._mesh, self._boxes, points, stack, found)
        return found


@kernel
def _fill_boxes(points: Floats2, triangles: Ints2, boxes: Floats2) -> None:
    leaves = len(boxes) // 2
    for t in range(len(triangles)):
        node = leaves + t // LEAF
        for corner in range(3):
            for axis in range(2):
                x = points[triangles[t, corner], axis]
                boxes[node, axis] = min(boxes[node, axis], x)
                boxes[node, axis + 2] = min(boxes[node, axis + 2], -x)
    for node in range(leaves - 1, 0, -1):
        for k in range(4):
            boxes[node, k] = min(boxes[2 * node, k], boxes[2 * node + 1, k])


@kernel
def _search(
    points: Floats2,
    triangles: Ints2,
    boxes: Floats2,
    queries: Floats2,
    stack: Signed,
    found: Signed,
) -> None:
    leaves = len(boxes) // 2
    for q in range(len(queries)):
        x, y = queries[q, 0], queries[q, 1]
        stack[0], size = 1, 1
        while size > 0 and found[q] < 0:
            size -= 1
            node = stack[size]
            if not _in_box(boxes, node, x, y):
                continue
            if node < leaves:
                stack[size], stack[size + 1] = 2 * node, 2 * node + 1
                size += 2
                continue
            first = (node - leaves) * LEAF
            for t in range(first, min(first + LEAF, len(triangles))):
                if _in_triangle(points, triangles[t, 0], triangles[t, 1], triangles[t, 2], x, y):
                    found[q] = t


def _in_box(boxes: Floats2, node: int, x: float, y: float) -> bool:
    left, bottom, right, top = boxes[node, 0], boxes[node, 1], -boxes[node, 2], -boxes[node, 3]
    slack = SLACK * (right - left + top - bottom)
    return left - slack <= x <= right + slack and bottom - slack <= y <= top + slack


def _in_triangle(points: Floats2, a: int, b: int, c: int, x: float, y: float) -> bool:
    ax, ay = points[a, 0] - x, points[a, 1] - y
    bx, by = points[b, 0] - x, points[b, 1] - y
    cx, cy = points[c, 0] - x, points[c, 1] - y
    first, second, third = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    return min(first, second, third) >= -SLACK * (first + second + third)
