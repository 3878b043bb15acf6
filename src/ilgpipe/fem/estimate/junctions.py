"""Points and edges where several materials meet crosswise, as on a chessboard.

Two stiff pieces that touch only there pass their whole flux through it. The residual then
understates the error by up to the contrast, on the elements around it and on every mesh.
"""

import functools

import numpy as np

from ilgpipe.arrays import Array, distinct
from ilgpipe.mesh.facets import corners_on, neighbours, sorted_corners
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.problem.problem import Problem


def around_junctions(problem: Problem, mesh: Triangulation) -> tuple[Array, Array]:
    """The elements at each junction, and beside each a number for that junction."""
    return _around(problem, mesh) if _has_junctions(problem) else (np.arange(0), np.arange(0))


def contrasts(elements: Array, junction: Array, weights: Array) -> Array | float:
    """For each element at a junction the ratio of the weights around that, and 1 elsewhere."""
    if not len(elements):
        return 1.0
    least, most = np.full(len(junction), np.inf), np.zeros(len(junction))
    np.minimum.at(least, junction, weights[elements])
    np.maximum.at(most, junction, weights[elements])
    result = np.ones(len(weights))
    np.maximum.at(result, elements, most[junction] / least[junction])
    return result


@functools.lru_cache(maxsize=8)
def _has_junctions(problem: Problem) -> bool:
    return bool(_laws(problem).any() and len(_around(problem, problem.mesh)[0]))


def _laws(problem: Problem) -> Array:
    formulas = [material.formula for material in problem.materials]
    return np.array([formulas.index(formula) for formula in formulas])


def _around(problem: Problem, mesh: Triangulation) -> tuple[Array, Array]:
    """A vertex is a junction if two of the pieces around it share no facet there.

    A Dirichlet side counts as a stiff piece, since u is constant along it as well.
    """
    from ilgpipe.mesh.cracks import components

    laws, width = _laws(problem)[mesh.regions], mesh.dimension + 1
    some_law = np.empty(mesh.vertices, int)
    some_law[mesh.cells] = laws[:, None]
    is_shared = np.zeros(mesh.vertices, bool)
    is_shared[mesh.cells[some_law[mesh.cells] != laws[:, None]]] = True
    near = np.flatnonzero(is_shared[mesh.cells].any(axis=1))
    cells, laws = sorted_corners(mesh.cells[near]), laws[near]

    # The corners of cells, as places in cells.ravel(), that face each other across a facet.
    ours, theirs = (corners_on(row, width) for row in neighbours(cells))
    is_same = laws[ours // width] == laws[theirs // width]
    piece = components(ours[is_same], theirs[is_same], cells.size)
    first, second = piece[ours[~is_same]], piece[theirs[~is_same]]

    # The Dirichlet side at vertex v is the piece cells.size + v.
    held = problem.is_dirichlet[mesh.boundary_parts] & is_shared[mesh.boundary].any(axis=1)
    beside = np.searchsorted(near, mesh.boundary_cells[held])
    on_side = (cells[beside, :, None] == mesh.boundary[held, None]).any(axis=2)
    places = (beside[:, None] * width + np.arange(width))[on_side]
    first = np.append(first, piece[places])
    second = np.append(second, cells.size + cells.ravel()[places].astype(int))

    vertex = np.append(np.empty(cells.size, int), np.arange(mesh.vertices))
    vertex[piece] = cells.ravel()
    contacts = distinct(np.minimum(first, second).astype(int) << 32 | np.maximum(first, second))
    pieces, touching = (
        np.bincount(vertex[each], minlength=mesh.vertices)
        for each in (distinct(piece, second), contacts >> 32)
    )
    rows, corners = np.nonzero((is_shared & (2 * touching < pieces * (pieces - 1)))[cells])
    return near[rows], np.unique(cells[rows, corners], return_inverse=True)[1]
