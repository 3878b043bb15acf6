"""A run is right or ends with status 3, whatever the law, its unit and the iteration."""

import math
import runpy
from dataclasses import dataclass

import meshio
import numpy as np
import pytest

import ilgpipe

from closed_forms import ESTIMATORS, INSULATED, SEEDS, between_walls, solve_between_walls
from enclosures import dual_energy, sides
from helpers import ROOT, chessboard, job_for, rate, shipped, variant
from reference_values import EXACT_ENERGIES, KELLOGG, KELLOGG_MU, P_LAPLACE_ENERGIES

pytestmark = pytest.mark.filterwarnings("error")

# These seeds end with status 3. Seed 29 takes Zarantonello's iteration under a yield stress, and
# the others take Kačanov's undamped iteration for a μ that rises.
REFUSED = {7, 8, 14, 20, 22, 23, 29}


def on_the_l_shape(mu, iteration=None, estimator="linear", source=1, **options):
    experiment = ilgpipe.Experiment(domain="l_shape", mu=mu, source=source)
    return ilgpipe.solve(experiment, iteration, estimator, **{"max_elements": 1e4} | options)


def test_the_closed_form_between_walls():
    assert between_walls(lambda s: s, 1) == pytest.approx((-1 / 24, 1 / 8))
    assert between_walls(lambda s: s**3, 1) == pytest.approx((-0.12756, 0.2976), rel=2e-4)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_each_run_is_right_or_refused_and_the_default_is_right(seed):
    outcome = solve_between_walls(seed)
    assert outcome.verdict == ("refused" if seed in REFUSED else "right"), outcome


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_so_it_is_at_higher_degrees(seed):
    outcome = solve_between_walls(seed, degree=2 + seed % 3)
    assert outcome.verdict == ("refused" if seed in REFUSED else "right"), outcome


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("iteration", [None, "damped_kacanov"])
@pytest.mark.parametrize(("p", "eps"), [(3, 1e-16), (3, 0), (4, 1e-10), (4, 0)])
def test_the_p_laplacian(p, eps, iteration, estimator):
    last = on_the_l_shape(f"({eps} + t)^(({p} - 2)/2)", iteration, estimator)
    assert last.energy == pytest.approx(P_LAPLACE_ENERGIES[p], rel=1e-3)
    assert last.levels["steps"].sum() < 25


@pytest.mark.parametrize(
    ("mu", "iteration"),
    [
        ("(1e-50 + t)^(-1/4)", "damped_kacanov"),
        ("(1e-10 + t)^4", "damped_kacanov"),
        ("(1e-50 + t)^4", "newton"),
        ("t^(-0.4)", "kacanov"),
    ],
)
def test_degree_one_agrees_with_degree_two_at_the_ends_of_the_range(mu, iteration):
    second = on_the_l_shape(mu, degree=2, max_elements=1000)
    assert on_the_l_shape(mu, iteration).energy == pytest.approx(second.energy, rel=5e-3)


@pytest.mark.parametrize("source", [1e-6, 1e6])
@pytest.mark.parametrize("p", [1.2, 10])
def test_a_power_law_scales_with_its_source(p, source):
    one, other = (on_the_l_shape(f"t^({p}/2 - 1)", source=g, max_elements=3e3) for g in (1, source))
    assert other.energy == pytest.approx(one.energy * source ** (p / (p - 1)), rel=5e-3, abs=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("mu", "iteration"),
    [
        *(("1/(1 + t) + 1/2", name) for name in ("zarantonello", "kacanov", "newton")),
        *(("1e-3 + (1 + 100*t)^(-0.4)", name) for name in ("kacanov", "damped_kacanov")),
        ("1e-8 + t", "newton"),
    ],
)
def test_the_unit_of_mu_changes_neither_accuracy_nor_effort(mu, iteration, estimator):
    runs = {
        scale: on_the_l_shape(
            f"{scale} * ({mu})", iteration, estimator, 8 * scale, max_elements=3e3
        )
        for scale in (1e-9, 1.0, 1e9)
    }
    steps = [run.levels["steps"].sum() for run in runs.values()]
    assert max(steps) <= 2 * min(steps)
    energies = [run.energy / scale for scale, run in runs.items()]
    assert energies == pytest.approx([energies[1]] * 3, rel=3e-3)


def test_a_permittivity_takes_no_more_steps_than_one():
    last = on_the_l_shape(8.854e-12, "newton", source=1e-9)
    assert last.energy == pytest.approx(EXACT_ENERGIES["1"] * 1e-18 / 8.854e-12, rel=2e-3)
    assert last.steps["damping"].eq(1).all()
    assert last.levels["steps"][1:].eq(1).all()


@dataclass
class Timid(ilgpipe.Kacanov):
    """Inherits constants that do not hold for it."""

    def damping(self, space, u, w):
        return 1e-7


@pytest.mark.parametrize("iteration", [ilgpipe.Zarantonello(1e-7), Timid()])
@pytest.mark.parametrize("mu", ["1 + exp(-t)", "1 + t"])
def test_a_short_step_ends_no_level_in_any_space(mu, iteration):
    job = job_for(variant("unit_source", mu=mu))
    sines = runpy.run_path(ROOT / "examples" / "sine_basis.py")["SineSpace"]
    for space in (job.space(job.problem.mesh), sines(ilgpipe.Material(mu), 4)):
        with pytest.raises(ilgpipe.ConvergenceError, match="too slow"):
            next(
                ilgpipe.adapt(space, iteration, ilgpipe.Linear(), ilgpipe.Adaptivity(max_steps=30))
            )


@pytest.mark.parametrize("iteration", ["zarantonello", "kacanov"])
@pytest.mark.parametrize(("mu", "source"), [("(1e-4 + t)^4", 1), ("exp(t)", 1e3), ("t^4", 1)])
def test_an_overshoot_is_no_convergence_and_a_safe_iteration_is_named(mu, source, iteration):
    with pytest.raises(ilgpipe.ConvergenceError, match="--iteration newton"):
        on_the_l_shape(mu, iteration, source=source)
    assert on_the_l_shape(mu, "newton", source=source, max_elements=300).energy < 0


@pytest.mark.parametrize("mu", ["t^(-0.4)", "t^4", "1 + 1/sqrt(t)"])
@pytest.mark.parametrize("exact", ["0", "300", "x + 2*y"])
def test_a_solution_in_the_space_is_exact_under_a_degenerate_law(mu, exact):
    last = ilgpipe.solve(ilgpipe.Experiment(domain="l_shape", mu=mu, exact=exact), max_elements=999)
    assert (last.level, last.error) == (0, pytest.approx(0, abs=1e-10))


@pytest.mark.parametrize("eps", [1e-16, 0])
def test_the_dirichlet_term_does_not_take_mu_at_rest(eps):
    keys = {"domain": "square", "mu": f"({eps} + t)^(-0.4)", "exact": "sin(x) * exp(y)"}
    last = ilgpipe.solve(ilgpipe.Experiment(**keys), max_elements=3e4)
    assert rate(last.levels, "error") == pytest.approx(-0.5, rel=0.1)
    assert last.error * last.elements**0.5 < 2


def test_plastic_torsion_with_a_line_search_lies_in_newtons_enclosure():
    experiment = ilgpipe.Experiment(domain="square", mu="1 + 1000*max(t - 1, 0)", source=10)
    newton = ilgpipe.solve(experiment, "newton", "guaranteed", max_elements=5000)
    damped = ilgpipe.solve(experiment, "damped_kacanov", max_elements=1500)
    assert newton.guaranteed
    assert newton.energy_lower < damped.energy < 0.99 * newton.energy_lower


def test_a_fluid_flows_only_over_its_critical_yield_stress():
    """In a unit square that is 1/(2 + √π), the inverse of its Cheeger constant."""

    def energy(share):
        mu = f"1 + {share / (2 + math.sqrt(math.pi))}/sqrt(t)"
        experiment = ilgpipe.Experiment(domain="square", mu=mu, source=1)
        return ilgpipe.solve(experiment, max_elements=2000).energy

    assert energy(0.9) < -1e-6 < -1e-15 < energy(1.1) < 1e-9


@pytest.mark.parametrize("engine", ["auto", "skfem"])
def test_the_saturating_iron_core_by_default(engine):
    last = ilgpipe.solve(shipped("iron_core"), max_elements=5000, engine=engine)
    assert (last.iteration, last.energy) == ("newton", pytest.approx(-7.655, rel=1.5e-3))


def test_the_engines_weigh_alike():
    tuned, general = (
        ilgpipe.solve(shipped("iron_core"), max_elements=1500, engine=engine).levels
        for engine in ("auto", "skfem")
    )
    np.testing.assert_allclose(tuned, general, rtol=1e-5)


def test_kelloggs_problem_reaches_the_optimal_rate(tmp_path):
    experiment = ilgpipe.Experiment(
        domain=chessboard(tmp_path / "a.vtu"), mu=1, regions={1: {"mu": KELLOGG_MU}}, exact=KELLOGG
    )
    levels = ilgpipe.solve(experiment, max_elements=2e4).levels
    assert rate(levels, "error", last=12) == pytest.approx(-0.5, abs=0.06)
    assert levels["error"].iloc[-1] < 0.025


@pytest.mark.parametrize("mu", ["1e-8*(1 + t)", "1e-2*(1 + t)^(-0.4)", "1e-8*t^(-0.4)"])
def test_a_soft_layer_converges_although_it_holds_no_energy(tmp_path, mu):
    """Its flux is constant, so u rises across it by 1."""
    points = np.array([(i / 2, j, 0) for j in (0, 1) for i in range(5)])
    triangles = np.array([t for k in range(4) for t in ([k, k + 1, k + 6], [k, k + 6, k + 5])])
    lines = [[4, 9], *([k, k + 1] for k in (0, 1, 2, 3, 5, 6, 7, 8))]
    tags = {"tag": [[1] + [2] * 8, [3] * 4 + [4] * 4]}
    meshio.Mesh(points, [("line", lines), ("triangle", triangles)], cell_data=tags).write(
        tmp_path / "a.vtu"
    )
    experiment = ilgpipe.Experiment(
        domain=tmp_path / "a.vtu",
        mu=1,
        source=1,
        regions={4: {"mu": mu, "source": 0}},
        boundary={1: {"neumann": ilgpipe.Material(mu).mu(np.ones(1))[0]}, 2: {"neumann": 0}},
    )
    last = ilgpipe.solve(experiment, max_elements=3000)
    assert last(2, 0.5) - last(1, 0.5) == pytest.approx(1, abs=last.discretization / 2)


@pytest.mark.parametrize("unit", [1e-8, 1e5, 1e15])
def test_a_steep_power_law_in_any_unit_of_the_gradient(unit):
    one, other = (
        on_the_l_shape(f"(t/{each}^2)^12", source=each, max_elements=500) for each in (1, unit)
    )
    assert other.energy == pytest.approx(one.energy * unit**2, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("mu", "flux", "source"),
    [
        ("piecewise(t < 1, 1, 50)", lambda s: s * (1 + 49 * (s >= 1)), 30),
        ("1/(1 - t)", lambda s: s / (1 - s * s) if s < 1 else math.inf, 10),
        ("1 + 0.2/sqrt(t)", lambda s: s + 0.2, 1),
    ],
)
def test_laws_that_limit_the_gradient_or_have_a_yield_stress(mu, flux, source):
    experiment = ilgpipe.Experiment(domain="square", mu=mu, source=source, boundary=INSULATED)
    last = ilgpipe.solve(experiment, estimator="guaranteed", max_elements=400)
    energy = between_walls(flux, source)[0]
    assert energy < last.energy < 0.98 * energy
    if mu == "1/(1 - t)":  # μ is negative past t = 1, so the bound's assumptions fail
        assert not last.guaranteed and len(last.doubts) == 1 and last.energy_lower is None
    else:
        assert last.guaranteed and last.energy_lower < energy


def test_a_contrast_past_rounding_is_warned_of():
    regions = {"core": {"mu": 1e15}}
    with pytest.warns(UserWarning, match=r"μ differs by 1e\+15 between the materials"):
        ilgpipe.solve(variant("two_materials", regions=regions), max_elements=1, engine="skfem")


def test_a_law_with_a_removable_gap_between_walls():
    mu = "1 + 0.2*(1 - exp(-1000*sqrt(t)))/sqrt(t)"
    experiment = ilgpipe.Experiment(domain="square", mu=mu, source=1, boundary=INSULATED)
    last = ilgpipe.solve(experiment, estimator="guaranteed", max_elements=1e4)
    energy, middle = between_walls(lambda s: s - 0.2 * np.expm1(-1000 * s), 1)
    assert last.guaranteed and last.energy_lower < energy < last.energy
    assert last(0.5, 0.5) == pytest.approx(middle, rel=5e-3)


RIGID_AT_REST = {
    "t^(-0.25)": lambda s: s**0.5,
    "t^(-0.4)": lambda s: s**0.2,
    "1 + 0.2/sqrt(t)": lambda s: s + 0.2,
}


@pytest.mark.parametrize(("degree", "unit"), [(1, 1), (2, 1), (2, 1e-9), (3, 1e6)])
@pytest.mark.parametrize("mu", RIGID_AT_REST)
def test_robin_walls_hold_a_law_that_is_rigid_at_rest(mu, degree, unit):
    experiment = ilgpipe.Experiment(
        domain="square", mu=f"{unit} * ({mu})", source=unit, boundary=sides(robin=3 * unit)
    )
    levels = ilgpipe.solve(experiment, degree=degree, max_elements=300 // degree).levels
    # Each wall lets half of the source out, at u = 1/6.
    found, exact = levels["energy"] / unit + 1 / 12, dual_energy(RIGID_AT_REST[mu], 1)
    assert found.tolist() == pytest.approx([exact] * len(levels), rel=0.4 if degree == 1 else 0.1)
    assert found.iloc[-1] == pytest.approx(exact, rel=0.1 if degree == 1 else 0.02)


def test_an_ambient_value_does_not_loosen_the_test_of_a_step():
    def estimate(ambient):
        boundary = {"all": {"where": "x < 9", "robin": 50, "ambient": ambient}}
        problem = ilgpipe.Experiment(domain="l_shape", mu="t^2", source=1, boundary=boundary)
        return ilgpipe.solve(problem, degree=2, max_elements=2000).estimate

    assert estimate(300) == pytest.approx(estimate(0), rel=0.05)


@pytest.mark.parametrize("iteration", ["newton", "damped_kacanov"])
def test_a_region_with_little_energy_converges_too(iteration):
    """There |u′|⁷ = 2x, so u falls by 7/16."""
    experiment = ilgpipe.Experiment(
        domain="square",
        mu="sqrt(t)",
        source=1e4,
        regions={"calm": {"where": "x < 0.5", "mu": "t^3", "source": 2}},
        boundary={"free": {"where": "x < 0.999", "neumann": 0}},
        outputs={"drop": {"integral": "-u_x", "over": "calm"}},
    )
    last = ilgpipe.solve(experiment, iteration, max_elements=3000)
    assert last.outputs["drop"] == pytest.approx(7 / 16, rel=0.1)  # it has few elements


def test_a_region_in_a_plug_need_not_come_to_rest():
    experiment = ilgpipe.Experiment(
        domain="square",
        mu="1 + 0.3/sqrt(t)",
        source=1,
        boundary=INSULATED,
        regions={"plug": {"where": "abs(x - 0.5) < 0.25", "source": 1}},
        adaptivity={"max_steps": 30},
    )
    last = ilgpipe.solve(experiment, max_elements=3000)
    assert last.energy == pytest.approx(-(0.2**3) / 3, rel=0.02)


@pytest.mark.parametrize(("power", "degree"), [(2, 2), (3, 3), (2, 4)])
def test_a_solution_in_the_space_ends_the_steps_where_mu_degenerates(power, degree):
    """H = ∫ t²/4 − g u, with g = −(u′³)′."""
    experiment = ilgpipe.Experiment(
        domain="square", mu="t", exact=f"x^{power}", adaptivity={"max_steps": 100}
    )
    last = ilgpipe.solve(experiment, degree=degree, max_elements=200)
    exact = (power**4 / 4 + 3 * power**3 * (power - 1)) / (4 * power - 3)
    assert last.energy == pytest.approx(exact, rel=1e-11)


def test_a_constant_between_robin_walls_takes_few_steps():
    experiment = ilgpipe.Experiment(
        domain="square", mu="t^3", source=0, boundary=sides(robin=1e-3, ambient=1e4)
    )
    last = list(ilgpipe.solve_levels(experiment, degree=2, max_elements=100))[-1]
    assert last.u == pytest.approx(1e4) and last.levels["steps"].max() < 10


@pytest.mark.parametrize(("unit", "robin", "warns"), [(1e10, 1, False), (1e-10, 1e10, True)])
def test_the_warning_of_a_large_robin_does_not_depend_on_the_unit(unit, robin, warns):
    experiment = ilgpipe.Experiment(
        domain="square", mu=f"{unit}*sqrt(t)", source=unit, boundary=sides(robin=unit * robin)
    )
    first = next(ilgpipe.solve_levels(experiment))
    assert any("like a Dirichlet value" in text for text in first.warnings) == warns
