"""Gmsh's MSH files of versions 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.facets import WORDS
from ilgpipe.mesh.formats import cell_arrays, scikit_fem
from ilgpipe.mesh.formats.cell_arrays import TagNames
from ilgpipe.mesh.formats.contents import (
    Block,
    Contents,
    Numbering,
    dimension_of,
    dimension_of_mesh,
    joined,
    node_count,
)
from ilgpipe.mesh.formats.gmsh_sections import BinaryStream, Sections, TextStream
from ilgpipe.mesh.formats.recognition import WITH_GMSH
from ilgpipe.mesh.formats.text import (
    CUT_SHORT,
    counted_rows,
    decoded,
    read_bytes,
    runs,
    whole,
    without_numpy_types,
)


class Elements(NamedTuple):
    """Elements of one kind. `tags` has a row for each element, which only version 2 fills."""

    kind: str
    labels: Array
    nodes: Array
    tags: Array
    entity: tuple[int, int] = (-1, -1)


class Entity(NamedTuple):
    """The physical groups and partitions of one point, curve, surface or volume."""

    physical_tags: list[int]
    partitions: list[int]


def read(path: Path) -> Contents:
    """Read a Gmsh file, with its physical groups as groups."""
    sections = Sections(read_bytes(path))
    if int(sections.version) == 2:
        (labels, points), elements = _nodes_2(sections), list(_elements_2(sections))
    elif sections.version in (4.0, 4.1):
        (labels, points), elements = _nodes_4(sections), list(_elements_4(sections))
    else:
        raise InputError(f"version {sections.version:g} is not supported; {WITH_GMSH}")
    position = Numbering(labels, "node")
    contents = Contents(points, [Block(each.kind, position(each.nodes)) for each in elements])
    names, arrays = _physical_names(sections), _element_data(sections, elements)

    if sections.all("Entities") or sections.all("PartitionedEntities"):
        entities = _entities(sections)
        _add_entity_groups(contents.blocks, elements, entities, names)
        contents.notes += _notes_on_missing_cells(
            elements, entities, dimension_of_mesh(contents.blocks)
        )
        arrays = {key: arrays[key] for key in arrays if key.startswith(scikit_fem.PREFIX)}
    elif any(each.tags.size for each in elements):
        arrays["gmsh:physical"] = [
            each.tags[:, 0] if each.tags.size else np.zeros(len(each.labels), int)
            for each in elements
        ]
        contents.notes += _notes_on_version_2(elements, names)
    cell_arrays.add_groups(contents, arrays, names)
    return contents


def _kind(code: int) -> str:
    if code not in gmsh_to_meshio_type:
        raise InputError(f"it holds elements of the unknown type {code}; mesh with -order 1 or 2")
    return gmsh_to_meshio_type[code]


def _physical_names(sections: Sections) -> TagNames:
    names: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for body in sections.all("PhysicalNames"):
        count, *lines = filter(None, map(bytes.strip, body.splitlines()))
        rows = [re.fullmatch(rb'(\d)\s+(-?\d+)\s+(?:"(.*)"|([^"\s]+))', line) for line in lines]
        if not all(rows) or count != b"%d" % len(rows):
            raise InputError("its $PhysicalNames section is damaged")
        for row in filter(None, rows):
            names[int(row[1])][int(row[2])].append(decoded(row[4] or row[3]))
    return names


def _nodes_2(sections: Sections) -> tuple[Array, Array]:
    parametric = bool(sections.all("ParametricNodes"))
    body = sections.one("ParametricNodes" if parametric else "Nodes")
    if not sections.binary:
        table = counted_rows(body).table(4)
        return whole(table[:, 0]), table[:, 1:]
    count, _, body = body.partition(b"\n")
    stream = sections.stream(body)
    assert isinstance(stream, BinaryStream)
    labels, points = stream.parametric_nodes() if parametric else stream.labelled(int(count), 3)
    stream.close()
    if len(labels) != int(count):
        raise InputError(CUT_SHORT)
    return labels, points


def _elements_2(sections: Sections) -> Iterator[Elements]:
    if sections.binary:
        yield from _binary_elements_2(sections)
        return
    rows = counted_rows(sections.one("Elements"), int)
    labels, codes, tag_counts = rows.table(3).T
    for code in np.unique(codes):
        kind = _kind(code)
        for tags in np.unique(tag_counts[codes == code]):
            chosen = np.flatnonzero((codes == code) & (tag_counts == tags))
            if tags < 0 or (rows.lengths[chosen] != 3 + tags + node_count(kind)).any():
                raise InputError(f"an element of the kind '{kind}' has a wrong number of nodes")
            table = rows.table(tags + node_count(kind), chosen, skip=3)
            yield Elements(kind, labels[chosen], table[:, tags:], table[:, :tags])


def _binary_elements_2(sections: Sections) -> Iterator[Elements]:
    def length(header: Array) -> int:
        return 3 + int(header[1]) * (1 + int(header[2]) + node_count(_kind(header[0])))

    announced, _, body = sections.one("Elements").partition(b"\n")
    stream, missing = sections.stream(body), int(announced)
    assert isinstance(stream, BinaryStream)
    for run in runs(stream.all_ints(), [0, 1, 2], length):
        code, count, tags = run[0, :3]
        table = run[:, 3:].reshape(len(run) * count, 1 + tags + node_count(_kind(code)))
        missing -= len(table)
        yield Elements(_kind(code), table[:, 0], table[:, 1 + tags :], table[:, 1 : 1 + tags])
    if missing:
        raise InputError(CUT_SHORT)


def _notes_on_version_2(elements: list[Elements], names: TagNames) -> Iterator[str]:
    listed = [name for tags in names.values() for each in tags.values() for name in each]
    if listed and not any(each.tags[:, :1].any() for each in elements):
        yield (
            f"The mesh file lists the names {', '.join(listed)}, but no cell carries them: "
            "Mesh.SaveAll=1 erases the groups in version 2.2. "
            "Save it as version 4.1, or with Mesh.SaveAll=0."
        )
    partitions = np.unique(joined(each.tags[:, 3] for each in elements if each.tags.shape[1] > 3))
    if len(partitions) == 1 and partitions[0] > 0:
        yield (
            f"The mesh file holds only partition {partitions[0]} of a partitioned mesh. "
            "If there are more, save it with Mesh.PartitionSplitMeshFiles=0."
        )


def _blocks_4(
    sections: Sections, name: str
) -> Iterator[tuple[TextStream | BinaryStream, tuple[int, int], int, int]]:
    """Yield the stream at the data, the entity, the type and the size of each block of a section.

    The section is $Nodes or $Elements. The caller must read each block's data before the next.
    """
    stream, old = sections.stream(sections.one(name)), sections.version == 4.0
    blocks, missing = stream.sizes(2 if old else 4)[:2]
    for _ in range(blocks):
        first, second, code = stream.ints(3).tolist()
        count = int(stream.sizes(1)[0])
        missing -= count
        yield stream, (second, first) if old else (first, second), code, count
    stream.close()
    if missing:
        raise InputError(f"its ${name} section does not hold as many as it announces")


def _nodes_4(sections: Sections) -> tuple[Array, Array]:
    labels, points = [], [np.empty((0, 3))]
    for stream, (dimension, _), parametric, count in _blocks_4(sections, "Nodes"):
        width = 3 + (dimension if parametric else 0)
        if sections.version == 4.0:
            block, table = stream.labelled(count, width)
        else:
            block, table = stream.sizes(count), stream.floats(count * width).reshape(count, width)
        labels.append(block)
        points.append(table[:, :3])
    return joined(labels), np.concatenate(points)


def _elements_4(sections: Sections) -> Iterator[Elements]:
    for stream, entity, code, count in _blocks_4(sections, "Elements"):
        width = 1 + node_count(_kind(code))
        take = stream.ints if sections.version == 4.0 else stream.sizes
        table = take(count * width).reshape(count, width)
        yield Elements(_kind(code), table[:, 0], table[:, 1:], table[:, :0], entity)


def _entities(sections: Sections) -> dict[tuple[int, int], Entity]:
    entities = {}
    for name in filter(sections.all, ("Entities", "PartitionedEntities")):
        stream, partitioned = sections.stream(sections.one(name)), name != "Entities"
        if partitioned:
            stream.ints(2 * stream.sizes(2)[1])  # skips the ghost entities
        for dimension, count in enumerate(stream.sizes(4)):
            for _ in range(count):
                tag = int(stream.ints(1)[0])
                parent_dimension = stream.ints(2)[0] if partitioned else dimension
                partitions = _counted(stream) if partitioned else []
                stream.floats(6 if dimension or sections.version == 4.0 else 3)
                physical_tags = _counted(stream)
                if dimension:
                    _counted(stream)  # skips the entity's boundary
                # A cut between partitions may carry the tags of the surface that it runs through.
                own = parent_dimension == dimension
                entities[dimension, tag] = Entity(physical_tags if own else [], partitions)
        stream.close()
    return entities


def _counted(stream: TextStream | BinaryStream) -> list[int]:
    """Take a count from the stream, and return that many integers."""
    return stream.ints(stream.sizes(1)[0]).tolist()


def _add_entity_groups(
    blocks: list[Block],
    elements: list[Elements],
    entities: dict[tuple[int, int], Entity],
    names: TagNames,
) -> None:
    _check_partitions(elements, entities)
    for block, each in zip(blocks, elements, strict=True):
        if each.entity not in entities:
            raise InputError(f"it has elements of entity {each.entity[1]}, which it does not list")
        named, members = names.get(dimension_of(block.kind), {}), np.arange(len(block.cells))
        for tag in entities[each.entity].physical_tags:
            # A minus sign only says that the entity is reversed in this group.
            tag = tag if tag in named else abs(tag)
            block.groups |= dict.fromkeys([tag, *named.get(tag, ())], members)


def _check_partitions(elements: list[Elements], entities: dict[tuple[int, int], Entity]) -> None:
    saved = {each.entity for each in elements}
    top = max(saved, default=(0, 0))[0]
    pieces = {key: each for key, each in entities.items() if key[0] == top and each.partitions}
    grouped = any(each.physical_tags for each in entities.values())
    if any(key not in saved for key, each in pieces.items() if each.physical_tags or not grouped):
        raise InputError(
            "it holds only one piece of a partitioned mesh; "
            "save it with Mesh.PartitionSplitMeshFiles=0"
        )


def _notes_on_missing_cells(
    elements: list[Elements], entities: dict[tuple[int, int], Entity], dimension: int
) -> Iterator[str]:
    """Yield a note if surfaces or volumes of the geometry have no cells.

    Missing cells are not an error, since a hole is often made this way.
    """
    if any(each.partitions for each in entities.values()):
        return
    saved = {each.entity for each in elements}
    if dimension == 2 and any(key[0] == 3 for key in entities):
        yield (
            "The geometry has a volume, but the mesh has only a surface, which is solved as a "
            "plane problem. For the solid, give the volume a physical group and use gmsh -3."
        )
    elif empty := [str(key[1]) for key in entities if key[0] == dimension and key not in saved]:
        listed = ", ".join(empty[:10]) + (" and more" if len(empty) > 10 else "")
        yield (
            f"The mesh has no cells on {WORDS[dimension].body} {listed} of its geometry. "
            "Unless that is a hole, give it a physical group."
        )


def _element_data(sections: Sections, elements: list[Elements]) -> dict[str, list[Array]]:
    """Return the $ElementData views in which converters and scikit-fem keep groups."""
    arrays = {}
    for body in sections.all("ElementData"):
        _, body = body.split(b"\n", 1)
        name = decoded(body.split(b"\n", 1)[0]).strip().strip('"')
        if name not in cell_arrays.TAG_ARRAYS and not name.startswith(scikit_fem.PREFIX):
            continue
        body = re.split(rb'\A(?:\s*".*\n)+', body)[-1]
        for _ in ("real tags", "integer tags"):
            count, body = body.split(b"\n", 1)
            *tags, body = body.split(b"\n", int(count))
        body = body if sections.binary else without_numpy_types(body)
        labels, values = sections.stream(body).labelled(int(tags[2]), int(tags[1]))
        if any(0 in each.labels for each in elements) and 0 not in labels:
            labels = labels - 1  # meshio's version 4.0 counts elements from 0 and their data from 1
        position = Numbering(labels, f"the value of '{name}' on element")
        arrays[name] = [values[position(each.labels), 0] for each in elements]
    return arrays
