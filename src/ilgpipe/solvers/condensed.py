"""Static condensation: a system of a higher degree, with each element's inner nodes eliminated.

The system on the remaining nodes is smoothed, and then handed to the V-cycle of degree 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Ints2
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.assembly import Assembly
from ilgpipe.solvers.multigrid import Grid, Hierarchy, Multigrid
from ilgpipe.solvers.transfer import interpolation


class Skeleton:
    """The nodes on the elements' boundaries. They come first, in the mesh and in each element."""

    def __init__(
        self, cells: Ints2, dofs: Ints2, order: Ints, hats: Floats2, vertices: int
    ) -> None:
        """`order` gives these nodes new numbers, which ascend in each element.

        `hats` holds the value of each corner's hat function at each node, as (nodes, corners).
        """
        self.cells, self.dofs, self.order = cells, dofs, order
        self.vertices, self.outer, self.hats = vertices, len(hats), hats
        self.interpolation = interpolation(cells, dofs, order, hats)
        # v·Aw = −Σ aᵢⱼ (vᵢ − vⱼ)(wᵢ − wⱼ) over i > j, plus Σ vᵢwᵢ times the sum of row i.
        i, j = np.tril_indices(len(hats), -1)
        v, w = np.tril_indices(hats.shape[1], -1)
        rises = (hats[i] - hats[j]).T
        self.to_linear = -np.multiply(rises[v], rises[w], order="C")
        self.sums_to_linear = hats.T[v] * hats.T[w]

    def nodes(self) -> Ints2:
        """Return each element's nodes in the new numbers."""
        return self.order.take(self.dofs[:, : self.outer])


class Condensed:
    """The condensed matrix `outer` on the skeleton, and its restriction `linear` to degree 1."""

    def __init__(
        self,
        skeleton: Skeleton,
        parts: list[slice],
        element_matrices: Callable[[int], tuple[Floats2, Floats2]],
        workers: Workers,
    ) -> None:
        """`element_matrices(k)` returns two arrays for the elements of `parts[k]`.

        The first has the strictly lower triangles of their matrices, as (entries, elements). The
        second has the sums of their rows, as (nodes, elements), or no rows if all sums are zero.
        """
        self.skeleton, self.workers = skeleton, workers
        whole = Assembly(skeleton.nodes(), len(skeleton.order))
        linear = Assembly(skeleton.cells, skeleton.vertices)
        kept, outer = skeleton.to_linear.shape[1], np.array([skeleton.outer], np.int32)

        def assemble(k: int) -> tuple[Floats2, Floats2, Floats2]:
            entries, sums = element_matrices(k)
            pivots = np.zeros((skeleton.dofs.shape[1] - skeleton.outer, entries.shape[1]))
            _eliminate(outer, entries, sums, pivots)
            whole.put(parts[k], entries)
            own, sums = skeleton.to_linear @ entries[:kept], sums[: skeleton.outer]
            linear.put(parts[k], own + skeleton.sums_to_linear @ sums if len(sums) else own)
            return entries[kept:].copy(), pivots, sums

        results = workers.map(assemble, range(len(parts)))
        self.eliminated = [
            (skeleton.dofs[part], rows, pivots)
            for part, (rows, pivots, _) in zip(parts, results, strict=True)
            if len(pivots)
        ]
        """The unknowns, the eliminated rows and the pivots of each part that has inner nodes."""
        totals: list[Array | None] = [None, None]
        if len(sums := np.hstack([result[2] for result in results])):
            totals[0] = np.bincount(skeleton.nodes().T.ravel(), sums.ravel())
            totals[1] = np.bincount(skeleton.cells.T.ravel(), (skeleton.hats.T @ sums).ravel())
        self.outer, self.linear = workers.gather(
            [partial(whole.matrix, totals[0]), partial(linear.matrix, totals[1])]
        )


class CondensedSolver:
    """Solves with a condensed matrix, for any number of loads. No inner node may be `fixed`."""

    def __init__(self, matrix: Condensed, fixed: Array, hierarchy: Hierarchy) -> None:
        self._matrix, skeleton, order = matrix, matrix.skeleton, matrix.skeleton.order
        free = np.ones(len(order), bool)
        free[order[fixed]] = False
        linear = Grid(matrix.linear, free[order[: skeleton.vertices]], skeleton.interpolation)
        self._multigrid = Multigrid(matrix.outer, free, hierarchy, matrix.workers, linear)

    @property
    def iterations(self) -> int:
        """The number of iterations of the last solve."""
        return self._multigrid.iterations

    def solve(self, load: Floats, tolerance: float) -> Floats:
        """Return the solution on all nodes, as `Multigrid.solve` does."""
        eliminated, order = self._matrix.eliminated, self._matrix.skeleton.order
        x = load.copy() if eliminated else load
        for arrays in eliminated:
            _pass_on(*arrays, x)
        outer_load = np.empty(len(order))
        outer_load[order] = x[: len(order)]
        outer_x = self._multigrid.solve(outer_load, tolerance)[order]
        if not eliminated:
            return outer_x
        x[: len(order)] = outer_x
        self._matrix.workers.map(lambda arrays: _substitute(*arrays, x), eliminated)
        return x


@kernel
def _eliminate(outer: Ints, entries: Floats2, sums: Floats2, pivots: Floats2) -> None:
    """Eliminate the inner nodes from the last one down. Each row is kept, over its pivot."""
    for inner in range(len(pivots) - 1, -1, -1):
        k, pivot = int(outer[0]) + inner, pivots[inner]
        row = entries[k * (k - 1) // 2 :]
        for e in range(len(pivot) if len(sums) else 0):
            pivot[e] = sums[k, e]
        for j in range(k):
            for e in range(len(pivot)):
                pivot[e] -= row[j, e]
        for i in range(k):
            own = row[i]
            for j in range(i):
                target, divided = entries[i * (i - 1) // 2 + j], row[j]
                for e in range(len(pivot)):
                    target[e] -= own[e] * divided[e]
            for e in range(len(pivot)):
                own[e] /= pivot[e]
            for e in range(len(pivot) if len(sums) else 0):
                sums[i, e] -= own[e] * sums[k, e]


@kernel
def _pass_on(dofs: Ints2, rows: Floats2, pivots: Floats2, x: Floats) -> None:
    """Hand the load of the inner nodes to the others."""
    outer = dofs.shape[1] - len(pivots)
    for e in range(len(dofs)):
        end = len(rows)
        for k in range(dofs.shape[1] - 1, outer - 1, -1):
            load, end = x[dofs[e, k]], end - k
            x[dofs[e, k]] = load / pivots[k - outer, e]
            for j in range(k):
                x[dofs[e, j]] -= rows[end + j, e] * load


@kernel
def _substitute(dofs: Ints2, rows: Floats2, pivots: Floats2, x: Floats) -> None:
    """Find the values at the inner nodes from those at the others."""
    for e in range(len(dofs)):
        first = 0
        for k in range(dofs.shape[1] - len(pivots), dofs.shape[1]):
            value = x[dofs[e, k]]
            for j in range(k):
                value -= rows[first + j, e] * x[dofs[e, j]]
            x[dofs[e, k]], first = value, first + k
