"""Groups from the data arrays of a file whose format has no groups of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats import scikit_fem
from ilgpipe.mesh.formats.contents import Block, Contents, by_tag, dimension_of, is_whole, joined

CellArrays = Mapping[str, Sequence[Array]]
"""Each array's name maps to its values on each block."""

TagNames = Mapping[int, Mapping[int, Sequence[str]]]
"""The entry [dimension][tag] lists the names of that tag."""

# Formats and common converters keep a cell's numeric tag in these arrays. The first one found wins.
TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read")
# An array with more distinct values than this is taken for a numbering of the cells, not for tags.
MOST_TAGS = 10_000


def add_groups(contents: Contents, arrays: CellArrays, names: TagNames) -> None:
    """Add the groups from the array of tags and from scikit-fem's arrays to `contents`."""
    blocks = list(contents.blocks)
    if key := tag_array(arrays, contents.notes):
        tags = [np.ravel(values) for values in arrays[key]]
        if any(
            len(t) != len(b.cells) or not is_whole(t) for t, b in zip(tags, blocks, strict=True)
        ):
            raise InputError(f"its array '{key}' does not give each cell one whole number")
        if key in ("gmsh:physical", "CellEntityIds", "name_to_read"):
            tags = _without_reversal_signs(blocks, tags, names, contents.notes)
        for block, values in zip(blocks, tags, strict=True):
            block.groups |= by_tag(values, names.get(dimension_of(block.kind)))
    contents.blocks += scikit_fem.decode_arrays(blocks, arrays)


def tag_array(arrays: CellArrays, notes: list[str]) -> str | None:
    """Return the name of the array that holds the cells' tags, or None if there is none.

    An array in `TAG_ARRAYS` is preferred. Otherwise the first array of integers that can be tags is
    taken, with a note if there are several.
    """
    if known := [key for key in TAG_ARRAYS if key in arrays]:
        return known[0]
    candidates = [
        key
        for key, blocks in arrays.items()
        if not key.startswith(("gmsh:", scikit_fem.PREFIX))
        and all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
        and len(np.unique(joined(map(np.ravel, blocks)))) <= MOST_TAGS
    ]
    if len(candidates) > 1:
        notes.append(
            f"The mesh's tags come from its cell array '{candidates[0]}', "
            f"not from {', '.join(map(repr, candidates[1:]))}."
        )
    return candidates[0] if candidates else None


def _without_reversal_signs(
    blocks: list[Block], tags: list[Array], names: TagNames, notes: list[str]
) -> list[Array]:
    """Return the tags with −t replaced by t, where t is in use and −t has no name of its own.

    Converters pass on the minus sign with which Gmsh marks a reversed member of a group.
    """
    tags = list(tags)
    for kind in dict.fromkeys(block.kind for block in blocks):
        indices = [index for index, block in enumerate(blocks) if block.kind == kind]
        named = set(names.get(dimension_of(kind), ()))
        present = set(np.unique(joined(tags[index] for index in indices)).tolist())
        turned = sorted(int(t) for t in present - named if t < 0 and -t in present | named)
        notes += [
            f"The mesh's tag {tag} counts as {-tag}: Gmsh gives reversed members a minus sign."
            for tag in turned
        ]
        for index in indices if turned else []:
            tags[index] = np.where(np.isin(tags[index], turned), -tags[index], tags[index])
    return tags
