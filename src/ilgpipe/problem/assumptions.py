"""Which assumptions of the guaranteed bound fail."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.expressions.trees import has_kink
from ilgpipe.materials.table import Table
from ilgpipe.materials.varying import General
from ilgpipe.method.duality import PassingDoubt
from ilgpipe.problem.exact_jumps import IN_CELLS, jump_of_exact
from ilgpipe.problem.problem import Problem
from ilgpipe.problem.roughness import Roughness, roughness
from ilgpipe.problem.survey import Data, Samples, coefficients, survey
from ilgpipe.timing import timed

# The share of ∫ g² that a mesh's quadrature must find. It can miss a narrow peak altogether.
SEEN = 0.5

NOT_CONVEX = "m is not positive, and the flux is bounded or falls"
OSCILLATES = "m is not positive, and the data are no polynomials of the flux's degree"


def too_coarse(name: str) -> PassingDoubt:
    return PassingDoubt(f"the mesh is too coarse to integrate {name}")


def failed_assumptions(problem: Problem, source: float, neumann: float) -> Iterator[str]:
    """`source` and `neumann` are ∫ g² and ∫ g_N² by a mesh's quadrature."""
    found = [*_of_data(problem, source, neumann), *_of_coefficients(problem)]
    if not problem.has_conjugate:
        yield NOT_CONVEX
    if problem.mesh.shape:
        yield "the elements are straight, and do not meet the curved boundaries or interfaces"
    yield from found
    if not found and (names := _callables(problem)):
        yield f"a Python function can only be sampled, which proves nothing: {', '.join(names)}"


def _of_coefficients(problem: Problem) -> Iterator[str]:
    law, reaction, robin = coefficients(problem)
    if law and law.has_pole:
        yield "interval arithmetic cannot rule out that mu is 0 or infinite somewhere"
    for name, samples in (("the reaction", reaction), ("the Robin coefficient", robin)):
        if samples and samples.has_pole:
            yield f"interval arithmetic cannot rule out a pole of {name}"
    if any(isinstance(each, General) and has_kink(each.tree, "t") for each in problem.materials):
        yield "mu has a kink or jump in t and is no product with the position, so ψ is uncertain"


def _of_data(problem: Problem, source: float, neumann: float) -> Iterator[str]:
    if jump := jump_of_exact(problem):
        yield jump
        return
    samples = survey(problem)
    if samples.source:
        yield from _failures("the source", "is", [_of_source(problem)], samples.source, source)
    if samples.neumann:
        parts = _of_neumann(problem)
        yield from _failures("the Neumann data", "are", parts, samples.neumann, neumann)


def _failures(
    name: str, verb: str, parts: list[Roughness], samples: Samples, seen: float
) -> Iterator[str]:
    norm = sum(part.squared_norm for part in parts)
    is_rounding = not norm and samples.squared_norm < sum(part.noise for part in parts)
    # Samples take a narrow peak for a pole or a jump. Intervals can show that it is none.
    is_smooth = samples.is_proved and not samples.has_pole
    is_smooth &= samples.hidden.sum() <= 1e-6 * samples.mass
    if (norm == math.inf and not is_smooth) or (samples.has_strong_pole and not is_rounding):
        yield f"{name} {verb} not in L²"
    elif not (is_smooth or all(part.continuous for part in parts)):
        yield f"quadrature misses a jump or pole of {name} inside an element"
    elif samples.has_inner_pole:
        yield f"interval arithmetic cannot rule out a pole of {name} off the first mesh's vertices"
    elif seen < SEEN * samples.squared_norm and not is_rounding:
        yield too_coarse(name)


def _callables(problem: Problem) -> list[str]:
    on_boundary = [field for each in problem.conditions for field in (each.data, each.robin)]
    given = [*problem.materials, *problem.sources, *problem.reactions, *on_boundary]
    if not problem.exact:  # a table is known exactly, but a source that it gives is only sampled
        given = [each for each in given if each and not isinstance(each.formula, Table)]
    keys = (each.origin.key for each in (*given, problem.exact) if each and callable(each.formula))
    return list(dict.fromkeys(keys))


@functools.lru_cache(maxsize=8)  # every step asks
@timed("setup")
def _of_source(problem: Problem) -> Roughness:
    mesh = problem.mesh
    return _judged(
        lambda at, cells: problem.data(at, mesh.regions[cells])[0],
        mesh.points[mesh.cells],
        _flux_noise(problem) / np.ptp(mesh.points, axis=0).max(),
    )


@functools.lru_cache(maxsize=8)
@timed("setup")
def _of_neumann(problem: Problem) -> list[Roughness]:
    mesh, noise = problem.mesh, _flux_noise(problem)

    def of_part(part: int) -> Roughness:
        edges = np.flatnonzero(mesh.boundary_parts == part)
        return _judged(
            lambda at, cells: problem.boundary_data(at, edges[cells]),
            mesh.points[mesh.boundary[edges]],
            noise,
        )

    return [of_part(part) for part in np.flatnonzero(~problem.is_dirichlet).tolist()]


def _judged(f: Data, corners: Array, noise: float) -> Roughness:
    try:
        with np.errstate(all="ignore"):
            return roughness(f, corners, noise)
    except (InputError, ConvergenceError):  # not finite somewhere
        return Roughness(math.inf, continuous=False)


def _flux_noise(problem: Problem) -> float:
    """Data from an exact solution can be all rounding, as for a harmonic one."""
    if problem.exact is None:
        return 0.0
    mesh = problem.mesh
    at = np.einsum("k,cki->ic", IN_CELLS[mesh.dimension], mesh.points[mesh.cells], order="C")
    t = np.square(problem.data(at, mesh.regions)[1]).sum(axis=0)
    return 1e-7 * float(np.median(problem.law(mesh.regions, at).mu(t) * np.sqrt(t)))
