"""Gauss-Seidel smoothing, which turns net flows into an equilibrated flux σ near q.

Let x_K be the Raviart-Thomas coefficients of σ on element K, and y_K those of the projection of q.
The smoothing lowers the squared distance

    D = Σ_K (x_K − y_K)ᵀ M_K (x_K − y_K) + Σ_K s_K |div_K − a_K|² + Σ_E p_E |flux_E − b_E|²,

subject to a continuous σ·n. M_K is the mass matrix of the norm ∫_K σ·Gσ from pointwise.py. The
vectors div_K and flux_E have the moments of div σ on K and of σ·n on the boundary facet E, and a_K
and b_E are the values that the loads prescribe for them. The penalty weights say what a deviation
from those values costs. flux.py derives them.

- The cell penalty is s_K = 1/(c|K|) where a reaction c may absorb a change of div σ. Elsewhere it
  is stored as 0, and div_K = a_K is a constraint.
- The facet penalty is p_E = 1/(h|E|) on a Robin facet with a constant h, and 0 on a Dirichlet
  facet. Elsewhere it is infinite, and flux_E = b_E is a constraint.

A first pass makes σ meet all constraints. Each sweep then lowers D along one direction at a time:

1. The divergence-free (curl) corrections send a constant flow around a vertex in two dimensions,
   or around an edge in three. They are the curls of the hat functions, or of the lowest-order
   Nédélec functions.
2. The other directions are the single coefficients that no constraint fixes.

Every step keeps the constraints, so the bound holds after any number of sweeps. The sweeps mostly
end after three to five.

The functions share these arrays. n is the number of coefficients on an element, m = d(d + 1)/2, and
sides are numbered as in patches.py.

    fields      (elements, n)    x
    gradient    (elements, n)    the gradient of D/2, without the facet penalties
    metrics     (elements, m)    the upper triangle of JᵀGJ/|K|, and s_K as a further column if any
    products    (n, m + 1, n)    `RaviartThomas.products`
    boundary    (boundary facets, moments on a facet)        b
    divergence  (elements, moments of div σ past its mean)   a, without its first entry

M_K is never stored. Its entry (i, j) is Σ_l metrics[K, l] products[i, l, j]. Without cell
penalties, the sweeps drop the columns of `gradient` for the fixed moments of div σ.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2, Mask, Mask2
from ilgpipe.fem.estimate.equilibrated.patches import PatchProblems
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import RaviartThomas
from ilgpipe.native.kernel import kernel

# The sweeps end once a sweep lowers D by at most this share of what remains, by dimension.
LEAST_DECREASE = {2: 0.03, 3: 0.15}
# The number of sweeps is limited, so that the cost stays linear in the number of elements.
MOST_SWEEPS = 30
# This is the overrelaxation factor for the steps that change facet moments. It halves the number of
# sweeps at a large contrast between materials.
OMEGA = 1.25
# D is updated by subtraction, so a remainder below this share of its last value is rounding.
DISTANCE_ROUNDING = 1e-14


class GaussSeidelSmoother:
    """The Gauss-Seidel smoothing on one mesh."""

    def __init__(
        self, reference: RaviartThomas, patches: PatchProblems, facet_penalties: Floats
    ) -> None:
        """Find the curl corrections. `facet_penalties` has p_E for each boundary facet."""
        cells, across = patches.cells, patches.across
        self._reference, self._across, self._facet_penalties = reference, across, facet_penalties
        pairs = cells.size * (cells.shape[1] - 1) // 2
        self._curl_sides = np.empty((pairs, 2), np.int32)
        self._curl_ends = np.empty(pairs, np.int32)
        done = np.zeros((len(cells), 16), bool)
        count = _find_curls(cells, across, facet_penalties, done, self._curl_sides, self._curl_ends)
        self._curl_ends = self._curl_ends[:count].copy()

    def __call__(
        self, fields: Floats2, metrics: Floats2, flows: Floats2, boundary: Floats2,
        divergence: Floats2, cell_penalties: Array | None,
    ) -> float:  # fmt: skip
        """Overwrite `fields`, which holds the projection of q, with σ, and return D.

        `flows` has net flows that balance the load, as (elements, d + 1). `cell_penalties` has s_K
        for each element, or is None if div σ is fixed everywhere.
        """
        across, penalties, start = self._across, self._facet_penalties, fields.copy()
        products, gradient = self._reference.products, np.zeros(fields.shape)
        _make_equilibrated(
            across, penalties, boundary, flows, divergence, products, metrics, fields, gradient
        )
        distance = float(np.einsum("en,en", np.subtract(fields, start, out=start), gradient))
        del start
        if cell_penalties is None:
            is_penalized = np.zeros(len(fields), bool)
            gradient = np.ascontiguousarray(gradient[:, : self._reference.with_constant_divergence])
        else:
            is_penalized, metrics = cell_penalties > 0, np.column_stack([metrics, cell_penalties])
        state = across, penalties, boundary, products, metrics, fields, gradient
        for _ in range(MOST_SWEEPS):
            decrease = _relax_curls(self._curl_sides, self._curl_ends, *state)
            decrease += _relax_coefficients(is_penalized, divergence, *state)
            distance = max(distance - decrease, DISTANCE_ROUNDING * distance)
            if not decrease > LEAST_DECREASE[self._reference.dimension] * distance:
                break
        return max(distance, 0.0)


def _add(
    products: Floats3, metrics: Floats2, fields: Floats2, gradient: Floats2,
    e: int, row: int, amount: float,
) -> None:  # fmt: skip
    """Add `amount` to coefficient `row` of element e, and update the element's gradient."""
    fields[e, row] += amount
    # Starting a loop costs more than running it, so one loop takes all entries of the metric.
    a, b, c = amount * metrics[e, 0], amount * metrics[e, 1], amount * metrics[e, 2]
    if metrics.shape[1] < 6:
        for j in range(gradient.shape[1]):
            gradient[e, j] += (
                a * products[row, 0, j] + b * products[row, 1, j] + c * products[row, 2, j]
            )
    else:
        f, g, h = amount * metrics[e, 3], amount * metrics[e, 4], amount * metrics[e, 5]
        for j in range(gradient.shape[1]):
            first = a * products[row, 0, j] + b * products[row, 1, j] + c * products[row, 2, j]
            second = f * products[row, 3, j] + g * products[row, 4, j] + h * products[row, 5, j]
            gradient[e, j] += first + second
    last = metrics.shape[1] - 1
    if last % 3 == 0 and metrics[e, last] > 0:  # The last column is the cell penalty.
        for j in range(gradient.shape[1]):
            gradient[e, j] += amount * metrics[e, last] * products[row, last, j]


def _matrix_entry(products: Floats3, metrics: Floats2, e: int, row: int, column: int) -> float:
    """Return an entry of M_K for element e, plus its cell penalty term if `metrics` has one."""
    total = 0.0
    for m in range(metrics.shape[1]):
        total += metrics[e, m] * products[row, m, column]
    return total


@kernel
def _make_equilibrated(
    across: Ints2, facet_penalties: Floats, boundary: Floats2, flows: Floats2, divergence: Floats2,
    products: Floats3, metrics: Floats2, fields: Floats2, gradient: Floats2,
) -> None:  # fmt: skip
    """Change `fields` from the projection of q to a flux that meets all constraints.

    Each facet gets its net flow from `flows`. On an interior facet, each higher moment becomes the
    mean of both sides, weighted by the diagonal of M_K. On a boundary facet it is taken from
    `boundary`, unless the facet is Dirichlet. The higher moments of div σ are taken from
    `divergence`.
    """
    count, per_facet, first = len(across), boundary.shape[1], fields.shape[1] - divergence.shape[1]
    for e in range(count):
        for j in range(divergence.shape[1]):
            change = divergence[e, j] - fields[e, first + j]
            _add(products, metrics, fields, gradient, e, first + j, change)
        for f in range(across.shape[1]):
            side = across[e, f]
            t, b = side >> 2, side - 4 * count
            for j in range(per_facet if t > e else 0):
                own, other, value = f * per_facet + j, (side & 3) * per_facet + j, flows[e, f]
                if j and t < count:
                    here = _matrix_entry(products, metrics, e, own, own)
                    there = _matrix_entry(products, metrics, t, other, other)
                    value = (here * fields[e, own] - there * fields[t, other]) / (here + there)
                elif j:
                    value = boundary[b, j] if facet_penalties[b] else fields[e, own]
                _add(products, metrics, fields, gradient, e, own, value - fields[e, own])
                if t < count:
                    _add(products, metrics, fields, gradient, t, other, -value - fields[t, other])


@kernel
def _relax_coefficients(
    is_penalized: Mask, divergence: Floats2, across: Ints2, facet_penalties: Floats,
    boundary: Floats2, products: Floats3, metrics: Floats2, fields: Floats2, gradient: Floats2,
) -> float:  # fmt: skip
    """Relax each coefficient that is not fixed, and return the decrease of D.

    A facet moment changes on both sides at once. A net flow changes div σ, so it is relaxed only if
    every element beside the facet has a cell penalty. The bubbles are always relaxed, and the
    higher moments of div σ only on an element with a cell penalty.
    """
    count, per_facet, width, decrease = len(across), boundary.shape[1], across.shape[1], 0.0
    for e in range(count):
        for f in range(width):
            side = across[e, f]
            t, b = side >> 2, side - 4 * count
            if t < e or (t >= count and facet_penalties[b] == np.inf):
                continue
            moves_net_flow = is_penalized[e] and (t >= count or is_penalized[t])
            for j in range(0 if moves_net_flow else 1, per_facet):
                own, other = f * per_facet + j, (side & 3) * per_facet + j
                derivative = gradient[e, own]
                curvature = _matrix_entry(products, metrics, e, own, own)
                if t < count:
                    derivative -= gradient[t, other]
                    curvature += _matrix_entry(products, metrics, t, other, other)
                    amount = OMEGA * derivative / curvature
                    _add(products, metrics, fields, gradient, t, other, amount)
                else:
                    derivative += facet_penalties[b] * (fields[e, own] - boundary[b, j])
                    curvature += facet_penalties[b]
                _add(products, metrics, fields, gradient, e, own, -OMEGA * derivative / curvature)
                decrease += OMEGA * (2 - OMEGA) * derivative * derivative / curvature
        fixed = 0 if is_penalized[e] else divergence.shape[1]
        for own in range(width * per_facet, fields.shape[1] - fixed):
            amount = -gradient[e, own] / _matrix_entry(products, metrics, e, own, own)
            decrease -= amount * gradient[e, own]
            _add(products, metrics, fields, gradient, e, own, amount)
    return decrease


@kernel
def _relax_curls(
    curl_sides: Ints2, curl_ends: Ints, across: Ints2, facet_penalties: Floats, boundary: Floats2,
    products: Floats3, metrics: Floats2, fields: Floats2, gradient: Floats2,
) -> float:  # fmt: skip
    """Relax each curl correction, and return the decrease of D.

    A correction sends one flow along a path of elements. Each row of `curl_sides` has the sides by
    which the path enters and leaves one element. The rows of correction k end before curl_ends[k].
    """
    outside, per_facet, first, decrease = 4 * len(across), boundary.shape[1], 0, 0.0
    for end in curl_ends:
        derivative = curvature = 0.0
        for k in range(first, end):
            e = curl_sides[k, 0] >> 2
            i, j = (curl_sides[k, 0] & 3) * per_facet, (curl_sides[k, 1] & 3) * per_facet
            derivative += gradient[e, j] - gradient[e, i]
            for m in range(metrics.shape[1]):
                both = products[i, m, i] + products[j, m, j] - 2 * products[i, m, j]
                curvature += metrics[e, m] * both
        for last in range(2):
            side = curl_sides[end - 1, 1] if last else curl_sides[first, 0]
            b = across[side >> 2, side & 3] - outside
            if b >= 0:
                deviation = fields[side >> 2, (side & 3) * per_facet] - boundary[b, 0]
                derivative += facet_penalties[b] * deviation * (2 * last - 1)
                curvature += facet_penalties[b]
        amount = -OMEGA * derivative / curvature if curvature > 0 else 0.0
        for k in range(first, end):
            e = curl_sides[k, 0] >> 2
            i, j = (curl_sides[k, 0] & 3) * per_facet, (curl_sides[k, 1] & 3) * per_facet
            _add(products, metrics, fields, gradient, e, i, -amount)
            _add(products, metrics, fields, gradient, e, j, amount)
        first, decrease = end, decrease - (2 - OMEGA) * amount * derivative
    return decrease


@kernel
def _find_curls(
    cells: Ints2,
    across: Ints2,
    facet_penalties: Floats,
    done: Mask2,
    curl_sides: Ints2,
    curl_ends: Ints,
) -> int:
    """Fill `curl_sides` and `curl_ends`, and return the number of curl corrections.

    The path around an interior vertex, or an interior edge in three dimensions, is closed. On the
    boundary it runs from one boundary facet to another, and is kept only if both have a finite
    penalty. These open paths come first. done[e, 4i + j] marks that a path has crossed element e
    between its facets i and j.
    """
    outside, width, curls, stored = 4 * len(cells), cells.shape[1], 0, 0
    for closed in range(2):
        for start in range(len(cells)):
            for entry in range(width):
                if not closed and across[start, entry] < outside:
                    continue
                for leaving in range(width):
                    e, i, j = np.int64(start), np.int64(entry), leaving
                    first, side = stored, np.int64(0)
                    while i != j and side < outside and not done[e, 4 * i + j]:
                        done[e, 4 * i + j] = done[e, 4 * j + i] = True
                        curl_sides[stored, 0], curl_sides[stored, 1] = 4 * e + i, 4 * e + j
                        stored, side = stored + 1, np.int64(across[e, j])
                        if side < outside:
                            # Corner i is off the central vertex or edge, and the neighbour has it
                            # too. The path leaves the neighbour by the facet opposite that corner.
                            off_centre, e, i, j = cells[e, i], side >> 2, side & 3, 0
                            for corner in range(1, width):
                                j += corner * (cells[e, corner] == off_centre)
                    if stored == first:
                        continue
                    if closed or (
                        facet_penalties[across[start, entry] - outside] < np.inf
                        and facet_penalties[side - outside] < np.inf
                    ):
                        curl_ends[curls] = stored
                        curls += 1
                    else:
                        stored = first
    return curls
