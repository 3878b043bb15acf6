"""Data that quadrature misses are refined towards or reported, and never falsely guaranteed."""

import math

import numpy as np
import pytest

import ilgpipe

from closed_forms import ESTIMATORS, SEEDS
from helpers import chessboard, cli, rate, shipped
from hidden_data import bell, disc, inflow, solve_with_hidden_data
from reference_values import INTERIOR_LINE, INTERIOR_LINE_ENERGY

pytestmark = pytest.mark.filterwarnings("error")

# The runs of these seeds end with a doubt or a warning. All others must be right without one.
DOUBTED = {5, 6, 8, 9, 12, 14, 16, 17, 18, 20, 25, 26, 29}


def solve(estimator="linear", max_elements=1e4, engine="auto", **keys):
    experiment = ilgpipe.Experiment(**{"domain": "square", "mu": 1} | keys)
    return ilgpipe.solve(experiment, None, estimator, max_elements=max_elements, engine=engine)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_guaranteed_enclosure_misses_and_no_miss_is_silent(seed):
    outcome = solve_with_hidden_data(seed)
    assert outcome.verdict == ("doubted" if seed in DOUBTED else "right"), outcome


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("keys", "energy"),
    [disc(0.3, 0.7, 0.01, 0.1 * math.pi), bell(0.3, 0.6, 1e-5, 1), inflow(0.2, 0, 1e-4, 1)],
    ids=["spot", "peak", "neumann"],
)
def test_a_hidden_load_is_found(keys, energy, estimator):
    assert solve(estimator, **keys).energy == pytest.approx(energy, rel=0.01)


@pytest.mark.parametrize("degree", [1, 3])
def test_scikit_fem_finds_it_too(degree):
    keys, energy = bell(0.3, 0.6, 1e-3, 1)
    last = solve(max_elements=4000 // degree, engine="skfem", degree=degree, **keys)
    assert last.energy == pytest.approx(energy, rel=0.01)


@pytest.mark.parametrize(("steepness", "x"), [(1e3, 0.5), (1e5, 0.25)])
def test_a_peak_is_guaranteed_once_it_is_resolved_and_not_before(steepness, x):
    levels = solve("guaranteed", exact=f"exp(-{steepness}*((x - {x})^2 + (y - 0.5)^2))").levels
    sure = levels[levels["guaranteed"]]
    assert not levels["guaranteed"][0] and levels["guaranteed"].iloc[-5:].all()
    assert ((sure["energy_lower"] < -math.pi / 2) & (-math.pi / 2 < sure["energy"])).all()
    assert (sure["estimate"] ** 2 > 2 * sure["energy"] + math.pi).all()


def test_a_hidden_bump_in_the_dirichlet_data():
    keys = {"source": 0, "boundary": {"top": {"dirichlet": "exp(-1e8*(x - 0.3)^2)"}}}
    # In a half-plane the energy of a Gaussian's harmonic extension is ½, whatever its width.
    assert solve(**keys).energy == pytest.approx(0.5, rel=5e-3)
    with pytest.warns(UserWarning, match="does not resolve the Dirichlet data"):
        assert not solve("guaranteed", max_elements=70, **keys).guaranteed


@pytest.mark.parametrize(
    "source",
    [bell(0.3, 0.6, 1e-9, 1)[0]["source"], "piecewise(abs(x - 0.3) < 1e-8, 1e8, 0)", "x^(-0.9)"],
)
def test_what_stays_unresolved_is_said(source):
    with pytest.warns(UserWarning, match="does not resolve the source"):
        assert solve(max_elements=200, source=source).level > 0


@pytest.mark.parametrize("name", ["smooth", "nonsmooth", "z_mixed", "degree_3", "two_materials"])
def test_ordinary_runs_have_no_warning_on_any_level(name):
    assert not any(each.warnings for each in ilgpipe.solve_levels(shipped(name), max_elements=1500))


@pytest.mark.parametrize(("engine", "degree"), [("auto", 1), ("skfem", 1), ("auto", 2)])
def test_a_source_with_a_pole_along_a_line(tmp_path, engine, degree):
    domain, size = chessboard(tmp_path / "a.vtu"), 3e4 / degree**3
    last = solve(
        max_elements=size, engine=engine, degree=degree, domain=domain, exact=INTERIOR_LINE
    )
    assert last.energy == pytest.approx(INTERIOR_LINE_ENERGY, rel=5e-4)
    assert rate(last.levels, "error") < -0.45


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"exact": "(1 - x^2)*(1 - y^2)*(1 + x + y)", "regions": {1: {"mu": 10}}}, "the flux of"),
        ({"exact": "(1 - abs(x))*(1 - y^2)"}, "the flux of"),
        ({"exact": "max(0, 1 - 1e3*sqrt((x - 0.3)^2 + (y - 0.2)^2))"}, "the flux of"),
        ({"exact": "piecewise(x < 0.3, 0, 1e-3) + y"}, "'exact' jumps"),
        ({"exact": "r^(2/3) * sin(2*phi/3)"}, "'exact' jumps"),
    ],
)
def test_a_jump_of_exact_is_a_doubt_and_a_warning(tmp_path, keys, words):
    with pytest.warns(UserWarning):
        last = solve("guaranteed", 300, domain=chessboard(tmp_path / "a.vtu"), **keys)
    assert not last.levels["guaranteed"].any()
    assert last.doubts[0].startswith(words) and last.doubts[0] in last.warnings


def test_a_kink_that_keeps_the_flux_is_no_jump(tmp_path):
    exact = "(1 - x^2)*(1 - y^2)*x*y * piecewise(x*y > 0, 0.1, 1)"
    keys = {"domain": chessboard(tmp_path / "a.vtu"), "regions": {1: {"mu": 10}}, "exact": exact}
    assert rate(solve(**keys).levels, "error") == pytest.approx(-0.5, rel=0.15)
    assert not solve(max_elements=500, exact="abs(x - 0.3)^3").warnings


def test_a_narrow_smooth_peak_is_not_taken_for_a_pole():
    assert solve("guaranteed", source="1/((x - 0.37)^2 + (y - 0.61)^2 + 1e-8)^2").guaranteed


def test_a_python_function_is_never_guaranteed():
    last = solve("guaranteed", 100, source=lambda x, y: 1 + x, mu=lambda t: 1 + np.exp(-t))
    assert last.doubts == (
        "a Python function can only be sampled, which proves nothing: mu, source",
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("exact: x^2*y\nboundary: {top: {neumann: 0}}", "error has stopped following"),
        ("source: 0\nboundary: {top: {dirichlet: 1e-20}}", "Dirichlet data jump"),
        ("source: 1\nadaptivity: {tolerance: 1e-6}", "misses the tolerance"),
        ("source: 1e-9\nmu: 1e-9\nadaptivity: {tolerance: 0.1}", "unit of a flux"),
        ("exact: 300 + 1e-9*x*x", "subtract its offset"),
        ("source: sin(1024*pi*x) * sin(1024*pi*y)", "does not resolve the source"),
        ("source: 0.3\nmu: 0.01 + exp(-t)", "the flux falls"),
    ],
)
def test_a_warning_is_printed_and_stored_also_from_the_checkpoint(tmp_path, text, words):
    (tmp_path / "a.yaml").write_text("domain: square\n" + "mu: 1\n" * ("mu:" not in text) + text)
    for _ in range(2):
        result = cli(
            "solve", tmp_path / "a.yaml", "--out", tmp_path / "run", "--max-elements", 2000
        )
        (warning,) = ilgpipe.load_run(tmp_path / "run").info["warnings"]
        assert words in warning and f"\nWARNING: {warning}" in result.stdout
