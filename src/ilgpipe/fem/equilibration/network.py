"""The mesh as a network, and net flows through its facets that balance a load.

Side 4e + f is the facet opposite corner f of element e, with sorted corners. Across it lies the
same facet of the neighbour, or 4|T| + b for boundary facet b. A flow is ∫ σ·n, outwards.
"""

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Floats3, Ints, Ints2, Mask, Signed, Signed2
from ilgpipe.fem.simplex.numbering import Numbering
from ilgpipe.native.kernel import kernel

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
        self._valence = int(np.bincount(self.cells.ravel()).max())

    def patch_flows(self, wanted: Floats3, resistances: Floats2) -> Floats2:
        """The sum of each vertex's flows, which are as near to `wanted` as their balance allows.

        wanted[e, a, f] is for corner a and facet f, and [e, a, a] what must leave the element in
        all. Flows through the boundary stay as wanted, except at Dirichlet facets.
        """
        most, width = self._valence, self.cells.shape[1]
        flows, places = np.zeros(self.cells.shape), np.full(self.cells.shape, -1, np.int32)
        _balance_patches(
            self.cells, self.across, self._is_dirichlet, wanted, resistances, places,
            np.empty((most, width + 2), np.int32), np.empty((most, width)), np.empty((3, most)),
            np.empty((most, 3 if width == 3 else most)), flows,
        )  # fmt: skip
        return flows

    def drain(self, loads: Floats, resistances: Floats2, flows: Floats2) -> float:
        """Sends what each element lacks of its balance along a tree, to the Dirichlet boundary.

        Returns the sum of flow² times resistance over what it added.
        """
        return _drain(self.across, self._order, self._outlets, loads, resistances, flows)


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
    cells: Ints2, across: Ints2, is_dirichlet: Mask, wanted: Floats3, resistances: Floats2,
    places: Signed2, members: Signed2, conductances: Floats2, work: Floats2, band: Floats2,
    flows: Floats2,
) -> None:  # fmt: skip
    """A patch is a network of resistors, numbered breadth first so that its matrix is a band.

    A row of `members` has its neighbours' rows, how far its band reaches, and its own corner.
    """
    width, potentials = cells.shape[1], work[0]
    for e in range(len(cells)):
        for a in range(width):
            if places[e, a] >= 0:
                continue
            members[0, width + 1], places[e, a] = 4 * e + a, 0
            count = _gather(
                cells, across, is_dirichlet, wanted, resistances, places, members, conductances,
                potentials, flows,
            )  # fmt: skip
            _assemble(count, members, conductances, work[1], band)
            _solve(count, members, potentials, work[1], work[2], band)
            for i in range(count):
                for f in range(width):
                    beyond = potentials[members[i, f]] if members[i, f] >= 0 else 0.0
                    drop = potentials[i] - beyond
                    flows[members[i, width + 1] >> 2, f] += conductances[i, f] * drop


def _gather(
    cells: Ints2, across: Ints2, is_dirichlet: Mask, wanted: Floats3, resistances: Floats2,
    places: Signed2, members: Signed2, conductances: Floats2, excess: Floats, flows: Floats2,
) -> int:  # fmt: skip
    """Each facet gets the weighted mean of its two wanted flows, which leaves an `excess`."""
    width, count, i = cells.shape[1], 1, 0
    while i < count:
        e, a = members[i, width + 1] >> 2, members[i, width + 1] & 3
        left = wanted[e, a, a]
        for f in range(width):
            members[i, f], conductances[i, f] = -1, 0.0
            if f == a:
                continue
            side, flow, own = across[e, f], wanted[e, a, f], resistances[e, f]
            t = side >> 2
            if t < len(cells):
                b = 0
                for corner in range(1, width):
                    b += corner * (cells[t, corner] == cells[e, a])
                if places[t, b] < 0:
                    members[count, width + 1], places[t, b] = 4 * t + b, count
                    count += 1
                other = resistances[t, side & 3]
                members[i, f], conductances[i, f] = places[t, b], 1 / (own + other)
                flow = (own * flow - other * wanted[t, b, side & 3]) * conductances[i, f]
            elif is_dirichlet[side - 4 * len(cells)]:
                conductances[i, f] = 1 / own
            flows[e, f] += flow
            left -= flow
        members[i, width], excess[i] = count - i, left
        i += 1
    return count


def _assemble(
    count: int, members: Signed2, conductances: Floats2, leaks: Floats, band: Floats2
) -> None:
    """A closed patch is earthed where it conducts best. Only an inexact solve sends flow there."""
    width, largest, best, is_open = conductances.shape[1], 0.0, 0, False
    for i in range(count):
        for f in range(width):
            if conductances[i, f] > largest:
                largest, best = conductances[i, f], i
    for i in range(count):
        leaks[i] = 0.0
        for j in range(members[i, width]):
            band[i, j] = 0.0
        for f in range(width):
            if conductances[i, f] > 0:
                conductances[i, f] = max(conductances[i, f], LEAST_CONDUCTANCE * largest)
                if members[i, f] < 0:
                    leaks[i], is_open = leaks[i] + conductances[i, f], True
                elif members[i, f] > i:
                    band[i, members[i, f] - i] += conductances[i, f]
    if not is_open:
        leaks[best] = largest if largest > 0 else 1.0


def _solve(
    count: int, members: Signed2, values: Floats, leaks: Floats, inverses: Floats, band: Floats2
) -> None:
    """Each pivot is a sum of conductances, so nothing cancels."""
    column = members.shape[1] - 2
    for i in range(count):
        reach, pivot = members[i, column], leaks[i]
        for j in range(1, reach):
            pivot += band[i, j]
        inverses[i] = 1 / pivot
        for j in range(1, reach):
            share = band[i, j] * inverses[i]
            if share > 0:
                leaks[i + j] += share * leaks[i]
                values[i + j] += share * values[i]
                for k in range(1, reach - j):
                    band[i + j, k] += share * band[i, j + k]
    for i in range(count - 1, -1, -1):
        total = values[i]
        for j in range(1, members[i, column]):
            total += band[i, j] * values[i + j]
        values[i] = total * inverses[i]
