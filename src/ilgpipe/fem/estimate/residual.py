"""The residual indicators of a flux q that balances the load together with the terms r̃:

    η_K² = h_K² ‖g − r̃ + div q‖²_K + h_K Σ over the facets E of K of the facet's term.

The term of an inner facet is ½‖⟦q·n⟧‖²_E. That of a Neumann or Robin facet is ‖g_N − r̃ − q·n‖²_E,
and that of a Dirichlet facet is ‖μ ∇(u_D − u)‖²_E, with the gradient along E.

The engine integrates over the cells and the inner facets. This module adds the boundary, the data
that quadrature misses, and the gap between straight facets and a curved domain.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.element.reference import reference_centre
from ilgpipe.fem.engines.base import residual_weight
from ilgpipe.mesh.points import centres
from ilgpipe.method.discrete_flux import DiscreteFlux
from ilgpipe.method.space import squared
from ilgpipe.oscillation.datum import Datum
from ilgpipe.oscillation.quadrature_error import QuadratureError
from ilgpipe.simplices import geometry
from ilgpipe.timing import timed

# A curve is refined as if |q|² beside it were at least this share of its mean. The shape matters
# also where no flux passes, as behind a shield.
LEAST_FLUX_SHARE = 0.25


@timed("estimate")
def residual_indicators(
    discrete: DiscreteEquation, q: DiscreteFlux, weights: Array | None = None
) -> Array:
    """Return η_K² for each element, times its weight. A jump takes the smaller of two weights."""
    boundary = functools.partial(_boundary_terms, discrete, q)
    result = discrete.engine.indicators(discrete.diffusion, q, weights, boundary)
    for hosts, least in _least_indicators(discrete, q):
        weighted = least if weights is None else least * weights[hosts]
        result[hosts] = np.maximum(result[hosts], weighted)
    if discrete.mesh.shape:
        hosts, terms = _geometry_terms(discrete, q)
        np.add.at(result, hosts, terms if weights is None else terms * weights[hosts])
    return result


def _boundary_terms(
    discrete: DiscreteEquation, q: DiscreteFlux, normal_flux: Array, t: Callable[[], Array]
) -> Array:
    """Return the term of each boundary facet. This is the engine's `BoundaryTerms`."""
    mesh, diffusion, (basis, terms) = discrete.mesh, discrete.equation.diffusion, discrete.boundary
    linearized, slope = terms.linearized(q.terms, basis.values)
    residual = terms.load - linearized - normal_flux[basis.facets].T
    natural = basis.on_all_facets(basis.integrals(residual**2))
    for datum, error in discrete.oscillation.errors():
        if datum.role.on_facets:
            missed = error.absolute * _factor_of_datum(datum, error, q)
            least = missed**2 / mesh.boundary_sizes[error.hosts]
            natural[error.hosts] = np.maximum(natural[error.hosts], least)
    if terms.lower_order:  # A large h acts as a Dirichlet value, and not as a flux.
        least_slope, h = basis.broadcast(slope).min(axis=0), geometry.diameters(basis.corners())
        natural[basis.facets] *= residual_weight(diffusion.bounds, least_slope, h)

    if (slopes := discrete.dirichlet.oscillation()).any():
        # μ makes this term a flux, like the others. It is taken at |∇u|² + |∇(u_D − u)|².
        law = diffusion.at(centres(mesh, mesh.boundary_cells))
        slopes = slopes * law.mu(t() + slopes / mesh.boundary_sizes) ** 2
    return np.where(discrete.dirichlet.is_on_facet, slopes, natural)


def _least_indicators(discrete: DiscreteEquation, q: DiscreteFlux) -> Iterator[tuple[Array, Array]]:
    """Yield the elements whose quadrature misses a datum, and the η_K² that this amounts to."""
    for datum, error in discrete.oscillation.errors():
        if datum.role.on_facets:
            continue
        if datum.role.power:
            yield error.hosts, error.squared_dual_norms() * _factor_of_datum(datum, error, q) ** 2
        else:  # An error in log μ is a relative error of the flux.
            relative = error.absolute * np.maximum(error.largest, error.undetected_error > 0)
            yield error.hosts, relative * _squared_flux(discrete, q, error.hosts)


def _factor_of_datum(datum: Datum, error: QuadratureError, q: DiscreteFlux) -> Array | float:
    """Return the size of what multiplies a datum in its term, such as |z| for a reaction."""
    if datum.role.power == 1:
        return 1.0
    return error.size_of(q.terms.z) ** (datum.role.power - 1) if q.terms else 0.0


def _geometry_terms(discrete: DiscreteEquation, q: DiscreteFlux) -> tuple[Array, Array]:
    """Return an element beside each curved facet, and |q|² times the facet's geometry gap."""
    engine, (hosts, volumes) = discrete.engine, discrete.mesh.geometry_gap
    total = engine.integrals(
        discrete.diffusion, lambda law, *each: [squared(q.flux(law, *each))], *q.functions
    )[0]
    least = LEAST_FLUX_SHARE * total / engine.element_sizes().sum()
    return hosts, volumes * np.maximum(_squared_flux(discrete, q, hosts), least)


def _squared_flux(discrete: DiscreteEquation, q: DiscreteFlux, elements: Array) -> Array:
    """Return |q|² at the centres of these elements."""
    dofs = discrete.dofs
    basis = dofs.cell_basis(elements, reference_centre(dofs.mesh.dimension, dofs.degree))
    law = discrete.diffusion.at(basis.points())
    return squared(q.flux(law, *map(basis.gradient, q.functions)))[0]
