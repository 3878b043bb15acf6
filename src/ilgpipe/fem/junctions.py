"""Points where several materials meet crosswise, as on a chessboard.

Two stiff pieces that touch only there pass their whole flux through the point. The residual then
understates the error by up to the contrast, on the triangles around it and on every mesh.
"""

import functools

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.experiment.problem import Problem
from ilgpipe.mesh.triangulation import Triangulation


def contrasts(problem: Problem, mesh: Triangulation, weights: Array) -> Array | float:
    """For each triangle at a junction the ratio of the weights around that, and 1 elsewhere."""
    if not len(places := _junctions(problem)):
        return 1.0
    first = np.flatnonzero(mesh.parents[:, 0] == mesh.parents[:, 1])
    is_junction = np.zeros(mesh.vertices, bool)
    is_junction[first] = np.isin(_as_numbers(mesh.points[first]), places)
    triangles, corners = np.nonzero(is_junction[mesh.triangles])
    _, junction = np.unique(mesh.triangles[triangles, corners], return_inverse=True)
    least, most = np.full(len(places), np.inf), np.zeros(len(places))
    np.minimum.at(least, junction, weights[triangles])
    np.maximum.at(most, junction, weights[triangles])
    result = np.ones(mesh.elements)
    np.maximum.at(result, triangles, most[junction] / least[junction])
    return result


@functools.lru_cache(maxsize=8)
def _junctions(problem: Problem) -> Array:
    """A Dirichlet side counts as a stiff piece, since u is constant along it as well."""
    mesh, formulas = problem.mesh, [material.formula for material in problem.materials]
    laws = np.array([formulas.index(formula) for formula in formulas])[mesh.regions]
    if not laws.any():
        return np.empty(0)
    edges = mesh.edges
    least, most = np.full(len(edges.lower), len(formulas)), np.zeros(len(edges.lower), int)
    np.minimum.at(least, edges.of_triangles.ravel(), laws.repeat(3))
    np.maximum.at(most, edges.of_triangles.ravel(), laws.repeat(3))
    upper = np.arange(mesh.vertices).repeat(np.diff(edges.start))
    interfaces = np.concatenate([edges.lower[least < most], upper[least < most]])
    count = np.bincount(interfaces, minlength=mesh.vertices)
    fixed, free = (
        np.bincount(mesh.boundary[kind].ravel(), minlength=mesh.vertices)
        for kind in (problem.is_dirichlet[mesh.boundary_parts] == k for k in (True, False))
    )
    enough = np.where(fixed + free == 0, 4, np.where(fixed == free, 1, 2))
    return _as_numbers(mesh.points[count >= enough])


def _as_numbers(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]
