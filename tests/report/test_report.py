import dataclasses
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ilgpipe
from ilgpipe.pipeline.plan import Plan
from ilgpipe.report.redraw import redraw_results
from ilgpipe.report.study import Case
from ilgpipe.report.tables import escaping
from ilgpipe.report.tables.claims import claims_table
from ilgpipe.report.tables.rates import rates_table

from helpers import cli, shipped


def made_up(
    experiment="smooth", iteration="newton", *, rate=-0.5, effectivity=3, linear_rate=-1, steps=1
):
    """A run that follows power laws from 10⁴ elements on."""
    elements = 200 * 2 ** np.arange(12)
    error = np.maximum(elements, 10**4) ** rate
    levels = pd.DataFrame(
        {
            "level": range(12),
            "elements": elements,
            "dofs": elements // 2,
            "steps": steps,
            "error": error,
        }
        | {"discretization": effectivity * error, "linearization": elements ** float(linear_rate)}
        | {"estimate": effectivity * error, "effectivity": effectivity, "energy": 0.0}
    )
    info = {"status": "finished", "message": "", "experiment": {"degree": 1, "exact": "x"}}
    run = ilgpipe.Run(Path(), levels, levels.assign(step=1), pd.DataFrame(), info)
    return Case(experiment, iteration, "nonlinear", "", "", "", run)


def verdicts(*cases):
    return claims_table(list(cases)).set_index("claim")["verdict"].to_dict()


def test_rates_are_fitted_over_the_stated_window():
    row = rates_table([made_up(rate=-0.4, steps=2)]).iloc[0]
    assert (row["error_rate"], row["linearization_rate"]) == pytest.approx((-0.4, -1))
    assert (row["fit_from_elements"], row["fit_to_elements"], row["total_steps"]) == (
        12800,
        409600,
        24,
    )


@pytest.mark.parametrize(
    ("claim", "experiment", "against"),
    [
        ("optimal_rate", "smooth", {"rate": -1 / 3}),
        ("effectivity", "smooth", {"effectivity": 4.9}),
        ("one_step", "smooth", {"steps": 2}),
        ("discretization_dominates", "smooth", {"effectivity": 1, "linear_rate": -0.5}),
        ("newton_linearization_rate", "smooth", {"linear_rate": -0.55}),
        ("increasing_mu", "increasing", {"rate": -0.1}),
    ],
)
def test_each_verdict_follows_the_data(claim, experiment, against):
    good, bad = made_up(experiment), made_up(experiment, **against)
    assert verdicts(good)[claim] == "holds"
    assert verdicts(bad)[claim] == "fails"
    assert verdicts(good, bad)[claim] == "holds in part"


def test_untested_claims_and_failed_runs_do_not_pass():
    good = made_up("mine")
    failed = dataclasses.replace(
        good, run=dataclasses.replace(good.run, info=good.run.info | {"status": "failed"})
    )
    assert verdicts(good)["effectivity"] == "not tested"
    assert verdicts(good, failed)["optimal_rate"] == "holds in part"


def test_escaping():
    assert (
        escaping.latex("a_b 5% $x & μ² --")
        == r"a\_b 5\% \$x \& \ensuremath{\mu}\ensuremath{^{2}} -{}-"
    )
    assert escaping.markdown("a|b <i>") == r"a\|b \<i\>"
    assert [escaping.spreadsheet(value) for value in ("=1+1", "a", -1.0)] == ["'=1+1", "a", -1.0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "meshes", "estimator"),
    [
        *(
            pytest.param(keys, "all", estimator, marks=[pytest.mark.slow] * (estimator == "linear"))
            for keys in ("source: 0", "exact: x + y", "source: 1\nzarantonello: {delta: 5}")
            for estimator in ("linear", "guaranteed")
        ),
        ("source: 1\ndegree: 3", "final", "linear"),
    ],
)
def test_one_panel_figures_of_odd_runs(tmp_path, monkeypatch, keys, meshes, estimator):
    monkeypatch.chdir(tmp_path)
    Path("odd.yaml").write_text(f"domain: square\nmu: 2\n{keys}")
    config = {
        "experiments": "odd.yaml",
        "iterations": "zarantonello",
        "estimators": estimator,
        "max_elements": 5000,
    }
    plan = Plan(tmp_path, [], config)
    Path("results/resolved/experiments").mkdir(parents=True)
    Path("results/resolved/config.json").write_text(plan.resolved_config(None))
    Path("results/resolved/experiments/odd.json").write_text(
        plan.resolved_experiment(SimpleNamespace(experiment="odd"))
    )
    cli(
        "solve",
        "odd.yaml",
        "--iteration=zarantonello",
        "--max-elements=5000",
        f"--meshes={meshes}",
        f"--estimator={estimator}",
        f"--out=results/runs/odd/zarantonello/{estimator}",
    )
    list(
        redraw_results(
            Path("results"),
            Path("results"),
            ["tables", "overview", "convergence:odd", "meshes:odd"],
        )
    )
    assert all(Path(file).stat().st_size for file in plan.all_figures())
    assert Path("results/figures/odd_bound.png").exists() == (estimator == "guaranteed")


def test_resources_follow_the_size_and_grow_on_retry(tmp_path):
    job = SimpleNamespace(experiment="smooth", iteration="newton", estimator="linear")
    small, large = (
        Plan(tmp_path, [], {"max_elements": size, "resources": {"max_threads": 3}})
        for size in (1e4, 1e7)
    )
    for resource in (Plan.threads, Plan.memory_mb, Plan.runtime_minutes):
        assert resource(small, job, 1) < resource(large, job, 1) < resource(large, job, 2)
    assert large.threads(job, 3) == 3


def test_compare_says_where_results_differ(tmp_path):
    ilgpipe.solve_into(tmp_path / "a/runs/one", shipped("unit_source"), max_elements=1000)
    ilgpipe.solve_into(
        tmp_path / "b/runs/one", shipped("unit_source"), max_elements=1000, engine="skfem"
    )
    assert cli("compare", "a", "b", cwd=tmp_path).returncode == 0

    path = tmp_path / "b/runs/one/levels.csv"
    levels = pd.read_csv(path)
    levels.loc[2, "energy"] *= 1.01
    levels.to_csv(path, index=False)
    result = cli("compare", "a", "b", cwd=tmp_path)
    assert result.returncode == 1
    assert "one: levels.csv, energy: differs in 1 row(s), first at level 2" in result.stdout
    assert cli("compare", "a", "b", "--rtol", "0.02", cwd=tmp_path).returncode == 0

    shutil.copytree(tmp_path / "a/runs/one", tmp_path / "a/runs/two")
    (tmp_path / "b/runs/one/run.json").unlink()
    result = cli("compare", "a", "b", cwd=tmp_path)
    assert "two: only in a" in result.stdout and "unfinished" in result.stdout
    assert cli("compare", "a", "absent", cwd=tmp_path).returncode == 2
