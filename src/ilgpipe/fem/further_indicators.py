"""What the indicators gain past their quadrature: data that it misses, and curves."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.sampling import Sample
from ilgpipe.method.space import Flux, squared

if TYPE_CHECKING:
    from ilgpipe.fem.space import FiniteElementSpace

# A curve is refined as if it had at least this share of the mean |q|².
QUIET_SHARE = 0.25


def missed_terms(
    space: "FiniteElementSpace", z: Array | None, flux: Flux, functions: tuple[Array, ...]
) -> Iterator[tuple[Array, Array]]:
    """The least η_K² of the elements whose quadrature misses some of the data."""
    if missed := space.resolution.source:
        yield missed.hosts, missed.squares
    if z is not None and (missed := space.resolution.reaction):
        yield missed.hosts, missed.squares * (z[missed.vertices] ** 2).max(axis=1)
    if space.problem.law_varies and (missed := space.resolution.law):
        relative = missed.absolute * np.maximum(missed.largest, missed.unseen > 0)
        yield missed.hosts, relative * _squared_flux(space, missed.hosts, flux, functions)


def curve_terms(
    space: "FiniteElementSpace", flux: Flux, functions: tuple[Array, ...]
) -> tuple[Array, Array]:
    """For each curved facet an element beside it, and what that adds to its η_K²."""
    hosts, sizes = space.slivers
    # The shape matters also where no flux passes, as behind a shield.
    total = space.integrals(lambda law, *each: [squared(flux(law, *each))], *functions)[0]
    least = QUIET_SHARE * total / space.element_sizes().sum()
    return hosts, sizes * np.maximum(_squared_flux(space, hosts, flux, functions), least)


def _squared_flux(
    space: "FiniteElementSpace", elements: Array, flux: Flux, functions: tuple[Array, ...]
) -> Array:
    return squared(Sample.at_centres(space, elements).flux(flux, *functions))[:, 0]
