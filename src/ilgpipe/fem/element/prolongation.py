"""The prolongation of a Lagrange function from a mesh to its refinement."""

import numpy as np

from ilgpipe.arrays import Floats, Floats2, Ints, Ints2, Mask
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.mesh.refinement import Descent
from ilgpipe.native.kernel import kernel

# The stack of `_locate` has this many rows. It needs about one for each generation of midpoints
# between a fine vertex and the coarse vertices, which is far fewer.
STACK_SIZE = 4096


def prolong(
    u: Floats, coarse: Numbering, fine: Numbering, parent: Ints, descent: Descent
) -> Floats:
    """Return the values of the coarse function u at the fine nodes.

    Fine cell k lies in the coarse cell parent[k]. A node that both meshes have keeps its value to
    the last bit.
    """
    nodes, result = fine.nodes, np.empty(fine.size)
    corners = nodes.dimension + 1
    _interpolate(
        coarse.cells, coarse.dofs, fine.cells, fine.dofs, parent, *descent,
        np.array([coarse.vertices], np.int32), nodes.lattice.astype(np.int32),
        np.empty((STACK_SIZE, 2)), np.empty((corners, corners)),
        np.ones((corners, nodes.degree + 1)), np.zeros(fine.size, bool), u, result,
    )  # fmt: skip
    return result


@kernel
def _interpolate(
    coarse: Ints2, coarse_dofs: Ints2, fine: Ints2, fine_dofs: Ints2, parent: Ints,
    ends: Ints2, midpoints: Ints2, vertices: Ints, lattice: Ints2,
    stack: Floats2, barycentric: Floats2, factors: Floats2, done: Mask, u: Floats, result: Floats,
) -> None:  # fmt: skip
    """Evaluate u at each fine node, by the product formula of `Lagrange`.

    barycentric[k, m] is coordinate m, in the parent, of the fine cell's corner k. These coordinates
    are sums of powers of ½, and so they are exact.
    """
    corners, count = fine.shape[1], len(lattice)
    for t in range(len(fine)):
        for k in range(corners):
            _locate(
                ends[fine[t, k]], midpoints, vertices[0], coarse[parent[t]], stack, barycentric[k]
            )
        dofs = coarse_dofs[parent[t]]
        for i in range(count):
            if done[fine_dofs[t, i]]:
                continue
            for m in range(corners):
                s = 0.0
                for k in range(corners):
                    s += lattice[i, k] * barycentric[k, m]
                for n in range(1, factors.shape[1]):
                    factors[m, n] = factors[m, n - 1] * (s - (n - 1)) / n
            value = 0.0
            for j in range(count):
                term = factors[0, lattice[j, 0]] * factors[1, lattice[j, 1]]
                for m in range(2, corners):
                    term *= factors[m, lattice[j, m]]
                value += term * u[dofs[j]]
            result[fine_dofs[t, i]], done[fine_dofs[t, i]] = value, True


def _locate(
    ends: Ints, midpoints: Ints2, vertices: int, cell: Ints, stack: Floats2, barycentric: Floats
) -> None:
    """Compute the barycentric coordinates in `cell` of the midpoint of two nodes of a `Descent`.

    A row of the stack holds a node and its weight. A node that is a midpoint is replaced by its two
    ends with half the weight each, until only coarse vertices remain.
    """
    for m in range(len(cell)):
        barycentric[m] = 0.0
    stack[0, 0], stack[1, 0], stack[0, 1], stack[1, 1], top = ends[0], ends[1], 0.5, 0.5, 1
    while top >= 0:
        node, share = int(stack[top, 0]), stack[top, 1]
        if node < vertices:
            for m in range(len(cell)):
                barycentric[m] += share * (cell[m] == node)
            top -= 1
        else:
            stack[top, 0], stack[top + 1, 0] = (
                midpoints[node - vertices, 0],
                midpoints[node - vertices, 1],
            )
            stack[top, 1] = stack[top + 1, 1] = share / 2
            top += 1
