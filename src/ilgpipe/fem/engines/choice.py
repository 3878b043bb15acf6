"""Which space an engine's name stands for."""

from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.native.threads import Workers
from ilgpipe.problem.problem import Problem
from ilgpipe.timing import timed

ENGINES = ("auto", "skfem")
# By dimension, the highest degree for which scikit-fem has an element.
SKFEM_DEGREES = {2: 4, 3: 2}


def resolve_engine(engine: str) -> str:
    return "numba" if engine == "auto" else "skfem"


@timed("setup")
def make_space(
    problem: Problem, mesh: Triangulation, engine: str, workers: Workers
) -> FiniteElementSpace:
    """`engine` is a resolved name. Each engine's libraries are imported only when it is used."""
    if engine == "numba" and (problem.degree > 1 or problem.has_further_terms):
        from ilgpipe.fem.engines.simplex.space import SimplexSpace

        return SimplexSpace(problem, mesh, workers)
    if engine == "numba" and mesh.dimension == 2:
        from ilgpipe.fem.engines.p1.triangles import P1Triangles

        return P1Triangles(problem, mesh, workers)
    if engine == "numba":
        from ilgpipe.fem.engines.p1.tetrahedra import P1Tetrahedra

        return P1Tetrahedra(problem, mesh, workers)
    from ilgpipe.fem.engines.skfem.space import SkfemSpace

    return SkfemSpace(problem, mesh)
