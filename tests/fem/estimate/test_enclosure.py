"""The guaranteed bound at every degree, in both dimensions, and with every term."""

import math

import meshio
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import ilgpipe
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.reference import ReferenceCell
from ilgpipe.fem.estimate.equilibrated import energy_bound
from ilgpipe.fem.estimate.equilibrated.raviart_thomas import POINCARE_BY_ORDER
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import flux
from ilgpipe.simplices.rules import conical_rule

from enclosures import KINDS, dual_energy, enclose, sides
from helpers import job_for, rate, shipped, variant
from hidden_data import solve_with_hidden_data

L_SHAPE = -0.05402896431814


def levels_of(experiment, **options):
    return ilgpipe.solve(experiment, "newton", "guaranteed", **options).levels


def problem(**keys):
    return ilgpipe.Experiment(**{"domain": "square", "mu": 1, "source": 1} | keys)


def sharpness(levels, exact, slack=0.0):
    lower, upper = levels["energy_lower"], levels["energy"]
    assert ((lower <= exact + slack) & (exact - slack <= upper)).all()
    return np.sqrt((upper - lower) / (upper - exact))


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_l_shape_is_enclosed_sharply_and_at_the_optimal_rate(degree):
    levels = levels_of(shipped("unit_source"), degree=degree, max_elements=2500)
    assert levels["guaranteed"].all()
    assert sharpness(levels, L_SHAPE)[levels["elements"] > 500].max() <= 1.3
    assert rate(levels, "estimate") < -0.95 * degree / 2


@pytest.mark.parametrize(("mu", "exact"), [("1", -0.198984), ("1 + exp(-t)", -0.100258)])
@pytest.mark.parametrize(("degree", "size"), [(1, 2e4), (2, 2000)])
def test_the_fichera_corner_is_enclosed_sharply(mu, exact, degree, size):
    levels = levels_of(problem(domain="fichera", mu=mu), degree=degree, max_elements=size)
    assert levels["guaranteed"].all()
    assert sharpness(levels, exact).max() <= 1.8


@pytest.mark.parametrize("name", ["carreau", "iron_core"])
def test_hard_laws_cost_little_sharpness(name):
    """The levels of degree 2 are judged by an enclosure of degree 4 that is far narrower."""
    fine = levels_of(shipped(name), degree=4, max_elements=1800).iloc[-1]
    levels = levels_of(shipped(name), degree=2, max_elements=1500)
    assert sharpness(levels, fine["energy"]).iloc[1:].max() <= 1.6


def test_degree_4_is_sharp_where_the_flux_varies_faster_than_the_gradient():
    """For u = sin πx sin πy on three unit squares, H = 3 ∫ ψ(t) − μ(t) t over one."""
    s, w = np.polynomial.legendre.leggauss(300)
    cos = np.cos(np.pi * (s + 1))
    t = np.pi**2 * (1 - np.outer(cos, cos)) / 2
    exact = 3 / 4 * w @ (np.log1p(t) / 2 - t / 4 - t / (t + 1)) @ w
    levels = levels_of(shipped("smooth"), degree=4, max_elements=1900)
    assert sharpness(levels, exact)[levels["elements"] > 1000].max() <= 1.3


@pytest.mark.parametrize("seed", range(36))
def test_no_enclosure_misses_a_closed_form(seed):
    outcome = enclose(seed, elements=400)
    assert outcome.verdict == "right", outcome


@pytest.mark.parametrize(
    ("degree", "seed", "elements"),
    [
        *((3, seed, 400) for seed in (6, 12, 30)),
        *((4, seed, 400) for seed in (1, 18, 24)),
        *(pytest.param(3, seed, 2000, marks=pytest.mark.slow) for seed in (1, 48, 54, 60, 66)),
        *(pytest.param(4, seed, 2000, marks=pytest.mark.slow) for seed in (39, 51, 57, 63, 69)),
    ],
)
def test_no_enclosure_misses_on_tetrahedra_of_degrees_3_and_4(degree, seed, elements):
    outcome = enclose(seed, elements, kind=(3, degree))
    assert outcome.verdict == "right", outcome


@pytest.mark.parametrize("size", [400, pytest.param(2500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("degree", [3, 4])
def test_the_cube_is_enclosed_sharply_at_degrees_3_and_4(degree, size):
    """H(u*) = −½ ∫ u* is a series over three odd indices. The third sum has a closed form."""
    squares = np.arange(1.0, 2000, 2) ** 2
    k = np.sqrt(np.add.outer(squares, squares))
    third = (np.pi**2 / 8 - np.pi * np.tanh(np.pi * k / 2) / (4 * k)) / k**2
    exact = -256 / np.pi**8 * (1 / squares) @ third @ (1 / squares)
    levels = levels_of(problem(domain="cube"), degree=degree, max_elements=size)
    assert levels["guaranteed"].all()
    assert sharpness(levels, exact).max() <= 1.2


@pytest.mark.parametrize("seed", [46, 91, 98, 115, 197, 226, 342, 374])
def test_a_narrow_peak_is_enclosed_or_doubted(seed):
    """With these the two rules agree by chance."""
    outcome = solve_with_hidden_data(seed, degree=2 + seed % 3)
    assert outcome.verdict == ("right" if seed in (46, 91, 342) else "doubted"), outcome


@pytest.mark.parametrize(
    ("dimension", "degree", "source"),
    [*((*kind, 3) for kind in [*KINDS, (3, 3), (3, 4)]), (2, 4, "3 + x^3*y^2")],
)
def test_sigma_is_in_equilibrium_although_q_is_not(dimension, degree, source):
    """Green's formula for a function of the next degree that is zero on the Dirichlet part."""
    boundary = {"right": {"neumann": 2}, "top": {"neumann": 0}}
    keys = {"domain": ["l_shape", "fichera"][dimension - 2], "boundary": boundary, "source": source}
    job, higher = (
        job_for(problem(degree=p, mu="1 + t", **keys)) for p in (degree, min(degree + 1, 4))
    )
    space, tests, rng = job.space(job.mesh), higher.space(job.mesh), np.random.default_rng(0)
    u, v = rng.normal(size=len(space.load)), rng.normal(size=len(tests.load))
    v[tests.discrete.dirichlet.fixed] = 0.0
    bound, q = space.energy_bound, DiscreteFlux(flux, (u,), LinearizedTerms.evaluated_at(u))
    projection = bound.project(q, u, np.zeros(space.elements))
    fields = bound.equilibrate(projection, bound.loads(u, u)).fields

    rule = conical_rule(dimension + 1, 6)
    reference = ReferenceCell(dimension, tests.degree, rule)
    basis = tests.discrete.dofs.cell_basis(np.arange(space.elements), reference)
    sigma = basis.mapping.pushed_forward(bound.fields(rule[0]) @ fields.T)
    terms = basis.integrals((sigma * basis.gradient(v)).sum(axis=0))
    assert terms.sum() == pytest.approx(tests.load @ v, abs=1e-12 * np.abs(terms).sum())
    assert abs(tests.load @ v) > 1e-9 * np.abs(terms).sum()


@pytest.mark.parametrize(
    ("dimension", "order"), [(d, k) for d in (2, 3) for k in range(len(POINCARE_BY_ORDER[d]))]
)
def test_poincares_constants_are_just_over_the_largest_quotient(dimension, order):
    points, weights = conical_rule(dimension + 1, order + 7)
    roots, basis = np.sqrt(weights)[:, None], nodes_of(dimension, order + 6).basis
    regular = np.linalg.cholesky((1 + np.eye(dimension)) / 2).T
    values, slopes = roots * basis(points[:, 1:])[:, 1:], roots * basis.gradients(points[:, 1:])
    slopes = np.einsum("ai,apn->ipn", np.linalg.inv(regular), slopes[..., 1:])
    lower = np.linalg.qr(roots * nodes_of(dimension, order).basis(points[:, 1:]))[0]
    to_unit = np.linalg.inv(np.linalg.qr(slopes.reshape(-1, values.shape[1]), mode="r"))
    largest = np.linalg.norm((values - lower @ (lower.T @ values)) @ to_unit, 2)
    width = {2: math.sqrt(3) / 2, 3: math.sqrt(1 / 2)}[dimension]
    assert 1.015 < POINCARE_BY_ORDER[dimension][order] * width / largest < 1.04


def test_a_load_that_the_mesh_hardly_feels_is_in_the_bound():
    """Its wave is far shorter than the first mesh's elements."""
    job = job_for(problem(source="sin(16*pi*x) * sin(16*pi*y)", degree=2), "newton", "guaranteed")
    first = next(job.levels())
    assert first.energy_lower < -1 / (8 * 2 * (16 * np.pi) ** 2) < first.energy


def test_a_table_is_enclosed(tmp_path):
    (tmp_path / "a.csv").write_text("s,q\n1,1\n2,3\n3,9\n4,30\n")
    experiment = problem(
        mu={"table": tmp_path / "a.csv", "gradient": "s", "flux": "q"},
        source=20,
        boundary=sides(dirichlet=0),
    )
    curve = PchipInterpolator([-1, 0, 1, 2, 3, 4, 5], [-1, 0, 1, 3, 9, 30, 51])
    exact = dual_energy(lambda s: float(curve(min(s, 4))), 20, kinks=(1, 2, 3))
    levels = levels_of(experiment, degree=3, max_elements=1000)
    assert levels["guaranteed"].all()
    assert sharpness(levels, exact).iloc[-1] < 1.6


def test_the_heat_benchmark_has_nested_enclosures():
    levels = levels_of(shipped("heat"), degree=4, max_elements=1000)
    assert levels["guaranteed"].all()
    assert levels["energy_lower"].max() < levels["energy"].min()
    assert 1 - levels["energy_lower"].iloc[-1] / levels["energy"].iloc[-1] < 1e-9


@pytest.mark.parametrize("degree", [1, 3])
def test_a_curve_is_doubted_and_its_energy_still_estimated(degree):
    last = ilgpipe.solve(variant("pipe", mu=1), None, "guaranteed", degree=degree, max_elements=500)
    assert "curved" in last.doubts[0] and not last.levels["guaranteed"].any()
    assert sharpness(last.levels, -np.pi / 4).max() < 1.3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": None, "exact": "exp(x)*sin(y)"}, "not polynomials of degree 2"),
        ({"source": None, "exact": "x^2 - y + sin(pi*x)*sin(pi*y)"}, None),
        ({"mu": "t", "source": "1 + x*y"}, None),
        ({"mu": "t", "source": "exp(x)"}, "m is not positive"),
        ({"mu": "t", "source": "exp(x)", "reaction": 1}, None),
        ({"mu": "1/sqrt(1 + t)"}, "bounded or falls"),
        ({"mu": "x"}, "mu is 0 or infinite"),
        ({"mu": "1 + x*min(t, 1)"}, "kink"),
        ({"mu": "piecewise(x < 0.5, 1 + t, 9)"}, None),
        ({"mu": "1 - 0.999*exp(-1e8*(x - 0.3)^2)"}, "integrate"),
        ({"reaction": lambda x, y: 1 + x}, "Python"),
        ({"domain": "cube", "source": "1/r^2"}, "not in L²"),
    ],
)
def test_a_failed_assumption_is_named(keys, words):
    first = next(ilgpipe.solve_levels(problem(degree=2, **keys), "newton", "guaranteed"))
    assert [words in doubt for doubt in first.doubts] == [True] * bool(words)
    assert (first.energy_lower is None) == (words == "bounded or falls")


def test_inexact_dirichlet_data_leave_the_estimate_sharp():
    exact = (math.e**2 - 1) / 4  # ½ ∫ e²ˣ
    levels = levels_of(problem(source=None, exact="exp(x)*sin(y)"), degree=3, max_elements=300)
    assert sharpness(levels, exact).max() < 1.6


@pytest.mark.parametrize(("domain", "degree"), [("l_shape", 3), ("fichera", 1), ("fichera", 2)])
def test_the_engines_agree(domain, degree):
    keys = {"mu": "(2 + x) * (1 + exp(-t))", "reaction": 3, "boundary": {"top": {"robin": 2}}}
    experiment = problem(domain=domain, degree=degree, **keys)
    compiled, general = (
        levels_of(experiment, max_elements=400, engine=engine).drop(columns="linearization")
        for engine in ("auto", "skfem")
    )
    np.testing.assert_allclose(compiled.astype(float), general.astype(float), rtol=1e-6)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(energy_bound, "POINTS", 3000)
    one, two = (
        levels_of(shipped("two_materials"), degree=2, max_elements=500, threads=n) for n in (1, 2)
    )
    assert one.equals(two)


def test_a_vertex_with_many_elements(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    points = np.vstack([[0, 0, 0], np.c_[np.cos(angles), np.sin(angles), 0 * angles]])
    rim = np.arange(1, 301)
    meshio.Mesh(points, [("triangle", np.c_[0 * rim, rim, np.roll(rim, -1)])]).write(
        tmp_path / "a.vtu"
    )
    first = next(
        ilgpipe.solve_levels(
            problem(domain=tmp_path / "a.vtu", source=2, degree=2), None, "guaranteed"
        )
    )
    # The polygon lies between two discs.
    assert first.energy > -np.pi / 4 and first.energy_lower < -np.pi / 4 * np.cos(np.pi / 300) ** 4
    assert first.energy - first.energy_lower < 1e-4


@pytest.mark.parametrize(("p", "unit"), [(1.2, 1e-9), (3, 1), (10, 1e9)])
def test_the_conjugate_of_a_power_law(p, unit):
    size, q = unit * np.logspace(-6, 6, 41), p / (p - 1)
    found = ilgpipe.Material(f"{unit} * t^({p}/2 - 1)").conjugate(size**2)
    np.testing.assert_allclose(found, unit * (size / unit) ** q / q, rtol=1e-13)


def test_a_law_that_is_no_product_has_its_potential_and_conjugate():
    at, t = np.random.default_rng(0).random((2, 50)), np.logspace(-3, 2, 50)
    law = job_for(problem(mu="2 + x + tanh(30*(t - 1))")).problem.materials[0].placed(at)
    log_cosh = np.logaddexp(30 * (t - 1), -30 * (t - 1)) - np.logaddexp(30, -30)
    potential = ((2 + at[0]) * t + log_cosh / 30) / 2
    np.testing.assert_allclose(law.potential(t), potential, rtol=1e-12)
    mu = law.mu(t)
    np.testing.assert_allclose(law.conjugate(mu * mu * t), mu * t - potential, rtol=1e-12)


@pytest.mark.parametrize(
    ("exact", "degree", "energy"),
    [
        ("101325 + x^2 - y^2", 4, 4 / 3),
        ("1e6 + x^2 - y^2", 2, 4 / 3),
        ("101325 + 0.001*x", 1, 5e-7),
        ("1e6 + 1e-7*exp(x)*sin(y)", 3, 1e-14 * (math.e**2 - 1) / 4),
    ],
)
def test_the_rounding_of_an_offset_in_the_dirichlet_data_is_in_the_enclosure(exact, degree, energy):
    experiment = problem(source=None, exact=exact, degree=degree)
    first = next(ilgpipe.solve_levels(experiment, "newton", "guaranteed"))
    assert first.guaranteed and first.energy_lower < energy < first.energy


@pytest.mark.parametrize(("height", "place", "width"), [(2e-5, 1.37, 1e-4), (6e-4, 2.9, 3e-3)])
def test_a_narrow_bump_of_the_law_is_in_both_potentials(height, place, width):
    """u = 2x."""
    mu = f"1 + {height}*exp(-((t - {place})/{width})^2)"
    experiment = problem(mu=mu, source=0, boundary=sides(dirichlet="2*x"), degree=2)
    first = next(ilgpipe.solve_levels(experiment, "newton", "guaranteed"))
    exact = 2 + height * width * math.sqrt(math.pi) / 2
    assert exact - 1e-11 < first.energy_lower < exact < first.energy < exact + 1e-11


def test_stretched_triangles_of_degree_1_cost_no_sharpness(tmp_path):
    mesh = job_for(problem()).mesh
    points = np.c_[mesh.points * [0.01, 1], np.zeros(mesh.vertices)]
    meshio.Mesh(points, [("triangle", mesh.cells)]).write(tmp_path / "a.vtu")
    ends = {"ends": {"where": "y < 1e-9 or y > 1 - 1e-9", "neumann": 0}}
    levels = levels_of(problem(domain=tmp_path / "a.vtu", boundary=ends), max_elements=500)
    assert sharpness(levels, -(0.01**3) / 24).max() < 1.6
