"""What a release has stored must stay readable. Add a case for each release, and change none."""

import json

import numpy as np
import pytest

import ilgpipe
from ilgpipe.runs import checkpoint

from helpers import ROOT, shipped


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


def test_a_checkpoint_of_the_first_release_is_continued(tmp_path, monkeypatch):
    stored = json.loads((ROOT / "tests" / "checkpoint_of_format_1.json").read_text())
    (tmp_path / "old" / "checkpoint").mkdir(parents=True)
    (tmp_path / "old" / ".ilgpipe.lock").touch()
    np.savez(
        tmp_path / "old" / "checkpoint" / "level_000.npz",
        header=np.frombuffer(json.dumps(stored["header"]).encode(), np.uint8),
        marked=np.array(stored["marked"], np.uint8),
        u=stored["u"],
    )

    def run(folder):
        keys = {"domain": "square", "mu": "0.01 + t", "source": 1, "adaptivity": {"bulk": 0.1}}
        return ilgpipe.solve_into(
            tmp_path / folder, ilgpipe.Experiment(**keys), "newton", max_elements=300, meshes="none"
        )

    continued, unbroken = run("old"), run("new")
    assert continued.timings.iloc[0].to_dict() == stored["header"]["record"]["timing"]
    np.testing.assert_allclose(continued.steps, unbroken.steps, rtol=1e-9)
    monkeypatch.setattr(checkpoint, "solver_digest", lambda: "edited")
    assert run("old").timings["total"][0] != continued.timings["total"][0]
