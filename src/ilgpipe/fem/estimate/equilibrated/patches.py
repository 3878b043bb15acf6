"""The mesh as a network, and net flows through its facets that balance a load.

Side 4e + f is the facet opposite corner f of element e, with sorted corners. Across it lies the
same facet of the neighbour, or 4|T| + b for boundary facet b. A flow is ∫ σ·n, outwards.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2, Mask, Signed
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.native.kernel import kernel

# Unsigned, which spares Numba its test for negative indices.
ONE, TWO, THREE = np.uint64(1), np.uint64(2), np.uint64(3)
# In place of an element's outlet.
UNREACHED, ROOT = -1, -2
# Flows are differences of potentials, which a larger contrast within a patch would drown.
LEAST_CONDUCTANCE = 1e-10


class Network:
    def __init__(
        self, numbering: Numbering, outside: tuple[Array, Array], is_dirichlet: Mask
    ) -> None:
        """`outside` has each boundary facet's element, and the corner opposite it."""
        self.cells, self.outside, self._is_dirichlet = numbering.cells, outside, is_dirichlet
        (count, width), twins = self.cells.shape, numbering.twins
        self.across = twins.copy() if width == 4 else twins + twins // 3
        self.across[outside] = 4 * count + np.arange(len(is_dirichlet))
        self._order, self._outlets = np.empty(count, np.int32), np.full(count, UNREACHED, np.int32)
        self.pieces = np.zeros(count, np.int32)
        """0 for the elements that are joined to a Dirichlet facet. Other pieces count from 1."""
        roots = (4 * outside[0] + outside[1])[is_dirichlet].astype(np.int32)
        self.loose = _grow_forest(self.across, roots, self._order, self._outlets, self.pieces)
        self._valence = _largest_patch(self.cells.ravel(), np.zeros(numbering.vertices, np.int32))

    def patch_flows(
        self, wanted: Floats3, loads: Floats2, given: Floats2, resistances: Floats2
    ) -> Floats2:
        """The sum of each vertex's flows, which are as near to `wanted` as their balance allows.

        wanted[e, a, f] is for corner a and facet f, and wanted[e, a, a] + loads[a, e] must enter
        the element in all. Either may have one corner that stands for all. given[b, k] is the flow
        for corner k of boundary facet b, unless that is Dirichlet.
        """
        most, width = self._valence, self.cells.shape[1]
        flows, band = np.zeros(self.cells.shape), np.empty((most, 3 if width == 3 else most))
        _balance_patches(
            self.cells, self.across, self._is_dirichlet, wanted, loads, given, resistances,
            np.zeros(self.cells.shape, np.int32), np.empty((most, width + 2), np.int32),
            np.empty((most, width)), np.empty((3, most)), band, flows,
        )  # fmt: skip
        return flows

    def drain(self, loads: Floats, resistances: Floats2, flows: Floats2) -> float:
        """Sends what each element lacks of its balance along a tree, to the Dirichlet boundary.

        Returns the sum of flow² times resistance over what it added.
        """
        return _drain(self.across, self._order, self._outlets, loads, resistances, flows)


@kernel
def _largest_patch(corners: Ints, counts: Ints) -> int:
    largest = 0
    for vertex in corners:
        counts[vertex] += 1
        largest = max(largest, counts[vertex])
    return largest


@kernel
def _grow_forest(across: Ints2, roots: Ints, order: Ints, outlets: Signed, pieces: Ints) -> int:
    """Breadth first. Returns the number of pieces without a root."""
    count = loose = seed = 0
    for side in roots:
        if outlets[side >> 2] == UNREACHED:
            outlets[side >> 2], order[count] = side & 3, side >> 2
            count += 1
    for index in range(len(order)):
        if index == count:
            while outlets[seed] != UNREACHED:
                seed += 1
            outlets[seed], order[count] = ROOT, seed
            count, loose = count + 1, loose + 1
        pieces[order[index]] = loose
        for f in range(across.shape[1]):
            side = across[order[index], f]
            if side >> 2 < len(order) and outlets[side >> 2] == UNREACHED:
                outlets[side >> 2], order[count] = side & 3, side >> 2
                count += 1
    return loose


@kernel
def _drain(
    across: Ints2, order: Ints, outlets: Signed, loads: Floats, resistances: Floats2, flows: Floats2
) -> float:
    size = 0.0
    for index in range(len(order) - 1, -1, -1):
        e = order[index]
        f, lack = outlets[e], -loads[e]
        if f == ROOT:
            continue
        for other in range(flows.shape[1]):
            lack -= flows[e, other]
        flows[e, f] += lack
        size += lack * lack * resistances[e, f]
        side = across[e, f]
        if side >> 2 < len(order):
            flows[side >> 2, side & 3] -= lack
    return size


@kernel
def _balance_patches(
    cells: Ints2, across: Ints2, is_dirichlet: Mask, wanted: Floats3, loads: Floats2,
    given: Floats2, resistances: Floats2, places: Ints2, members: Ints2, conductances: Floats2,
    work: Floats2, band: Floats2, flows: Floats2,
) -> None:  # fmt: skip
    """A patch is a network of resistors, numbered breadth first so that its matrix is a band.

    A row of `members` has its neighbours' rows, or its own where it has none. Then come how far its
    band reaches, and its corner at the patch's centre. `places` has each corner's row plus one.
    """
    width, potentials = cells.shape[1], work[0]
    for e in range(len(cells)):
        for a in range(width):
            if places[e, a]:
                continue
            members[0, width + 1], places[e, a] = 4 * e + a, 1
            count = _gather(
                cells, across, is_dirichlet, wanted, loads, given, resistances, places, members,
                conductances, potentials, flows,
            )  # fmt: skip
            _assemble(count, members, conductances, work[1], band)
            _solve(count, members, potentials, work[1], work[2], band)
            for i in range(count):
                for f in range(width):
                    drop = potentials[i] - potentials[members[i, f]] * (members[i, f] != i)
                    flows[members[i, width + 1] >> TWO, f] += conductances[i, f] * drop


def _gather(
    cells: Ints2, across: Ints2, is_dirichlet: Mask, wanted: Floats3, loads: Floats2,
    given: Floats2, resistances: Floats2, places: Ints2, members: Ints2, conductances: Floats2,
    excess: Floats, flows: Floats2,
) -> np.uint64:  # fmt: skip
    """Each facet gets the weighted mean of its two wanted flows, which leaves an `excess`."""
    width, count, i = np.uint64(cells.shape[1]), ONE, np.uint64(0)
    by_corner, loads_by_corner = np.uint64(wanted.shape[1] > 1), np.uint64(len(loads) > 1)
    while i < count:
        e, a = members[i, width + ONE] >> TWO, members[i, width + ONE] & THREE
        left, centre = -wanted[e, a * by_corner, a] - loads[a * loads_by_corner, e], cells[e, a]
        members[i, a], conductances[i, a] = i, 0.0
        for k in range(width - ONE):
            f = k + np.uint64(k >= a)
            t, twin = across[e, f] >> TWO, across[e, f] & THREE
            flow, own = wanted[e, a * by_corner, f], resistances[e, f]
            b = np.uint64(a - np.uint64(f < a))  # its place on the facet, in either element
            if t < np.uint64(len(cells)):
                b += np.uint64(cells[t, b] != centre)
                if not places[t, b]:
                    members[count, width + ONE] = (t << TWO) + b
                    count += ONE
                    places[t, b] = count
                other = resistances[t, twin]
                members[i, f], conductances[i, f] = places[t, b] - ONE, 1 / (own + other)
                flow = (own * flow - other * wanted[t, b * by_corner, twin]) * conductances[i, f]
            else:
                facet = across[e, f] - 4 * len(cells)
                members[i, f], conductances[i, f] = i, is_dirichlet[facet] / own
                flow = flow if is_dirichlet[facet] else given[facet, b]
            flows[e, f] += flow
            left -= flow
        members[i, width], excess[i] = count - i, left
        i += ONE
    return count


def _assemble(
    count: np.uint64, members: Ints2, conductances: Floats2, leaks: Floats, band: Floats2
) -> None:
    """A closed patch is earthed where it conducts best. Only an inexact solve sends flow there."""
    width, largest, best, leaking = conductances.shape[1], 0.0, 0, 0.0
    for i in range(count):
        for f in range(width):
            if conductances[i, f] > largest:
                largest, best = conductances[i, f], int(np.int64(i))
    for i in range(count):
        for j in range(members[i, width]):
            band[i, j] = 0.0
        for f in range(width):
            least = LEAST_CONDUCTANCE * largest * (conductances[i, f] > 0)
            conductances[i, f] = max(conductances[i, f], least)
            ahead: int = np.int64(members[i, f]) - np.int64(i)  # type: ignore[assignment]
            band[i, max(ahead, 0)] += conductances[i, f] * (ahead >= 0)
        leaks[i] = band[i, 0]
        leaking += leaks[i]
    if not leaking:
        leaks[best] = largest if largest > 0 else 1.0


def _solve(
    count: np.uint64, members: Ints2, values: Floats, leaks: Floats, inverses: Floats, band: Floats2
) -> None:
    """Each pivot is a sum of conductances, so nothing cancels."""
    column = members.shape[1] - 2
    for i in range(count):
        reach, pivot = np.uint64(members[i, column]), leaks[i]
        for j in range(ONE, reach):
            pivot += band[i, j]
        inverses[i] = 1 / pivot
        for j in range(ONE, reach):
            share = band[i, j] * inverses[i]
            if share > 0:
                leaks[i + j] += share * leaks[i]
                values[i + j] += share * values[i]
                for k in range(ONE, reach - j):
                    band[i + j, k] += share * band[i, j + k]
    for back in range(count):
        row = count - ONE - back
        total = values[row]
        for j in range(ONE, np.uint64(members[row, column])):
            total += band[row, j] * values[row + j]
        values[row] = total * inverses[row]
