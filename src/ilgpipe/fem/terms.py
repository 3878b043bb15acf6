"""The integrals of the equation's lower-order terms r(u), over the cells and the boundary."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.basis import Basis, FacetBasis
from ilgpipe.method.discrete_flux import LinearizedTerms
from ilgpipe.native.threads import Workers
from ilgpipe.problem.equation import TermsAtPoints
from ilgpipe.problem.terms import Values
from ilgpipe.timing import timed

Evaluate = Callable[[Array], Array]
"""A function that gives the values of a finite element function at some quadrature points."""

Density = Callable[[TermsAtPoints, Evaluate], Values]
"""A function density(terms, values) that gives an integrand at some quadrature points."""


class TermQuadrature(Protocol):
    """Integrates over a part of the domain or its boundary that has lower-order terms."""

    def integral(self, density: Density) -> float:
        """Return the integral of the density f."""

    def add_vector(self, result: Array, density: Density) -> None:
        """Add ∫ f v to the result, for each basis function v."""


class NaturalBoundary(NamedTuple):
    """The boundary facets that are not Dirichlet, and the equation's terms on them."""

    basis: FacetBasis
    terms: TermsAtPoints


class BlockQuadrature:
    """The `TermQuadrature` over blocks of cells or facets, each with its basis and its terms."""

    def __init__(self, blocks: Sequence[tuple[Basis, TermsAtPoints]], workers: Workers) -> None:
        self._blocks = [(basis, terms) for basis, terms in blocks if terms.lower_order]
        self._workers = workers

    def integral(self, density: Density) -> float:
        def on_block(block: tuple[Basis, TermsAtPoints]) -> float:
            basis, terms = block
            return float(basis.integrals(density(terms, basis.values)).sum())

        return sum(self._workers.map(on_block, self._blocks))

    def add_vector(self, result: Array, density: Density) -> None:
        def on_block(block: tuple[Basis, TermsAtPoints]) -> Array:
            basis, terms = block
            return basis.vector(density(terms, basis.values))

        vectors = self._workers.map(on_block, self._blocks)
        for (basis, _), local in zip(self._blocks, vectors, strict=True):
            basis.add_to(result, local)


class LowerOrderIntegrals:
    """The lower-order terms' parts of the residual, the energy and the norm, on one mesh."""

    def __init__(self, quadratures: Sequence[TermQuadrature]) -> None:
        self._quadratures = quadratures

    @timed("assemble")
    def add_linearized(self, result: Array, linearization: LinearizedTerms | None) -> None:
        """Add ∫ r̃ v to the result, for each basis function v."""
        self._add(result, lambda terms, values: terms.linearized(linearization, values)[0])

    def add_slopes(self, result: Array, at: float) -> None:
        """Add ∫ r′ v to the result, where r′ is taken at the constant function `at`."""
        self._add(result, lambda terms, _: terms.derivative(at))

    def energy(self, u: Array) -> float:
        """Return ∫ R(u)."""
        return self._integral(lambda terms, values: terms.energy(values(u)))

    def energy_change(self, u: Array, step: Array) -> float:
        """Return ∫ R(u + step) − R(u), without the cancellation of that difference."""

        def density(terms: TermsAtPoints, values: Evaluate) -> Values:
            start, change = values(u), values(step)
            return terms.value(start) * change + terms.remainder(start, change)

        return self._integral(density)

    def square(self, v: Array) -> float:
        """Return b(v, v) = ∫ r′(0) v²."""
        return self._integral(lambda terms, values: terms.derivative(0.0) * values(v) ** 2)

    def linearization_error(self, u: Array, linearization: LinearizedTerms) -> float:
        """Return ∫ (r(u) − r̃)²/r′, with the larger of the slopes at u and in r̃."""

        def density(terms: TermsAtPoints, values: Evaluate) -> Values:
            own = values(u)
            linearized, slope = terms.linearized(linearization, values)
            slope = np.maximum(slope, terms.derivative(own))
            return (terms.value(own) - linearized) ** 2 / np.where(slope > 0, slope, np.inf)

        return self._integral(density)

    @timed("assemble")
    def _integral(self, density: Density) -> float:
        return sum((each.integral(density) for each in self._quadratures), 0.0)

    def _add(self, result: Array, density: Density) -> None:
        for each in self._quadratures:
            each.add_vector(result, density)
