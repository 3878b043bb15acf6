"""The patch problems and the spanning-tree correction, which give the net flows of σ.

A flow is the integral ∫ σ·n over a facet, outwards from an element. The patch of a vertex consists
of the elements around it. With the vertex's hat function v, the patch problem finds flows φ that

    minimize    Σ_K Σ_F w_KF (φ_KF − t_KF)²,    with the targets t_KF = ∫_F v q·n,
    subject to  Σ_F φ_KF = ∫_K (q·∇v − g v)     on each element K of the patch,
                φ_KF = −φ_K′F                   on a facet F between K and K′,
                φ_KF = ∫_F g_N v                on a Neumann or Robin facet.

F runs over the facets of K that contain the vertex, and no flow passes the opposite facet. The flow
weight w_KF is the squared norm of a unit flow through F. Here g and g_N are the loads of loads.py,
which include the lower-order terms. The hat functions add up to 1, so the sum of the flows of all
patches has Σ_F φ_KF = −∫_K g.

Each problem is solved with one Lagrange multiplier λ_K for each element's balance:

1. Without the balance, the minimizer φ⁰ is the weighted mean of the two targets of each facet. It
   leaves the defect ρ_K = ∫_K (q·∇v − g v) − Σ_F φ⁰_KF.
2. The multipliers solve L λ = ρ, where (L λ)_K = Σ_F κ_F (λ_K − λ_K′) is a weighted graph
   Laplacian on the elements. The graph weight is κ_F = 1/(w_KF + w_K′F) on an interior facet. A
   Dirichlet facet has κ_F = 1/w_KF and λ_K′ = 0, and any other boundary facet has κ_F = 0.
3. The solution is φ_KF = φ⁰_KF + κ_F (λ_K − λ_K′).

Without a Dirichlet facet L is singular, and the defects must add up to zero. That is the Galerkin
equation for v, which an inexact linear solve does not quite meet. The spanning-tree correction
removes the defects that remain.

A side is a facet as seen from one element. Side 4e + f is the facet opposite corner f of element e,
in both dimensions and with sorted corners. Across it lies the neighbour's side of the same facet,
or the number 4|T| + b for boundary facet b, where |T| is the number of elements.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2, Mask, Signed
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.native.kernel import kernel

# These constants are unsigned, which spares Numba its test for negative indices.
ONE, TWO, THREE = np.uint64(1), np.uint64(2), np.uint64(3)
# These values stand in for the facet towards an element's parent in the spanning forest. ROOT
# marks the root of a piece without Dirichlet data.
UNREACHED, ROOT = -1, -2
# A graph weight is raised to at least this share of the largest one in its patch. The flows come
# from differences of multipliers, which rounding would swamp at a larger contrast.
LEAST_GRAPH_WEIGHT = 1e-10


class PatchProblems:
    """The patch problems of one mesh, and a spanning forest of its elements."""

    def __init__(
        self, numbering: Numbering, outside: tuple[Array, Array], is_dirichlet: Mask
    ) -> None:
        """Connect the elements. `outside` has each boundary facet's element and opposite corner."""
        self.cells, self.outside, self._is_dirichlet = numbering.cells, outside, is_dirichlet
        (count, width), twins = self.cells.shape, numbering.twins
        self.across = twins.copy() if width == 4 else twins + twins // 3
        """The side across each facet of each element, as (elements, d + 1)."""
        self.across[outside] = 4 * count + np.arange(len(is_dirichlet))
        self._order = np.empty(count, np.int32)
        self._parent_facets = np.full(count, UNREACHED, np.int32)
        self.pieces = np.zeros(count, np.int32)
        """The piece of each element. Pieces with Dirichlet data are 0, and others count from 1."""
        roots = (4 * outside[0] + outside[1])[is_dirichlet].astype(np.int32)
        self.pieces_without_dirichlet = _spanning_forest(
            self.across, roots, self._order, self._parent_facets, self.pieces
        )
        """The number of connected pieces of the mesh that have no Dirichlet facet."""
        self._most_in_patch = _largest_patch(
            self.cells.ravel(), np.zeros(numbering.vertices, np.int32)
        )

    def solve(
        self, targets: Floats3, loads: Floats2, boundary_flows: Floats2, flow_weights: Floats2
    ) -> Floats2:
        """Solve all patch problems, and return the sum of their flows as (elements, d + 1).

        With v the hat function of corner a of element e, the arguments are:

        - targets[e, a, f], the target flow through facet f ≠ a, and targets[e, a, a] = −∫ q·∇v;
        - loads[a, e] = ∫ g v;
        - boundary_flows[b, k], the flow through boundary facet b in the patch of its corner k,
          which is ignored on a Dirichlet facet;
        - flow_weights[e, f], the weight w of facet f.

        In `targets` and `loads`, the axis a may have length 1 if all corners have the same values.
        """
        most, width = self._most_in_patch, self.cells.shape[1]
        flows, band = np.zeros(self.cells.shape), np.empty((most, 3 if width == 3 else most))
        _solve_patches(
            self.cells, self.across, self._is_dirichlet, targets, loads, boundary_flows,
            flow_weights, np.zeros(self.cells.shape, np.int32),
            np.empty((most, width + 2), np.int32), np.empty((most, width)), np.empty((3, most)),
            band, flows,
        )  # fmt: skip
        return flows

    def correct_along_tree(self, loads: Floats, flow_weights: Floats2, flows: Floats2) -> float:
        """Correct `flows` in place, so that the flows out of element e add up to −loads[e].

        From the leaves to the roots, each element passes its defect to its parent, and a root
        passes it through its Dirichlet facet. On a piece without Dirichlet data the root keeps the
        total defect, so the loads there must balance. Return Σ w δ² over the corrections δ.
        """
        return _correct_along_tree(
            self.across, self._order, self._parent_facets, loads, flow_weights, flows
        )


@kernel
def _largest_patch(corners: Ints, counts: Ints) -> int:
    """Return the largest number of elements around one vertex."""
    largest = 0
    for vertex in corners:
        counts[vertex] += 1
        largest = max(largest, counts[vertex])
    return largest


@kernel
def _spanning_forest(
    across: Ints2, roots: Ints, order: Ints, parent_facets: Signed, pieces: Ints
) -> int:
    """Grow the forest breadth first, and return the number of pieces without Dirichlet data.

    The search starts from the Dirichlet sides `roots`, and then from the first element of each
    piece that it has not reached. `order` receives the elements with parents before children, and
    `parent_facets` each element's facet towards its parent or the Dirichlet boundary.
    """
    count = piece = seed = 0
    for side in roots:
        if parent_facets[side >> 2] == UNREACHED:
            parent_facets[side >> 2], order[count] = side & 3, side >> 2
            count += 1
    for index in range(len(order)):
        if index == count:
            while parent_facets[seed] != UNREACHED:
                seed += 1
            parent_facets[seed], order[count] = ROOT, seed
            count, piece = count + 1, piece + 1
        pieces[order[index]] = piece
        for f in range(across.shape[1]):
            side = across[order[index], f]
            if side >> 2 < len(order) and parent_facets[side >> 2] == UNREACHED:
                parent_facets[side >> 2], order[count] = side & 3, side >> 2
                count += 1
    return piece


@kernel
def _correct_along_tree(
    across: Ints2,
    order: Ints,
    parent_facets: Signed,
    loads: Floats,
    flow_weights: Floats2,
    flows: Floats2,
) -> float:
    squared_norm = 0.0
    for index in range(len(order) - 1, -1, -1):
        e = order[index]
        f, defect = parent_facets[e], -loads[e]
        if f == ROOT:
            continue
        for other in range(flows.shape[1]):
            defect -= flows[e, other]
        flows[e, f] += defect
        squared_norm += defect * defect * flow_weights[e, f]
        side = across[e, f]
        if side >> 2 < len(order):
            flows[side >> 2, side & 3] -= defect
    return squared_norm


@kernel
def _solve_patches(
    cells: Ints2, across: Ints2, is_dirichlet: Mask, targets: Floats3, loads: Floats2,
    boundary_flows: Floats2, flow_weights: Floats2, patch_rows: Ints2, patch: Ints2,
    graph_weights: Floats2, work: Floats2, band: Floats2, flows: Floats2,
) -> None:  # fmt: skip
    """Solve the problem of each patch, and add its flows to `flows`.

    The elements of a patch are numbered breadth first, so that L is a band matrix. Row i of the
    work array `patch` describes element i of the current patch:

    - Column f ≤ d has the row of the neighbour across facet f, or i if the patch has none there.
    - Column d + 1 has the length of row i of the band, counted from the diagonal.
    - Column d + 2 has 4e + a, where corner a of element e is the patch's vertex.

    patch_rows[e, a] is that row i plus one, or 0 while the patch has not been visited. The rows of
    `work` hold the multipliers, the row sums of L, and the inverses of the pivots.
    """
    width, multipliers = cells.shape[1], work[0]
    for e in range(len(cells)):
        for a in range(width):
            if patch_rows[e, a]:
                continue
            patch[0, width + 1], patch_rows[e, a] = 4 * e + a, 1
            count = _gather_patch(
                cells, across, is_dirichlet, targets, loads, boundary_flows, flow_weights,
                patch_rows, patch, graph_weights, multipliers, flows,
            )  # fmt: skip
            _assemble_laplacian(count, patch, graph_weights, work[1], band)
            _solve_laplacian(count, patch, multipliers, work[1], work[2], band)
            for i in range(count):
                for f in range(width):
                    difference = multipliers[i] - multipliers[patch[i, f]] * (patch[i, f] != i)
                    flows[patch[i, width + 1] >> TWO, f] += graph_weights[i, f] * difference


def _gather_patch(
    cells: Ints2, across: Ints2, is_dirichlet: Mask, targets: Floats3, loads: Floats2,
    boundary_flows: Floats2, flow_weights: Floats2, patch_rows: Ints2, patch: Ints2,
    graph_weights: Floats2, defects: Floats, flows: Floats2,
) -> np.uint64:  # fmt: skip
    """Collect the patch from its first row, and return the number of its elements.

    This is step 1: it adds φ⁰ to `flows`, and fills `defects` and `graph_weights`.
    """
    width, count, i = np.uint64(cells.shape[1]), ONE, np.uint64(0)
    by_corner, loads_by_corner = np.uint64(targets.shape[1] > 1), np.uint64(len(loads) > 1)
    while i < count:
        e, a = patch[i, width + ONE] >> TWO, patch[i, width + ONE] & THREE
        defect, centre = -targets[e, a * by_corner, a] - loads[a * loads_by_corner, e], cells[e, a]
        patch[i, a], graph_weights[i, a] = i, 0.0
        for k in range(width - ONE):
            f = k + np.uint64(k >= a)
            t, twin = across[e, f] >> TWO, across[e, f] & THREE
            flow, own = targets[e, a * by_corner, f], flow_weights[e, f]
            # The patch's vertex is corner b of the facet, as seen from either element.
            b = np.uint64(a - np.uint64(f < a))
            if t < np.uint64(len(cells)):
                b += np.uint64(cells[t, b] != centre)
                if not patch_rows[t, b]:
                    patch[count, width + ONE] = (t << TWO) + b
                    count += ONE
                    patch_rows[t, b] = count
                other = flow_weights[t, twin]
                patch[i, f], graph_weights[i, f] = patch_rows[t, b] - ONE, 1 / (own + other)
                flow = (own * flow - other * targets[t, b * by_corner, twin]) * graph_weights[i, f]
            else:
                facet = across[e, f] - 4 * len(cells)
                patch[i, f], graph_weights[i, f] = i, is_dirichlet[facet] / own
                flow = flow if is_dirichlet[facet] else boundary_flows[facet, b]
            flows[e, f] += flow
            defect -= flow
        patch[i, width], defects[i] = count - i, defect
        i += ONE
    return count


def _assemble_laplacian(
    count: np.uint64, patch: Ints2, graph_weights: Floats2, row_sums: Floats, band: Floats2
) -> None:
    """Assemble L as its row sums and its band, with band[i, j] = −L[i, i + j] for j > 0.

    A row sum is the graph weight of the element's Dirichlet facets. If the patch has none, L is
    made regular by adding the largest graph weight to the diagonal of a row that has this weight.
    That element then keeps the total defect, which only an inexact linear solve causes.
    """
    width, largest, largest_row, total_row_sum = graph_weights.shape[1], 0.0, 0, 0.0
    for i in range(count):
        for f in range(width):
            if graph_weights[i, f] > largest:
                largest, largest_row = graph_weights[i, f], int(np.int64(i))
    for i in range(count):
        for j in range(patch[i, width]):
            band[i, j] = 0.0
        for f in range(width):
            least = LEAST_GRAPH_WEIGHT * largest * (graph_weights[i, f] > 0)
            graph_weights[i, f] = max(graph_weights[i, f], least)
            offset: int = np.int64(patch[i, f]) - np.int64(i)  # type: ignore[assignment]
            band[i, max(offset, 0)] += graph_weights[i, f] * (offset >= 0)
        row_sums[i] = band[i, 0]
        total_row_sum += row_sums[i]
    if not total_row_sum:
        row_sums[largest_row] = largest if largest > 0 else 1.0


def _solve_laplacian(
    count: np.uint64,
    patch: Ints2,
    values: Floats,
    row_sums: Floats,
    inverses: Floats,
    band: Floats2,
) -> None:
    """Overwrite the defects in `values` with λ, by Gaussian elimination in the band.

    The elimination updates the row sums in place of the diagonal. Each pivot is then a sum of
    non-negative weights, so nothing cancels.
    """
    column = patch.shape[1] - 2
    for i in range(count):
        bandwidth, pivot = np.uint64(patch[i, column]), row_sums[i]
        for j in range(ONE, bandwidth):
            pivot += band[i, j]
        inverses[i] = 1 / pivot
        for j in range(ONE, bandwidth):
            factor = band[i, j] * inverses[i]
            if factor > 0:
                row_sums[i + j] += factor * row_sums[i]
                values[i + j] += factor * values[i]
                for k in range(ONE, bandwidth - j):
                    band[i + j, k] += factor * band[i, j + k]
    for back in range(count):
        row = count - ONE - back
        total = values[row]
        for j in range(ONE, np.uint64(patch[row, column])):
            total += band[row, j] * values[row + j]
        values[row] = total * inverses[row]
