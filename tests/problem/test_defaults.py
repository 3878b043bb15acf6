"""What `solve` takes when the user says nothing, and that it tells them."""

import pytest

import ilgpipe
from ilgpipe.problem.notes import notes
from ilgpipe.problem.problem import Problem

from helpers import ROOT, cli, shipped, variant


@pytest.mark.parametrize(
    ("name", "iteration"),
    [
        *((name, "kacanov") for name in ("smooth", "increasing", "carreau", "two_materials")),
        *((name, "newton") for name in ("thickening", "p_laplace", "iron_core")),
    ],
)
def test_the_default_iteration(name, iteration):
    assert ilgpipe.solve(shipped(name), max_elements=1).iteration == iteration


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_folder_goes_on_with_its_iteration(tmp_path, is_finished):
    first = ilgpipe.solve_into(tmp_path, shipped("smooth"), "zarantonello", max_elements=400)
    if not is_finished:
        (tmp_path / "run.json").unlink()
    said = cli("solve", shipped("smooth"), "--out", tmp_path, "--max-elements", 2000).stdout
    assert "the iteration is zarantonello, since the run in this folder has it" in said
    assert ilgpipe.load_run(tmp_path).timings[: len(first.timings)].equals(first.timings)


def test_a_failed_run_or_another_problem_does_not_bind_the_default(tmp_path):
    with pytest.raises(ilgpipe.ConvergenceError):
        ilgpipe.solve_into(tmp_path, shipped("thickening"), "kacanov")
    for name, iteration in (("thickening", "newton"), ("smooth", "kacanov")):
        assert (
            ilgpipe.solve_into(tmp_path, shipped(name), max_elements=1).info["iteration"]
            == iteration
        )


def test_the_run_of_a_plugin_that_is_not_loaded_is_left_alone(tmp_path):
    command = ("solve", shipped("smooth"), "--out", tmp_path, "--max-elements", 300)
    plugin = ("--plugin", ROOT / "config" / "plugins" / "frozen_newton.py")
    assert cli(*command, *plugin, "--iteration", "frozen_newton").returncode == 0
    refused = cli(*command)
    assert refused.returncode == 2 and "'frozen_newton'; load its plugin" in refused.stderr
    assert "resuming" in cli(*command, *plugin).stdout


def test_solve_names_the_parts_without_data_and_any_regularization(tmp_path):
    said = cli("solve", shipped("p_laplace"), "--out", tmp_path, "--max-elements", 1).stdout
    assert "note: the iteration is newton" in said and "regularize" in said
    assert "no data were given for the boundary 'right', 'top', 'left', 'bottom'" in said

    def told(**keys):
        return list(notes(Problem(variant("two_materials", **keys))))

    assert told(boundary={"cold": {"dirichlet": 0}, 2: {"dirichlet": 1}}) == [
        "no data were given for the boundary 'insulated', so u = 0 there; "
        "nor for the region 'plate', so the top-level mu and source hold there"
    ]
    assert told(regions={"core": {"mu": 2}, "plate": {"mu": 1}}) == []
