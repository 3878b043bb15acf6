"""When rounding in one part of the linear system outweighs another."""

import functools

from ilgpipe.problem.problem import Problem
from ilgpipe.simplices import geometry

LARGEST_CONTRAST = 1e13
# A flat element is stiffer across than along itself by the square of this,
FLATTEST = 1e6
# and stiffer than its neighbours by its flatness times the contrast.
LARGEST_PRODUCT = 1e14
# Of h times the extent over μ.
LARGEST_BIOT = 1e9
BLOCK = 20_000


def ill_conditioned(problem: Problem, contrast: float, largest_mu: float) -> str | None:
    if contrast > LARGEST_CONTRAST:
        return (
            f"μ differs by {contrast:.0e} between the materials, so rounding can spoil u; "
            "a contrast of 1e10 gives the same limit"
        )
    for condition in problem.conditions:
        h = (condition.robin and condition.robin.constant) or 0.0
        if h and h * problem.mesh.extent > LARGEST_BIOT * largest_mu:
            return (
                f"a 'robin' of {h:.3g} holds u like a Dirichlet value, and rounding can spoil the "
                "flux there; write 'dirichlet'"
            )
    flatness = _flatness(problem)
    if flatness > FLATTEST or flatness * contrast > LARGEST_PRODUCT:
        also = f" and μ differs by {contrast:.0e}" if flatness <= FLATTEST else ""
        return (
            f"an element is about {flatness:.0e} times as long as it is thick{also}, so rounding "
            "can spoil u; mesh a thin layer more finely, or pose a film in two dimensions"
        )
    return None


@functools.lru_cache(maxsize=8)
def _flatness(problem: Problem) -> float:
    """Bisection keeps it, within a constant."""
    mesh = problem.mesh
    blocks = (mesh.cells[first : first + BLOCK] for first in range(0, mesh.elements, BLOCK))
    return max(float(geometry.shapes(mesh.corners(cells)).max()) for cells in blocks)
