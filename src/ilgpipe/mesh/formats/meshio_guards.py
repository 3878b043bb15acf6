"""Checks for the data that meshio's readers would silently drop or mix up, format by format."""

import io
import re

import meshio
import numpy as np

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Contents, facet_blocks
from ilgpipe.mesh.formats.text import Rows, decoded

_MERGE = "apply Merge Blocks and Clean to Grid in ParaView, and save it as .vtu"
# A file is refused, with the given cause, if it matches one of its format's patterns.
_REFUSED = {
    "vtu": {
        rb"(?s)<Piece\b.*<Piece\b": f"it has several pieces; {_MERGE}",
        rb'<VTKFile[^>]*\stype="(?!UnstructuredGrid)': f"it is no unstructured grid; {_MERGE}",
    },
    "vtk": {rb"\nDATASET\s+POLYDATA": f"it holds polygonal data; {_MERGE}"},
    "tecplot": {rb"(?is)(\A|\n)\s*ZONE\b.*\n[ \t]*ZONE\b": f"it has several zones; {_MERGE}"},
    "su2": {rb"NZONE\s*=\s*(?!1\s)\d": "it has several zones; keep one in each file"},
    "mdpa": {rb"(?s)Begin Nodes.*Begin Nodes": "it has several blocks of nodes; join them"},
    "permas": {rb"(?is)\$COOR.*\$COOR": "it has several blocks of nodes; join them"},
    "stl": {rb"(?s)\A\s*solid(?!.*(endsolid|\0))": "it has no 'endsolid'; is it cut short?"},
    "ply": {
        rb"(?s)\Aply\s+format binary.{0,4000}?element face \d+\s+(property[^\n]*\n){2}": (
            "its faces have properties in binary form; save it as text"
        )
    },
    "ansys": {
        rb"(?s)\A(?!.*\(\s*(20|30)?12\s*\([^()]* [1-6]\s*\)\s*\([^)]).*\(\s*(20|30)?13\s*\(": (
            "Fluent gives its cells only by their faces, which is not supported; "
            "export the mesh in the Abaqus or Nastran format"
        )
    },
    "nastran": {
        rb"(?i)\n[ \t]*INCLUDE\b": "it includes other files; join them into one",
        rb"(?is)BEGIN BULK.*\nBEGIN\b": "it has several sections of bulk data; keep one",
    },
}
# The numbers that a format's pattern captures add up to the number of cells in the file.
_ANNOUNCED = {
    "vtk": rb"\nCELL_TYPES\s+(\d+)",
    "ply": rb"\nelement face (\d+)",
    "su2": rb"(?m)^\s*(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)",
}
_NASTRAN_CELLS = re.compile(
    rb"(?im)^[ \t]*(C(?:TRIA|TRAX|QUAD|PLST|TETRA|PENTA|HEXA|PYRA|BAR|BEAM|ROD|SHEAR)\w*\*?)"
)
_WKT_POINT = rb"\s*(?:[-+]?(?:\d++\.?\d*+|\.\d++)\s*+){3,4}+"
_WKT = re.compile(
    rb"\s*TIN\s*\((?:\s*\(\s*\(%s(?:,%s){3}\)\s*\)\s*+,?)*+\s*\)\s*" % (2 * (_WKT_POINT,))
)


def check_before(module: str, content: bytes) -> None:
    """Raise an input error if meshio's reader `module` would misread a file with this content."""
    for pattern, cause in _REFUSED.get(module, {}).items():
        if re.search(pattern, content):
            raise InputError(cause)
    if module == "nastran":
        _check_nastran_cards(content)
    elif module == "mdpa":
        _check_kratos_labels(content)
    elif module == "h5m":
        _check_moab_labels(content)
    # meshio's own pattern takes exponential time to fail.
    elif module == "wkt" and not _WKT.fullmatch(content):
        raise InputError("it is not one TIN of points with three coordinates, without exponents")


def complete(module: str, content: bytes, raw: meshio.Mesh, contents: Contents) -> None:
    """Check meshio's result against the file's content, and restore the names of SU2's markers."""
    if module in _ANNOUNCED and (counts := re.findall(_ANNOUNCED[module], content)):
        announced, found = sum(map(int, counts)), sum(map(len, raw.cells))
        if announced != found:
            raise InputError(f"it announces {announced} cells and has {found}; is it cut short?")
    if module == "su2":
        _name_su2_markers(content, contents)
    elif module == "nastran" and re.search(rb"(?i)\nCORD", content):
        _check_nastran_system(content, raw)


def _check_nastran_system(content: bytes, raw: meshio.Mesh) -> None:
    if np.any(raw.point_data.get("nastran:ref", 0)) or re.search(rb"(?i)\nGRDSET", content):
        raise InputError("its points use a local coordinate system; export them in system 0")


def _check_nastran_cards(content: bytes) -> None:
    from meshio.nastran._nastran import nastran_to_meshio_type

    cards = set(map(decoded, _NASTRAN_CELLS.findall(content)))
    if unknown := sorted(cards - nastran_to_meshio_type.keys()):
        raise InputError(
            f"its {', '.join(unknown)} cards are not supported; "
            "export CTETRA, CTRIA3 and CBAR cards in the short or free format"
        )


def _check_kratos_labels(content: bytes) -> None:
    body = content.partition(b"Begin Nodes")[2].partition(b"\n")[2].partition(b"End Nodes")[0]
    labels = Rows(body).table(4)[:, 0]
    if (labels != 1 + np.arange(len(labels))).any():
        raise InputError("its nodes are not numbered 1, 2, 3 and so on; renumber them")


def _check_moab_labels(content: bytes) -> None:
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        if file["tstt/nodes/coordinates"].attrs.get("start_id", 1) != 1:
            raise InputError("its nodes are not numbered from 1; convert it to VTK with mbconvert")


def _name_su2_markers(content: bytes, contents: Contents) -> None:
    """Add the names of SU2's markers as groups.

    meshio replaces each name by a number, which is one more than that of the previous marker.
    """
    names: dict[int, str] = {}
    tag = 0
    for word in re.findall(r"(?m)^\s*MARKER_TAG=(.*)", decoded(content)):
        name = word.strip()
        numeric = re.fullmatch(r"[-+]?\d+", name)
        tag = int(name) if numeric else tag + 1
        if names.setdefault(tag, str(tag) if numeric else name) not in (name, numeric and str(tag)):
            raise InputError(f"its markers '{names[tag]}' and '{name}' would mix; name them all")
    for tag, name in names.items():
        for block in facet_blocks(contents.blocks):
            if tag in block.groups and name != str(tag):
                block.groups[name] = np.union1d(block.groups.get(name, []), block.groups[tag])
                contents.on_request.add(name)
