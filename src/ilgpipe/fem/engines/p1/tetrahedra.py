"""The engine for degree 1 on tetrahedra.

Corners are sorted. Face k lies opposite corner k, whose hat function is v_k.
"""

import functools
import math

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2
from ilgpipe.fem.engines.base import BilinearForm, BoundaryTerms
from ilgpipe.fem.engines.p1.engine import P1Engine
from ilgpipe.mesh.facets import sorted_corners, twin_facets
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.native.kernel import kernel
from ilgpipe.problem.diffusion import Diffusion
from ilgpipe.solvers.assembly import Assembly
from ilgpipe.solvers.edge_matrix import EdgeMatrix
from ilgpipe.timing import timed

Vector = tuple[float, float, float]


def _edge(points: Floats2, a: int, b: int) -> Vector:
    return points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _normals(points: Floats2, cells: Ints2, t: int) -> tuple[Vector, Vector, Vector, Vector, float]:
    """Return det J ∇v_k for the four corners k, and then the Jacobian determinant det J."""
    o = cells[t, 0]
    a, b = _edge(points, o, cells[t, 1]), _edge(points, o, cells[t, 2])
    c = _edge(points, o, cells[t, 3])
    p, q, r = _cross(b, c), _cross(c, a), _cross(a, b)
    return (-p[0] - q[0] - r[0], -p[1] - q[1] - r[1], -p[2] - q[2] - r[2]), p, q, r, _dot(a, p)


@kernel
def _volumes(points: Floats2, cells: Ints2, result: Floats) -> None:
    for t in range(len(cells)):
        result[t] = abs(_normals(points, cells, t)[4]) / 6


@kernel
def _gradients(points: Floats2, cells: Ints2, u: Floats, result: Floats2) -> None:
    for t in range(len(cells)):
        _, p, q, r, determinant = _normals(points, cells, t)
        base, scale = u[cells[t, 0]], 1.0 / determinant
        a, b, c = u[cells[t, 1]] - base, u[cells[t, 2]] - base, u[cells[t, 3]] - base
        for i in range(3):
            result[i, t] = (a * p[i] + b * q[i] + c * r[i]) * scale


@kernel
def _flux_vectors(points: Floats2, cells: Ints2, flux: Floats2, result: Floats2) -> None:
    """Fill result[t, k] with ∫_K q·∇v_k, from q as (3, cells).

    That integral is also −⅓ times the flow of q out through face k.
    """
    for t in range(len(cells)):
        o, p, q, r, determinant = _normals(points, cells, t)
        scale = math.copysign(1 / 6, determinant)
        f = (scale * flux[0, t], scale * flux[1, t], scale * flux[2, t])
        result[t, 0], result[t, 1] = _dot(f, o), _dot(f, p)
        result[t, 2], result[t, 3] = _dot(f, q), _dot(f, r)


@kernel
def _stiffness(points: Floats2, cells: Ints2, c: Floats2, result: Floats2) -> None:
    """Fill `result` with the entries ∫_K C∇v_i·∇v_j for j < i, as (6, cells).

    `c` is (1, cells) for a scalar C, or (9, cells) for a symmetric matrix.
    """
    for t in range(len(cells)):
        o, p, q, r, determinant = _normals(points, cells, t)
        scale = 1 / (6 * abs(determinant))
        cp, cq, cr = _times(c, t, scale, p), _times(c, t, scale, q), _times(c, t, scale, r)
        result[0, t], result[1, t], result[2, t] = _dot(cp, o), _dot(cq, o), _dot(cq, p)
        result[3, t], result[4, t], result[5, t] = _dot(cr, o), _dot(cr, p), _dot(cr, q)


def _times(c: Floats2, t: int, scale: float, a: Vector) -> Vector:
    """Return scale · C a, with the C of cell t."""
    a = (scale * a[0], scale * a[1], scale * a[2])
    if len(c) == 1:
        return c[0, t] * a[0], c[0, t] * a[1], c[0, t] * a[2]
    xx, xy, xz, yy, yz, zz = c[0, t], c[1, t], c[2, t], c[4, t], c[5, t], c[8, t]
    return _dot((xx, xy, xz), a), _dot((xy, yy, yz), a), _dot((xz, yz, zz), a)


@kernel
def _indicators(
    points: Floats2, cells: Ints2, twins: Ints2, own_vectors: Floats2, all_vectors: Floats,
    all_weights: Floats, own_weights: Floats, source_squares: Floats, boundary_terms: Floats,
    result: Floats,
) -> None:  # fmt: skip
    """Fill `result` with the squared residual indicators of a block of cells.

        η_K² = w_K (h_K² ‖g‖²_K + h_K b_K) + ½ h_K Σ_F min(w_K, w_K′) ‖⟦q·n⟧‖²_F.

    F runs over the interior faces of K, and K′ is the neighbour across F. b_K is in
    `boundary_terms`. The weights w are 1 if `all_weights` is empty. `own_vectors` has ∫_K q·∇v_k
    for the block, and `all_vectors` has it flattened for the whole mesh. Both must be 0 for a
    boundary face k.
    """
    for t in range(len(cells)):
        normals, face_terms, squared_h = _normals(points, cells, t)[:4], boundary_terms[t], 0.0
        weight = own_weights[t] if len(all_weights) else 1.0
        for k in range(4):
            share = min(all_weights[twins[t, k] // 4] / weight, 1.0) if len(all_weights) else 1.0
            jump = own_vectors[t, k] + all_vectors[twins[t, k]]
            face_terms += 9 * share * jump * jump / math.sqrt(_dot(normals[k], normals[k]))
            for j in range(k):
                edge = _edge(points, cells[t, j], cells[t, k])
                squared_h = max(squared_h, _dot(edge, edge))
        result[t] = weight * (squared_h * source_squares[t] + math.sqrt(squared_h) * face_terms)


class P1Tetrahedra(P1Engine):
    """The `P1Engine` on tetrahedra."""

    _sizes_kernel, _gradients_kernel, _flux_vector_kernel = _volumes, _gradients, _flux_vectors
    _block_size = 16384

    @functools.cached_property
    def _cells(self) -> Ints2:
        return sorted_corners(self.mesh.cells)

    @functools.cached_property
    def _twins(self) -> Ints2:
        return twin_facets(self._cells, self.mesh.vertices)

    @timed("assemble")
    def matrix(self, form: BilinearForm) -> EdgeMatrix:
        """Assemble the form's matrix, with one entry for each edge."""
        assembly = Assembly(self._cells, self.mesh.vertices)

        def put(block: slice) -> None:
            c = self._coefficient(form, block)
            entries = np.empty((6, c.shape[1]))
            _stiffness(self.mesh.points, self._cells[block], c, entries)
            assembly.put(block, entries)

        self.workers.map(put, self._blocks)
        return assembly.matrix()

    def indicators(
        self, diffusion: Diffusion, q: DiscreteFlux, weights: Array | None, boundary: BoundaryTerms
    ) -> Array:
        """Return the squared residual indicator η_K² of each tetrahedron."""
        mesh, outside = self.mesh, self.mesh.boundary_sides
        flows, result = np.empty((mesh.elements, 4)), np.zeros(mesh.elements)
        vectors = functools.partial(self._flux_vectors, diffusion, q.flux, q.functions)
        self.workers.map(lambda block: vectors(block, flows[block]), self._blocks)
        normal_flux = -3 * flows[outside] / mesh.boundary_sizes
        terms = boundary(normal_flux[:, None], lambda: self._t_beside_boundary(q.functions[0]))
        np.add.at(result, outside[0], terms)
        flows[outside] = 0.0
        twins, all_weights = self._twins, np.empty(0) if weights is None else weights

        def finish(block: slice) -> None:
            _indicators(
                self.mesh.points, self._cells[block], twins[block], flows[block], flows.ravel(),
                all_weights, all_weights[block], self._source_squares(block), result[block],
                result[block],
            )  # fmt: skip

        self.workers.map(finish, self._blocks)
        return result
