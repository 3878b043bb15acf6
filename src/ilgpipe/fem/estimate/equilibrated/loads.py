"""The loads that the equilibrated flux must balance: g − r(z) in cells, and g_N − r(z) on facets.

z is the function at which the lower-order terms r balance the load together with q.
"""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.basis import Basis
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.fem.estimate.equilibrated.rule_pairs import DataTables, data_tables
from ilgpipe.native.threads import blocks
from ilgpipe.problem.equation import TermsAtPoints

# The data are evaluated at about this many quadrature points at a time.
POINTS = 50_000
# Projecting a polynomial onto polynomials leaves this share of its norm, by rounding.
PROJECTION_ROUNDING = 1e-13


class LoadIntegrals(NamedTuple):
    """Integrals over each cell or facet, by the finer rule. The last axis counts the simplices."""

    moments: Array
    """The load against the flux's orthonormal polynomials. The first row is the whole load."""
    hats: Array
    """The load against each hat function, by the space's own rule."""
    oscillation: Array
    """The L² norm of the part of the load that those polynomials miss."""
    energy: Array
    """The terms' energy, which is the integral of R(u) − g u."""
    energy_error: Array
    """The part of that energy that the space's own rule leaves out."""
    energy_size: Array
    """The integral of |R(u)| + |g u|, which tells its rounding error."""
    squares: Array
    """The integral of g²."""
    slope: Array
    """The integral of r′."""
    gap: Array
    """The terms' share of the duality gap: ∫ R(u) − R(z) − r(z)(u − z), or ½ ∫ c (u − z)²."""
    lag: Array
    """The means of u − z against the polynomials. It has no rows without lower-order terms."""

    def gap_after(self, change: Array, compliance: Array) -> Array:
        """Return ½ ∫ c (u − z′)², where z has moved to a z′ so that the load changes by `change`.

        `change` has the moments of c (z′ − z). `compliance` is 1/(c · size) where z may move, and
        0 elsewhere.
        """
        if not compliance.any():
            return self.gap
        quadratic = compliance / 2 * np.einsum("je,je->e", change, change)
        mixed = np.einsum("je,je->e", change, self.lag) * (compliance > 0)
        return np.maximum(self.gap + quadratic - mixed, 0.0)


class Loads(NamedTuple):
    """The loads of one step."""

    cells: LoadIntegrals
    facets: LoadIntegrals
    """The loads on the boundary facets that are not Dirichlet."""


class LoadIntegrator:
    """Integrates the loads on one mesh, for a flux of the given order."""

    def __init__(self, discrete: DiscreteEquation, order: int) -> None:
        equation, mesh = discrete.equation, discrete.mesh
        self._discrete, kind = discrete, (mesh.dimension, discrete.dofs.degree, order)
        self._in_cells, self._on_facets = data_tables(*kind, False), data_tables(*kind, True)
        self._facet_basis = basis = discrete.boundary.basis.at(self._on_facets.reference)
        self._facet_terms = equation.terms_at(basis.points())
        self.sizes = discrete.engine.element_sizes()
        self.facets, self.facet_sizes = basis.facets, basis.sizes
        """The boundary facets that are not Dirichlet, and their sizes."""
        self.beside = mesh.boundary_cells[self.facets]
        """The cell beside each of those facets."""
        self.cell_slopes = equation.constant_slopes(facets=False)[mesh.regions]
        self.facet_slopes = equation.constant_slopes(facets=True)[mesh.boundary_parts[self.facets]]
        """r′ on each cell or facet where it is one number, and else 0."""
        self._cells_vary = equation.source.varies or bool(equation.lower_order_on(facets=False))
        varies = equation.source.varies or equation.neumann.varies
        self.is_constant = not (varies or equation.lower_order_terms)
        """True if the loads are constant on each simplex, so that any rule integrates them."""

    def loads(self, u: Array, z: Array, pieces: Array | None) -> Loads:
        """Return the loads. `pieces` numbers the pieces without Dirichlet data from 1, if any.

        On such a piece the load must add up to zero. So z moves by a constant there, or g does if
        the piece has no lower-order term.
        """
        zero = np.broadcast_to(0.0, len(self.sizes))
        first = self._shifted(u, z, zero, zero)
        if pieces is None:
            return first
        hosts = np.append(pieces, pieces[self.beside])
        total = np.bincount(hosts, np.append(first.cells.moments[0], first.facets.moments[0]))
        slope = np.bincount(hosts, np.append(first.cells.slope, first.facets.slope))
        total[0], has_term = 0.0, slope > 0
        shift = total / np.where(has_term, slope, np.bincount(pieces, self.sizes) + 1e-300)
        return self._shifted(u, z, (shift * has_term)[pieces], (shift * ~has_term)[pieces])

    def dirichlet_work(self, moments: Array) -> float:
        """Return ∫ σ·n (u_D − u), from the moments of σ·n on each boundary facet."""
        facets, misfit = self._discrete.dirichlet.misfit(self._on_facets.reference)
        return float((moments[facets].T * (self._on_facets.to_moments @ misfit)).sum())

    def on_elements(self, values: Array) -> Array:
        """Add up values on `facets` for the elements beside them."""
        return np.bincount(self.beside, values, len(self.sizes)).astype(float, copy=False)

    def _shifted(self, u: Array, z: Array, added_to_z: Array, taken_from_g: Array) -> Loads:
        discrete, equation, tables = self._discrete, self._discrete.equation, self._in_cells
        lag = u - z if equation.lower_order_terms else None

        def lag_on(basis: Basis, cells: slice | Array, *, facets: bool) -> Array | None:
            if lag is None or not equation.lower_order_on(facets=facets):
                return None
            return basis.values(lag) - added_to_z[cells]

        def on_block(cells: slice) -> LoadIntegrals:
            basis = discrete.dofs.cell_basis(cells, tables.reference)
            terms = equation.terms_at(basis.points())
            terms = terms._replace(load=terms.load - taken_from_g[cells])
            values, behind = basis.values(u), lag_on(basis, cells, facets=False)
            return _integrated(tables, basis, terms, values, behind)

        basis, terms = self._facet_basis, self._facet_terms
        values, behind = basis.values(u), lag_on(basis, self.beside, facets=True)
        facets = _integrated(self._on_facets, basis, terms, values, behind)
        slices = blocks(len(self.sizes), POINTS // len(tables.rules.points))
        dofs, workers = discrete.dofs.numbering.dofs, discrete.engine.workers
        if self._cells_vary:
            parts = zip(*workers.map(on_block, slices), strict=True)
            return Loads(LoadIntegrals(*(np.concatenate(each, axis=-1) for each in parts)), facets)
        to_mean = tables.rules.fine @ tables.reference.values
        means = np.concatenate(workers.map(lambda cells: u.take(dofs[cells]) @ to_mean, slices))
        g = np.array(equation.source.constants)[discrete.mesh.regions] - taken_from_g
        return Loads(_of_constant(tables, self.sizes, g, means), facets)


def _integrated(
    tables: DataTables, basis: Basis, terms: TermsAtPoints, u: Array, lag: Array | None
) -> LoadIntegrals:
    """Integrate from the values of u and of u − z. Without lower-order terms `lag` is None."""
    load = g = basis.broadcast(terms.load)
    energy, sizes = terms.load_energy(u), basis.sizes
    energy_size, lag_means = np.abs(energy), np.zeros((0, len(sizes)))
    slope = gap = np.zeros(len(sizes))
    if lag is not None:
        z, stored = u - lag, terms.energy(u)
        load, energy, energy_size = g - terms.value(z), energy + stored, energy_size + abs(stored)
        slope, gap = basis.integrals(terms.derivative(z)), basis.integrals(terms.remainder(z, lag))
        lag_means = tables.to_moments @ lag
    means, squares = tables.to_moments @ load, basis.means(g**2)
    missed = basis.means(np.square(load - tables.polynomials @ means))
    missed[missed <= PROJECTION_ROUNDING**2 * (squares + means[0] ** 2)] = 0.0
    energy, energy_error = tables.rules.both @ energy * sizes
    return LoadIntegrals(
        moments=means * sizes,
        hats=tables.to_hats @ load * sizes,
        oscillation=np.sqrt(missed * sizes),
        energy=energy,
        energy_error=energy_error,
        energy_size=basis.integrals(energy_size),
        squares=squares * sizes,
        slope=slope,
        gap=gap,
        lag=lag_means,
    )


def _of_constant(tables: DataTables, sizes: Array, g: Array, mean_u: Array) -> LoadIntegrals:
    """Return the load of a g that has one value on each cell, without lower-order terms."""
    whole, zero, corners = g * sizes, np.broadcast_to(0.0, len(sizes)), len(tables.to_hats)
    moments = np.zeros((len(tables.to_moments), len(sizes)))
    moments[0], energy = whole, -whole * mean_u
    return LoadIntegrals(
        moments=moments,
        hats=np.broadcast_to(whole / corners, (corners, len(sizes))),
        oscillation=zero,
        energy=energy,
        energy_error=zero,
        energy_size=np.abs(energy),
        squares=g * whole,
        slope=zero,
        gap=zero,
        lag=np.zeros((0, len(sizes))),
    )
