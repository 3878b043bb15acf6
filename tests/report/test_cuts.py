"""A solid's run on disk: its mesh files, its checkpoints, and the figures that cut through it."""

import json

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pandas as pd
import pytest

import ilgpipe
from ilgpipe.pipeline.plan import Plan, Setting
from ilgpipe.report.figures.cut import Cut
from ilgpipe.report.one_run import as_case, draw_run
from ilgpipe.report.tables.claims import claims_table
from ilgpipe.runs import cost
from ilgpipe.runs.files.vtu import vtk_order

from helpers import cli, job_for, result_bytes, shipped, variant

# VTK 9's own list of the nodes of a Lagrange tetrahedron of degree 4, in quarters.
VTK_NODES = (
    "000 400 040 004 100 200 300 310 220 130 030 020 010 001 002 003 301 202 103 031 022 013 "
    "101 201 102 121 112 211 011 012 021 110 120 210 111"
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return ilgpipe.solve_into(
        tmp_path_factory.mktemp("a"), shipped("fichera_vertex"), max_elements=3e4
    )


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_mesh_file_has_right_handed_cells_with_their_nodes_in_vtks_order(tmp_path, degree):
    assert " ".join("".join(map(str, node[1:])) for node in vtk_order(3, 4)) == VTK_NODES
    experiment = variant("fichera_vertex", mu=1, exact=f"(2 + x - y*z)^{degree}", degree=degree)
    run = ilgpipe.solve_into(tmp_path, experiment, max_elements=1)
    stored = meshio.read(run.meshes[0])
    nodes = stored.points[stored.cells[0].data]
    assert np.linalg.det(nodes[:, 1:4] - nodes[:, :1]).sum() == pytest.approx(6 * 7)
    np.testing.assert_allclose(nodes, vtk_order(3, degree) @ nodes[:, :4] / degree, atol=1e-15)
    points = np.random.default_rng(0).uniform(-1, 1, (3, 50))
    np.testing.assert_allclose(run(*points), ilgpipe.solve(experiment, max_elements=1)(*points))


@pytest.mark.parametrize(("degree", "elements"), [(1, 4e4), (2, 8e3)])
def test_a_resumed_run_on_two_threads_has_the_same_bytes(tmp_path, degree, elements):
    experiment = variant("insert", source="1 + x*z", degree=degree)
    ilgpipe.solve_into(tmp_path / "a", experiment, max_elements=elements)
    for most in (elements / 4, elements):
        ilgpipe.solve_into(tmp_path / "b", experiment, max_elements=most, threads=2)
    assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")


@pytest.mark.parametrize(("plane", "area"), [("z = 0.3", 3), ("x=-1", 4), ("y = 0", 4), ("z=1", 3)])
def test_a_cut_covers_the_section(run, plane, area):
    cut = Cut(run.function(), plane)
    first, second = np.meshgrid(*2 * [np.linspace(-0.99, 0.99, 100)])
    values, _ = cut.function.sample(*cut.in_space(first, second))
    assert 4 * np.isfinite(values).mean() == area
    np.testing.assert_allclose(values, run(*cut.in_space(first, second)))
    # u is linear along each line, since that lies in a face, and the lines go round the section.
    lines = cut.lines()
    ends, middles = (run(*cut.in_space(*at.T)) for at in (lines, lines.mean(axis=1)))
    np.testing.assert_allclose(ends.mean(axis=0), middles, atol=1e-12)
    on_the_left = np.unique(
        np.sort(lines[(lines[..., 0] == -1).all(axis=1), :, 1]).round(9), axis=0
    )
    assert np.diff(on_the_left).sum() == pytest.approx(2)


def test_the_figures_show_the_cut_and_the_rate(run, tmp_path):
    list(draw_run(run.path, tmp_path, None, ["svg"], "y = -0.25"))
    drawn = pd.read_csv(tmp_path / "solution.csv")
    assert list(drawn) == ["x", "z", "u", "diameter"]
    np.testing.assert_allclose(
        drawn["u"], (drawn["x"] ** 2 + drawn["z"] ** 2 + 1 / 16) ** 0.25, atol=0.01
    )
    curves = pd.read_csv(tmp_path / "convergence.csv")
    line = np.log(curves.filter(regex="_(elements|slope)$")).diff().dropna().to_numpy()
    np.testing.assert_allclose(line[:, 1] / line[:, 0], -1 / 3)
    assert "error rate -0.3" in claims_table([as_case(run)])["measured"][0]

    axes = run.plot("indicator", mesh=True, cut="x", window=(-0.5, 0.5, -0.5, 0.5))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$y$", "$z$")
    assert "cut at x = " in axes.get_title()
    plt.close("all")


@pytest.mark.parametrize(
    ("cut", "words"),
    [("z=7", "z = 7 misses the domain, where z runs from -1 to 1"), ("w=1", "such as")],
)
def test_a_bad_cut_is_refused(run, cut, words):
    with pytest.raises(ilgpipe.InputError, match=f"cut: .*{words}"):
        run.plot(cut=cut)


def test_the_workflow_refuses_a_bad_cut_before_it_solves(tmp_path):
    config = {"experiments": str(shipped("fichera")), "figures": {"cut": "z = 1.0000001"}}
    with pytest.raises(ilgpipe.InputError, match=r"figures.cut: fichera: .* z = 1\.0000001 m"):
        Plan(tmp_path, [], config, Setting(None))


def test_check_and_the_cost_know_the_dimension(run):
    said = cli("check", shipped("fichera")).stdout
    for words in ("volume 7", "336 tetrahedra", "reentrant (24 faces)", "estimator hold"):
        assert words in said
    assert json.loads((run.path / "run.json").read_text())["dimension"] == 3
    solid, plane = (job_for(variant(name, degree=3)) for name in ("fichera", "unit_source"))
    assert cost.memory_bytes(solid) > 2 * cost.memory_bytes(plane)
