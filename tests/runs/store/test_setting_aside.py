"""Nothing finished is deleted, a folder holds just what was asked for, and the rest comes back."""

import errno
import itertools
import json
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

import ilgpipe
from ilgpipe.runs.job import Job
from ilgpipe.runs.store import checkpoint, provenance

from helpers import UNIT_SOURCE, cli, result_bytes, variant

FULL = {"iteration": "newton", "max_elements": 1500}
OTHER_REQUESTS = {
    "smaller": {"max_elements": 300},
    "typo": {"mu": "1 + exp(-2*t)"},
    "iteration": {"iteration": "kacanov"},
    "estimator": {"estimator": "guaranteed"},
    "degree": {"degree": 2, "max_elements": 300},
    "no meshes": {"meshes": "none"},
    "final mesh": {"meshes": "final", "max_elements": 300},
    "tolerance": {"adaptivity": {"tolerance": 0.45}},
}


def solve(folder, **changes):
    options = FULL | changes
    keys = {key: options.pop(key) for key in ("mu", "adaptivity") if key in options}
    return ilgpipe.solve_into(folder, variant("unit_source", **keys), **options)


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".aside" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in files}


def everything(folder):
    return {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def without_computing(monkeypatch):
    def forbid():
        monkeypatch.setattr(Job, "levels", lambda *_: pytest.fail("a level was computed"))

    return forbid


@pytest.mark.parametrize("other", OTHER_REQUESTS.values(), ids=OTHER_REQUESTS)
def test_another_request_and_back(tmp_path, other, capsys, without_computing):
    folder = solve(tmp_path / "run").path
    first = held(folder)
    solve(folder, **other)
    assert capsys.readouterr().err.count("set aside") == 1
    alone = solve(tmp_path / "alone", **other).path
    assert result_bytes(folder) == result_bytes(alone)
    assert held(folder).keys() == held(alone).keys()
    assert [path.name for path in folder.rglob("*.csv")].count("levels.csv") == 1
    second = held(folder)
    without_computing()
    for _ in range(2):
        solve(folder)
        assert held(folder) == first
        solve(folder, **other)
        assert held(folder) == second


class Killed(BaseException):
    pass


@pytest.mark.parametrize("name", ["smaller", "typo", "no meshes"])
@pytest.mark.parametrize("goes_on_with", ["the same", "the other"])
def test_a_kill_before_any_rename_or_removal_loses_nothing(
    tmp_path, monkeypatch, name, goes_on_with, without_computing
):
    requests = [{"max_elements": 500}, {"max_elements": 500} | OTHER_REQUESTS[name]]
    expected = [held(solve(tmp_path / "start", **request).path) for request in requests]
    without_computing()
    for now, wanted in ((1, 0), (0, 1)):
        solve(tmp_path / "start", **requests[now])
        for moment in itertools.count():
            folder = shutil.copytree(tmp_path / "start", tmp_path / f"{wanted}_{moment}")
            steps = itertools.count()

            def deadly(change, steps=steps, moment=moment):
                def changed(*arguments, **options):
                    if next(steps) >= moment:  # and no cleanup happens either
                        raise Killed
                    return change(*arguments, **options)

                return changed

            with monkeypatch.context() as patch:
                for change in ("rename", "replace", "unlink", "rmdir"):
                    patch.setattr(Path, change, deadly(getattr(Path, change)))
                try:
                    solve(folder, **requests[wanted])
                    break
                except Killed:
                    pass
            if (folder / "run.json").exists():
                assert held(folder) in expected or list(folder.glob(".*partial"))
            for index in (wanted, now) if goes_on_with == "the same" else (now, wanted):
                solve(folder, **requests[index])
                assert held(folder) == expected[index]
        assert moment > 10


def test_a_mesh_that_was_never_written_costs_only_its_level(tmp_path, monkeypatch):
    first = solve(tmp_path / "run", meshes="final")
    computed, levels = [], Job.levels
    monkeypatch.setattr(
        Job, "levels", lambda *a: (computed.append(each.level) or each for each in levels(*a))
    )
    small = solve(first.path, meshes="final", max_elements=500)
    assert computed == list(small.meshes) == [len(small.levels) - 1]
    assert solve(first.path, meshes="final").timings.equals(first.timings)
    assert len(computed) == 1
    assert solve(first.path).timings.equals(first.timings)
    assert result_bytes(first.path) == result_bytes(solve(tmp_path / "all").path)


def test_results_without_checkpoints_and_a_fresh_start_are_kept_too(tmp_path):
    (tmp_path / "a.yaml").write_text(UNIT_SOURCE)
    command = ("solve", tmp_path / "a.yaml", "--out", tmp_path / "run", "--max-elements", 500)
    cli(*command)
    before = everything(tmp_path / "run")
    assert "set aside levels 0 to" in cli(*command, "--fresh").stdout
    assert before <= everything(tmp_path / "run")
    assert not list((tmp_path / "run/.aside").rglob("*.vtu*"))  # equal bytes are kept once
    shutil.rmtree(tmp_path / "run/checkpoint")
    (tmp_path / "run/levels.pvd").unlink()
    before = everything(tmp_path / "run")
    assert "set aside the run of another" in cli(*command, "--set", "mu=2").stdout
    assert before <= everything(tmp_path / "run")


def test_a_forgotten_iteration_finds_its_run_again(tmp_path, without_computing):
    first = held(solve(tmp_path).path)
    solve(tmp_path, mu="2", iteration=None)
    without_computing()
    assert held(solve(tmp_path, iteration=None).path) == first


def test_meshes_on_another_disk(tmp_path, monkeypatch, without_computing):
    def across(*_):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    first = held(solve(tmp_path).path)
    monkeypatch.setattr(Path, "rename", across)
    without_computing()
    assert not solve(tmp_path, meshes="none").meshes
    assert held(solve(tmp_path).path) == first


def test_a_damaged_file_does_not_come_back(tmp_path):
    whole = result_bytes(solve(tmp_path).path)
    solve(tmp_path, mu="2")
    for name in ("level_001.*.vtu.aside", "level_003.*.npz.aside"):
        victim = next(tmp_path.glob(f".aside/*/{name}"))
        victim.write_bytes(victim.read_bytes()[:-40])
    assert result_bytes(solve(tmp_path).path) == whole


@pytest.fixture
def pretend(monkeypatch):
    """That this process is another version, or has other code."""

    def become(version, solver):
        monkeypatch.setattr(provenance, "__version__", version)
        for module in (provenance, checkpoint):
            monkeypatch.setattr(module, "solver_digest", lambda: solver)
        provenance.this_process.cache_clear()

    yield become
    provenance.this_process.cache_clear()


def test_a_later_version_and_numpy_go_on_and_say_who_computed_what(tmp_path, pretend, monkeypatch):
    first = solve(tmp_path, max_elements=500)
    pretend("99.0", "later")
    monkeypatch.setattr(np, "__version__", "99.1")
    later = solve(tmp_path)
    assert later.timings.head(len(first.timings)).equals(first.timings)
    assert [
        (each["ilgpipe"], each["first_level"], each["last_level"])
        for each in later.info["computed_by"]
    ] == [
        (ilgpipe.__version__, 0, len(first.levels) - 1),
        ("99.0", len(first.levels), len(later.levels) - 1),
    ]


def test_an_edited_solver_computes_anew_and_undoing_the_edit_brings_the_run_back(
    tmp_path, pretend, without_computing
):
    first, solver = solve(tmp_path), provenance.solver_digest()
    before = held(tmp_path)
    pretend(ilgpipe.__version__, "edited")
    assert (solve(tmp_path).timings["total"] != first.timings["total"]).any()
    pretend(ilgpipe.__version__, solver)
    without_computing()
    assert held(solve(tmp_path).path) == before


def test_levels_of_two_solvers_are_joined_only_where_they_fit(tmp_path, pretend, monkeypatch):
    from ilgpipe.method.marking import MARKINGS

    with monkeypatch.context() as patch:
        patch.setitem(MARKINGS, "doerfler", MARKINGS["uniform"])
        pretend("7", "uniform")
        solve(tmp_path / "run")
    pretend("7", "adaptive")
    solve(tmp_path / "run", max_elements=1)  # level 0 has the same row, but other marks
    pretend("8", "later")
    assert result_bytes(solve(tmp_path / "run").path) == result_bytes(solve(tmp_path / "new").path)


def test_a_checkpoint_of_a_newer_format_is_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 99)
        before = held(solve(tmp_path).path)
    with pytest.raises(ilgpipe.InputError, match="format 99 needs a newer ilgpipe"):
        solve(tmp_path, mu="2")
    assert held(tmp_path) == before


def test_a_run_too_large_for_this_machine_is_refused_but_a_finished_one_opens(
    tmp_path, monkeypatch
):
    before = held(solve(tmp_path).path)
    monkeypatch.setattr("ilgpipe.runs.cost.available_bytes", lambda: 1e5)
    solve(tmp_path)
    with pytest.raises(ilgpipe.InputError, match="GB of memory"):
        solve(tmp_path, mu="2")
    assert held(tmp_path) == before
    monkeypatch.setattr("ilgpipe.runs.cost.available_bytes", lambda: 25.8e9)
    with pytest.raises(ilgpipe.InputError, match="GB of memory"):
        solve(tmp_path, max_elements=1e8)


@pytest.mark.parametrize("meshes", ["all", "final", "none"])
def test_the_pvd_file_lists_the_meshes_that_are_there(tmp_path, meshes):
    solve(tmp_path)
    run = solve(tmp_path, meshes=meshes, max_elements=500)
    sets = ET.parse(tmp_path / "levels.pvd").iter("DataSet") if meshes != "none" else []
    assert {int(each.get("timestep")): tmp_path / each.get("file") for each in sets} == run.meshes
    assert (tmp_path / "levels.pvd").exists() == (meshes != "none")
    assert json.loads((tmp_path / "run.json").read_text())["meshes"] == meshes


def test_pictures_do_not_stay_beside_another_run(tmp_path):
    (tmp_path / "a.yaml").write_text(UNIT_SOURCE)
    command = ("solve", "a.yaml", "--out", "run", "--max-elements", 1)
    cli(*command, cwd=tmp_path)
    cli("plot", "run", "--format", "svg", cwd=tmp_path)
    (tmp_path / "run/figures/mine.svg").touch()
    cli(*command, cwd=tmp_path)
    assert len(list((tmp_path / "run/figures").iterdir())) == 5
    (tmp_path / "a.yaml").write_text(UNIT_SOURCE + "degree: 2")
    said = cli("plot", "run", "--format", "svg", cwd=tmp_path).stdout
    assert "is stale, since degree changed in a.yaml" in said
    cli(*command, cwd=tmp_path)
    assert [path.name for path in (tmp_path / "run/figures").iterdir()] == ["mine.svg"]


def test_an_interrupted_point_is_not_recorded_as_failed(tmp_path):
    (tmp_path / "a.yaml").write_text(UNIT_SOURCE)
    options = ("--iteration=newton", "--out=run", "--record-exit", 130, "log")
    assert cli("solve", "a.yaml", *options, cwd=tmp_path).returncode == 130
    assert not (tmp_path / "run").exists()
