"""Boundaries from sets of points: a set stands for the boundary facets whose corners it holds."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells, outer_facets
from ilgpipe.mesh.facets import WORDS, among


class Boundaries(NamedTuple):
    facets: dict[str, Array]
    refusals: dict[str, str]
    notes: list[str]


def boundaries_from_points(
    point_sets: Mapping[str, Array],
    cells: Array,
    other_facets: Mapping[str, Array],
    used: Collection[str],
) -> Boundaries:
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
    _give_way(found, other_facets, used, word)
    return found


def _give_way(
    found: Boundaries, other_facets: Mapping[str, Array], used: Collection[str], word: str
) -> None:
    """The nodes of a strip's top and bottom also span its ends, if those are one edge wide.

    So a set gives up the facets that another condition claims, if it keeps all of its nodes without
    them and the other does not. Any other overlap stays, and is refused with the experiment.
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
