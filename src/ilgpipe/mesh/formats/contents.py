"""The contents of a mesh file, in a form that is the same for every format and kind of cell."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError

Groups: TypeAlias = dict[str | int, Array]
"""Each group's name or numeric tag maps to the indices of its members."""

# Kinds are named as in meshio: a shape, then the number of nodes if it has more than its corners.
CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
_KINDS_BY_DIMENSION = (
    ["vertex"],
    ["line", "line3", "line4"],
    ["triangle", "quad", "triangle6", "triangle7", "quad8", "quad9"],
    [
        *("tetra", "pyramid", "wedge", "hexahedron", "tetra10", "wedge15", "hexahedron20"),
        *("pyramid13", "pyramid14", "wedge18", "hexahedron27"),
    ],
)


SIMPLICES = ("vertex", "line", "triangle", "tetra")
"""Entry d is the kind of the simplex of dimension d."""


def node_count(kind: str) -> int:
    """Return the number of nodes of a kind of cell, such as 6 for "triangle6"."""
    return CORNERS.get(kind) or int(re.sub(r"\D", "", kind))


def shape_of(kind: str) -> str:
    """Return a kind without its number of nodes, such as "triangle" for "triangle6"."""
    return kind.rstrip("0123456789")


def is_supported(kind: str) -> bool:
    """Return whether this is a known kind of cell of first or second order."""
    return kind != "line4" and any(kind in kinds for kinds in _KINDS_BY_DIMENSION)


def dimension_of(kind: str) -> int:
    """Return the dimension of a kind of cell, or −1 if its shape is unknown."""
    return next((d for d, kinds in enumerate(_KINDS_BY_DIMENSION) if shape_of(kind) in kinds), -1)


def kind_of(dimension: int, nodes: int) -> str:
    """Return the kind with this dimension and number of nodes, or else a text for a message."""
    for kind in _KINDS_BY_DIMENSION[dimension]:
        if node_count(kind) == nodes:
            return kind
    return f"{dimension}-dimensional with {nodes} nodes"


@dataclass(eq=False)
class Block:
    """Cells of one kind, as rows of point numbers that count from 0, with the corners first."""

    kind: str
    cells: Array
    groups: Groups = field(default_factory=dict)

    @property
    def shape(self) -> str:
        """Return the kind without its number of nodes."""
        return shape_of(self.kind)

    @property
    def corners(self) -> Array:
        """Return the cells without their higher-order nodes."""
        return self.cells[:, : CORNERS[self.shape]]


def dimension_of_mesh(blocks: Iterable[Block]) -> int:
    """Return 3 if the blocks hold any three-dimensional cell, and otherwise 2."""
    return 3 if any(dimension_of(block.kind) == 3 and len(block.cells) for block in blocks) else 2


def facet_blocks(blocks: list[Block]) -> list[Block]:
    """Return the blocks whose dimension is one less than that of the mesh."""
    dimension = dimension_of_mesh(blocks) - 1
    return [block for block in blocks if dimension_of(block.kind) == dimension]


def cell_blocks(blocks: list[Block]) -> list[Block]:
    """Return the blocks that have the dimension of the mesh."""
    dimension = dimension_of_mesh(blocks)
    return [block for block in blocks if dimension_of(block.kind) == dimension]


@dataclass
class Contents:
    """The points, cells, node sets and notes for the user that a reader returns."""

    points: Array
    blocks: list[Block]
    point_sets: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    on_request: set[str] = field(default_factory=set)
    """The boundary names that become part of the mesh only if the experiment uses them.

    Checkpoints hold a digest of all names, and stored checkpoints for these formats lack these
    names.
    """

    def cells_and_groups(self, kind: str) -> tuple[Array, dict[str, Array]]:
        """Return all cells of one kind, and their groups.

        A name hides a tag that is spelt the same.
        """
        cells = [np.empty((0, node_count(kind)), int)]
        pieces: dict[str | int, list[Array]] = defaultdict(list)
        start = 0
        for block in self.blocks:
            if block.kind != kind or not len(block.cells):
                continue
            for key, members in block.groups.items():
                if len(members):
                    pieces[key].append(start + valid(members, len(block.cells), "cell"))
            cells.append(block.cells)
            start += len(block.cells)
        groups: dict[str, Array] = {}
        for key in sorted(pieces, key=lambda key: isinstance(key, int)):
            groups.setdefault(str(key), np.concatenate(pieces[key]))
        return np.concatenate(cells), groups


def valid(indices: Array, count: int, what: str) -> Array:
    """Return the indices as integers, or raise an input error unless each is one of 0 to count − 1.

    Unchecked, NumPy would count a negative index from the end, and cut off a fraction.
    """
    if ((indices < 0) | (indices >= count)).any() or not is_whole(indices):
        raise InputError(f"it refers to a {what} that the file does not have")
    return np.asarray(indices, int)


def is_whole(values: Array) -> bool:
    """Return whether all values are integers, or floats that convert to 64-bit integers exactly."""
    if values.dtype.kind in "iub":
        return True
    return bool(((values == np.rint(values)) & (np.abs(values) < 2.0**63)).all())


def by_tag(tags: Array, names: Mapping[int, Iterable[str]] | None = None) -> Groups:
    """Return a group for each tag, and a group for each name. A name may cover several tags."""
    order = np.argsort(np.ravel(tags), kind="stable")
    values, starts = np.unique(np.ravel(tags)[order], return_index=True)
    numbered = dict(zip(map(int, values), np.split(order, starts[1:]), strict=False))
    named: dict[str | int, list[Array]] = defaultdict(list)
    for tag, members in numbered.items():
        named[tag].append(members)
        for name in (names or {}).get(tag, ()):
            named[name].append(members)
    return {key: np.concatenate(pieces) for key, pieces in named.items()}


class Numbering:
    """A map from the labels that a file gives its points or cells to their indices."""

    def __init__(self, labels: Array, what: str) -> None:
        self._what = what
        self._order = np.argsort(labels, kind="stable")
        self._labels = np.asarray(labels, int)[self._order]
        if len(twice := self._labels[1:][np.diff(self._labels) == 0]):
            raise InputError(f"{what} {twice[0]} is defined twice")

    def __call__(self, labels: Array) -> Array:
        """Return the index of each label, or raise an input error for an unknown label."""
        positions = self.find(labels)
        if (positions < 0).any():
            raise InputError(
                f"it refers to {self._what} {labels[positions < 0][0]}, "
                "which the file does not have"
            )
        return positions

    def find(self, labels: Array) -> Array:
        """Return the index of each label, or −1 for an unknown label."""
        if not (count := len(self._labels)):
            return np.full(np.shape(labels), -1)
        if self._labels[-1] - self._labels[0] == count - 1:
            at = labels - self._labels[0]
        else:
            at = np.searchsorted(self._labels, labels)
        at = np.clip(at, 0, count - 1)
        return np.where(self._labels[at] == labels, self._order[at], -1)


def split_groups(blocks: list[Block], groups: Groups) -> None:
    """Distribute groups to the blocks, given members that are numbered through all blocks."""
    starts = np.cumsum([0, *(len(block.cells) for block in blocks)])
    for key, members in groups.items():
        members = np.sort(members)
        cuts = np.searchsorted(members, starts)
        for index in np.flatnonzero(np.diff(cuts)):
            blocks[index].groups[key] = members[cuts[index] : cuts[index + 1]] - starts[index]


def joined(arrays: Iterable[Array]) -> Array:
    """Concatenate integer arrays. The result is empty if there are no arrays."""
    return np.concatenate([np.empty(0, int), *arrays])
