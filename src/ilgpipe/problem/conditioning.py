"""Detects problems in which rounding in one part of the linear system outweighs another part."""

from ilgpipe.problem.equation import Equation

# Past this ratio between the materials' μ, under three digits of the softer one are left.
LARGEST_CONTRAST = 1e13
# A flat element is stiffer across than along itself by the square of its flatness.
FLATTEST = 1e6
# It is also stiffer than its neighbours by its flatness times the contrast.
LARGEST_PRODUCT = 1e14
# The Biot number is h times the domain's extent over μ. The flux h (u − ambient) loses as many
# digits as the Biot number has.
LARGEST_BIOT = 1e9


def ill_conditioned(equation: Equation, contrast: float, largest_mu: float) -> str | None:
    """Return why rounding can spoil the solution, with advice, or None."""
    if contrast > LARGEST_CONTRAST:
        return (
            f"μ differs by {contrast:.0e} between the materials, so rounding can spoil u; "
            "a contrast of 1e10 gives the same limit"
        )
    for h in equation.constant_slopes(facets=True):
        if h and h * equation.mesh.extent > LARGEST_BIOT * largest_mu:
            return (
                f"a 'robin' of {h:.3g} holds u like a Dirichlet value, and rounding can spoil the "
                "flux there; write 'dirichlet'"
            )
    flatness = float(equation.mesh.shape_ratios.max())  # Bisection keeps it, within a constant.
    if flatness > FLATTEST or flatness * contrast > LARGEST_PRODUCT:
        also = f" and μ differs by {contrast:.0e}" if flatness <= FLATTEST else ""
        return (
            f"an element is about {flatness:.0e} times as long as it is thick{also}, so rounding "
            "can spoil u; mesh a thin layer more finely, or pose a film in two dimensions"
        )
    return None
