"""The bar (0, 2) × (0, 1)² in each format, and the defects of tetrahedra. See files/README.md."""

import itertools

import h5py
import meshio
import numpy as np
import pytest
import skfem
from skfem.io.json import to_file
from strip import FILES, NAMED, assert_refused, cells, saved, sides

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh

pytestmark = pytest.mark.quick

BAR = skfem.MeshTet.init_tensor(np.arange(5) / 2, np.arange(3) / 2, np.arange(2.0))
POINTS = BAR.p.T
# In any order, so that each number of a side occurs.
CELLS = np.random.default_rng(0).permuted(BAR.t.T, axis=1)
HARD = POINTS[CELLS, 0].mean(axis=1) > 1
# Sides as each format's manual numbers them, from 1.
ABAQUS = [(1, 2, 3), (1, 4, 2), (2, 4, 3), (3, 4, 1)]
EXODUS = [(1, 2, 4), (2, 3, 4), (1, 4, 3), (1, 3, 2)]


def part_of(faces):
    """0 for cold, 1 for hot, 2 for the wall and 3 inside."""
    at = faces.mean(axis=-2).round(6)
    return np.select(
        [at[..., 0] == 0, at[..., 0] == 2, (at[..., 1:] % 1 == 0).any(-1)], [0, 1, 2], 3
    )


def side_sets(table):
    parts = part_of(POINTS[CELLS[:, np.array(table) - 1]])
    return {name: np.argwhere(parts == k) + 1 for k, name in enumerate(NAMED[:3])}


def rows(table, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


def numbered(table, separator=" "):
    return rows(([k, *row] for k, row in enumerate(table.tolist(), 1)), separator)


def assert_bar(mesh, *names):
    assert mesh.sizes().sum() == pytest.approx(2)
    for k, name in enumerate(names[:3]):
        np.testing.assert_array_equal(sides(mesh, name), part_of(mesh.points[mesh.boundary]) == k)
    for name in names[3:]:
        np.testing.assert_array_equal(cells(mesh, name), mesh.points[mesh.cells, 0].mean(1) > 1)


@pytest.mark.parametrize(
    ("name", "names"),
    [
        *((f"bar.{suffix}", NAMED) for suffix in ("msh2", "inp", "med", "vol")),
        ("bar_binary_partitioned.msh", NAMED),
        ("bar.su2", NAMED[:3]),
        ("bar_dolfin.xml.gz", ("1", "2", "3", "12")),
        ("bar_dolfin.xdmf", ("1", "2", "3", "12")),
    ],
)
def test_files_that_tools_wrote(name, names):
    assert_bar(read_mesh(FILES / name, names), *names)


@pytest.mark.parametrize("suffix", ["json", "npz", "vtu"])
def test_scikit_fem(tmp_path, suffix):
    parts, path = part_of(POINTS[BAR.facets.T]), tmp_path / f"a.{suffix}"
    mesh = BAR.with_boundaries(
        {name: np.flatnonzero(parts == k) for k, name in enumerate(NAMED[:3])}
    )
    mesh = mesh.with_subdomains({"hard": np.flatnonzero(HARD)})
    {"json": lambda path: to_file(mesh, path), "npz": mesh.save_npz, "vtu": mesh.save}[suffix](path)
    assert_bar(read_mesh(path), *NAMED)


def test_abaqus_surfaces_and_node_sets(tmp_path):
    text = f"*Node\n{numbered(POINTS, ',')}*Element, type=DC3D4\n{numbered(CELLS + 1, ',')}"
    for name, members in side_sets(ABAQUS).items():
        text += f"*Surface, name={name}\n" + "".join(f"{e}, S{side}\n" for e, side in members)
    text += f"*Nset, nset=end\n{rows([np.flatnonzero(POINTS[:, 0] == 2) + 1], ',')}"
    text += f"*Elset, elset=hard\n{rows([np.flatnonzero(HARD) + 1], ',')}"
    mesh = read_mesh(saved(tmp_path, "a.inp", text))
    assert_bar(mesh, *NAMED)
    assert_bar(mesh, "cold", "end")


def test_exodus_side_sets(tmp_path):
    with h5py.File(tmp_path / "a.e", "w") as file:
        file["coord"], file["connect1"] = POINTS.T, CELLS + 1
        file["connect1"].attrs["elem_type"] = np.bytes_("TETRA4")
        for k, members in enumerate(side_sets(EXODUS).values(), 1):
            file[f"elem_ss{k}"], file[f"side_ss{k}"] = members.T
    assert_bar(read_mesh(tmp_path / "a.e"), "1", "2", "3")


def test_tetgen(tmp_path):
    faces = BAR.facets.T[BAR.boundary_facets()]
    saved(tmp_path, "a.1.node", f"{len(POINTS)} 3 0 0\n{numbered(POINTS)}")
    path = saved(tmp_path, "a.1.ele", f"{len(CELLS)} 4 1\n{numbered(np.c_[CELLS + 1, HARD + 11])}")
    assert "NAME.face" in read_mesh(path).names.notes[0]
    saved(
        tmp_path,
        "a.1.face",
        f"{len(faces)} 1\n{numbered(np.c_[faces, part_of(POINTS[faces])] + 1)}",
    )
    assert_bar(read_mesh(path), "1", "2", "3", "12")


def test_two_materials_in_series_have_their_exact_energy():
    boundary = {"cold": {"dirichlet": 0}, "hot": {"dirichlet": 1}, "wall": {"neumann": 0}}
    keys = {"domain": FILES / "bar.msh2", "mu": 1, "source": 0, "regions": {"hard": {"mu": 3}}}
    solution = ilgpipe.solve(ilgpipe.Experiment(**keys, boundary=boundary), max_elements=100)
    assert solution.energy == pytest.approx(0.375)
    for name, words in (("rim", "is a line"), ("between", "surface lies inside")):
        with pytest.raises(ilgpipe.InputError, match=f"boundary.{name}: this {words}"):
            ilgpipe.solve(ilgpipe.Experiment(**keys, boundary={name: {"neumann": 0}}))


OCTAHEDRON = [(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)]
UPPER = [(0, 1, 2, 4), (0, 2, 3, 4)]


@pytest.mark.parametrize(
    ("points", "tetrahedra", "words"),
    [
        ([], [(0, 1, 2, 3)], r"1 zero-volume tetrahedron\(s\), the first at \(0, 0, 0\)"),
        ([(0, 0.2, 0.5)], [(0, 1, 2, 6)], "two lie on one side of the face at"),
        ([(1, 0, 0)], [(6, 1, 2, 5)], r"unmerged duplicate points, the first at \(1, 0, 0\)"),
        ([(0.5, 0.5, 0)], [(0, 6, 2, 5), (6, 1, 2, 5)], r"hanging node at \(0.5, 0.5, 0\)"),
        ([(0, 0.3, 0)], [(0, 1, 6, 5), (1, 2, 6, 5), (2, 0, 6, 5)], r"hanging node at \(0, 0.3"),
        ([], [(0, 1, 3, 5), (1, 2, 3, 5)], "faces that do not match"),
        ((0.1 + 0.1 * np.eye(4, 3)).tolist(), [(6, 7, 8, 9)], "on top"),
    ],
)
def test_defects_are_refused_with_their_place(tmp_path, points, tetrahedra, words):
    mesh = meshio.Mesh(np.array(OCTAHEDRON + points, float), [("tetra", UPPER + tetrahedra)])
    mesh.write(tmp_path / "a.vtu")
    assert_refused(tmp_path / "a.vtu", words)


@pytest.mark.parametrize("scale", [1e-9, (1, 1, 1e-6), (1e5, 1, 1), 1e9])
def test_a_sound_mesh_passes_in_any_unit_and_however_thin(tmp_path, scale):
    meshio.Mesh(POINTS * scale, [("tetra", CELLS)]).write(tmp_path / "a.vtu")
    assert read_mesh(tmp_path / "a.vtu").elements == len(CELLS)


def test_the_skin_of_a_solid_is_refused_with_advice(tmp_path):
    faces = list(itertools.product((0, 2), (1, 3), (4, 5)))
    meshio.Mesh(np.array(OCTAHEDRON, float), [("triangle", faces)]).write(tmp_path / "a.vtu")
    assert_refused(tmp_path / "a.vtu", "mesh its volume")
