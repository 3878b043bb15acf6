"""Boundaries from sets of points: a set stands for the boundary edges with both ends in it."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.mesh.building import distinct_cells
from ilgpipe.mesh.formats.sides import among, outer_sides


class Boundaries(NamedTuple):
    lines: dict[str, Array]
    refusals: dict[str, str]
    notes: list[str]


def boundaries_from_points(
    point_sets: Mapping[str, Array],
    triangles: Array,
    other_lines: Mapping[str, Array],
    used: Collection[str],
) -> Boundaries:
    found = Boundaries({}, {}, [])
    if not point_sets:
        return found
    outer = outer_sides(distinct_cells(triangles)[0])
    for name, members in point_sets.items():
        lines = outer[np.isin(outer, members).all(axis=1)]
        if stray := len(np.setdiff1d(members, lines)):
            found.refusals[name] = (
                f"{stray} of the nodes in this set lie on no boundary edge between two of them, "
                "and a condition holds on boundary edges only"
            )
        else:
            found.lines[name] = lines
    _give_way(found, other_lines, used)
    return found


def _give_way(found: Boundaries, other_lines: Mapping[str, Array], used: Collection[str]) -> None:
    """The nodes of a strip's top and bottom also span its ends, if those are one edge wide.

    So a set gives up the edges that another condition claims, if it keeps all of its nodes without
    them and the other does not. Any other overlap stays, and is refused with the experiment.
    """
    every = {**other_lines, **found.lines}

    def can_spare(name: str, other: str) -> bool:
        rest = every[name][~among(every[name], every[other])]
        return name in found.lines and bool(np.isin(every[name], rest).all())

    for name, other in permutations([name for name in every if name in used], 2):
        if can_spare(name, other) and not can_spare(other, name):
            shared = among(found.lines[name], every[other])
            if shared.any():
                found.lines[name] = found.lines[name][~shared]
                found.notes.append(
                    f"The node set '{name}' also spans {shared.sum()} edge(s) of '{other}', "
                    f"where the condition of '{other}' holds."
                )
