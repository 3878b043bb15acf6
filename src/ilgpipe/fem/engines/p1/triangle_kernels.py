"""Element loops for degree 1 on triangles.

Side k of a triangle lies opposite vertex k and runs counterclockwise as the vector e_k.
With (x, y)⊥ = (−y, x), the hat function of vertex k has the gradient e_k⊥ / (2 area).
"""

import math

from ilgpipe.arrays import Floats, Floats2, Ints2
from ilgpipe.native.kernel import kernel


def _sides(
    points: Floats2, triangles: Ints2, t: int
) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """Return the x components of e_0, e_1 and e_2, their y components, and twice the area."""
    a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
    x = (points[c, 0] - points[b, 0], points[a, 0] - points[c, 0], points[b, 0] - points[a, 0])
    y = (points[c, 1] - points[b, 1], points[a, 1] - points[c, 1], points[b, 1] - points[a, 1])
    return x, y, x[1] * y[2] - y[1] * x[2]


@kernel
def areas(points: Floats2, triangles: Ints2, result: Floats) -> None:
    """Fill `result` with the area of each triangle."""
    for t in range(len(triangles)):
        result[t] = 0.5 * _sides(points, triangles, t)[2]


@kernel
def diameters(points: Floats2, triangles: Ints2, result: Floats) -> None:
    """Fill `result` with the length of the longest side of each triangle."""
    for t in range(len(triangles)):
        x, y, _ = _sides(points, triangles, t)
        result[t] = math.sqrt(
            max(x[0] ** 2 + y[0] ** 2, x[1] ** 2 + y[1] ** 2, x[2] ** 2 + y[2] ** 2)
        )


@kernel
def gradients(points: Floats2, triangles: Ints2, u: Floats, result: Floats2) -> None:
    """Fill `result` with ∇u as (2, triangles), from the values of u at the vertices."""
    for t in range(len(triangles)):
        x, y, double_area = _sides(points, triangles, t)
        base, scale = u[triangles[t, 0]], 1.0 / double_area
        first, second = u[triangles[t, 1]] - base, u[triangles[t, 2]] - base
        result[0, t] = -(first * y[1] + second * y[2]) * scale
        result[1, t] = (first * x[1] + second * x[2]) * scale


@kernel
def flux_vectors(points: Floats2, triangles: Ints2, q: Floats2, result: Floats2) -> None:
    """Fill result[t, k] with ∫_K q·∇v_k, from q as (2, triangles).

    That integral is also −½ times the flow of q out through side k.
    """
    for t in range(len(triangles)):
        x, y, _ = _sides(points, triangles, t)
        for k in range(3):
            result[t, k] = 0.5 * (q[1, t] * x[k] - q[0, t] * y[k])


@kernel
def stiffness(points: Floats2, triangles: Ints2, c: Floats2, result: Floats2) -> None:
    """Fill result[t, k] with ∫_K C∇v_i·∇v_j, where i and j are the ends of side k.

    `c` is (1, triangles) for a scalar C, or (4, triangles) for a symmetric matrix.
    """
    for t in range(len(triangles)):
        x, y, double_area = _sides(points, triangles, t)
        scale = 0.5 / double_area
        xx, yy = scale * c[0, t], scale * c[len(c) - 1, t]
        xy = scale * c[1, t] if len(c) > 1 else 0.0
        for k in range(3):
            i, j = (k + 1) % 3, (k + 2) % 3
            result[t, k] = xx * y[i] * y[j] - xy * (x[i] * y[j] + y[i] * x[j]) + yy * x[i] * x[j]


@kernel
def indicators(
    points: Floats2, triangles: Ints2, edges: Ints2, jumps: Floats, source: Floats, result: Floats
) -> None:
    """Fill `result` with η_K² = h_K² ‖g‖²_K + ½ h_K Σ_E ‖⟦q·n⟧‖²_E, over the edges E of K.

    `source` has ‖g‖²_K for each triangle, and `jumps` has ±½|E| ⟦q·n⟧ for each edge.
    """
    for t in range(len(triangles)):
        x, y, _ = _sides(points, triangles, t)
        h = edge_terms = 0.0
        for k in range(3):
            length = math.sqrt(x[k] * x[k] + y[k] * y[k])
            h = max(h, length)
            edge_terms += 2.0 * jumps[edges[t, k]] ** 2 / length
        result[t] = h * (h * source[t] + edge_terms)
