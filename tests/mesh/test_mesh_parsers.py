"""Properties of all parsers: how a file is spelt or numbered does not matter, and damage shows."""

import contextlib
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strip import (
    FILES,
    LINE_TAGS,
    LINES,
    POINTS,
    TRIANGLE_TAGS,
    TRIANGLES,
    cells,
    essence,
    saved,
    sides,
)
from test_mesh_formats import WRITTEN_BY_MESHIO, WRITTEN_BY_TOOLS, written_by_meshio

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh
from ilgpipe.mesh.formats.text import runs

TEXTS = [
    "gmsh22.msh",
    "gmsh41_reversed.msh",
    "gmsh.inp",
    "gmsh.unv",
    "gmsh.mesh",
    "gmsh.su2",
    "gmsh.bdf",
    "netgen2608.vol",
    "freefem.msh",
    "mfem.mesh",
    "gmsh_reversed.vtk",
]


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    return shutil.copytree(FILES, tmp_path_factory.mktemp("copies") / "files")


@pytest.mark.parametrize("name", TEXTS)
def test_encodings_and_line_ends(tmp_path, name):
    text, clean = (FILES / name).read_text(), essence(read_mesh(FILES / name))
    for encoding, end in (("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\n")):
        path = saved(tmp_path, name, text.rstrip().replace("\n", end).encode(encoding))
        assert essence(read_mesh(path)) == clean


@pytest.mark.parametrize("name", ["gmsh22.msh", "gmsh.inp", "gmsh.unv", "netgen2608.vol"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_with_accents_and_blanks(tmp_path, name, encoding):
    text = (FILES / name).read_text().replace("cold", "côté froid")
    assert "côté froid" in read_mesh(saved(tmp_path, name, text.encode(encoding))).names.boundaries


def assert_no_cut_misleads(path):
    """A cut may lose whole names, since they are refused when used, but nothing else."""
    content, whole = path.read_bytes(), read_mesh(path)
    ends = [line.end() for line in re.finditer(b"\n", content)]
    for end in [*ends[:: 1 + len(ends) // 25], *ends[-4:], len(content) // 2]:
        path.write_bytes(content[:end])
        with contextlib.suppress(ilgpipe.InputError):
            mesh = read_mesh(path)
            np.testing.assert_array_equal(mesh.points[mesh.cells], whole.points[whole.triangles])
            for members, names in ((sides, mesh.names.boundaries), (cells, mesh.names.regions)):
                for name in names:
                    np.testing.assert_array_equal(members(mesh, name), members(whole, name))
    path.write_bytes(content)


# Abaqus and OBJ files announce no counts and have no end mark.
@pytest.mark.parametrize("name", sorted(WRITTEN_BY_TOOLS.keys() - {"gmsh.inp"}))
def test_a_cut_in_a_file_of_a_real_tool(copies, name):
    assert_no_cut_misleads(copies / name)


@pytest.mark.parametrize("suffix", sorted(WRITTEN_BY_MESHIO.keys() - {".obj"}))
def test_a_cut_in_a_file_of_meshio(tmp_path, suffix):
    assert_no_cut_misleads(written_by_meshio(tmp_path, suffix))


@pytest.mark.parametrize(
    "name", [*TEXTS, "gmsh41_binary_parametric_partitioned.msh", "domains.xml"]
)
def test_damage_gives_a_refusal_or_a_valid_mesh(tmp_path, name):
    rng, content = np.random.default_rng(5), (FILES / name).read_bytes()
    for at in rng.integers(len(content), size=25):
        junk = rng.choice([b"", b"-", b"\n", b"9" * 12, b"nan", b"1e999", b"\xff", b".5", b" 0 "])
        try:
            mesh = read_mesh(saved(tmp_path, name, content[:at] + junk + content[at + 1 :]))
        except ilgpipe.InputError as error:
            assert name in str(error)
        else:
            assert (mesh.sizes() > 0).all()


def as_gmsh(nodes, elements):
    listed = [f"{label} {x} {y} 0" for label, (x, y) in nodes]
    rows = [f"{k} {len(c) - 1} 2 {tag} 1 {' '.join(map(str, c))}" for k, tag, c in elements]
    parts = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6", *listed, "$EndNodes\n$Elements\n10"]
    return "\n".join([*parts, *rows, "$EndElements"])


def as_abaqus(nodes, elements):
    types = {2: "DC1D2", 3: "DC2D3"}
    return "\n".join(
        ["*Node", *(f"{label}, {x}, {y}" for label, (x, y) in nodes)]
        + [
            f"*Element, type={types[len(c)]}, elset={tag}\n{k}, {', '.join(map(str, c))}"
            for k, tag, c in elements
        ]
    )


def labels(count):
    return st.lists(st.integers(1, 2**31 - 1), min_size=count, max_size=count, unique=True)


@given(labels(6), labels(10), st.randoms(use_true_random=False))
def test_labels_and_order_do_not_matter(copies, node_labels, element_labels, random):
    def listing(nodes, numbers):
        corners = [[nodes[k] for k in cell] for cell in (*LINES, *TRIANGLES)]
        return (
            list(zip(nodes, POINTS, strict=True)),
            list(zip(numbers, (*LINE_TAGS, *TRIANGLE_TAGS), corners, strict=True)),
        )

    plain = essence(read_mesh(saved(copies, "a.msh", as_gmsh(*listing(range(1, 7), range(1, 11))))))
    nodes, elements = listing(node_labels, element_labels)
    for items in (nodes, elements, *(corners for _, _, corners in elements)):
        random.shuffle(items)
    for name, write in (("a.msh", as_gmsh), ("a.inp", as_abaqus)):
        assert essence(read_mesh(saved(copies, name, write(nodes, elements)))) == plain


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 40)), max_size=6))
def test_runs_find_every_record(shapes):
    records = [[size, *range(size)] for size, count in shapes for _ in range(count)]
    tables = runs(np.array([v for record in records for v in record]), [0], lambda r: 1 + r[0])
    assert [row for table in tables for row in table.tolist()] == records
