"""Checks the assumptions of the guaranteed bound. Each one that fails is a doubt, in words."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.trees import has_kink
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.materials.table import Table
from ilgpipe.materials.varying import General
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.oscillation.doubts import doubt_about_coefficient, doubt_about_load
from ilgpipe.problem.equation import Equation

# The Dirichlet data count as met if u misses them by at most this share of |u|.
DIRICHLET_MET = 1e-12
# They are themselves known only to this share of their size.
DIRICHLET_ROUNDING = 1e-15

NOT_CONVEX = "m is not positive, and the flux is bounded or falls"
OSCILLATES = "m is not positive, and the data are no polynomials of the flux's degree"
CURVED = "the elements are straight, and do not meet the curved boundaries or interfaces"
KINKED = "mu has a kink or jump in t and is no product with the position, so ψ is uncertain"


def doubts_on_mesh(
    discrete: DiscreteEquation, u: Array, source: float, neumann: float
) -> tuple[str, ...]:
    """Return all doubts. `source` and `neumann` are ∫ g² and ∫ g_N² by the mesh's quadrature."""
    doubts = doubts_about_equation(discrete.equation, source, neumann)
    if discrete.dirichlet.deviation > DIRICHLET_MET * np.abs(u).max():
        degree = discrete.dofs.degree
        shape = "linear" if degree == 1 else f"polynomials of degree {degree}"
        doubts += (f"the Dirichlet data are not {shape} on each {discrete.mesh.words.facet}",)
    return doubts


def doubts_about_equation(equation: Equation, source: float, neumann: float) -> tuple[str, ...]:
    """Return the doubts about the law, the terms and the domain."""
    of_data = _doubts_about_data(equation, source, neumann)
    doubts = [NOT_CONVEX] * (not equation.diffusion.has_conjugate)
    doubts += [CURVED] * bool(equation.mesh.shape)
    doubts += [
        f"the bound is proven only for terms that are linear in u, and '{term.key}' is not"
        for term in equation.terms
        if not term.is_linear
    ]
    if not of_data and (keys := ", ".join(_python_functions(equation))):
        doubts.append(f"a Python function can only be sampled, which proves nothing: {keys}")
    return (*doubts, *of_data)


def dirichlet_rounding(discrete: DiscreteEquation, q: DiscreteFlux, u: Array) -> float:
    """Return by how much the rounding of u_D can change the energy: by the flux times that."""
    dirichlet = discrete.dirichlet
    if not dirichlet.values.any():
        return 0.0
    deviation = min(dirichlet.deviation, DIRICHLET_MET * np.abs(u).max())
    deviation += DIRICHLET_ROUNDING * np.abs(dirichlet.values).max()
    return float(deviation * np.abs(discrete.imbalance(q)[dirichlet.fixed]).sum())


def _doubts_about_data(equation: Equation, source: float, neumann: float) -> list[str]:
    found = [equation.jump_of_exact]
    if not equation.jump_of_exact:  # Otherwise the loads are not those of the exact solution.
        found.append(doubt_about_load(equation.source, source))
        found.append(doubt_about_load(equation.neumann, neumann))
    coefficients = [term.datum for term in equation.lower_order_terms]
    found += map(doubt_about_coefficient, [equation.diffusion.variation, *coefficients])
    materials = equation.diffusion.materials
    if any(isinstance(each, General) and has_kink(each.tree, "t") for each in materials):
        found.append(KINKED)
    return list(filter(None, found))


def _python_functions(equation: Equation) -> list[str]:
    """Return the keys whose values can only be sampled."""
    data = [*(term.datum for term in equation.terms), equation.dirichlet]
    given = [*equation.diffusion.materials, *(each for d in data for each in d.fields if each)]
    if not equation.exact:  # A table is known exactly, but a source made from it is only sampled.
        given = [each for each in given if not isinstance(each.formula, Table)]
    return list(dict.fromkeys(each.origin.key for each in given if callable(each.formula)))
