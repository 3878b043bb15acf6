"""A term that the package does not know works from its three formulas alone."""

import dataclasses

import numpy as np
import pytest

import ilgpipe
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import flux
from ilgpipe.problem.problem import promises_plain_equation
from ilgpipe.problem.terms import Reaction, Term

from helpers import job_for, shipped, variant

pytestmark = pytest.mark.quick

ENGINES = pytest.mark.parametrize("engine", ["auto", "skfem"])


class Cubic(Term):
    key, role, is_linear = "cubic", Reaction.role._replace(power=4), False

    def value(self, c, u):
        return c * u**3

    def derivative(self, c, u):
        return 3 * c * u**2

    def energy(self, c, u):
        return c * u**4 / 4


def cubic_space(engine, degree):
    """−Δu + 20 u³ = g with the solution sin(πx) sin(πy), whose energy is −π²/4 − 135/64."""
    u = "sin(pi*x)*sin(pi*y)"
    keys = {"mu": 1, "reaction": 20, "source": f"2*pi^2*{u} + 20*({u})^3"}
    job = job_for(ilgpipe.Experiment(domain="square", degree=degree, **keys), engine=engine)
    equation = job.problem.equation
    *loads, reaction = equation.terms
    cubic = dataclasses.replace(equation, terms=(*loads, Cubic(reaction.datum)))
    return job.space(job.mesh).with_data(cubic)


@ENGINES
def test_the_residual_the_matrix_and_the_energy_are_derivatives_of_each_other(engine):
    space, rng, h = cubic_space(engine, 2), np.random.default_rng(0), 1e-5
    u, w = (space.initial_guess(rng.normal(size=len(space.load))) for _ in range(2))
    slope = (space.energy(u + h * w) - space.energy(u - h * w)) / (2 * h)
    assert space.residual(u) @ w == pytest.approx(slope, rel=1e-7)
    assert space.energy_drop(u, w)[0] == pytest.approx(space.energy(u) - space.energy(w), rel=1e-12)
    change = (space.residual(u + h * w) - space.residual(u - h * w)) / (2 * h)
    found = space.solve(ilgpipe.Newton().coefficient, u, change, 0.0)
    np.testing.assert_allclose(found, w, atol=1e-7)


@ENGINES
def test_the_flux_of_a_step_balances_the_linearized_term(engine):
    space, rng = cubic_space(engine, 2), np.random.default_rng(0)
    u, at = (space.initial_guess(rng.normal(size=len(space.load))) for _ in range(2))
    w = space.solve(ilgpipe.Newton().coefficient, at, -space.residual(u), 0.0)
    q = DiscreteFlux(flux, (u + w,), LinearizedTerms(u, w, 1.0, at))
    imbalance = np.delete(space.discrete.imbalance(q), space.discrete.dirichlet.fixed)
    assert np.abs(imbalance).max() < 1e-10 < 1e-2 < np.abs(space.residual(u + w)).max()


@pytest.mark.parametrize("estimator", [ilgpipe.Linear(), ilgpipe.Nonlinear(), ilgpipe.Guaranteed()])
def test_the_loop_converges_at_the_optimal_rate(estimator):
    adaptivity = ilgpipe.Adaptivity(max_elements=1500)
    levels = list(ilgpipe.adapt(cubic_space("auto", 2), ilgpipe.Newton(), estimator, adaptivity))
    assert levels[-1].energy == pytest.approx(-(np.pi**2) / 4 - 135 / 64, abs=1e-5)
    sizes, estimates = zip(*((each.elements, each.discretization) for each in levels), strict=True)
    assert np.polyfit(np.log(sizes), np.log(estimates), 1)[0] == pytest.approx(-1, abs=0.15)
    assert not levels[-1].guaranteed
    assert ["'cubic' is not" in doubt for doubt in levels[-1].doubts] == [
        True
    ] * estimator.certifies


@pytest.mark.parametrize(
    "experiment",
    [
        *map(ilgpipe.load_experiment, map(shipped, ["smooth", "magnet", "heat", "rod"])),
        variant("unit_source", reaction=2),
        variant("two_materials", regions={"core": {"reaction": 1}}),
        variant("two_materials", regions={"core": {"mu": "2 + r"}}),
    ],
)
def test_the_planner_knows_a_plain_equation_by_its_keys(experiment):
    assert promises_plain_equation(experiment) == job_for(experiment).problem.equation.is_plain
