"""What a release has stored must stay readable. Add a case for each release, and change none."""

import json

import numpy as np
import pytest

import ilgpipe
from ilgpipe.runs.files.summary import answers
from ilgpipe.runs.store import checkpoint
from ilgpipe.runs.store.folder import RunFolder

from helpers import ROOT, job_for, shipped

pytestmark = pytest.mark.quick


def test_a_newer_format_is_refused_by_name(tmp_path):
    info = ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=1).info
    (tmp_path / "run.json").write_text(json.dumps(info | {"format_version": 99}))
    with pytest.raises(ilgpipe.InputError, match="format_version: 99 needs a newer"):
        ilgpipe.load_run(tmp_path)


def test_a_run_of_format_1_opens(tmp_path):
    files = {
        "levels.csv": "level,elements,dofs,steps,error,discretization,linearization,estimate,"
        "effectivity,energy\n0,192,81,1,,0.5,0.125,0.625,,-0.1\n",
        "steps.csv": "level,step,damping,step_norm,discretization,linearization,energy\n"
        "0,1,1.0,0.125,0.5,0.125,-0.1\n",
        "timings.csv": "level,setup,refine,data,assemble,solve,estimate,measure,mark,write,other,"
        "total,cpu\n0,0,0,0,0,0.25,0,0,0,0,0,0.25,0.25\n",
        "run.json": '{"format_version": 1, "status": "finished", "reason": "max_elements", '
        '"message": "", "levels": 1, "experiment": {}, "digests": {}}',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    run = ilgpipe.load_run(tmp_path)
    assert (run.levels["estimate"][0], run.steps["damping"][0], run.timings["solve"][0]) == (
        0.625,
        1,
        0.25,
    )


def released(name, folder):
    """Lays out a release's checkpoints, and returns what they were made from."""
    stored = json.loads((ROOT / "tests" / "runs" / "released" / f"{name}.json").read_text())
    (folder / "checkpoint").mkdir(parents=True)
    (folder / ".ilgpipe.lock").touch()
    for number, level in enumerate(stored["levels"]):
        np.savez(
            folder / "checkpoint" / f"level_{number:03d}.npz",
            header=np.frombuffer(json.dumps(level["header"]).encode(), np.uint8),
            marked=np.array(level["marked"], np.uint8),
            u=level["u"],
        )
    return stored


def run(stored, folder, iteration, max_elements):
    experiment = ilgpipe.Experiment(**stored["experiment"])
    return ilgpipe.solve_into(
        folder, experiment, iteration, stored["estimator"], max_elements=max_elements, meshes="none"
    )


@pytest.mark.parametrize("name", ["first_release", "converged"])
def test_a_released_checkpoint_is_continued_with_its_iteration(tmp_path, name):
    stored = released(name, tmp_path / "old")
    continued = run(stored, tmp_path / "old", None, 1000)
    unbroken = run(stored, tmp_path / "new", stored["iteration"], 1000)
    assert continued.info["iteration"] == stored["iteration"]
    for number, level in enumerate(stored["levels"]):
        assert continued.timings.iloc[number].to_dict() == level["header"]["record"]["timing"]
    if name == "converged":
        np.testing.assert_allclose(continued.steps, unbroken.steps, rtol=1e-9)
    assert continued.levels["energy"].iloc[-1] == pytest.approx(
        unbroken.levels["energy"].iloc[-1], rel=2e-3
    )
    old, new = continued.info["computed_by"]
    assert (old["ilgpipe"], old["last_level"]) == ("0.1.0", len(stored["levels"]) - 1)
    assert (new["ilgpipe"], new["first_level"]) == (ilgpipe.__version__, len(stored["levels"]))


@pytest.mark.parametrize(
    "version", ["version_0_2", "version_0_3", "guaranteed_0_3", "version_0_4", "version_0_4_1"]
)
def test_a_checkpoint_of_each_version_is_continued(tmp_path, version):
    stored = released(version, tmp_path / "old")
    continued, unbroken = (run(stored, tmp_path / name, "newton", 200) for name in ("old", "new"))
    timings = [level["header"]["record"]["timing"] for level in stored["levels"]]
    assert continued.timings.head(len(timings)).to_dict("records") == timings, (
        "the solver has changed since this version was released: raise __version__"
    )
    # A duality gap is a difference of energies. So at degree 4 its root is rounded by some 1e-13.
    np.testing.assert_allclose(continued.steps, unbroken.steps, rtol=1e-9, atol=1e-12)


OTHER_MESHES = [
    *("regions_0_1", "regions_0_4_1", "curve_0_4_1"),
    *("tetrahedra_0_4_1", "tetrahedra_degree_2_0_4_1"),
]


@pytest.mark.parametrize("name", OTHER_MESHES)
def test_a_released_iterate_has_its_stored_energy_on_the_replayed_mesh(tmp_path, monkeypatch, name):
    """A change to bisection, curving or numbering would put the coefficients in other places."""
    monkeypatch.chdir(ROOT)  # the experiments name their mesh files from there
    stored = released(name, tmp_path)
    job = job_for(ilgpipe.Experiment(**stored["experiment"]), stored["iteration"])
    rows = [level["header"]["record"]["level"] for level in stored["levels"]]
    assert len(rows) > 1
    levels = checkpoint.restored(RunFolder(tmp_path), job, range(len(rows)))
    for level, row in zip(levels, rows, strict=True):
        assert (level.space.elements, level.space.dofs) == (row["elements"], row["dofs"])
        assert level.space.energy(level.u) == pytest.approx(row["energy"], rel=1e-10)


@pytest.mark.parametrize("name", OTHER_MESHES)
def test_a_released_run_on_another_kind_of_mesh_is_continued(tmp_path, monkeypatch, name):
    monkeypatch.chdir(ROOT)
    stored = released(name, tmp_path)
    records = [level["header"]["record"] for level in stored["levels"]]
    last = records[-1]["level"]
    continued = run(stored, tmp_path, stored["iteration"], last["elements"])
    timings = continued.timings.to_dict("records")
    assert timings[:-1] == [record["timing"] for record in records]
    assert continued.levels["discretization"].iloc[-1] < last["discretization"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["stalled", "falsely_exact", "falsely_guaranteed"])
def test_a_wrong_released_result_does_not_pass_for_finished(tmp_path, name):
    stored = released(name, tmp_path / "old")
    old, new = (
        run(stored, tmp_path / folder, stored["iteration"], stored["max_elements"]).levels
        for folder in ("old", "new")
    )
    columns = ["energy", "estimate"]
    wrong = [stored["levels"][-1]["header"]["record"]["level"][column] for column in columns]
    assert old[columns].iloc[-1].tolist() != pytest.approx(wrong, rel=0.1)
    assert old["estimate"].iloc[-1] == pytest.approx(new["estimate"].iloc[-1], rel=0.2)
    if name == "falsely_guaranteed":
        assert (old["energy_lower"] < -np.pi / 2).all() and (-np.pi / 2 < old["energy"].iloc[-1])


@pytest.mark.parametrize(("engine", "name"), [("auto", "numba"), ("skfem", "skfem")])
def test_a_released_run_of_degree_4_is_continued_on_either_engine(tmp_path, engine, name):
    stored = released("degree_4", tmp_path)
    experiment, records = ilgpipe.Experiment(**stored["experiment"]), stored["levels"]

    def solve(elements):
        return ilgpipe.solve_into(
            tmp_path, experiment, "newton", max_elements=elements, engine=engine, meshes="none"
        )

    assert solve(stored["max_elements"]).info["engine"] == "skfem"
    continued, unbroken = solve(300), ilgpipe.solve(experiment, "newton", max_elements=300)
    assert continued.info["engine"] == name
    for number, level in enumerate(records):
        assert continued.timings.iloc[number].to_dict() == level["header"]["record"]["timing"]
    # The first new step starts from the stored iterate, so its length tells if that was read right.
    lengths = (
        steps.query(f"level == {len(records)}")["step_norm"].iloc[0]
        for steps in (continued.steps, unbroken.steps)
    )
    assert next(lengths) == pytest.approx(next(lengths), rel=1e-3)
    assert continued.levels["energy"].iloc[-1] == pytest.approx(unbroken.energy, rel=1e-10)


def test_one_engines_run_does_not_pass_for_the_others(tmp_path, capsys):
    def solve(engine):
        options = {"degree": 2, "max_elements": 300, "engine": engine}
        return ilgpipe.solve_into(tmp_path, shipped("unit_source"), **options)

    first, other, again = solve("auto"), solve("skfem"), solve("auto")
    assert "set aside what the other engine had computed" in capsys.readouterr().err
    assert [run.info["engine"] for run in (first, other, again)] == ["numba", "skfem", "numba"]
    assert again.timings.equals(first.timings)
    assert not other.timings.equals(first.timings)


def test_the_workflow_takes_a_released_run_for_either_engine_and_a_new_one_for_its_own(tmp_path):
    stored = released("degree_4", tmp_path)

    def engines_that_it_answers(elements):
        summary = run(stored, tmp_path, "newton", elements).info
        experiment = ilgpipe.Experiment(**stored["experiment"])
        return [
            engine
            for engine in ("auto", "skfem")
            if answers(
                summary, job_for(experiment, "newton", engine=engine, max_elements=elements), "none"
            )
        ]

    assert engines_that_it_answers(stored["max_elements"]) == ["auto", "skfem"]
    assert engines_that_it_answers(300) == ["auto"]


def test_a_released_run_of_degree_4_gets_its_mesh_files_and_keeps_its_levels(tmp_path):
    stored = released("degree_4", tmp_path)
    experiment, size = ilgpipe.Experiment(**stored["experiment"]), stored["max_elements"]
    run = ilgpipe.solve_into(tmp_path, experiment, "newton", max_elements=size)
    today = ilgpipe.solve(experiment, "newton", max_elements=size)
    steps = [step for level in stored["levels"] for step in level["header"]["record"]["steps"]]
    assert run.steps.to_dict("records") == steps
    assert len(today.steps) < len(steps)
    assert sorted(run.meshes) == [0, 1]


def test_a_released_enclosure_meets_a_relative_tolerance_without_computing(tmp_path):
    stored = released("guaranteed_0_3", tmp_path)
    stored["experiment"]["adaptivity"] = {"relative_tolerance": 0.5}
    for _ in range(2):
        finished = run(stored, tmp_path, "newton", 10_000)
        assert (finished.info["reason"], finished.info["warnings"]) == ("tolerance", [])
        assert [each["ilgpipe"] for each in finished.info["computed_by"]] == ["0.3.0"]
