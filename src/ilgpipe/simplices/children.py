"""The rules that bisect a simplex at the midpoint of its first two corners a and b.

Triangles follow newest vertex bisection. So do the faces of a tetrahedron (a, b, c, d), whose kind
says which edges its faces acd and bcd will bisect. These are the marked tetrahedra of Arnold,
Mukherjee and Pouly (SIAM J. Sci. Comput. 22, 2000).
"""

import numpy as np

from ilgpipe.arrays import Array

A, B, C, D, MIDPOINT = range(5)
ADJACENT, PLANAR, FLAGGED, MIXED, OPPOSITE, TRIANGLE, SEGMENT = range(7)

# CHILDREN[kind, child] holds the child's corners, padded to four, and then the child's kind. The
# comments name the edges that the parent's faces acd and bcd will bisect.
CHILDREN = np.array(
    [
        [[A, C, D, MIDPOINT, PLANAR], [B, D, C, MIDPOINT, PLANAR]],  # ADJACENT: ac and bd
        [[A, C, D, MIDPOINT, FLAGGED], [B, C, D, MIDPOINT, FLAGGED]],  # PLANAR: ac and bc
        [[A, C, D, MIDPOINT, ADJACENT], [B, C, D, MIDPOINT, ADJACENT]],  # FLAGGED: the same
        [[A, C, D, MIDPOINT, PLANAR], [C, D, B, MIDPOINT, PLANAR]],  # MIXED: ac and cd
        [[C, D, A, MIDPOINT, PLANAR], [C, D, B, MIDPOINT, PLANAR]],  # OPPOSITE: cd and cd
        [[C, A, MIDPOINT, MIDPOINT, TRIANGLE], [B, C, MIDPOINT, MIDPOINT, TRIANGLE]],
        [[A, MIDPOINT, MIDPOINT, MIDPOINT, SEGMENT], [MIDPOINT, B, B, B, SEGMENT]],
    ],
    np.int32,
)


def only_kind(corners: int, count: int) -> Array:
    """Return the kinds of `count` segments or triangles, which have only one kind each."""
    return np.full(count, {2: SEGMENT, 3: TRIANGLE}[corners], np.uint8)


def bisected(corners: Array, kinds: Array) -> tuple[Array, Array]:
    """Bisect each simplex, and return the corners and the kinds of the children.

    `corners` has the shape (simplices, corners, axes). Simplex k has the children 2k and 2k + 1.
    """
    count, width, axes = corners.shape
    middle = (corners[:, :1] + corners[:, 1:2]) / 2
    points = np.concatenate([corners, middle.repeat(MIDPOINT + 1 - width, axis=1)], axis=1)
    rows = CHILDREN[kinds]
    children = points[np.arange(count)[:, None, None], rows[..., :width]]
    return children.reshape(-1, width, axes), rows[..., -1].ravel().astype(np.uint8)
