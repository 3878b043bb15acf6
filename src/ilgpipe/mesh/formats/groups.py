"""The named and numbered groups of cells in a mesh file. Each format keeps them differently."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np
from meshio.gmsh._gmsh41 import _read_entities

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError

DIMENSIONS = {"line": 1, "triangle": 2}
# Where formats and common converters keep a cell's numeric tag, in the order that we trust them.
TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read")


def cells_and_groups(raw: meshio.Mesh, kind: str, path: Path) -> tuple[Array, dict[str, Array]]:
    """All cells of one kind, and the members of each group, by its name and by its numeric tag."""
    dimension = DIMENSIONS[kind]
    tags, entities = _tags(raw), _gmsh_entities(raw, path, dimension)
    cells = [np.empty((0, dimension + 1), int)]
    numbered: dict[str, list[Array]] = defaultdict(list)
    named: dict[str, list[Array]] = defaultdict(list)
    for index, block in enumerate(raw.cells):
        if block.type != kind:
            continue
        if np.shape(block.data)[1:] != (dimension + 1,):
            raise InputError(f"cannot be read whole (its {kind} cells are cut short)")
        numbers = sum(map(len, cells)) + np.arange(len(block))
        cells.append(np.asarray(block.data, int))
        if entities:
            for tag in entities.get(raw.cell_data["gmsh:geometrical"][index][0], []):
                numbered[str(tag)].append(numbers)
            continue
        for tag in np.unique(tags[index]) if tags else []:
            numbered[str(int(tag))].append(numbers[np.ravel(tags[index]) == tag])
        for name, members in raw.cell_sets.items():
            if not name.startswith("gmsh:") and index < len(members) and members[index] is not None:
                named[name].append(numbers[np.asarray(members[index], int)])
    for name, tag in _names_of_tags(raw, dimension):
        named[name] += numbered.get(str(tag), [])
    groups = {name: pieces for name, pieces in named.items() if sum(map(len, pieces))}
    groups |= {tag: pieces for tag, pieces in numbered.items() if tag not in groups}
    return np.concatenate(cells), {name: np.concatenate(pieces) for name, pieces in groups.items()}


def _names_of_tags(raw: meshio.Mesh, dimension: int) -> Iterator[tuple[str, int]]:
    for name, value in raw.field_data.items():  # Gmsh
        if np.shape(value) == (2,) and value[1] == dimension:
            yield name, int(value[0])
    for tag, names in getattr(raw, "cell_tags", {}).items():  # MED: a name may span several tags
        yield from ((name, int(tag)) for name in names)


def _gmsh_entities(raw: meshio.Mesh, path: Path, dimension: int) -> dict[int, list[int]]:
    """All physical tags of each curve or surface of a Gmsh 4.1 file. meshio keeps the first."""
    if "gmsh:bounding_entities" not in raw.cell_sets:
        return {}
    with path.open("rb") as file:
        next(line for line in file if line.strip().endswith(b"$MeshFormat"))
        _, binary, size = file.readline().split()[:3]
        next(line for line in file if line.strip() == b"$Entities")
        return dict(_read_entities(file, binary == b"0", int(size))[0][dimension])


def _tags(raw: meshio.Mesh) -> list[Array]:
    for key in TAG_ARRAYS:
        if key in raw.cell_data:
            return list(raw.cell_data[key])
    for key, blocks in raw.cell_data.items():
        whole = all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
        if whole and not key.startswith("gmsh:"):
            return list(blocks)
    return []
