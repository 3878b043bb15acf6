"""A system of a higher degree, with each element's inner nodes eliminated.

What remains is smoothed, and handed to the V-cycle of degree 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints, Ints2
from ilgpipe.native.kernel import kernel
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.assembly import Assembly
from ilgpipe.solvers.multigrid import Grid, Hierarchy, solve_by_multigrid
from ilgpipe.solvers.transfer import interpolation


class Skeleton:
    """The nodes on the elements' boundaries. They come first, in the mesh and in each element."""

    def __init__(
        self, cells: Ints2, dofs: Ints2, order: Ints, hats: Floats2, vertices: int
    ) -> None:
        """`order` renumbers them to ascend in each element. `hats` has each corner's at each."""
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
        return self.order.take(self.dofs[:, : self.outer])


class Condensed:
    def __init__(
        self,
        skeleton: Skeleton,
        parts: list[slice],
        element_matrices: Callable[[int], tuple[Floats2, Floats2]],
        workers: Workers,
    ) -> None:
        """`element_matrices` gives those of a part, as (entries, elements), and the sums of their
        rows as (nodes, elements). If those are zero, it gives no rows of them."""
        self._skeleton, self._parts, self._workers = skeleton, parts, workers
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
        self._factors = [result[:2] for result in results]
        totals: list[Array | None] = [None, None]
        if len(sums := np.hstack([result[2] for result in results])):
            totals[0] = np.bincount(skeleton.nodes().T.ravel(), sums.ravel())
            totals[1] = np.bincount(skeleton.cells.T.ravel(), (skeleton.hats.T @ sums).ravel())
        self.outer, self.linear = workers.gather(
            [partial(whole.matrix, totals[0]), partial(linear.matrix, totals[1])]
        )

    def solve(
        self, load: Floats, fixed: Array, hierarchy: Hierarchy, tolerance: float
    ) -> tuple[Floats, int]:
        """As `solve_by_multigrid`. No inner node is `fixed`."""
        skeleton, order = self._skeleton, self._skeleton.order
        x = load.copy() if len(load) > len(order) else load
        inner = [
            (skeleton.dofs[part], rows, pivots, x)
            for part, (rows, pivots) in zip(self._parts, self._factors, strict=True)
            if len(pivots)
        ]
        for arrays in inner:
            _pass_on(*arrays)
        outer_load, free = np.empty(len(order)), np.ones(len(order), bool)
        outer_load[order], free[order[fixed]] = x[: len(order)], False
        linear = Grid(self.linear, free[order[: skeleton.vertices]], skeleton.interpolation)
        outer_x, iterations = solve_by_multigrid(
            self.outer, free, hierarchy, outer_load, tolerance, self._workers, linear
        )
        if not inner:
            return outer_x[order], iterations
        x[: len(order)] = outer_x[order]
        self._workers.map(lambda arrays: _substitute(*arrays), inner)
        return x, iterations


@kernel
def _eliminate(outer: Ints, entries: Floats2, sums: Floats2, pivots: Floats2) -> None:
    """From the last node down. Its row stays, divided by its pivot."""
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
    """Hands the load of the inner nodes to the others."""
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
    for e in range(len(dofs)):
        first = 0
        for k in range(dofs.shape[1] - len(pivots), dofs.shape[1]):
            value = x[dofs[e, k]]
            for j in range(k):
                value -= rows[first + j, e] * x[dofs[e, j]]
            x[dofs[e, k]], first = value, first + k
