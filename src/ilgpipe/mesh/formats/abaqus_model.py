"""The nodes, elements, sets and surfaces of an Abaqus model, still under their own labels."""

import copy
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.abaqus_keywords import Keyword
from ilgpipe.mesh.formats.contents import kind_of, node_count
from ilgpipe.mesh.formats.text import Rows, numbers, whole

# Each pattern matches element types whose name gives the number of nodes, and maps to a dimension.
_FAMILIES = {
    r"(?:T[23]D|DCC?1D|AC1D|RB?[23]D(?=2)|RAX)(\d)[A-Z]*": 1,
    r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC)(?:2D|AX)|EMC2D|WARP2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)\w*": 2,
    r"(?:D?C3D|DCC3D|AC3D|EMC3D|Q3D)(\d+)[A-Z]*": 3,
}
_OTHER_TYPES = {
    r"(B|PIPE)[23][13]H?|D?SAX1": "line",
    r"(B|PIPE)[23]2[HR]?|D?SAX2": "line3",
    r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1": "vertex",
}
# A generated range with more labels than this is not built, to save memory.
_LONGEST_RANGE = 10**7
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_WRITE_OUT = (
    "import the file into Abaqus/CAE and write it again, which lists all nodes and elements"
)


class Members(NamedTuple):
    """Labels of nodes or elements in one instance. The model itself is the instance ''."""

    instance: str
    labels: Array
    face: str = ""


class Elements(NamedTuple):
    """Elements of one kind, with their own labels and the labels of their nodes."""

    kind: str
    labels: Array
    nodes: Array


@dataclass
class Scope:
    """A part, an instance or the model itself. Each has its own labels and names."""

    name: str = ""
    node_labels: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    sets: dict[tuple[str, str], list[Members]] = field(default_factory=dict)
    """The key of a set is its keyword and its name in capitals, since Abaqus ignores case."""
    spellings: dict[tuple[str, str], str] = field(default_factory=dict)
    placement: bytes = b""

    def add(self, keyword: str, name: str, members: Iterable[Members]) -> None:
        """Add members to a set, and remember the first spelling of the set's name."""
        key = keyword, name.upper()
        self.sets[key] = [*self.sets.get(key, ()), *members]
        self.spellings.setdefault(key, name)


class Model:
    """The scopes that a file's keywords define: the `root` and the `instances`.

    In a file without instances, each part counts as an instance.
    """

    def __init__(self, keywords: Iterable[Keyword]) -> None:
        self.root = self._scope = Scope()
        self._parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self.element_types: set[str] = set()
        self._assembled = False
        for keyword in keywords:
            self._take(keyword)
        if self._scope is not self.root or self._assembled:
            raise InputError("a *Part, *Instance or *Assembly has no end; is it cut short?")
        self.instances = self.instances or self._parts

    def _take(self, keyword: Keyword) -> None:
        match keyword.name:
            case "PART":
                self._open(self._parts, keyword.option("NAME"), Scope())
            case "INSTANCE":
                part = _look_up(self._parts, keyword.option("PART"), "part")
                self._open(self.instances, keyword.option("NAME"), copy.deepcopy(part))
                self._scope.placement = keyword.data
            case "ENDPART" | "ENDINSTANCE":
                self._scope = self.root
            case "ASSEMBLY" | "ENDASSEMBLY":
                self._assembled = keyword.name == "ASSEMBLY"
            case "NODE":
                self._nodes(keyword)
            case "ELEMENT":
                self._elements(keyword)
            case "NSET" | "ELSET":
                self._scope.add(keyword.name, keyword.option(keyword.name), self._set(keyword))
            case "SURFACE":
                self._surface(keyword)
            case name if name in _GENERATORS or (name == "SYSTEM" and keyword.data.strip()):
                raise InputError(f"*{name} is not supported; {_WRITE_OUT}")

    def _open(self, scopes: dict[str, Scope], name: str, scope: Scope) -> None:
        if name.upper() in scopes:
            raise InputError(f"'{name}' is defined twice")
        scope.name = name
        self._scope = scopes[name.upper()] = scope

    def _nodes(self, keyword: Keyword) -> None:
        if (system := keyword.options.get("SYSTEM", "R").upper()) != "R":
            raise InputError(f"*NODE with SYSTEM={system} is not supported; {_WRITE_OUT}")
        rows = _rows(keyword.data, float)
        if (rows.lengths < 3).any() and rows.lengths[-1] < rows.lengths[0]:
            raise InputError("a node lacks a coordinate; is it cut short?")
        points = np.zeros((len(rows), 3))
        for axis in range(3):
            given = np.flatnonzero(rows.lengths > 1 + axis)
            points[given, axis] = rows.table(1, given, skip=1 + axis)[:, 0]
        labels = whole(rows.table(1)[:, 0])
        self._scope.node_labels.append(labels)
        self._scope.points.append(points)
        if name := keyword.options.get("NSET"):
            self._scope.add("NSET", name, [Members("", labels)])

    def _elements(self, keyword: Keyword) -> None:
        self.element_types.add(element_type := keyword.option("TYPE").upper())
        kind = _kind(element_type)
        rows, width = _rows(keyword.data, int), 1 + node_count(kind)
        if (rows.lengths != width).any():  # a comma at the end of a line continues it
            rows = _rows(re.sub(rb",[ \t]*\n", b",", keyword.data), int)
        if (rows.lengths % width).any():
            raise InputError(f"an element of type {element_type} does not have {width - 1} nodes")
        table = rows.values.reshape(-1, width)
        self._scope.elements.append(Elements(kind, table[:, 0], table[:, 1:]))
        if name := keyword.options.get("ELSET"):
            self._scope.add("ELSET", name, [Members("", table[:, 0])])

    def _set(self, keyword: Keyword) -> Iterator[Members]:
        instance = keyword.options.get("INSTANCE", "").upper()
        if instance:
            _look_up(self.instances, keyword.option("INSTANCE"), "instance")
        if keyword.name == "NSET" and "ELSET" in keyword.options:
            for members in self._members("ELSET", keyword.option("ELSET"), instance):
                for each in self.instances.get(members.instance, self._scope).elements:
                    nodes = each.nodes[np.isin(each.labels, members.labels)]
                    yield Members(members.instance, nodes.ravel())
        elif "GENERATE" in keyword.options:
            for line in keyword.lines():
                yield Members(instance, self._range(keyword.name, line, instance))
        elif not re.search(rb"[^\d\s,]", keyword.data):
            yield Members(instance, numbers(keyword.data.replace(b",", b" "), int))
        else:
            for line in keyword.lines():
                for word in line:
                    yield from self._members(keyword.name, word, instance)

    def _range(self, kind: str, line: list[str], instance: str) -> Array:
        first, last, step = (*numbers(" ".join(line).encode(), int), 1, 1)[:3]
        if len(line) not in (2, 3) or step < 1 or last < first:
            raise InputError(f"GENERATE needs first, last and step, not '{', '.join(line)}'")
        if last - first < _LONGEST_RANGE * step:
            return np.arange(first, last + 1, step)
        # A range may reach far beyond the labels that there are.
        scope = self.instances.get(instance, self._scope)
        lists = scope.node_labels if kind == "NSET" else [each.labels for each in scope.elements]
        labels = np.concatenate(lists)
        return labels[(first <= labels) & (labels <= last) & ((labels - first) % step == 0)]

    def _surface(self, keyword: Keyword) -> None:
        name, by = keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        if by not in ("NODE", "ELEMENT") or keyword.options.keys() & {"COMBINE", "CROP"}:
            return
        for word, *rest in keyword.lines():
            if by == "NODE":
                self._scope.add("NODESURFACE", name, self._members("NSET", word))
            else:
                face = "".join(rest[:1]).upper()
                found = self._members("ELSET", word)
                self._scope.add("SURFACE", name, [each._replace(face=face) for each in found])

    def _members(self, kind: str, word: str, instance: str = "") -> list[Members]:
        """Return the members that a label or a set's name stands for.

        Either may follow "INSTANCE.".
        """
        if word.isdecimal():
            return [Members(instance, np.array([int(word)]))]
        scope = self.instances.get(instance, self._scope)
        if (found := scope.sets.get((kind, word.upper()))) is not None:
            return [each._replace(instance=each.instance or instance) for each in found]
        prefix, _, rest = word.partition(".")
        if rest and prefix.upper() in self.instances:
            return self._members(kind, rest, prefix.upper())
        raise InputError(f"it uses the {kind} '{word}' before it defines it")


def _look_up(scopes: dict[str, Scope], name: str, what: str) -> Scope:
    if name.upper() not in scopes:
        raise InputError(f"it uses the {what} '{name}' before it defines it")
    return scopes[name.upper()]


def _rows(data: bytes, dtype: type) -> Rows:
    """Parse comma-separated data lines. An empty field between two others is zero."""
    return Rows(re.sub(rb",[ \t]*(?=,[ \t,]*[^\s,])", b",0", data).replace(b",", b" "), dtype)


def _kind(element_type: str) -> str:
    for pattern, dimension in _FAMILIES.items():
        if found := re.fullmatch(pattern, element_type):
            return kind_of(dimension, int(found[1]))
    for pattern, kind in _OTHER_TYPES.items():
        if re.fullmatch(pattern, element_type):
            return kind
    raise InputError(
        f"the element type {element_type} is not supported; "
        "use triangles such as DC2D3 or CPS3, or tetrahedra such as DC3D4"
    )
