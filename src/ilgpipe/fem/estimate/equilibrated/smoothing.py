"""From net flows to a Raviart-Thomas flux, which Gauss-Seidel sweeps then bring nearer to q.

No move spoils the equilibrium, so the bound holds after any number of them. `fields` has each
element's coefficients, and `slopes` the derivatives by those of half the squared distance from q.
An element's matrix is never stored: it is its `metrics` times the reference's `products`.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2, Mask, Mask2
from ilgpipe.fem.estimate.equilibrated.patches import Network
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import RaviartThomas
from ilgpipe.native.kernel import kernel

# By dimension: the sweeps end once one gains less than this share of the squared distance.
LEAST_GAIN, MOST_SWEEPS = {2: 0.03, 3: 0.15}, 30
# Each move overshoots its minimum by this factor, which halves the sweeps at a large contrast.
OVER = 1.25


class Sweeps:
    def __init__(self, reference: RaviartThomas, network: Network, springs: Floats) -> None:
        """A boundary facet's spring is the cost of leaving its given flux: 0 at Dirichlet data."""
        cells, across = network.cells, network.across
        self._reference, self._across, self._springs = reference, across, springs
        pairs = cells.size * (cells.shape[1] - 1) // 2
        self._passages, self._ends = np.empty((pairs, 2), np.int32), np.empty(pairs, np.int32)
        done = np.zeros((len(cells), 16), bool)
        count = _find_loops(cells, across, springs, done, self._passages, self._ends)
        self._ends = self._ends[:count].copy()

    def __call__(
        self, fields: Floats2, metrics: Floats2, flows: Floats2, given: Floats2, inner: Floats2,
        softness: Array | None,
    ) -> float:  # fmt: skip
        """Changes `fields` from q to σ, and returns their squared distance.

        `given` has the moments on the boundary, and `inner` those of div σ past its mean. Where
        `softness` is positive, it is the cost at which the divergence may change.
        """
        across, springs, start = self._across, self._springs, fields.copy()
        products, slopes = self._reference.products, np.zeros(fields.shape)
        _join(across, springs, given, flows, inner, products, metrics, fields, slopes)
        distance = float(np.einsum("en,en", np.subtract(fields, start, out=start), slopes))
        del start
        if softness is None:
            is_soft, moving = np.zeros(len(fields), bool), self._reference.solenoidal
            slopes = np.ascontiguousarray(slopes[:, :moving])
        else:
            is_soft, metrics = softness > 0, np.column_stack([metrics, softness])
        state = across, springs, given, products, metrics, fields, slopes
        for _ in range(MOST_SWEEPS):
            gain = _relax_loops(self._passages, self._ends, *state)
            gain += _relax_moments(is_soft, inner, *state)
            distance = max(distance - gain, 1e-14 * distance)
            if not gain > LEAST_GAIN[self._reference.dimension] * distance:
                break
        return max(distance, 0.0)


def _push(
    products: Floats3, metrics: Floats2, fields: Floats2, slopes: Floats2,
    e: int, row: int, amount: float,
) -> None:  # fmt: skip
    fields[e, row] += amount
    # Starting a loop costs more than running it, so one loop takes all entries of the metric.
    a, b, c = amount * metrics[e, 0], amount * metrics[e, 1], amount * metrics[e, 2]
    if metrics.shape[1] < 6:
        for j in range(slopes.shape[1]):
            slopes[e, j] += (
                a * products[row, 0, j] + b * products[row, 1, j] + c * products[row, 2, j]
            )
    else:
        f, g, h = amount * metrics[e, 3], amount * metrics[e, 4], amount * metrics[e, 5]
        for j in range(slopes.shape[1]):
            first = a * products[row, 0, j] + b * products[row, 1, j] + c * products[row, 2, j]
            second = f * products[row, 3, j] + g * products[row, 4, j] + h * products[row, 5, j]
            slopes[e, j] += first + second
    last = metrics.shape[1] - 1
    if last % 3 == 0 and metrics[e, last] > 0:  # the softness
        for j in range(slopes.shape[1]):
            slopes[e, j] += amount * metrics[e, last] * products[row, last, j]


def _entry(products: Floats3, metrics: Floats2, e: int, row: int, column: int) -> float:
    total = 0.0
    for m in range(metrics.shape[1]):
        total += metrics[e, m] * products[row, m, column]
    return total


@kernel
def _join(
    across: Ints2, springs: Floats, given: Floats2, flows: Floats2, inner: Floats2,
    products: Floats3, metrics: Floats2, fields: Floats2, slopes: Floats2,
) -> None:  # fmt: skip
    """Gives both sides of a facet its net flow, and the weighted mean of their other moments."""
    count, each, first = len(across), given.shape[1], fields.shape[1] - inner.shape[1]
    for e in range(count):
        for j in range(inner.shape[1]):
            _push(
                products, metrics, fields, slopes, e, first + j, inner[e, j] - fields[e, first + j]
            )
        for f in range(across.shape[1]):
            side = across[e, f]
            t, b = side >> 2, side - 4 * count
            for j in range(each if t > e else 0):
                own, other, value = f * each + j, (side & 3) * each + j, flows[e, f]
                if j and t < count:
                    here = _entry(products, metrics, e, own, own)
                    there = _entry(products, metrics, t, other, other)
                    value = (here * fields[e, own] - there * fields[t, other]) / (here + there)
                elif j:
                    value = given[b, j] if springs[b] else fields[e, own]
                _push(products, metrics, fields, slopes, e, own, value - fields[e, own])
                if t < count:
                    _push(products, metrics, fields, slopes, t, other, -value - fields[t, other])


@kernel
def _relax_moments(
    is_soft: Mask, inner: Floats2, across: Ints2, springs: Floats, given: Floats2,
    products: Floats3, metrics: Floats2, fields: Floats2, slopes: Floats2,
) -> float:  # fmt: skip
    """One coefficient at a time. A net flow moves only between elements that are soft."""
    count, each, width, gain = len(across), given.shape[1], across.shape[1], 0.0
    for e in range(count):
        for f in range(width):
            side = across[e, f]
            t, b = side >> 2, side - 4 * count
            if t < e or (t >= count and springs[b] == np.inf):
                continue
            for j in range(0 if is_soft[e] and (t >= count or is_soft[t]) else 1, each):
                own, other = f * each + j, (side & 3) * each + j
                slope, curvature = slopes[e, own], _entry(products, metrics, e, own, own)
                if t < count:
                    slope -= slopes[t, other]
                    curvature += _entry(products, metrics, t, other, other)
                    _push(products, metrics, fields, slopes, t, other, OVER * slope / curvature)
                else:
                    slope += springs[b] * (fields[e, own] - given[b, j])
                    curvature += springs[b]
                _push(products, metrics, fields, slopes, e, own, -OVER * slope / curvature)
                gain += OVER * (2 - OVER) * slope * slope / curvature
        for own in range(width * each, fields.shape[1] - (0 if is_soft[e] else inner.shape[1])):
            amount = -slopes[e, own] / _entry(products, metrics, e, own, own)
            gain -= amount * slopes[e, own]
            _push(products, metrics, fields, slopes, e, own, amount)
    return gain


@kernel
def _relax_loops(
    passages: Ints2, ends: Ints, across: Ints2, springs: Floats, given: Floats2,
    products: Floats3, metrics: Floats2, fields: Floats2, slopes: Floats2,
) -> float:  # fmt: skip
    """A flow around each loop. A passage is the side by which it enters, and that of its exit."""
    outside, each, first, gain = 4 * len(across), given.shape[1], 0, 0.0
    for end in ends:
        slope = curvature = 0.0
        for k in range(first, end):
            e, i, j = passages[k, 0] >> 2, (passages[k, 0] & 3) * each, (passages[k, 1] & 3) * each
            slope += slopes[e, j] - slopes[e, i]
            for m in range(metrics.shape[1]):
                both = products[i, m, i] + products[j, m, j] - 2 * products[i, m, j]
                curvature += metrics[e, m] * both
        for last in range(2):
            side = passages[end - 1, 1] if last else passages[first, 0]
            b = across[side >> 2, side & 3] - outside
            if b >= 0:
                stretch = fields[side >> 2, (side & 3) * each] - given[b, 0]
                slope += springs[b] * stretch * (2 * last - 1)
                curvature += springs[b]
        amount = -OVER * slope / curvature if curvature > 0 else 0.0
        for k in range(first, end):
            e = passages[k, 0] >> 2
            _push(products, metrics, fields, slopes, e, (passages[k, 0] & 3) * each, -amount)
            _push(products, metrics, fields, slopes, e, (passages[k, 1] & 3) * each, amount)
        first, gain = end, gain - (2 - OVER) * amount * slope
    return gain


@kernel
def _find_loops(
    cells: Ints2, across: Ints2, springs: Floats, done: Mask2, passages: Ints2, ends: Ints
) -> int:
    """Around each vertex in the plane, or edge in space. Those from the boundary come first.

    A chain counts as a loop if the flux may change at both its ends. Returns their number.
    """
    outside, width, loops, stored = 4 * len(cells), cells.shape[1], 0, 0
    for closed in range(2):
        for start in range(len(cells)):
            for entry in range(width):
                if not closed and across[start, entry] < outside:
                    continue
                for way in range(width):
                    e, i, j = np.int64(start), np.int64(entry), way
                    first, side = stored, np.int64(0)
                    while i != j and side < outside and not done[e, 4 * i + j]:
                        done[e, 4 * i + j] = done[e, 4 * j + i] = True
                        passages[stored, 0], passages[stored, 1] = 4 * e + i, 4 * e + j
                        stored, side = stored + 1, np.int64(across[e, j])
                        if side < outside:  # the corner that leaves the loop's centre behind
                            behind, e, i, j = cells[e, i], side >> 2, side & 3, 0
                            for corner in range(1, width):
                                j += corner * (cells[e, corner] == behind)
                    if stored == first:
                        continue
                    if (
                        closed
                        or max(springs[across[start, entry] - outside], springs[side - outside])
                        < np.inf
                    ):
                        ends[loops] = stored
                        loops += 1
                    else:
                        stored = first
    return loops
