import numpy as np
import pytest

import ilgpipe

from helpers import COMBINATIONS, rate, shipped, variant
from reference_values import EXACT_ENERGIES, FIRST_MESH, PAPER_RUNS, UNIT_SOURCE


@pytest.mark.parametrize("engine", ["auto", "skfem"])
@pytest.mark.parametrize(("iteration", "estimator"), COMBINATIONS)
def test_every_step_on_the_first_mesh(iteration, estimator, engine):
    expected = FIRST_MESH.query("iteration == @iteration and estimator == @estimator").iloc[:, 2:]
    steps = ilgpipe.solve(
        shipped("unit_source"), iteration, estimator, max_elements=1, engine=engine
    ).steps
    np.testing.assert_allclose(steps[expected.columns], expected, rtol=1e-8)


def test_unit_source_on_every_level():
    levels = ilgpipe.solve(shipped("unit_source")).levels
    np.testing.assert_allclose(levels[UNIT_SOURCE.columns], UNIT_SOURCE, rtol=1e-3)


# Every fifth of them has each experiment, iteration and estimator.
@pytest.mark.parametrize(
    "run",
    [
        pytest.param(run, marks=[pytest.mark.slow] * (run.Index % 5 > 0), id="-".join(run[1:4]))
        for run in PAPER_RUNS.itertuples()
    ],
)
def test_the_papers_runs_at_full_size(run):
    last = ilgpipe.solve(shipped(run.experiment), run.iteration, run.estimator)
    assert last.levels["elements"].iloc[-2] <= 10**6 < last.elements
    assert last.error * last.elements**0.5 == pytest.approx(run.error_sqrt_elements, rel=0.08)
    assert last.effectivity == pytest.approx(run.effectivity, rel=0.12)


@pytest.mark.parametrize(("mu", "energy"), EXACT_ENERGIES.items())
def test_degree_four_reaches_the_exact_energy(mu, energy):
    last = ilgpipe.solve(variant("unit_source", mu=mu), "newton", degree=4, max_elements=1500)
    assert last.energy == pytest.approx(energy, abs=3e-10)


@pytest.mark.parametrize("name", ["smooth", "nonsmooth"])
@pytest.mark.parametrize(
    ("degree", "iteration", "estimator"),
    [(2, "zarantonello", "linear"), (3, "kacanov", "nonlinear"), (4, "newton", "linear")],
)
def test_higher_degrees_reach_the_optimal_rate(name, degree, iteration, estimator):
    levels = ilgpipe.solve(
        shipped(name), iteration, estimator, degree=degree, max_elements=6000
    ).levels
    assert rate(levels, "error") == pytest.approx(-degree / 2, rel=0.1)
    effectivity = levels["effectivity"].tail(5)
    assert 1 < effectivity.min() <= effectivity.max() < 1.5 * effectivity.min()


def test_adaptivity_beats_uniform_refinement():
    rates = {}
    for marking in ("doerfler", "maximum", "uniform"):
        experiment = variant("unit_source", adaptivity={"marking": marking, "max_elements": 2e5})
        levels = ilgpipe.solve(experiment).levels
        levels["error"] = np.sqrt(levels["energy"] - EXACT_ENERGIES["1 + exp(-t)"])
        rates[marking] = rate(levels, "error", last=3)
    assert [rates["doerfler"], rates["maximum"]] == pytest.approx([-1 / 2] * 2, rel=0.1)
    assert -0.4 < rates["uniform"] < -1 / 3  # it tends to −1/3
