import contextlib
import os
import pty
import subprocess
import sys

import meshio
import numpy as np
import pytest

import ilgpipe
from ilgpipe.runs.store.lock import take_lock

from helpers import UNIT_SOURCE, cli, result_bytes, shipped


def test_solve_writes_the_result_files(tmp_path):
    result = cli(
        "solve",
        shipped("smooth"),
        "--iteration",
        "NEWTON",
        "--max-elements",
        "2e3",
        "--out",
        tmp_path,
    )
    assert result.returncode == 0
    assert "\x1b" not in result.stdout
    run, last = (
        ilgpipe.load_run(tmp_path),
        ilgpipe.solve(shipped("smooth"), "newton", max_elements=2e3),
    )
    assert (
        ",".join(run.levels)
        == "level,elements,dofs,steps,error,discretization,linearization,estimate,"
        + "effectivity,energy"
    )
    assert ",".join(run.steps) == "level,step,damping,step_norm,discretization,linearization,energy"
    assert run.levels.equals(last.levels)
    assert run.steps.equals(last.steps)
    assert (run.info["status"], run.info["reason"]) == ("finished", "max_elements")
    assert run.info["versions"]["numpy"] == np.__version__
    for level, row in run.levels.iterrows():
        indicator = meshio.read(run.meshes[level]).cell_data["indicator"][0]
        assert len(indicator) == row["elements"]
        assert np.linalg.norm(indicator) == pytest.approx(row["discretization"])


def test_a_terminal_gets_live_progress(tmp_path):
    reader, terminal = pty.openpty()
    command = ["solve", shipped("unit_source"), "--max-elements", "500", "--out", tmp_path]
    env, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen([sys.executable, "-m", "ilgpipe", *command], stdout=terminal, env=env):
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux reports the end of a terminal's output
            while chunk := os.read(reader, 1 << 16):
                shown += chunk
    os.close(reader)
    assert b"finished" in shown
    assert b"\x1b[?25l" in shown  # the cursor is hidden while the bar moves


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_mesh_files_keep_the_whole_solution(tmp_path, degree):
    run = ilgpipe.solve_into(
        tmp_path, shipped("z_mixed"), degree=degree, max_elements=300, meshes="final"
    )
    last = ilgpipe.solve(shipped("z_mixed"), degree=degree, max_elements=300)
    assert list(run.meshes) == [last.level]
    stored = meshio.read(run.meshes[last.level])
    points, cells = stored.points[:, :2], stored.cells[0].data
    assert len(points) == len(last.u)
    np.testing.assert_allclose(last(*points.T), stored.point_data["u"], atol=1e-12)
    for side in range(3):  # VTK lists the inner nodes of each side in turn
        for k in range(1, degree):
            ends = points[cells[:, side]], points[cells[:, (side + 1) % 3]]
            node = points[cells[:, 2 + side * (degree - 1) + k]]
            np.testing.assert_allclose(node, ends[0] + k / degree * (ends[1] - ends[0]), atol=1e-14)


def test_divergence_gives_status_3_and_keeps_the_finished_levels(tmp_path):
    (tmp_path / "a.yaml").write_text(
        # δ is too long only for the steep gradients that finer meshes have at the corner.
        UNIT_SOURCE.replace("1 + exp(-t)", "1 + t/2") + "zarantonello: {delta: 1}"
    )
    result = cli(
        "solve", tmp_path / "a.yaml", "--iteration", "zarantonello", "--out", tmp_path / "run"
    )
    assert result.returncode == 3
    assert "no convergence: the iteration d" in result.stderr
    run = ilgpipe.load_run(tmp_path / "run")
    assert (run.failed, run.info["reason"]) == (True, "no_convergence")
    assert run.levels["elements"][0] == 192
    assert run.levels["error"].isna().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--iteration", "picard"], "unknown iteration 'picard'"),
        (["--estimator", "linar"], "did you mean 'linear'"),
        (["--engine", "fast"], "unknown engine"),
        (["--meshes", "some"], "meshes: unknown value"),
        (["--degree", "7"], "--degree: must be less"),
        (["--max-elements", "many"], "--max-elements: expected a number"),
        (["--max-elements", "1e13"], "GB of memory"),
        (["--plugin", "absent.py"], "plugin absent.py"),
    ],
)
def test_bad_options_give_status_2_and_write_nothing(tmp_path, options, words):
    result = cli("solve", shipped("unit_source"), "--out", tmp_path / "run", *options)
    assert result.returncode == 2
    assert words in result.stderr
    assert not (tmp_path / "run").exists()


def test_results_do_not_depend_on_the_number_of_threads(tmp_path):
    for threads in ("1", "3"):
        command = ["solve", shipped("nonsmooth"), "--iteration", "newton", "--max-elements", "2e5"]
        cli(*command, "--out", tmp_path / threads, env={"OMP_NUM_THREADS": threads})
        assert ilgpipe.load_run(tmp_path / threads).info["threads"] == int(threads)
    assert result_bytes(tmp_path / "1") == result_bytes(tmp_path / "3")


def test_a_folder_in_use_is_left_alone(tmp_path):
    ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=500)
    before = result_bytes(tmp_path)
    with take_lock(tmp_path):
        result = cli("solve", shipped("smooth"), "--out", tmp_path)
    assert (result.returncode, result_bytes(tmp_path)) == (2, before)
    assert "in use by another" in result.stderr


@pytest.mark.parametrize("name", ["levels.csv", "run.json", "meshes/level_000.vtu"])
def test_a_strangers_file_is_not_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(ilgpipe.InputError, match="was not written by ilgpipe"):
        ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=500)
    assert (tmp_path / name).read_text() == "mine"


def test_only_our_own_stale_files_are_removed(tmp_path):
    ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=3000)
    theirs = [
        tmp_path / name
        for name in ("notes.txt", "meshes/level_099.vtu", "meshes/cut.vtu", "checkpoint/a")
    ]
    for path in theirs:
        path.write_text("mine")
    assert list(ilgpipe.solve_into(tmp_path, shipped("smooth"), max_elements=200).meshes) == [0, 1]
    assert not (tmp_path / "meshes" / "level_002.vtu").exists()
    assert all(path.read_text() == "mine" for path in theirs)
