"""Every format gives the strip with its names, and the docs list exactly these formats."""

import gzip
import re

import meshio
import numpy as np
import pytest
import skfem
from skfem.io.json import to_file
from strip import (
    FILES,
    LINE_TAGS,
    LINES,
    NAMED,
    POINTS,
    TAGGED,
    TRIANGLE_TAGS,
    TRIANGLES,
    area,
    assert_refused,
    assert_strip,
    edited,
    energy,
    essence,
    saved,
)

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh
from ilgpipe.mesh.formats.recognition import FORMATS, recognise

from helpers import ROOT

pytestmark = pytest.mark.quick

PHYSICAL = ("1", "2", "3", "12")
WRITTEN_BY_TOOLS = {
    "gmsh22.msh": NAMED,
    "gmsh22_parametric.msh": NAMED,
    "gmsh22_binary_parametric_partitioned.msh": NAMED,
    "gmsh40_parametric_partitioned.msh": NAMED,
    "gmsh41_reversed.msh": NAMED,
    "gmsh41_save_all.msh": NAMED,
    "gmsh41_binary_parametric_partitioned.msh": PHYSICAL,
    "gmsh41_same_name.msh": ("cold", "hard", "wall", "hard"),
    "gmsh41_xz.msh": NAMED,
    "gmsh.inp": NAMED,
    "gmsh.unv": NAMED,
    "gmsh.med": NAMED,
    "gmsh.mesh": PHYSICAL,
    "gmsh.bdf": PHYSICAL,
    "gmsh.su2": ("cold", "hot", "wall"),
    "gmsh_reversed.vtk": ("1", "2", "3", "-12"),
    "netgen2404.vol": NAMED,
    "netgen2404_in_space.vol": NAMED,
    "netgen2608.vol": NAMED,
    "freefem.msh": TAGGED,
    "freefem.mesh": TAGGED,
    "mfem.mesh": PHYSICAL,
    "mfem_nodes.mesh": PHYSICAL,
    "converted.xml": PHYSICAL,
    "dolfin.xml.gz": TAGGED,
    "domains.xml": TAGGED,
    "dolfin.xdmf": TAGGED,
    "dolfin_text.xdmf": TAGGED,
    "dolfinx.xdmf": TAGGED,
    "dolfinx_text.xdmf": TAGGED,
    "apart.xdmf": TAGGED,
    "triangle.ele": ("1", "2", "3"),
    "triangle.node": ("1", "2", "3"),
    "vtk.vtu": PHYSICAL,
}
REGIONS_ONLY = (None, None, None, "2")
# By suffix: meshio's name for the format, the array for the tags, and what survives.
WRITTEN_BY_MESHIO = {
    ".meshb": ("medit", "medit:ref", TAGGED),
    ".avs": ("avsucd", "avsucd:material", TAGGED),
    ".vol.gz": ("netgen", "netgen:index", TAGGED),
    ".med": ("med", "gmsh:physical", TAGGED),
    ".xdmf": ("xdmf", "id", TAGGED),
    ".xml": ("dolfin-xml", "id", REGIONS_ONLY),
    ".ugrid": ("ugrid", "", REGIONS_ONLY),
    ".hmf": ("hmf", "id", REGIONS_ONLY),
    ".msh": ("ansys", "id", ()),
    ".dat": ("tecplot", "id", ()),
    ".mdpa": ("mdpa", "", ()),
    ".post": ("permas", "id", ()),
    ".h5m": ("h5m", "", ()),
    ".obj": ("obj", "id", ()),
    ".off": ("off", "id", ()),
    ".ply": ("ply", "", ()),
    ".stl": ("stl", "id", ()),
    ".wkt": ("wkt", "id", ()),
}
SAVED_BY_SKFEM = [".json", ".npz", ".vtu", ".vtk", ".xdmf", ".msh", ".med"]


def written_by_meshio(folder, suffix):
    file_format, key, names = WRITTEN_BY_MESHIO[suffix]
    if file_format == "ugrid":  # meshio fails to write its tags
        rows = [[6, 4, 0, 0, 0, 0, 0], *np.c_[POINTS, np.zeros(6)], *TRIANGLES + 1, TRIANGLE_TAGS]
        return saved(folder, "a.ugrid", "".join(" ".join(map(str, row)) + "\n" for row in rows))
    blocks, tags = [("triangle", TRIANGLES.astype(np.int32))], [TRIANGLE_TAGS]
    if names == TAGGED:
        blocks, tags = [*blocks, ("line", LINES.astype(np.int32))], [*tags, LINE_TAGS]
    mesh = meshio.Mesh(np.c_[POINTS, np.zeros(6)], blocks, cell_data={key: tags} if key else {})
    mesh.write(
        folder / f"a{suffix}", file_format, **{"ansys": {"binary": True}}.get(file_format, {})
    )
    return folder / f"a{suffix}"


@pytest.mark.parametrize("name", WRITTEN_BY_TOOLS)
def test_files_of_the_real_tools(name):
    names = WRITTEN_BY_TOOLS[name]
    mesh = read_mesh(FILES / name, used=names[:3])
    assert_strip(mesh, *names)
    assert "0" not in mesh.names.interior_lines


@pytest.mark.parametrize("suffix", WRITTEN_BY_MESHIO)
def test_files_of_meshio(tmp_path, suffix):
    assert_strip(read_mesh(written_by_meshio(tmp_path, suffix)), *WRITTEN_BY_MESHIO[suffix][2])


@pytest.mark.parametrize("suffix", SAVED_BY_SKFEM)
def test_files_of_scikit_fem(tmp_path, suffix):
    mesh = skfem.MeshTri(POINTS.T.copy(), TRIANGLES.T.copy()).refined()
    mesh = mesh.with_subdomains({"hard": lambda p: p[0] > 1}).with_boundaries(
        {"cold": lambda p: p[0] == 0, "hot": lambda p: p[0] == 2, "wall": lambda p: p[1] % 1 == 0}
    )
    save = {".json": to_file, ".npz": skfem.Mesh.save_npz}.get(suffix, skfem.Mesh.save)
    save(mesh, str(tmp_path / f"a{suffix}"))
    ours = read_mesh(tmp_path / f"a{suffix}")
    assert_strip(ours, *NAMED)
    assert list(ours.names.regions) == ["hard"]


def test_the_docs_list_exactly_the_formats_that_are_tested(tmp_path):
    table = (ROOT / "docs" / "meshes.md").read_text().split("## Formats")[1].split("\n## ")[0]
    listed = {
        (name, suffix)
        for name, suffixes in re.findall(r"(?m)^\| ([^|]+) \| (`[^|]+) \|", table)
        for suffix in re.findall(r"`(\S+)`", suffixes)
    }
    assert listed == {(each.name, suffix) for each in FORMATS for suffix in each.suffixes.split()}
    paths = [FILES / name for name in WRITTEN_BY_TOOLS]
    paths += [written_by_meshio(tmp_path, suffix) for suffix in WRITTEN_BY_MESHIO]
    with_own_tests = {"Exodus", "FLAC3D", "scikit-fem JSON", "scikit-fem NumPy"}
    assert {recognise(path).name for path in paths} | with_own_tests == {name for name, _ in listed}


def test_flac3d_faces(tmp_path):
    text = "".join(f"G {k} {x} {y} 0\n" for k, (x, y) in enumerate(POINTS, 1))
    text += "".join(f"F T3 {k} {a} {b} {c}\n" for k, (a, b, c) in enumerate(TRIANGLES + 1, 1))
    mesh = read_mesh(saved(tmp_path, "a.f3grid", text + 'FGROUP "hard" SLOT 1\n 3 4\n'))
    assert_strip(mesh, hard="face:hard:1")


@pytest.mark.parametrize("name", ["a.msh2", "a.MSH", "a.txt", "a.msh.gz"])
def test_gmsh_is_known_by_its_content(tmp_path, name):
    content = (FILES / "gmsh22.msh").read_bytes()
    path = saved(tmp_path, name, gzip.compress(content) if name.endswith("gz") else content)
    assert_strip(read_mesh(path), *NAMED)


def test_reversed_members_belong_to_their_group():
    assert essence(read_mesh(FILES / "gmsh41_reversed.msh")) == essence(
        read_mesh(FILES / "gmsh22.msh")
    )
    assert energy(FILES / "gmsh41_reversed.msh") == pytest.approx(0.375)
    assert area(read_mesh(FILES / "gmsh41_half_reversed.msh"), "soft") == pytest.approx(2)


def test_names_that_version_2_has_lost_are_explained():
    with pytest.raises(ilgpipe.InputError, match=r"regions\.hard: .*Mesh\.SaveAll=1"):
        energy(FILES / "gmsh22_save_all.msh")


def test_a_line_beside_a_forgotten_surface_is_outside():
    path = FILES / "gmsh41_forgotten_surface.msh"
    with pytest.raises(ilgpipe.InputError, match=r"boundary\.hot: this line touches no triangle"):
        energy(path, regions={}, boundary={"hot": {"dirichlet": 1}})
    assert not read_mesh(path).names.interior_lines


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gmsh41_xz.msh", "x-z plane"),
        ("gmsh41_forgotten_surface.msh", "hot, 2 reach outside"),
        ("gmsh41_forgotten_surface.msh", "no cells on surface 2 of"),
        ("gmsh22_one_partition.msh", "only partition 1"),
        ("gmsh_reversed.vtk", "-3 counts as 3"),
        ("gmsh.su2", "cold, hot, wall"),
        ("netgen2608_numbers.vol", "count the curves"),
        ("triangle.ele", "inferred"),
    ],
)
def test_notes(name, words):
    assert words in " ".join(read_mesh(FILES / name).names.notes)


@pytest.mark.parametrize("constant", range(3))
def test_any_coordinate_plane(tmp_path, constant):
    meshio.Mesh(np.insert(POINTS, constant, 5, axis=1), {"triangle": TRIANGLES}).write(
        tmp_path / "a.vtu"
    )
    mesh = read_mesh(tmp_path / "a.vtu")
    assert_strip(mesh)
    assert len(mesh.names.notes) == (constant != 2)


def test_med_node_groups_count_on_request(tmp_path):
    mesh = meshio.Mesh(POINTS, {"triangle": TRIANGLES}, {"point_tags": [1, 0, 0, 1, 0, 0]})
    mesh.point_tags = {1: ["cold"]}
    mesh.write(tmp_path / "a.med")
    assert not read_mesh(tmp_path / "a.med").names.boundaries
    assert_strip(read_mesh(tmp_path / "a.med", used=["cold"]), "cold")


def test_mfem_attribute_sets(tmp_path):
    text = (FILES / "mfem.mesh").read_text().replace("v1.0", "v1.3")
    text = text.replace("\nboundary\n", '\nattribute_sets\n1\n"hard" 1 12\n\nboundary\n')
    text = text.replace("\nvertices\n", '\nbdr_attribute_sets\n1\n"cold" 1 1\n\nvertices\n')
    assert_strip(
        read_mesh(saved(tmp_path, "a.mesh", text + "mfem_mesh_end\n")), "cold", hard="hard"
    )


def test_two_sets_of_xdmf_tags_stay_apart(tmp_path):
    text = (FILES / "dolfinx_text.xdmf").read_text()
    grid = re.search(r'(?s)<Grid Name="cells".*?</Grid>', text)[0]
    ones = re.sub(r"(?s)(<Attribute.*?<DataItem.*?>).*?<", lambda m: m[1] + "2 " * 36 + "<", grid)
    mesh = read_mesh(
        saved(tmp_path, "a.xdmf", text.replace(grid, grid + ones.replace("cells", "rank")))
    )
    assert_strip(mesh, *TAGGED)
    assert area(mesh, "rank:2") == pytest.approx(2)


def test_tags_of_another_fenics_mesh(tmp_path):
    path = saved(tmp_path, "a.xml", (FILES / "converted.xml").read_bytes())
    other = gzip.decompress((FILES / "dolfin_facet_region.xml.gz").read_bytes())
    saved(tmp_path, "a_fine.xml", (FILES / "domains.xml").read_bytes())
    saved(tmp_path, "a_fine_facet_region.xml", other)
    assert not read_mesh(path).names.boundaries
    saved(tmp_path, "a_facet_region.xml", other)
    assert_refused(path, "a_facet_region.xml does not fit")


def triangle_files(folder, first, markers):
    def table(header, *columns):
        rows = np.column_stack([first + np.arange(len(columns[0])), *columns])
        return f"{len(rows)} {header} # a comment\n" + "\n".join(
            " ".join(f"{v:g}" for v in row) for row in rows
        )

    saved(folder, "a.1.node", table("2 0 1", POINTS, [3, 3, 2, 1, 3, 3]))
    lines = table("1", first + LINES, LINE_TAGS)
    if markers:
        saved(folder, f"a.1.{markers}", {"edge": lines, "poly": f"0 2 0 1\n{lines}\n0\n"}[markers])
    return saved(folder, "a.1.ele", table("3 1", first + TRIANGLES, TRIANGLE_TAGS / 2))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("markers", ["edge", "poly"])
def test_triangle_markers_and_attributes(tmp_path, first, markers):
    mesh = read_mesh(triangle_files(tmp_path, first, markers))
    assert_strip(mesh, "1", "2", "3", "1")
    assert area(mesh, "0.5") == pytest.approx(1)


def test_triangle_markers_that_the_vertices_leave_open(tmp_path):
    with pytest.raises(ilgpipe.InputError, match=r"do not tell where 1, 2, 3 end.*with -e"):
        energy(triangle_files(tmp_path, 1, None), regions={}, boundary={2: {"dirichlet": 1}})


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gmsh41_one_partition.msh", "one piece of a partitioned mesh"),
        ("gmsh_reversed.med", "reversed members of physical group"),
        ("vtk_pieces.vtu", "several pieces"),
        ("converted_facet_region.xml", "holds no mesh"),
        ("apart_facet_region.xdmf", "only lines"),
        ("dolfinx.h5", "name the .xdmf file"),
    ],
)
def test_files_that_hold_a_part_of_a_mesh(name, words):
    assert_refused(FILES / name, words)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("gmsh22.msh", "2.2 0 8", "3 0 8", "version 3 .*gmsh FILE -save"),
        ("gmsh22.msh", "\n2 1 0 0\n", "\n1 1 0 0\n", "node 1 is defined twice"),
        ("gmsh22.msh", "\n2 1 0 0\n", "\n99 1 0 0\n", "refers to node 2,"),
        ("gmsh22.msh", "\n2 1 0 0\n", "\n2 1,0 0 0\n", "'1,0' where a number belongs"),
        ("gmsh.bdf", "CTRIA3 ", "CTRIA3*", r"CTRIA3\* cards"),
        ("gmsh.bdf", "ENDDATA", "INCLUDE 'more.bdf'\nENDDATA", "includes other files"),
        (
            "gmsh.bdf",
            "GRID*   1               0",
            "CORD2R  7\nGRID*   1               7",
            "local coordinate",
        ),
        ("gmsh.su2", "MARKER_TAG= wall", "MARKER_TAG= 1", "'cold' and '1' would mix"),
        ("gmsh.su2", "NDIME", "NZONE= 2\nNDIME", "several zones"),
        ("gmsh.mesh", " End", "TrianglesP3\n1\n1 2 3\nEnd", "TrianglesP3"),
        ("mfem.mesh", "MFEM mesh", "MFEM NC mesh", "non-conforming"),
        ("mfem_nodes.mesh", "H1_2D_P1", "H1_2D_P2", "curved"),
        ("dolfinx.xdmf", "dolfinx.h5", "gone.h5", "data are in gone.h5"),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, name, old, new, words):
    assert_refused(edited(tmp_path, name, old, new), words)


@pytest.mark.parametrize(
    ("suffix", "change", "words"),
    [
        (".dat", lambda text: text + text[text.index("ZONE") :], "several zones"),
        (".mdpa", lambda text: re.sub(r"(Begin Nodes\s+)1", r"\g<1>7", text), "not numbered 1, 2"),
        (".post", lambda text: text + text, "several blocks of nodes"),
        (".stl", lambda text: text[: text.rindex("facet normal")], "cut short"),
        (".wkt", lambda text: text[:-3], "not one TIN"),
    ],
)
def test_what_meshio_would_lose_is_refused(tmp_path, suffix, change, words):
    path = written_by_meshio(tmp_path, suffix)
    assert_refused(saved(tmp_path, path.name, change(path.read_text())), words)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.msh", "$NOD\n1\n", "version 1; convert"),
        ("a.msh", "(2 2)\n(12 (1 1 1 1 1))\n(13 (2 1 1 3 2)(\n1 2 1 0\n))\n", "Fluent"),
        ("a.msh", "version https://git-lfs", "Git LFS"),
        ("a.geo", "Point(1) = {0, 0, 0};", "geometry, not a mesh"),
        ("a.poly", "3 2 0 0", "no a.ele beside it"),
        ("a.e", "CDF\x05", "nccopy"),
        ("a.vtk", "# vtk DataFile Version 4.2\na\nASCII\nDATASET POLYDATA\n", "ParaView"),
        ("a.xml", "<svg/>", "not <dolfin>"),
        ("a.json", "{}", "lacks the keys"),
        ("a.xyz", "1 2 3", r"none of \.msh, .*\.unv"),
    ],
)
def test_other_files_are_recognised(tmp_path, name, content, words):
    assert_refused(saved(tmp_path, name, content), words)


def test_a_curved_mesh_of_scikit_fem_is_not_straightened(tmp_path):
    skfem.MeshTri2.init_circle(1).save_npz(tmp_path / "a.npz")
    keys = {"domain": tmp_path / "a.npz", "mu": 1, "source": 2, "degree": 2}
    solution = ilgpipe.solve(ilgpipe.Experiment(**keys), max_elements=1000)
    assert solution.energy == pytest.approx(-np.pi / 4, rel=5e-3)
