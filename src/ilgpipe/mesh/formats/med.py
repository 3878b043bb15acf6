"""MED files, as Salome and Gmsh write them. A family is a tag that stands for a set of groups."""

import re
from pathlib import Path

import h5py
import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats import cell_arrays
from ilgpipe.mesh.formats.contents import Block, Contents, Groups, by_tag, facet_blocks, kind_of
from ilgpipe.mesh.formats.text import padded_name

_DIMENSIONS = {"PO1": 0, "SE": 1, "TR": 2, "QU": 2, "TE": 3, "PY": 3, "PE": 3, "HE": 3}


def read(path: Path) -> Contents:
    """Read a MED file that holds one mesh, with its groups of cells and of nodes."""
    with h5py.File(path, "r") as file:
        name = _only(file.get("ENS_MAA", {}), "meshes")
        mesh = file["ENS_MAA"][name]
        coordinates = mesh.attrs["ESP"]
        if mesh.attrs.get("REP", 0) in (1, 2):
            raise InputError("its coordinates are cylindrical or spherical; export Cartesian ones")
        if "NOE" not in mesh:
            mesh = mesh[_only(mesh, "time steps")]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
        types = dict(mesh.get("MAI", {}))
        contents = Contents(
            mesh["NOE/COO"][()].reshape(coordinates, -1).T,
            [_block(code, stored) for code, stored in types.items()],
        )
        arrays = _fields(file, list(types))
        if any("FAM" in stored for stored in types.values()):
            arrays["cell_tags"] = [
                stored["FAM"][()] if "FAM" in stored else np.zeros(len(block.cells), int)
                for stored, block in zip(types.values(), contents.blocks, strict=True)
            ]
            names = _families(families.get("ELEME", {}))
            _check_reversed_members(names)
            for block, tags in zip(contents.blocks, arrays["cell_tags"], strict=True):
                block.groups |= _named(tags, names)
        if "FAM" in mesh["NOE"]:
            groups = _named(mesh["NOE/FAM"][()], _families(families.get("NOEUD", {})))
            contents.point_sets = {str(key): members for key, members in groups.items()}
            taken = {key for b in facet_blocks(contents.blocks) for key in b.groups}
            contents.on_request = contents.point_sets.keys() - taken
    cell_arrays.add_groups(contents, arrays, {})
    return contents


def _only(group: h5py.Group, what: str) -> str:
    if len(group) != 1:
        raise InputError(f"it holds {len(group)} {what}; export exactly one")
    return next(iter(group))


def _block(code: str, stored: h5py.Group) -> Block:
    dimensions = [dimension for start, dimension in _DIMENSIONS.items() if code.startswith(start)]
    if code[1:].isdigit():  # as T10 or H20
        dimensions = [3]
    if not dimensions:
        return Block(code, np.zeros((1, 0), int))
    cells = stored["NOD"][()].reshape(-1, stored["NOD"].attrs["NBR"]).T - 1
    return Block(kind_of(dimensions[0], cells.shape[1]), cells)


def _families(stored: h5py.Group) -> dict[int, list[str]]:
    return {
        int(family.attrs["NUM"]): [padded_name(np.asarray(row)) for row in family["GRO/NOM"][()]]
        for family in stored.values()
        if "GRO" in family
    }


def _check_reversed_members(names: dict[int, list[str]]) -> None:
    """Raise an input error if Gmsh has split off the reversed members of a physical group.

    Gmsh moves them to a group of their own, and the file does not say from which named group.
    """
    for name in (name for family in names.values() for name in family):
        if found := re.fullmatch(r"G_\dD_-(\d+)", name):
            raise InputError(
                f"Gmsh has split off the reversed members of physical group {found[1]} as {name}; "
                "save the mesh as .msh, or define the group without minus signs"
            )


def _named(tags: Array, names: dict[int, list[str]]) -> Groups:
    return {key: members for key, members in by_tag(tags, names).items() if isinstance(key, str)}


def _fields(file: h5py.File, codes: list[str]) -> dict[str, list[Array]]:
    """Return the fields with one value on each cell, where meshio keeps other formats' tags."""
    arrays = {}
    for name, steps in file.get("CHA", {}).items():
        if len(steps) == 1:
            step = next(iter(steps.values()))
            values = [step.get(f"MAI.{code}/MED_NO_PROFILE_INTERNAL") for code in codes]
            if all(each is not None and each["CO"].size == each.attrs["NBR"] for each in values):
                arrays[name] = [each["CO"][()] for each in values]
    return arrays
