"""Robin data, reactions, μ(x), pure Neumann problems and outputs, against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import i0, i1

import ilgpipe

from helpers import COMBINATIONS, rate, shipped

SIDES = ("left", "right", "top", "bottom")
INSULATED = {side: {"neumann": 0} for side in SIDES}
ALL_AT_ONCE = {
    "domain": "square",
    "mu": "(1 + x*y) * (1 + exp(-t))",
    "reaction": "3 + x",
    "exact": "sin(2*x + y)",
    "boundary": {"right": {"robin": "2 + y", "ambient": "exact"}, "top": {"neumann": "exact"}},
}


def solve(*names, engine="auto", elements=3000, **keys):
    experiment = ilgpipe.Experiment(**keys)
    return ilgpipe.solve(experiment, *names, engine=engine, max_elements=elements)


@pytest.mark.parametrize(
    ("domain", "degree", "elements"),
    [
        *[("square", 1, 8000), ("square", 2, 3000), ("square", 3, 1500), ("square", 4, 1500)],
        *[("cube", 1, 30_000), ("cube", 2, 6000)],
    ],
)
def test_all_terms_at_once_converge_at_the_optimal_rate(domain, degree, elements):
    keys = ALL_AT_ONCE | {"domain": domain, "degree": degree}
    solution = solve("newton", elements=elements, **keys)
    for column in ("error", "estimate"):
        measured = rate(solution.levels, column, last=7)
        assert measured == pytest.approx(-degree / solution.dimension, rel=0.2)


@pytest.mark.parametrize(("domain", "degree"), [("square", 1), ("square", 3), ("cube", 2)])
def test_the_engines_agree(domain, degree):
    keys = ALL_AT_ONCE | {"domain": domain, "degree": degree, "elements": 500}
    ours, theirs = (solve("newton", engine=engine, **keys) for engine in ("auto", "skfem"))
    for column in ("elements", "energy", "estimate", "error"):
        np.testing.assert_allclose(ours.levels[column], theirs.levels[column], rtol=1e-5)


@pytest.mark.parametrize("names", [*COMBINATIONS, ("damped_kacanov", "guaranteed")])
def test_every_method_has_the_further_terms(names):
    solution = solve(*names, **ALL_AT_ONCE)
    assert solution(0.3, 0.6) == pytest.approx(math.sin(1.2), abs=5e-3)
    assert 1 < solution.effectivity < 30
    assert (solution.energy_lower is not None) == (names[1] == "guaranteed")


def test_a_law_that_is_no_product():
    solution = solve(domain="square", mu="1 + x/(1 + t)", exact="sin(2*x + y)", degree=2)
    assert rate(solution.levels, "error") == pytest.approx(-1, rel=0.2)


def test_a_cooling_fin():
    """u″ = k²u, with u(0) = 1 and an insulated tip."""
    k, outputs = 5, {"tip": {"value_at": [1, 0.5]}, "heat": {"flux_through": "left"}}
    boundary = INSULATED | {"left": {"dirichlet": 1}}
    keys = {"mu": 1, "source": 0, "reaction": k**2, "boundary": boundary, "outputs": outputs}
    solution = solve(domain="square", degree=3, elements=500, **keys)
    exact = {"tip": 1 / math.cosh(k), "heat": k * math.tanh(k)}
    assert solution.outputs == pytest.approx(exact, rel=1e-4)
    assert solution.energy == pytest.approx(exact["heat"] / 2, rel=1e-8)


def test_the_heat_benchmark():
    solution = ilgpipe.solve(shipped("heat"))
    assert solution.outputs["temperature"] == pytest.approx(18.2538, abs=1e-4)
    assert rate(solution.levels, "estimate") == pytest.approx(-1, rel=0.1)


def test_a_body_of_revolution():
    k = (np.arange(200) + 0.5) * np.pi
    exact = 1 / 2 - (4 / k**3 / (k * i1(k) + 2 * i0(k)) * np.sin(k)).sum()
    solution = ilgpipe.solve(shipped("rod"), max_elements=2000)
    assert solution.outputs["hottest"] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("engine", "degree"), [("auto", 1), ("auto", 2), ("skfem", 2)])
def test_a_pure_neumann_problem_has_zero_mean(engine, degree):
    keys = {"domain": "square", "mu": 1, "boundary": INSULATED, "degree": degree}
    solution = solve(source="cos(pi*x)", outputs={"mean": {"integral": "u"}}, engine=engine, **keys)
    assert solution.energy == pytest.approx(-1 / (4 * math.pi**2), rel=1e-3)
    assert solution(0, 0.3) == pytest.approx(1 / math.pi**2, rel=1e-2)
    assert abs(solution.outputs["mean"]) < 1e-14
    with pytest.raises(ilgpipe.InputError, match=r"do not balance.*add up to 0\.01,"):
        solve(source="cos(pi*x) + 0.01", engine=engine, **keys)


@pytest.mark.parametrize("domain", ["square", "cube"])
@pytest.mark.parametrize("degree", [1, 2])
def test_fluxes_balance_the_source_on_every_level(domain, degree):
    sides = SIDES + ("front", "back") * (domain == "cube")
    keys = {"domain": domain, "mu": "1 + exp(-t)", "source": "6*x", "degree": degree}
    keys["boundary"] = {"top": {"robin": 3, "ambient": 1}, "right": {"neumann": "y"}}
    experiment = ilgpipe.Experiment(**keys, outputs={k: {"flux_through": k} for k in sides})
    for solution in ilgpipe.solve_levels(experiment, max_elements=1500):
        assert sum(solution.outputs.values()) == pytest.approx(-3, rel=1e-7)
        assert solution.outputs["right"] == pytest.approx(1 / 2)


def test_a_flux_converges_at_twice_the_rate():
    keys = {"domain": "square", "mu": 1}
    keys["boundary"] = {"top": {"neumann": 0}, "bottom": {"neumann": 0}}
    keys |= {"exact": "exp(x)*(2 + cos(pi*y))", "adaptivity": {"marking": "uniform"}}
    experiment = ilgpipe.Experiment(**keys, outputs={"out": {"flux_through": "right"}})
    solutions = list(ilgpipe.solve_levels(experiment, max_elements=10_000))
    levels = solutions[-1].levels.assign(
        off=[abs(each.outputs["out"] - 2 * math.e) for each in solutions]
    )
    assert rate(levels, "off", last=3) < 1.9 * rate(levels, "error", last=3) < -0.9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reaction": "x - 0.5"}, "reaction: .*negative"),
        ({"boundary": {"top": {"robin": -1}}}, "robin: .*negative"),
        ({"boundary": {"top": {"dirichlet": 0, "ambient": 1}}}, "needs 'robin'"),
        ({"mu": "x - 0.5"}, "mu: μ must be positive"),
        ({"boundary": {"far": {"where": "x > 2", "neumann": 0}}}, "far.where: holds at .* no"),
        ({"outputs": {"a": {"value_at": [2, 0]}}}, r"a.value_at: \(2, 0\) lies outside"),
        ({"outputs": {"a": {"flux_through": "lid"}}}, "a.flux_through: the mesh has no"),
        ({"outputs": {"energy": {"integral": "u"}}}, "a column of the results already"),
        ({"outputs": {"=1+1": {"integral": "u"}}}, "start with a letter"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ilgpipe.InputError, match=words):
        solve(**{"domain": "square", "mu": 1, "source": 1} | keys)


def test_a_thin_layer_in_mu_is_warned_of():
    boundary = INSULATED | {"left": {"dirichlet": 0}, "right": {"dirichlet": 1}}
    layer = "1/(1 + 3000*exp(-((x - 0.33)/0.0003)^2))"
    with pytest.warns(UserWarning, match="does not resolve the variation of mu"):
        solve(domain="square", mu=layer, source=0, boundary=boundary)
    for name in ("rod", "magnet"):
        assert not ilgpipe.solve(shipped(name), max_elements=1000).warnings


def test_a_stiff_robin_boundary_is_solved_and_warned_of():
    boundary = INSULATED | {"right": {"robin": 1e10, "ambient": 300}}
    with pytest.warns(UserWarning, match="write 'dirichlet'"):
        solution = solve(domain="square", mu=1, source=1, degree=2, boundary=boundary)
    assert solution(0, 0.5) == pytest.approx(300.5, abs=1e-5)
