"""Which assumptions on μ, g and g_N of the guaranteed bound fail."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.experiment.problem import Problem
from ilgpipe.experiment.roughness import Data, Survey, survey
from ilgpipe.timing import timed

# The share of ∫ g² that a mesh's quadrature must find. It can miss a narrow peak altogether.
SEEN = 0.5


def failed_assumptions(problem: Problem, source: float, neumann: float) -> Iterator[str]:
    """`source` and `neumann` are ∫ g² and ∫ g_N² by a mesh's quadrature."""
    if not problem.convexity:
        yield "m is not positive"
    of_source, of_neumann = _surveys(problem)
    yield from _failures("the source", "is", [of_source], source)
    yield from _failures("the Neumann data", "are", of_neumann, neumann)


def _failures(name: str, verb: str, parts: list[Survey], seen: float) -> Iterator[str]:
    norm = sum(part.squared_norm for part in parts)
    if norm == math.inf:
        yield f"{name} {verb} not in L²"
    elif not all(part.continuous for part in parts):
        yield f"quadrature misses a jump or pole of {name} inside an element"
    elif seen < SEEN * norm:
        yield f"the mesh is too coarse to integrate {name}"


@functools.lru_cache(maxsize=8)  # every step asks
@timed("setup")
def _surveys(problem: Problem) -> tuple[Survey, list[Survey]]:
    neumann_parts = np.flatnonzero(~problem.is_dirichlet).tolist()
    return _source_survey(problem), [_neumann_survey(problem, part) for part in neumann_parts]


def _source_survey(problem: Problem) -> Survey:
    mesh = problem.mesh
    if problem.constant_source is not None:
        return Survey(problem.constant_source**2 * float(mesh.areas().sum()), continuous=True)
    return _survey(
        lambda x, y, cells: problem.data(x, y, mesh.regions[cells])[0],
        mesh.points[mesh.triangles],
        _flux_noise(problem) / np.ptp(mesh.points, axis=0).max(),
    )


def _neumann_survey(problem: Problem, part: int) -> Survey:
    mesh, given = problem.mesh, problem.conditions[part].data
    edges = mesh.boundary_parts == part
    ends, regions = mesh.points[mesh.boundary[edges]], mesh.boundary_regions()[edges]

    def g_n(x: Array, y: Array, cells: Array) -> Array:
        if given:
            return given(x, y)
        return problem.exact_outflow(x, y, ends[cells, 1] - ends[cells, 0], regions[cells])

    return _survey(g_n, ends, _flux_noise(problem))


def _survey(f: Data, corners: Array, noise: float) -> Survey:
    try:
        with np.errstate(all="ignore"):
            return survey(f, corners, noise)
    except InputError:  # not finite somewhere
        return Survey(math.inf, continuous=False)


def _flux_noise(problem: Problem) -> float:
    """Data from an exact solution can be all rounding, as for a harmonic one."""
    if problem.exact is None:
        return 0.0
    mesh = problem.mesh
    x, y = np.einsum("k,cki->ic", [0.23, 0.31, 0.46], mesh.points[mesh.triangles], order="C")
    _, (u_x, u_y) = problem.data(x, y, mesh.regions)
    t = u_x**2 + u_y**2
    return 1e-7 * float(np.median(problem.law(mesh.regions).mu(t) * np.sqrt(t)))
