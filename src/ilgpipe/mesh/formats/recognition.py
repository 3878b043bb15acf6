"""The recognition of a file's format: by its content where possible, and else by its suffix."""

import importlib
import re
from pathlib import Path
from typing import NamedTuple

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import Contents
from ilgpipe.mesh.formats.text import read_bytes


class Format(NamedTuple):
    """A format of mesh files, and the reader for it."""

    name: str
    suffixes: str
    reader: str
    """This is "module.function" in this package, or "meshio." and the name of meshio's module."""
    start: bytes = b""
    """This pattern matches the start of such a file.

    It tells apart formats with the same suffix.
    """

    def read(self, path: Path) -> Contents:
        """Import the reader, and return the contents of the file."""
        module, function = self.reader.split(".")
        if module == "meshio":
            from ilgpipe.mesh.formats import through_meshio

            return through_meshio.read(path, function)
        return getattr(importlib.import_module(f"{__package__}.{module}"), function)(path)


_COMMENTS = rb"(\s*#[^\r\n]*+)*+\s*"
_GMSH = Format(
    "Gmsh", ".msh .msh2 .msh4 .msh22 .msh41", "gmsh.read", rb"\s*\$(MeshFormat|Comments)"
)
FORMATS = (
    _GMSH,
    Format("FreeFEM", ".msh", "freefem.read", rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]"),
    Format("ANSYS", ".msh", "meshio.ansys", rb"\s*\(\s*\d"),
    Format("MFEM", ".mesh", "mfem.read", _COMMENTS + rb"MFEM "),
    Format("Medit", ".mesh", "medit.read"),
    Format("binary Medit", ".meshb", "meshio.medit"),
    Format("AVS-UCD", ".inp", "meshio.avsucd", _COMMENTS + rb"(\d+[ \t]+){4}\d+[ \t]*[\r\n]"),
    Format("Abaqus", ".inp", "abaqus.read"),
    Format("Netgen", ".vol", "netgen.read"),
    Format("Exodus", ".e .exo .ex2 .exii .g .gen", "exodus.read"),
    Format("Triangle", ".node .ele .edge .face .poly", "triangle.read"),
    Format("FEniCS XML", ".xml", "dolfin_xml.read"),
    Format("XDMF", ".xdmf .xmf", "xdmf.read"),
    Format("scikit-fem JSON", ".json", "scikit_fem.read_json"),
    Format("scikit-fem NumPy", ".npz", "scikit_fem.read_npz"),
    Format("MED", ".med", "med.read"),
    Format("UNV", ".unv", "unv.read"),
    Format("VTU", ".vtu", "meshio.vtu"),
    Format("VTK", ".vtk", "meshio.vtk"),
    Format("Nastran", ".bdf .fem .nas", "meshio.nastran"),
    Format("SU2", ".su2", "meshio.su2"),
    Format("AVS-UCD", ".avs", "meshio.avsucd"),
    Format("UGRID", ".ugrid", "meshio.ugrid"),
    Format("Tecplot", ".dat .tec", "meshio.tecplot"),
    Format("Kratos", ".mdpa", "meshio.mdpa"),
    Format("PERMAS", ".post .dato", "meshio.permas"),
    Format("MOAB", ".h5m", "meshio.h5m"),
    Format("FLAC3D", ".f3grid", "meshio.flac3d"),
    Format("HMF", ".hmf", "meshio.hmf"),
    Format("OBJ", ".obj", "meshio.obj"),
    Format("OFF", ".off", "meshio.off"),
    Format("PLY", ".ply", "meshio.ply"),
    Format("STL", ".stl", "meshio.stl"),
    Format("WKT", ".wkt", "meshio.wkt"),
)

WITH_GMSH = "convert it with: gmsh FILE -save -format msh41 -o new.msh"
_UNREADABLE_STARTS = {
    rb"\s*\$NOD\s": f"it is a Gmsh file of version 1; {WITH_GMSH}",
    rb"version https://git-lfs": "it is a pointer of Git LFS; fetch the file with: git lfs pull",
    rb"#!TDV": "it is a binary Tecplot file; save it as text",
    rb"(?i)\s*<(!doctype )?html": "it is a web page; download the raw file",
    rb"[^\0]\0[^\0]\0[^\0]\0[^\0]\0[^\0]\0[^\0]\0": "it is text in UTF-16; save it as UTF-8",
}
_UNREADABLE_SUFFIXES = {
    ".geo .step .stp .iges .igs .brep": (
        "it is a geometry, not a mesh; mesh it with: gmsh -2 FILE, or -3 for a solid"
    ),
    ".in2d": "it is a geometry of Netgen, not a mesh; mesh it and save it as .vol",
    ".edp": "it is a FreeFEM script, not a mesh; write the mesh with savemesh",
    ".cgns": f"CGNS is not supported; {WITH_GMSH}",
    ".vtp .pvtu .pvd .vtm .vts .vtr .vti .vtkhdf": (
        "of VTK's files only one unstructured grid is supported; "
        "apply Merge Blocks and Clean to Grid in ParaView, and save it as .vtu"
    ),
    ".h5 .hdf5": "it holds bare arrays; name the .xdmf file that describes them",
    ".hdf": "it is a study of Salome; export the mesh as .med",
    ".cae .odb": "it is a database of Abaqus; write an input file (.inp)",
    ".mph .mphtxt .mphbin": "COMSOL's files are not supported; export the mesh as Nastran (.nas)",
    ".cdb .cas .neu .k .key": (
        "the files of ANSYS, Gambit and LS-DYNA are not supported; "
        "export the mesh in the Abaqus or Nastran format"
    ),
}


def recognise(path: Path) -> Format:
    """Return the format of a file, or raise an input error that says why none fits."""
    head = read_bytes(path, 1 << 16)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if not head.strip():
        raise InputError("it is empty")
    if re.match(_GMSH.start, head):
        return _GMSH
    candidates = [each for each in FORMATS if suffix in each.suffixes.split()]
    for start, cause in _UNREADABLE_STARTS.items():
        if re.match(start, head) and suffix not in (".stl", ".ugrid", ".xml", ".xdmf", ".vtu"):
            raise InputError(cause)
    for candidate in candidates:
        if re.match(candidate.start, head):
            return candidate
    if candidates:
        raise InputError(f"it starts like no file of {' or '.join(c.name for c in candidates)}")
    for suffixes, cause in _UNREADABLE_SUFFIXES.items():
        if suffix in suffixes.split():
            raise InputError(cause)
    known = ", ".join(dict.fromkeys(each.suffixes.split()[0] for each in FORMATS))
    raise InputError(f"its suffix '{suffix}' is none of {known}; export it in one of these formats")
