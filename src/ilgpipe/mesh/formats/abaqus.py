"""Abaqus input files. All instances are put in their places, and sets and surfaces give names."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.abaqus_keywords import read_keywords
from ilgpipe.mesh.formats.abaqus_model import Members, Model, Scope
from ilgpipe.mesh.formats.contents import (
    Block,
    Contents,
    Groups,
    Numbering,
    cell_blocks,
    facet_blocks,
    joined,
    split_groups,
)
from ilgpipe.mesh.formats.sides import SIDES, facet_group, numbered_sides, padded_sides
from ilgpipe.mesh.formats.text import Rows


def read(path: Path) -> Contents:
    """Read an Abaqus input file, with the files that it includes."""
    model = Model(read_keywords(path))
    if not any(scope.points for scope in (model.root, *model.instances.values())):
        raise InputError("it has no *Node lines")
    return _Assembly(model).contents()


class _Assembly:
    """The nodes and elements of all instances of a model, in one common numbering."""

    def __init__(self, model: Model) -> None:
        self._model, self._scopes = model, {"": model.root} | model.instances
        self._notes: list[str] = []
        self._blocks: list[Block] = []
        # Each instance maps to its own numbering, and to its offset in the common numbering.
        self._nodes: dict[str, tuple[Numbering, int]] = {}
        self._elements: dict[str, tuple[Numbering, int]] = {}
        points = [np.empty((0, 3))]
        for key, scope in self._scopes.items():
            position, start = Numbering(joined(scope.node_labels), "node"), sum(map(len, points))
            self._nodes[key] = position, start
            self._elements[key] = (
                Numbering(joined(each.labels for each in scope.elements), "element"),
                sum(len(block.cells) for block in self._blocks),
            )
            points += [_placed(each, scope) for each in scope.points]
            self._blocks += [Block(e.kind, start + position(e.nodes)) for e in scope.elements]
        self._points = np.concatenate(points)

    def contents(self) -> Contents:
        regions: Groups = {name: self._cells(each) for name, each in self._named("ELSET").items()}
        if len(self._model.instances) > 1:
            self._notes.append(
                "The mesh's instances share no nodes, and ties between them are not read. "
                "Instances that touch must be merged into one part."
            )
            for key, scope in self._model.instances.items():
                labels = joined(each.labels for each in scope.elements)
                regions.setdefault(scope.name, self._cells([Members(key, labels)]))
        if axisymmetric := sorted(name for name in self._model.element_types if "AX" in name):
            self._notes.append(
                f"The mesh's elements ({', '.join(axisymmetric)}) are axisymmetric, "
                "but the problem is solved in the plane."
            )
        split_groups(self._blocks, regions)
        taken = {key for block in facet_blocks(self._blocks) for key in block.groups}
        surfaces = [
            block
            for name, members in self._named("SURFACE").items()
            if name not in taken
            for block in self._sides(members, name)
        ]
        point_sets = {
            name: _positions(self._nodes, each)
            for name, each in (self._named("NODESURFACE") | self._named("NSET")).items()
        }
        return Contents(self._points, self._blocks + surfaces, point_sets, self._notes)

    def _named(self, keyword: str) -> dict[str, list[Members]]:
        """Return the members of each set of one kind (NSET, ELSET and so on) by name.

        A set of an instance is called SET, unless the model itself has a set of that name. It is
        called INSTANCE.SET in that case, and also whenever there are several instances.
        """
        holders: dict[str, list[str]] = defaultdict(list)
        for instance, scope in self._scopes.items():
            for kind, name in scope.sets:
                if kind == keyword:
                    holders[name].append(instance)
        named: dict[str, list[Members]] = defaultdict(list)
        for name, instances in holders.items():
            plain = self._scopes[instances[0]].spellings[keyword, name]
            for instance in instances:
                scope = self._scopes[instance]
                members = [
                    each._replace(instance=each.instance or instance)
                    for each in scope.sets[keyword, name]
                ]
                if not instance or "" not in instances:
                    named[plain] += members
                if instance and (len(self._model.instances) > 1 or "" in instances):
                    named[f"{scope.name}.{scope.spellings[keyword, name]}"] += members
            meaning = "that of the assembly" if "" in instances else "all of them"
            note = (
                f"The mesh has several sets called '{plain}', and the name stands for {meaning}. "
                f"Write '{self._scopes[instances[-1]].name}.{plain}' for that of one instance."
            )
            if len(instances) > 1 and note not in self._notes:
                self._notes.append(note)
        return named

    def _cells(self, members: list[Members]) -> Array:
        return _positions(self._elements, members)

    def _sides(self, surface: list[Members], name: str) -> Iterator[Block]:
        for face in dict.fromkeys(each.face for each in surface):
            chosen, start = self._cells([each for each in surface if each.face == face]), 0
            for block in self._blocks:
                end = start + len(block.cells)
                members, start = chosen[(start <= chosen) & (chosen < end)] - start, end
                if block in facet_blocks(self._blocks):
                    yield facet_group(block.corners[members], name)
                elif block not in cell_blocks(self._blocks) or not len(members):
                    continue
                elif face in ("", "EDGE"):
                    cell, side = np.nonzero(self._is_outer_side[block][members])
                    yield from numbered_sides(block, members[cell], side, name)
                elif face[:1] in "SE" and face[1:] in map(
                    str, range(1, len(SIDES[block.shape]) + 1)
                ):
                    yield from numbered_sides(
                        block, members, np.full(len(members), int(face[1:]) - 1), name
                    )
                elif face not in ("SPOS", "SNEG"):
                    raise InputError(
                        f"a *SURFACE names the face {face}, which no {block.shape} has"
                    )

    @cached_property
    def _is_outer_side(self) -> dict[Block, Array]:
        """Return for each block a mask, (cells, sides), of the sides without a neighbour."""
        sides = {block: padded_sides(block) for block in cell_blocks(self._blocks)}
        every = np.concatenate([each.reshape(-1, 4) for each in sides.values()])
        _, index, uses = np.unique(every, axis=0, return_inverse=True, return_counts=True)
        shares = np.split(uses[index] == 1, np.cumsum([each.size // 4 for each in sides.values()]))
        return {
            b: share.reshape(sides[b].shape[:2]) for b, share in zip(sides, shares, strict=False)
        }


def _positions(numberings: dict[str, tuple[Numbering, int]], members: list[Members]) -> Array:
    """Return the indices of the members in the common numbering.

    Labels that are not in use are skipped, since a generated range often includes some.
    """
    found = []
    for instance in dict.fromkeys(each.instance for each in members):
        numbering, start = numberings[instance]
        at = numbering.find(joined(each.labels for each in members if each.instance == instance))
        found.append(start + at[at >= 0])
    return joined(found)


def _placed(points: Array, instance: Scope) -> Array:
    """Return an instance's points translated, and then rotated about an axis."""
    rows = Rows(instance.placement.replace(b",", b" "))
    lines = np.split(rows.values, rows.starts[1:]) if len(rows) else []
    if rows.lengths.tolist() not in ([], [2], [3], [7], [2, 7], [3, 7]):
        raise InputError(f"the position of the instance '{instance.name}' is damaged")
    for line in lines:
        if len(line) < 7:
            points = points + np.append(line, 0)[:3]
        elif line[6]:
            points = _rotated(points - line[:3], line[3:6] - line[:3], line[6]) + line[:3]
    return points


def _rotated(points: Array, axis: Array, degrees: float) -> Array:
    from scipy.spatial.transform import Rotation

    if not axis.any():
        raise InputError("an instance is rotated about an axis of zero length")
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True).as_matrix()
    # Quarter turns should be exact.
    return points @ np.where(np.abs(turn - np.rint(turn)) < 1e-15, np.rint(turn), turn).T
