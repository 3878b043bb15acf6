from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import ilgpipe
from ilgpipe.method.iterations import ITERATIONS

from helpers import cli, job_for, rate, shipped, variant

ESTIMATORS = ["linear", "nonlinear", "guaranteed"]


@pytest.mark.parametrize("engine", ["auto", pytest.param("skfem", marks=pytest.mark.slow)])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["carreau", "thickening"])
def test_it_and_newton_get_through_the_hard_laws(name, estimator, engine):
    damped, newton = (
        ilgpipe.solve(shipped(name), iteration, estimator, max_elements=1e4, engine=engine)
        for iteration in ("damped_kacanov", "newton")
    )
    assert (np.diff([0, *damped.steps["energy"]]) < 0).all()
    assert damped.energy == pytest.approx(newton.energy, rel=3e-3)
    for last in (damped, newton):
        assert rate(last.levels, "discretization") < -0.4


def test_the_shipped_carreau_fluid_is_hard():
    bounds = ilgpipe.Material(ilgpipe.load_experiment(shipped("carreau")).mu).bounds
    assert (bounds.m, bounds.M) == pytest.approx((0.0005, 1))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_plain_kacanov_fails_on_the_thickening_fluid(tmp_path, estimator):
    options = ("--iteration", "kacanov", "--estimator", estimator, "--out", tmp_path)
    result = cli("solve", shipped("thickening"), *options)
    assert result.returncode == 3
    assert "--iteration newton" in result.stderr
    assert ilgpipe.load_run(tmp_path).info["reason"] == "no_convergence"


LAWS = ["1 + 99*t/(1 + t)", "1e-3 + (1 + t)^(-0.4)", "1 + t^3", "exp(t)", "2 + sin(min(t, 9))/9"]


@given(st.sampled_from(LAWS), st.sampled_from([0.1, 5, 300]), st.integers(0))
def test_the_line_search_gets_nearly_all_of_the_best_drop(mu, source, seed):
    job = job_for(variant("unit_source", mu=mu, source=source), "damped_kacanov")
    space = job.space(job.problem.mesh)
    u = space.initial_guess(0.02 * np.random.default_rng(seed).normal(size=len(space.load)))
    w = space.solve(job.iteration.coefficient, u, -space.residual(u), 0.0)
    delta = job.iteration.damping(space, u, w)

    def change(step):
        return np.nan_to_num(space.energy(u + step * w) - space.energy(u), nan=1e300)

    best = minimize_scalar(change, bounds=(0, 3 * delta), options={"xatol": 1e-4 * delta})
    assert change(delta) < 0.9 * best.fun < 0


@pytest.mark.parametrize("degree", [1, 2])
def test_it_converges_to_rounding_where_the_energy_cannot_tell(degree):
    experiment = variant("thickening", adaptivity={"upsilon": 1e-15, "constants": "theorem"})
    damped, newton = (
        ilgpipe.solve(experiment, name, max_elements=1, degree=degree)
        for name in ("damped_kacanov", "newton")
    )
    np.testing.assert_allclose(damped.u, newton.u, atol=1e-10)


def test_for_a_constant_mu_it_is_kacanov():
    damped, plain = (
        ilgpipe.solve(variant("unit_source", mu=7), name, max_elements=1000).steps
        for name in ("damped_kacanov", "kacanov")
    )
    assert damped.equals(plain)


def test_a_trial_may_leave_the_range_of_mu():
    experiment = variant("unit_source", mu="1 + 9*t + 0*sqrt(2 - t)", source=8)
    with pytest.raises(ilgpipe.InputError, match="μ must be positive and finite"):
        ilgpipe.solve(experiment, "kacanov", max_elements=1)
    assert ilgpipe.solve(experiment, "damped_kacanov", max_elements=1).energy < 0


@pytest.mark.parametrize("mu", ["1/sqrt(1 + t)", "1 - t"])
def test_a_problem_without_a_solution_is_a_failure(mu):
    with pytest.raises(ilgpipe.ConvergenceError):
        ilgpipe.solve(variant("unit_source", mu=mu, source=20), "damped_kacanov", max_elements=500)


def test_a_plugin_may_have_its_name():
    @dataclass
    class Mine(ilgpipe.Kacanov):
        delta: float

        def damping(self, space, u, w):
            return self.delta

    experiment = variant("unit_source", parameters={"damped_kacanov": {"delta": 0.75}})
    with mock.patch.dict(ITERATIONS):
        ilgpipe.register_iteration("damped_kacanov", Mine)
        steps = ilgpipe.solve(experiment, "damped_kacanov", max_elements=1).steps
    assert (steps["damping"] == 0.75).all()
