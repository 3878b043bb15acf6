import meshio
import numpy as np
import pytest

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh

from helpers import shipped, variant

# The unit square in 4 × 4 squares, each cut in two. Region 2 is its right half.
POINTS = np.array([(i / 4, j / 4) for j in range(5) for i in range(5)])
CORNERS = [5 * j + i for j in range(4) for i in range(4)]
TRIANGLES = np.array([t for c in CORNERS for t in ([c, c + 1, c + 6], [c, c + 6, c + 5])])
REGIONS = 1 + (POINTS[TRIANGLES, 0].mean(axis=1) > 0.5)
LEFT = np.array([[k, k + 5] for k in range(0, 20, 5)])
CLEAN = [("triangle", TRIANGLES, REGIONS), ("line", LEFT, 1), ("line", LEFT + 4, 2)]
NAMES = {"left": [1, 1], "right": [2, 1], "soft": [1, 2], "hard": [2, 2]}


def write(path, points=POINTS, blocks=CLEAN, names=NAMES, key="gmsh:physical"):
    tags = [np.broadcast_to(tag, len(cells)).astype(np.int32) for _, cells, tag in blocks]
    mesh = meshio.Mesh(points, [block[:2] for block in blocks], cell_data={key: tags})
    if path.suffix == ".msh":
        mesh.cell_data["gmsh:geometrical"], mesh.field_data = tags, names
        meshio.write(path, mesh, "gmsh22", binary=False)
    else:
        meshio.write(path, mesh)
    return path


def solve(path, right="right", hard="hard", **keys):
    keys = {"boundary": {right: {"neumann": "y"}}, "regions": {hard: {"mu": 5, "source": 0}}} | keys
    return ilgpipe.solve(variant("unit_source", domain=path, **keys), max_elements=500).levels


def untidy():
    rng = np.random.default_rng(3)
    order, mixed = rng.permutation(25), TRIANGLES.copy()
    mixed[::3] = mixed[::3, ::-1]
    return {
        "third coordinate": {"points": np.column_stack([POINTS, np.full(25, 7.0)])},
        "unused point": {
            "points": np.vstack([[9, 9], POINTS]),
            "blocks": [(kind, cells + 1, tag) for kind, cells, tag in CLEAN],
        },
        "renumbered": {
            "points": POINTS[order],
            "blocks": [(kind, np.argsort(order)[cells], tag) for kind, cells, tag in CLEAN],
        },
        "clockwise": {"blocks": [("triangle", TRIANGLES[:, ::-1], REGIONS), *CLEAN[1:]]},
        "mixed orientation": {"blocks": [("triangle", mixed, REGIONS), *CLEAN[1:]]},
        "vertex cells": {"blocks": [("vertex", np.array([[0], [12]]), 2), *CLEAN]},
        "several blocks": {
            "blocks": [
                ("triangle", TRIANGLES[REGIONS == 2], 2),
                *CLEAN[1:],
                ("triangle", TRIANGLES[REGIONS == 1], 1),
            ]
        },
        "interior line": {"blocks": [*CLEAN, ("line", LEFT + 2, 7)]},
        "two groups": {"blocks": [*CLEAN, ("triangle", TRIANGLES, 9), ("line", LEFT + 4, 9)]},
    }


@pytest.mark.parametrize("change", untidy())
def test_untidy_files_give_the_clean_result(tmp_path, change):
    clean = solve(write(tmp_path / "clean.msh"))
    assert solve(write(tmp_path / "my mesh.msh", **untidy()[change])).equals(clean)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("a.msh", "gmsh:physical"),
        ("a.vtu", "id"),
        ("a.vtk", "gmsh:physical"),
        ("a.xdmf", "name_to_read"),
        ("a.mesh", "medit:ref"),
    ],
)
def test_numeric_tags_in_other_formats(tmp_path, name, key):
    clean = solve(write(tmp_path / "clean.msh"))
    assert solve(write(tmp_path / name, names={}, key=key), right=2, hard=2).equals(clean)


@pytest.mark.parametrize("degree", [1, 2])
def test_two_materials_in_series(tmp_path, degree):
    sides = [("line", np.array([[k, k + 1] for k in (*range(4), *range(20, 24))]), 3)]
    experiment = ilgpipe.Experiment(
        domain=write(tmp_path / "a.msh", blocks=CLEAN + sides),
        mu=1,
        source=0,
        regions={"hard": {"mu": 3}},
        boundary={"right": {"dirichlet": 4}, 3: {"neumann": 0}},
    )
    last = ilgpipe.solve(experiment, degree=degree)
    np.testing.assert_allclose(last([0.25, 0.5, 0.75], 0.4), [1.5, 3, 3.5])


@pytest.mark.parametrize("height", [1e-5, 1e-8])
def test_a_thin_mesh_is_neither_torn_nor_overlapping(tmp_path, height):
    mesh = read_mesh(write(tmp_path / "a.msh", POINTS * [1, height]))
    assert mesh.sizes().sum() == pytest.approx(height)


def test_an_off_file_with_its_counts_on_the_first_line(tmp_path):
    (tmp_path / "a.off").write_text("OFF 3 1 0\n0 0 0\n2 0 0\n0 3 0\n3 0 1 2\n")
    assert read_mesh(tmp_path / "a.off").sizes().tolist() == [3]


def test_a_mesh_without_inner_vertices(tmp_path):
    path = write(
        tmp_path / "a.msh",
        POINTS[[0, 4, 24, 20]],
        [("triangle", np.array([[0, 1, 2], [0, 2, 3]]), 1)],
    )
    for engine in ("auto", "skfem"):
        last = ilgpipe.solve(
            ilgpipe.Experiment(domain=path, mu=1, source=1), max_elements=1e4, engine=engine
        )
        assert last(0.5, 0.5) == pytest.approx(0.0736714, rel=2e-3)  # the torsion function's series


def triangles(points, cells):
    return {"points": np.array(points, float), "blocks": [("triangle", np.array(cells), 1)]}


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
DEFECTS = {
    "order": {"blocks": [("triangle10", np.arange(10)[None], 1)]},
    "non-planar": {"points": np.column_stack([POINTS, POINTS[:, 0] ** 2])},
    "zero-area": {"blocks": [*CLEAN, ("triangle", np.array([[0, 1, 2]]), 1)]},
    "no triangles": {"blocks": CLEAN[1:]},
    "hanging node": triangles([*SQUARE, (0.5, 0.5)], [[0, 1, 2], [0, 4, 3], [4, 2, 3]]),
    "duplicate points": triangles([*SQUARE, (0, 1e-12), (1, 1)], [[0, 1, 2], [4, 5, 3]]),
    "overlapping triangles:": triangles(SQUARE, [[0, 1, 2], [0, 1, 3]]),
    "on top of another": triangles(
        [*SQUARE[:3], (0.6, 0.1), (0.8, 0.1), (0.8, 0.3)], [[0, 1, 2], [3, 4, 5]]
    ),
}


@pytest.mark.parametrize("words", DEFECTS)
def test_defects_are_refused_by_name(tmp_path, words):
    with pytest.raises(ilgpipe.InputError, match=f"domain: mesh file .*a.msh: .*{words}"):
        solve(write(tmp_path / "a.msh", **DEFECTS[words]))


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.unknown"])
@pytest.mark.parametrize("content", [b"", b"nonsense\n"])
def test_unreadable_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ilgpipe.InputError, match=f"{name}: cannot be read"):
        solve(tmp_path / name)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    text = write(tmp_path / "a.msh").read_text()
    for length in range(10, text.index("$EndElements"), 97):
        (tmp_path / "a.msh").write_text(text[:length])
        with pytest.raises(ilgpipe.InputError, match="mesh file"):
            solve(tmp_path / "a.msh")


def test_a_loose_piece_must_balance_its_data(tmp_path):
    island = [
        ("triangle", np.array([[25, 26, 27]]), 1),
        ("line", np.array([[25, 26], [26, 27], [27, 25]]), 2),
    ]
    path = write(tmp_path / "a.msh", np.vstack([POINTS, [(3, 0), (6, 0), (3, 3)]]), CLEAN + island)
    with pytest.raises(
        ilgpipe.InputError, match=r"boundary: the piece of the mesh at \(3, 0\) .* not balance"
    ):
        solve(path)


def test_a_condition_on_an_interior_line_is_refused(tmp_path):
    with pytest.raises(ilgpipe.InputError, match=r"boundary\.7: this line lies inside"):
        solve(write(tmp_path / "a.msh", **untidy()["interior line"]), right=7)


def test_a_byte_order_mark_and_windows_line_ends(tmp_path):
    text = write(tmp_path / "clean.msh").read_text()
    (tmp_path / "a.msh").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert solve(tmp_path / "a.msh").equals(solve(tmp_path / "clean.msh"))


def test_a_med_name_that_spans_several_tags(tmp_path):
    blocks = [("line", LEFT + 4), ("triangle", TRIANGLES)]
    mesh = meshio.Mesh(POINTS, blocks, cell_data={"cell_tags": [[-3, -3, -4, -4], -REGIONS]})
    mesh.cell_tags = {-2: ["all", "hard"], -3: ["right"], -4: ["right"]}
    meshio.write(tmp_path / "a.med", mesh)
    assert solve(tmp_path / "a.med").equals(solve(write(tmp_path / "clean.msh")))


def test_a_gmsh_4_surface_in_two_unnamed_groups(tmp_path):
    path = shipped("two_materials").parent / "../meshes/two_materials.msh"
    # Both surfaces also join group 20: the plate after its own tag, and the core before.
    text = path.read_text().replace(" 1 10 8 ", " 2 10 20 8 ").replace(" 1 11 4 ", " 2 20 11 4 ")
    (tmp_path / "a.msh").write_text(text)
    regions = read_mesh(tmp_path / "a.msh").names.regions
    assert regions["20"] == regions["plate"] | regions["11"] == {0, 1}
