"""Boundaries from sets of points: a set stands for the boundary facets whose corners it holds."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells, outer_facets
from ilgpipe.mesh.facets import WORDS, among


class Boundaries(NamedTuple):
    """The facets of each usable node set, the reason why each other set is unusable, and notes."""

    facets: dict[str, Array]
    refusals: dict[str, str]
    notes: list[str]


def boundaries_from_points(
    point_sets: Mapping[str, Array],
    cells: Array,
    other_facets: Mapping[str, Array],
    used: Collection[str],
) -> Boundaries:
    """Turn each node set into the boundary facets whose corners all belong to the set.

    A set is refused if it has a node on none of these facets. `other_facets` holds the mesh's other
    named facets, and `used` holds the names that the experiment uses.
    """
    found = Boundaries({}, {}, [])
    if not point_sets:
        return found
    outer, word = outer_facets(distinct_cells(cells)[0]), WORDS[cells.shape[1] - 1].facet
    for name, members in point_sets.items():
        facets = outer[np.isin(outer, members).all(axis=1)]
        if stray := len(np.setdiff1d(members, facets)):
            found.refusals[name] = (
                f"{stray} of the nodes in this set lie on no boundary {word} between them, "
                f"and a condition holds on boundary {word}s only"
            )
        else:
            found.facets[name] = facets
    _resolve_overlaps(found, other_facets, used, word)
    return found


def _resolve_overlaps(
    found: Boundaries, other_facets: Mapping[str, Array], used: Collection[str], word: str
) -> None:
    """Remove from a node set the facets that it spans only by accident.

    The nodes of a strip's top and bottom also span the strip's ends, if the ends are one edge wide.
    So a set gives up the facets that another condition claims, if the set keeps all of its nodes
    without those facets and the other does not. Any other overlap stays, and is refused when the
    experiment is checked.
    """
    every = {**other_facets, **found.facets}

    def can_spare(name: str, other: str) -> bool:
        rest = every[name][~among(every[name], every[other])]
        return name in found.facets and bool(np.isin(every[name], rest).all())

    for name, other in permutations([name for name in every if name in used], 2):
        if can_spare(name, other) and not can_spare(other, name):
            shared = among(found.facets[name], every[other])
            if shared.any():
                found.facets[name] = found.facets[name][~shared]
                found.notes.append(
                    f"The node set '{name}' also spans {shared.sum()} {word}(s) of '{other}', "
                    f"where the condition of '{other}' holds."
                )
