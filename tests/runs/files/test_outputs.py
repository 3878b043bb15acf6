"""outputs.csv and the further fields: in a run folder, in figures and in the workflow."""

import meshio
import numpy as np
import pandas as pd
import pytest

import ilgpipe
from ilgpipe.report.compare import compare_results
from ilgpipe.report.one_run import draw_run
from ilgpipe.report.staleness import stale_warnings
from ilgpipe.runs.job import Job

from helpers import cli, snakemake

BAR = """
define: {g: 8}
domain: square
mu: 2
source: g
boundary: {top: {neumann: 0}, bottom: {neumann: 0}}
adaptivity: {max_elements: 300}
"""
# u = g x (1 − x)/4
OUTPUTS = """
outputs:
  centre: {value_at: [0.5, 0.5]}
  'mean, $in$ "K"': {integral: u}
  heat: {flux_through: left}
"""
EXACT = [1 / 2, 1 / 3, -4]


def written(folder, text):
    (folder / "bar.yaml").write_text(text)
    return folder / "bar.yaml"


def test_an_added_output_needs_no_solve(tmp_path, monkeypatch):
    whole = ilgpipe.solve_into(tmp_path / "whole", written(tmp_path, BAR + OUTPUTS))
    np.testing.assert_allclose(whole.outputs.iloc[-1, 3:], EXACT, rtol=1e-2)
    assert list(whole.outputs)[3:] == ["centre", 'mean, $in$ "K"', "heat"]
    plain = ilgpipe.solve_into(tmp_path / "later", written(tmp_path, BAR))
    assert not (tmp_path / "later" / "outputs.csv").exists()
    assert not compare_results(plain.path, whole.path, 1e-9, 0)[0]

    file = written(tmp_path, BAR + OUTPUTS)
    assert "outputs changed" in next(stale_warnings([plain]))
    monkeypatch.setattr(Job, "levels", lambda *_: pytest.fail("it solved again"))
    later = ilgpipe.solve_into(tmp_path / "later", file)
    assert (later.path / "outputs.csv").read_bytes() == (whole.path / "outputs.csv").read_bytes()


def test_outputs_follow_the_problem_and_nothing_is_lost(tmp_path):
    out = tmp_path / "run"
    ilgpipe.solve_into(out, written(tmp_path, BAR))
    (out / "outputs.csv").write_text("my own")
    first = ilgpipe.solve_into(out, written(tmp_path, BAR + OUTPUTS)).outputs
    assert [path.read_text() for path in out.rglob("outputs.*.aside")] == ["my own"]
    doubled = ilgpipe.solve_into(out, written(tmp_path, BAR.replace("8", "16") + OUTPUTS)).outputs
    np.testing.assert_allclose(doubled.iloc[:, 3:], 2 * first.iloc[:, 3:])
    again = ilgpipe.solve_into(out, written(tmp_path, BAR + OUTPUTS), max_elements=100).outputs
    pd.testing.assert_frame_equal(again, first.head(len(again)))


def test_a_table_counts_by_its_numbers(tmp_path):
    def digest(name, text):
        (tmp_path / name).write_text(text)
        law = f"mu: {{table: {name}, gradient: 1, flux: 2}}"
        run = ilgpipe.solve_into(tmp_path / "run", written(tmp_path, BAR.replace("mu: 2", law)))
        return run.info["digests"]["problem"]

    first = digest("a.csv", "5,10\n9,20\n")
    assert first == digest("b.txt", "s flux\n5.0 10\n9 20\n") != digest("a.csv", "5,11\n9,20\n")


def test_further_fields_and_field_lines(tmp_path):
    text = BAR + OUTPUTS + "degree: 2\n"
    ilgpipe.solve_into(tmp_path / "run", written(tmp_path, text))
    file = written(tmp_path, text + "fields: [gradient, flux, mu, region]\n")
    said = cli("solve", file, "--out", tmp_path / "run").stdout
    assert said.splitlines()[-1] == 'centre = 0.5, mean, $in$ "K" = 0.3333333333, heat = -4'
    mesh = meshio.read(ilgpipe.load_run(tmp_path / "run").meshes[0])
    slope = 2 - 4 * mesh.points[mesh.cells[0].data[:, :3], 0].mean(axis=1)
    for name, factor in (("gradient", 1), ("flux", 2)):
        expected = np.outer(slope, [factor, 0, 0])
        np.testing.assert_allclose(mesh.cell_data[name][0], expected, atol=1e-9)
    assert set(mesh.cell_data["mu"][0]) == {2}
    for lines in ("contours", "gradient"):
        list(draw_run(tmp_path / "run", tmp_path / lines, None, ["png"], None, lines))
    first, second = (tmp_path / lines / "solution.png" for lines in ("contours", "gradient"))
    assert first.read_bytes() != second.read_bytes()


def test_the_workflow_draws_and_tabulates_the_outputs_of_a_sweep(tmp_path):
    cli("init", tmp_path)
    sweep = "sweep: {g: [8, 16]}\ndegree: 2\n"
    config = "--config", "experiments=bar.yaml", "iterations=kacanov", "estimators=linear"
    written(tmp_path, BAR + sweep + "outputs: {centre: {value_at: [0.5, 0.5]}}")
    assert snakemake(tmp_path, *config).returncode == 0
    written(tmp_path, BAR + sweep + OUTPUTS)
    assert snakemake(tmp_path, *config).returncode == 0
    table = pd.read_csv(tmp_path / "results" / "tables" / "bar_sweep.csv")
    np.testing.assert_allclose(table["heat"], [-4, -8])
    drawn = pd.read_csv(tmp_path / "results" / "figures" / "bar_outputs.csv")
    np.testing.assert_allclose(drawn.filter(like="centre").iloc[:, 0], [0.5, 1])
