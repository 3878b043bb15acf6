"""Chooses the engine for an equation."""

from ilgpipe.fem.dofs import DofHandler
from ilgpipe.fem.engines.base import Engine
from ilgpipe.native.threads import Workers
from ilgpipe.problem.equation import Equation

# These are the engines that a user can ask for.
ENGINES = ("auto", "skfem")
# By dimension, the highest degree for which scikit-fem has an element.
SKFEM_DEGREES = {2: 4, 3: 2}


def resolve_engine(engine: str) -> str:
    """Return the name under which runs store one of `ENGINES`."""
    return "numba" if engine == "auto" else "skfem"


def make_engine(name: str, equation: Equation, dofs: DofHandler, workers: Workers) -> Engine:
    """Return the engine of a resolved name. Its libraries are imported only when it is used.

    The kernels that are tuned for degree 1 support only a plain equation.
    """
    if name == "skfem":
        from ilgpipe.fem.engines.skfem.engine import SkfemEngine

        return SkfemEngine(equation, dofs, workers)
    if dofs.degree > 1 or not equation.is_plain:
        from ilgpipe.fem.engines.simplex.engine import SimplexEngine

        return SimplexEngine(equation, dofs, workers)
    if dofs.mesh.dimension == 2:
        from ilgpipe.fem.engines.p1.triangles import P1Triangles

        return P1Triangles(equation, dofs, workers)
    from ilgpipe.fem.engines.p1.tetrahedra import P1Tetrahedra

    return P1Tetrahedra(equation, dofs, workers)
