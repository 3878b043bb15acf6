"""I-DEAS universal files, as Salome and Gmsh write them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import (
    Block,
    Contents,
    Groups,
    Numbering,
    joined,
    kind_of,
    split_groups,
)
from ilgpipe.mesh.formats.text import CUT_SHORT, decoded, numbers, read_text, runs, whole

_NODES, _ELEMENTS, _GROUPS = "2411", "2412", ("2435", "2452", "2467", "2477")
_OLD_MESH, _OLD_GROUPS = {"15", "71", "780", "781"}, {"752", "2417", "2429", "2430", "2432"}
_NODE_MEMBER, _ELEMENT_MEMBER = 7, 8
# Cells of second order have their corners at these positions in their lists of nodes.
_CORNERS = {
    "line3": [0, 2],
    "triangle6": [0, 2, 4],
    **{kind: [0, 2, 4, 6] for kind in ("quad8", "quad9")},
    "tetra10": [0, 2, 4, 9],
    "wedge15": [0, 2, 4, 9, 11, 13],
    "hexahedron20": [0, 2, 4, 6, 12, 14, 16, 18],
}
# Element types up to this one are beams, which have three more numbers before their nodes.
_LAST_BEAM = 32


def read(path: Path) -> Contents:
    """Read a universal file, with its groups of elements and of nodes."""
    datasets = _datasets(read_text(path))
    if old := sorted(datasets.keys() & _OLD_MESH):
        raise InputError(f"it uses the obsolete dataset {old[0]}; export it again, or as MED")
    if not {_NODES, _ELEMENTS} <= datasets.keys():
        raise InputError(f"it lacks the dataset {_NODES} (nodes) or {_ELEMENTS} (elements)")
    values = numbers(b"\n".join(datasets[_NODES]))
    if len(values) % 7:
        raise InputError(CUT_SHORT)
    nodes = values.reshape(-1, 7)
    if len(np.unique(nodes[:, 1])) > 1:
        raise InputError("its nodes use several coordinate systems; export them in the global one")
    node = Numbering(whole(nodes[:, 0]), "node")
    contents = Contents(nodes[:, 4:], [])

    tables = list(runs(numbers(b"\n".join(datasets[_ELEMENTS]), int), [1, 5], _record_length))
    for table in tables:
        descriptor, count = table[0, [1, 5]]
        kind, labels = _kind(descriptor, count), table[:, -count:]
        corners = _CORNERS.get(kind, [])
        order = [*corners, *(k for k in range(count) if k not in corners)]
        contents.blocks.append(Block(kind, node(labels[:, order])))
    element = Numbering(joined(table[:, 0] for table in tables), "element")

    members = defaultdict(list)
    for body in (body for number in _GROUPS for body in datasets.get(number, ())):
        for name, table in _groups(body):
            members[name].append(table)
    groups: Groups = {}
    for name, pieces in members.items():
        what, labels = np.concatenate(pieces).T
        groups[name] = element(labels[what == _ELEMENT_MEMBER])
        contents.point_sets[name] = node(labels[what == _NODE_MEMBER])
    split_groups(contents.blocks, groups)
    for number in sorted(datasets.keys() & _OLD_GROUPS):
        contents.notes.append(f"The mesh's groups in the obsolete dataset {number} are not read.")
    return contents


def _datasets(text: bytes) -> dict[str, list[bytes]]:
    """Return the bodies of the datasets by number.

    Each dataset lies between two lines that hold −1, and starts with its number.
    """
    pieces = re.split(rb"\n {0,5}-1[ \t]*(?=\n)", b"\n" + text)
    if len(pieces) % 2 == 0 or any(map(bytes.strip, pieces[2::2])):
        raise InputError("a dataset has no end; is it cut short?")
    datasets = defaultdict(list)
    for piece in pieces[1::2]:
        number, _, body = piece.lstrip().partition(b"\n")
        datasets[decoded(number).strip()].append(body)
    return datasets


def _record_length(record: Array) -> int:
    return 6 + 3 * int(record[1] <= _LAST_BEAM) + int(record[5])


def _kind(descriptor: int, nodes: int) -> str:
    if nodes == 1:
        return "vertex"
    if descriptor > 118:
        return f"element type {descriptor}"
    return kind_of(1 if descriptor <= _LAST_BEAM else 2 if descriptor < 100 else 3, nodes)


def _groups(body: bytes) -> Iterator[tuple[str, Array]]:
    """Yield each group's name, and its members as rows (type, label). A line holds two members."""
    lines, at = body.rstrip().splitlines(), 0
    while at < len(lines):
        count = int(numbers(lines[at], int)[7])
        end = at + 2 + (count + 1) // 2
        values = numbers(b" ".join(lines[at + 2 : end]), int)
        if len(values) != 4 * count:
            raise InputError(CUT_SHORT)
        yield decoded(lines[at + 1]).strip(), values.reshape(-1, 4)[:, :2]
        at = end
