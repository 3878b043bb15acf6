"""Chooses the order of the Raviart-Thomas space in which the equilibrated flux lies."""

from ilgpipe.problem.equation import Equation

# An element is stretched if its shape ratio is over the first number. At order 0 the bound stays
# sharp while the share of such elements is under the second.
STRETCHED, FEW = 4, 0.05
# Triangles of degree 4 stay so coarse that a source that varies makes the flux much harder to
# approximate than ∇u. At order 4 the enclosure can then be five times as wide as the error.
ORDER_AT_DEGREE_4 = 5


def flux_order(equation: Equation, degree: int) -> int:
    """Return the order. It is mostly the degree, but 0 where that far cheaper flux is as good."""
    mesh, diffusion = equation.mesh, equation.diffusion
    if (mesh.dimension, degree) == (2, 4) and equation.source.varies:
        return ORDER_AT_DEGREE_4
    if degree > 1 or equation.lower_order_terms or not diffusion.bounds.mild:
        return degree
    if mesh.dimension == 2 and not _suits_p1_triangles(equation):
        return 1
    return int((mesh.shape_ratios > STRETCHED).mean() >= FEW)


def _suits_p1_triangles(equation: Equation) -> bool:
    """Return whether the bound in p1_triangles/ covers the equation."""
    is_general = not equation.is_plain or equation.mesh.shape or equation.has_free_piece
    return bool(equation.diffusion.convexity) and not is_general
