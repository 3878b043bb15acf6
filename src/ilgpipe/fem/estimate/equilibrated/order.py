"""Which Raviart-Thomas order a problem's flux takes."""

import functools

from ilgpipe.fem.null_space import may_float
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices import geometry

# The shape past which an element counts as stretched, and the share of those that does no harm.
STRETCHED, FEW = 4, 0.05


@functools.lru_cache(maxsize=8)  # every step asks
def flux_order(problem: Problem) -> int:
    """Mostly the degree. It is 0 where that gives a sharp bound, since it is far cheaper."""
    mesh = problem.mesh
    # Such meshes stay so coarse that the flux can be much harder to approximate than ∇u.
    if (mesh.dimension, problem.degree) == (2, 4) and problem.source_varies:
        return 5
    if problem.degree > 1 or problem.has_reaction or problem.has_robin or not problem.bounds.mild:
        return problem.degree
    if mesh.dimension == 2 and not _suits_the_tuned_form(problem):
        return 1
    return int((geometry.shapes(mesh.corners()) > STRETCHED).mean() >= FEW)


def _suits_the_tuned_form(problem: Problem) -> bool:
    is_general = problem.law_varies or problem.mesh.shape or may_float(problem)
    return bool(problem.convexity) and not is_general
