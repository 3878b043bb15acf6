"""The load g − c z on cells, or g_N − h z on facets, that the flux must balance."""

from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import DataTables

# What a projection leaves of a polynomial, as a share of its norm.
NOISE = 1e-13


class Load(NamedTuple):
    """Integrals over each simplex, which the last axis counts. The finer rule gives them."""

    moments: Array
    """Against the flux's polynomials. The first is the whole load."""
    hats: Array
    """Against each hat function, by the space's own rule."""
    remainder: Array
    """The norm of what those polynomials miss."""
    energy: Array
    """Of ½ c u² − g u, then what the space's own rule leaves out of that, then its terms' size."""
    squares: Array
    """Of g²."""
    weight: Array
    """Of c."""
    lag: Array
    """Of ½ c (u − z)², and then the moments of u − z."""

    def lower_order_gap(self, change: Array, softness: Array) -> Array:
        """½ ∫ c (u − z′)², where c (z′ − z) has the moments `change`. `softness` is 1/(c·size)."""
        if not softness.any():
            return self.lag[0]
        quadratic = softness / 2 * np.einsum("je,je->e", change, change)
        mixed = np.einsum("je,je->e", change, self.lag[1:]) * (softness > 0)
        return np.maximum(self.lag[0] + quadratic - mixed, 0.0)


def joined(parts: list[Load]) -> Load:
    return Load(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def sampled(
    tables: DataTables, sizes: Array, g: Array, c: Array | None, u: Array, z: Array
) -> Load:
    """g and c are given at the tables' points, and u and z by their coefficients."""
    fine, values = tables.rules.fine, tables.values @ u
    load, energy = g, -g * values
    size, weight = np.abs(energy), np.zeros(len(sizes))
    lag = np.zeros((1, len(sizes)))
    if c is not None:
        behind, stored = tables.values @ (u - z), c * values**2 / 2
        load, energy, size = g - c * (values - behind), energy + stored, size + stored
        lag = np.vstack([fine @ (c * behind**2) / 2 * sizes, tables.to_moments @ behind])
        weight = fine @ c * sizes
    means, squares = tables.to_moments @ load, fine @ g**2
    remainder = fine @ np.square(load - tables.polynomials @ means)
    remainder[remainder <= NOISE**2 * (squares + means[0] ** 2)] = 0.0
    return Load(
        means * sizes, tables.to_hats @ load * sizes, np.sqrt(remainder * sizes),
        np.vstack([tables.rules.both @ energy, fine @ size]) * sizes, squares * sizes, weight, lag,
    )  # fmt: skip


def constant(tables: DataTables, sizes: Array, g: Array, means: Array) -> Load:
    """For a g with one value on each simplex, and no c. `means` are those of u."""
    whole, zero, corners = g * sizes, np.broadcast_to(0.0, len(sizes)), len(tables.to_hats)
    moments, energy = np.zeros((len(tables.to_moments), len(sizes))), np.zeros((3, len(sizes)))
    moments[0], energy[0] = whole, -whole * means
    energy[2] = np.abs(energy[0])
    hats = np.broadcast_to(whole / corners, (corners, len(sizes)))
    return Load(moments, hats, zero, energy, g * whole, zero, zero[None])
