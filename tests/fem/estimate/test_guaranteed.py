import math

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.spatial import Delaunay
from skfem.helpers import div, dot

import ilgpipe
from ilgpipe.fem.estimate.equilibrated.p1_triangles import flux as equilibration
from ilgpipe.method.estimators import Update
from ilgpipe.method.space import flux

from helpers import cli, job_for, rate, result_bytes, shipped, variant
from reference_values import EXACT_ENERGIES

ALL_ITERATIONS = ["zarantonello", "kacanov", "damped_kacanov", "newton"]
ENGINES = ["auto", "skfem"]


def levels_of(experiment, iteration="damped_kacanov", **options):
    return ilgpipe.solve(experiment, iteration, "guaranteed", **options).levels


@pytest.mark.parametrize("mu", EXACT_ENERGIES)
@pytest.mark.parametrize(
    ("iteration", "engine", "size"),
    [
        ("kacanov", "auto", 1e6),
        ("newton", "skfem", 2e4),
        *((i, "auto", 1e5) for i in ALL_ITERATIONS),
    ],
)
def test_the_enclosure_holds_the_exact_energy_and_is_sharp(mu, iteration, engine, size):
    experiment = ilgpipe.Experiment(domain="l_shape", mu=mu, source=1)
    levels = levels_of(experiment, iteration, engine=engine, max_elements=size)
    lower, exact, upper = levels["energy_lower"], EXACT_ENERGIES[mu], levels["energy"]
    assert ((lower < exact) & (exact < upper) & levels["guaranteed"]).all()
    assert np.sqrt((upper - lower) / (upper - exact))[levels["elements"] >= 1000].max() <= 1.6
    assert rate(levels, "estimate") == pytest.approx(-0.5, rel=0.05)
    m = 1 if mu == "1" else 1 - 2 * math.exp(-1.5)
    np.testing.assert_allclose(m / 2 * levels["estimate"] ** 2, upper - lower, rtol=1e-8)


@pytest.mark.parametrize("iteration", ALL_ITERATIONS)
def test_the_bound_for_the_smooth_solution(iteration):
    levels = levels_of(shipped("smooth"), iteration, max_elements=1e5)
    assert levels["guaranteed"].all()
    assert levels["effectivity"].between(1, 3.2).all()
    assert rate(levels, "estimate", 4) == pytest.approx(-0.5, rel=0.1)
    assert levels["energy_lower"].max() < levels["energy"].min()


LAWS = st.one_of(
    st.builds("{} + exp(-t/{})".format, st.sampled_from([0.5, 1, 9]), st.sampled_from([0.2, 5])),
    st.builds("1 + {}*t/(1 + t)".format, st.sampled_from([0, 1, 99])),
    st.builds("1e-3 + (1 + t)^(-{})".format, st.sampled_from([0.1, 0.25, 0.4])),
    st.sampled_from(["1 + t", "1e-9 * (2 + sqrt(t))", "3 + tanh(t)"]),
)
# Each is linear on the sides that it leaves to the Dirichlet condition.
SOLUTIONS = st.sampled_from(
    [
        ("sin(pi*x) * sin(pi*y)", []),
        ("x - 2*y + 9*x*y*(1 - x)*(1 - y)", []),
        ("sin(2*x) * y * (1 - y) + y", ["right"]),
        ("x * (2 + cos(3*y))", ["right", "top", "bottom"]),
    ]
)


def random_square(path, rng):
    """A Delaunay mesh of random points, thin triangles included."""
    along = np.linspace(0, 1, rng.integers(5, 9))[:-1]
    rim = np.vstack([np.c_[along, 0 * along], np.c_[1 + 0 * along, along]])
    points = np.vstack([rim, 1 - rim, rng.uniform(0.02, 0.98, (rng.integers(20, 150), 2))])
    ring = np.arange(4 * len(along))
    triangles = Delaunay(points).simplices
    names = {name: [tag, 1] for tag, name in enumerate(["bottom", "right", "top", "left"], 1)}
    tags = [1 + ring // len(along), np.full(len(triangles), 9)]
    meshio.Mesh(
        np.c_[points, np.zeros(len(points))],
        [("line", np.c_[ring, np.roll(ring, -1)]), ("triangle", triangles)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array(tag) for name, tag in names.items()},
    ).write(path, "gmsh22")
    return path


@settings(max_examples=40)
@given(LAWS, SOLUTIONS, st.sampled_from(ALL_ITERATIONS), st.sampled_from(ENGINES), st.integers(0))
def test_the_estimate_is_never_under_the_error(
    tmp_path_factory, mu, solution, iteration, engine, seed
):
    """After any number of steps, each with a linear solve of any quality, on any mesh."""
    rng, (exact, neumann) = np.random.default_rng(seed), solution
    experiment = ilgpipe.Experiment(
        domain=random_square(tmp_path_factory.mktemp("mesh") / "a.msh", rng),
        mu=mu,
        exact=exact,
        boundary={side: {"neumann": "exact"} for side in neumann},
        zarantonello={"delta": 1e-3},
    )
    job = job_for(experiment, iteration, "guaranteed", engine)
    space = job.space(job.problem.mesh)
    for _ in range(rng.integers(4)):
        space, _ = space.refine(rng.random(space.elements) < 0.5)
    u, coefficient = space.initial_guess(None), job.iteration.coefficient
    lowers, uppers = [], []
    for _ in range(5):
        w = space.solve(coefficient, u, -space.residual(u), 0.0)
        w *= 1 + rng.choice([0, 1e-3, 0.3]) * rng.normal(size=len(w))
        delta = ilgpipe.DampedKacanov().damping(space, u, w) * rng.choice([1, 1, 0.1])
        update = Update(u, u + delta * w, w, delta, coefficient, u, 1.0)
        estimate, u = job.estimator.estimate(space, update, None), update.new
        assert not estimate.certificate.doubts
        assert estimate.total >= space.error(u)
        uppers.append(space.energy(u))
        lowers.append(uppers[-1] - estimate.certificate.energy_error)
    assert max(lowers) < min(uppers)


@pytest.mark.parametrize("engine", ENGINES)
def test_sigma_is_in_equilibrium_although_q_is_not(engine):
    """Green's formula, with v = 0 on the Dirichlet sides: ∫ σ·∇v = ∫ ḡ v + ∫ ḡ_N v."""
    job = job_for(variant("z_mixed", source="x * y + 2"), engine=engine, max_elements=500)
    *_, level = job.levels()
    space, mesh = level.space, level.space.mesh
    u = np.random.default_rng(0).normal(size=mesh.vertices)
    flows = space.equilibrate(flux, (u,), u).flows

    corners = mesh.points[mesh.cells]
    midpoints = (corners.sum(axis=1, keepdims=True) - corners) / 2  # of side k
    source = (midpoints.prod(axis=2) + 2).mean(axis=1) * mesh.sizes()
    np.testing.assert_allclose(flows.sum(axis=1), -source, atol=1e-11)

    jumps = np.bincount(mesh.edges.of_triangles.ravel(), flows.ravel())
    assert np.abs(np.delete(jumps, mesh.edges.of_boundary)).max() < 1e-11
    x, y = mesh.points[mesh.boundary].T
    on_right, insulated = (x == 1).all(axis=0), (abs(y) == 1).all(axis=0)
    outflow, primitive = jumps[mesh.edges.of_boundary], y**2 / 2 - y**3 / 3
    np.testing.assert_allclose(outflow[on_right], (primitive[1] - primitive[0])[on_right])
    assert not outflow[insulated].any()


def test_the_lower_energy_is_near_the_best_of_all_raviart_thomas_fluxes():
    experiment = ilgpipe.Experiment(domain="z_shape", mu=1, source=1)
    last = ilgpipe.solve(experiment, "kacanov", "guaranteed", max_elements=2000)
    basis = skfem.Basis(last.mesh, skfem.ElementTriRT0() * skfem.ElementTriP0())
    mixed = skfem.BilinearForm(lambda s, u, t, v, _: dot(s, t) + div(s) * v + div(t) * u)
    matrix, load = mixed.assemble(basis), skfem.LinearForm(lambda t, v, _: -v).assemble(basis)
    best = load @ skfem.solve(matrix, load) / 2  # −½‖σ‖² of the mixed method
    assert 1 < (last.energy - last.energy_lower) / (last.energy - best) < 1.15


@pytest.mark.parametrize("engine", ENGINES)
def test_the_oscillation_against_its_integrals(engine):
    def oscillation(**keys):
        job = job_for(ilgpipe.Experiment(domain="square", mu=1, **keys), engine=engine)
        space = job.space(job.problem.mesh)
        u = space.initial_guess(None)
        return space.equilibrate(flux, (u,), u).oscillation.sum()

    h = 0.25  # Half of the triangles have a hypotenuse along x, where x has the variance h²/24.
    assert oscillation(source="x") == pytest.approx((h / np.pi) ** 2 * (h**2 / 24 + h**2 / 72) / 2)
    trace = h**2 * (1 / np.pi**2 + 1 / np.pi) * h / (h**2 / 4)
    neumann = {"top": {"neumann": "x"}}
    assert oscillation(source=7, boundary=neumann) == pytest.approx(4 * trace * h**3 / 12)


@pytest.mark.parametrize(
    "keys",
    [
        {"source": "100 * (sin(8*pi*x) * sin(8*pi*y))"},
        {"source": 0, "boundary": {"top": {"neumann": "cos(8*pi*x)"}}},
    ],
    ids=["source", "neumann"],
)
def test_data_that_the_first_mesh_hardly_sees(keys):
    """Their means are zero, and so are u and σ. The bound rests on the oscillation alone."""
    experiment = ilgpipe.Experiment(domain="square", mu=1, **keys)
    levels = levels_of(experiment, max_elements=2e4)
    error = math.sqrt(2 * (levels["energy"][0] - levels["energy"].iloc[-1]))
    assert 0.01 < error < levels["estimate"][0]
    assert levels["energy_lower"].max() < levels["energy"].min()


def test_an_inexact_solve_counts_as_linearization():
    job = job_for(variant("unit_source", mu=1), "kacanov", "guaranteed")
    space = job.space(job.problem.mesh)
    u, coefficient = space.initial_guess(None), job.iteration.coefficient
    w = space.solve(coefficient, u, -space.residual(u), 0.0)
    exact, half = (
        job.estimator.estimate(space, Update(u, v, v, 1.0, coefficient, u, 1.0), None)
        for v in (w, w / 2)
    )
    assert exact.linearization < 1e-12
    assert half.linearization > half.discretization / 2
    assert space.energy(w / 2) - half.certificate.energy_error < EXACT_ENERGIES["1"]


def test_two_pieces_that_touch_at_a_point(tmp_path):
    """The discrete functions pass a flow through that point, which no σ can."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]], float)
    lines = [[0, 3], [4, 5], [0, 1], [1, 2], [2, 3], [2, 4], [5, 6], [6, 2]]
    cells = [("line", lines), ("triangle", [[0, 1, 2], [0, 2, 3], [2, 4, 5], [2, 5, 6]])]
    tags = {"gmsh:physical": [[1, 2, 3, 3, 3, 3, 3, 3], [9] * 4]}
    meshio.Mesh(points, cells, cell_data=tags).write(tmp_path / "a.vtu")
    sides = {"1": {"dirichlet": 0}, "2": {"dirichlet": 1}, "3": {"neumann": 0}}
    experiment = ilgpipe.Experiment(domain=tmp_path / "a.vtu", mu=1, source=0, boundary=sides)
    levels = levels_of(experiment, max_elements=200)
    # The solution is constant on each piece, so its energy is 0.
    assert (levels["energy_lower"] <= 0).all()
    assert (levels["estimate"] >= np.sqrt(2 * levels["energy"])).all()


@pytest.mark.parametrize(
    "mu",
    [
        *("3", "1 + exp(-t)", "1 + 99*t/(1 + t)", "1e-9 * (1 + t)", "exp(t)"),
        *("0.0005 + (1 + 100*t)^(-0.4)", "1 + min(t, 1)", "piecewise(t < 1, 1, 2)"),
        lambda t: 2 + np.tanh(t),
    ],
)
def test_the_conjugate_is_the_supremum(mu):
    material = ilgpipe.Material(mu)
    for size in material.at_rest * np.logspace(-6, 2, 17):
        scale = size / material.at_rest

        def loss(log, size=size, scale=scale):
            s = scale * math.exp(log)
            return float(np.nan_to_num(material.potential(np.array(s * s)), nan=1e300)) - size * s

        grid = np.linspace(-8, 8, 161)
        near = grid[np.argmin([loss(log) for log in grid])]
        found = minimize_scalar(loss, bounds=(near - 0.1, near + 0.1), options={"xatol": 1e-12})
        assert material.conjugate(np.array(size**2)) == pytest.approx(-found.fun, rel=1e-8, abs=0)


def test_a_tiny_source_scales_the_bound():
    tiny, unit = (
        levels_of(variant("unit_source", mu=1, source=g), max_elements=1000)["estimate"] / g
        for g in (2.0**-70, 1)
    )
    np.testing.assert_allclose(tiny, unit, rtol=1e-9)


@pytest.mark.parametrize("name", ["smooth", "z_mixed", "two_materials", "thickening"])
def test_the_engines_agree(name):
    tuned, general = (
        levels_of(shipped(name), max_elements=3000, engine=engine).astype(float)
        for engine in ENGINES
    )
    np.testing.assert_allclose(tuned, general, rtol=1e-6)


def test_blocks_and_threads_change_nothing(monkeypatch):
    whole = levels_of(shipped("two_materials"), max_elements=3000)
    monkeypatch.setattr(equilibration, "BLOCK", 97)
    assert levels_of(shipped("two_materials"), max_elements=3000, threads=2).equals(whole)


@pytest.mark.parametrize("scale", [2.0**40, 2.0**-40])
@pytest.mark.parametrize("iteration", ALL_ITERATIONS)
def test_nothing_depends_on_the_unit_of_mu(iteration, scale):
    def run(factor):
        experiment = ilgpipe.Experiment(
            domain="z_shape",
            mu=f"{factor} * (1 + exp(-t))",
            source=f"{factor} * (8 + x)",
            boundary={"left": {"dirichlet": "1 - y^2"}, "top": {"neumann": f"{factor} * x"}},
        )
        levels = levels_of(experiment, iteration, max_elements=3000)
        levels["energy_lower"] /= factor
        return levels[["elements", "steps", "discretization", "linearization", "energy_lower"]]

    np.testing.assert_allclose(run(scale), run(1.0), rtol=1e-7)


def test_a_large_contrast_costs_no_sharpness():
    def relative_width(core):
        experiment = variant("two_materials", regions={"core": {"mu": core}})
        levels = levels_of(experiment, max_elements=3e4)
        first, last = levels.iloc[3], levels.iloc[-1]
        return (first["energy"] - first["energy_lower"]) / (first["energy"] - last["energy"])

    assert max(map(relative_width, [1e-6, 1, 1e6])) < 1.6**2


@pytest.mark.parametrize("iteration", ALL_ITERATIONS)
@pytest.mark.parametrize("keys", [{"source": 0}, {"exact": "300 + x - 2*y"}])
def test_a_solution_in_the_space_ends_on_the_first_mesh(keys, iteration):
    experiment = ilgpipe.Experiment(domain="l_shape", mu="1 + exp(-t)", **keys)
    (level,) = levels_of(experiment, iteration, max_elements=500).itertuples()
    assert level.guaranteed
    assert level.estimate < 1e-9


CORNER = "r^(2/3) * sin(2*phi/3) * (1 - x^2) * (1 - y^2)"
OFF_THE_MESH = "((x + 0.3)^2 + (y - 0.137)^2)"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"exact": f"{CORNER} * cos(phi)"}, "source is not in L²"),
        ({"exact": f"{CORNER} * cos(phi)", "mu": "2 - exp(-t)"}, "source is not in L²"),
        ({"exact": CORNER, "mu": "1/(1 + t) + 1/2"}, None),
        ({"source": "1/r"}, "source is not in L²"),
        ({"source": "sin(5*x) + 0.001/r"}, "source is not in L²"),
        ({"source": "r^(-2/3)"}, None),
        ({"source": f"{OFF_THE_MESH}^(-1/2)"}, "source is not in L²"),
        ({"source": f"{OFF_THE_MESH}^(-1/3)"}, "jump or pole of the source"),
        ({"source": "abs(x - 0.3)^(-1/2)"}, "source is not in L²"),
        ({"source": "abs(x - 0.3)^(-1/4)"}, "jump or pole of the source"),
        ({"source": "piecewise(r < 0.4, 1, 0)"}, "jump or pole of the source"),
        ({"source": "piecewise(x < 0.5, 1, 0)"}, None),
        ({"source": "abs(x - 0.3)"}, None),
        ({"boundary": {"top": {"neumann": "sign(x - 0.3)"}}}, "jump or pole of the Neumann"),
        ({"source": lambda x, y: 1 / np.hypot(x, y)}, "source is not in L²"),
        ({"boundary": {"top": {"neumann": "abs(x)^(-1/2)"}}}, "Neumann data are not in L²"),
        ({"boundary": {"top": {"neumann": "abs(x)^(-1/4)"}}}, None),
        ({"boundary": {"top": {"dirichlet": "1 - x^2"}}}, "Dirichlet"),
        ({"boundary": {"top": {"dirichlet": "sin(16*pi*x)"}}}, "Dirichlet"),
        ({"boundary": {"top": {"dirichlet": 1}}}, "Dirichlet"),
        ({"boundary": {"top": {"dirichlet": "1 - abs(x)"}}}, None),
        ({"exact": "exp(x) * sin(y)", "mu": 1}, "Dirichlet"),
        ({"mu": "1/sqrt(1 + t)"}, "m is"),
        ({"mu": "0.01 + exp(-t)", "source": 0.3}, "m is"),
        ({"mu": "piecewise(t < 9, 1.001, 1)"}, "m is"),
        ({"mu": "1 + t"}, None),
        ({"mu": "1 + 999 * (1 + t)^(-0.1)"}, None),
    ],
)
def test_a_failed_assumption_is_named(keys, words):
    keys = {
        "domain": "l_shape",
        "mu": "1 + exp(-t)",
        "source": None if "exact" in keys else 1,
    } | keys
    last = ilgpipe.solve(ilgpipe.Experiment(**keys), "kacanov", "guaranteed", max_elements=400)
    assert (last.levels["guaranteed"] == (words is None)).all()
    assert [words in doubt for doubt in last.doubts] == [True] * bool(words)
    assert (last.energy_lower is None) == (words == "m is")
    assert 0 < last.estimate < math.inf


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"source": "exp(-1e4 * ((x - 0.5)^2 + (y - 0.5)^2))"}, "source"),
        (
            {"source": 0, "boundary": {"top": {"neumann": "exp(-1e5 * (x - 0.2)^2)"}}},
            "Neumann data",
        ),
    ],
)
def test_a_peak_between_the_quadrature_points_voids_the_guarantee(keys, name):
    experiment = ilgpipe.Experiment(domain="square", mu=1, **keys)
    first = next(ilgpipe.solve_levels(experiment, "kacanov", "guaranteed"))
    assert first.doubts == (f"the mesh is too coarse to integrate the {name}",)


@pytest.mark.parametrize(
    "keys", [{"mu": "1", "exact": "exp(3*x) * sin(3*y)"}, {"mu": "(1 + t)^(-1/4)", "exact": CORNER}]
)
def test_without_a_guarantee_the_estimate_still_follows_the_error(keys):
    levels = levels_of(ilgpipe.Experiment(domain="l_shape", **keys), max_elements=3e4)
    assert rate(levels, "error") == pytest.approx(-0.5, rel=0.1)
    assert levels["effectivity"].between(0.5, 4).all()


def test_the_command_line_keeps_its_promise_and_says_when_it_cannot(tmp_path):
    def solve(file, *options):
        return cli("solve", file, "--estimator", "guaranteed", "--out", tmp_path / "run", *options)

    (tmp_path / "a.yaml").write_text(shipped("smooth").read_text() + "adaptivity: {tolerance: 0.2}")
    said, run = solve(tmp_path / "a.yaml").stdout, ilgpipe.load_run(tmp_path / "run")
    last = run.levels.iloc[-1]
    assert last["error"] < last["estimate"] < 0.2
    assert f"\nguaranteed: error ≤ {last['estimate']}" in said
    assert run.levels.equals(levels_of(tmp_path / "a.yaml", "kacanov"))
    lines = (run.path / "levels.csv").read_text().splitlines()
    assert lines[0].endswith(",energy,energy_lower,guaranteed") and lines[1].endswith(",true")

    for _ in range(2):  # the second time from the checkpoint
        said = solve(shipped("nonsmooth"), "--max-elements", 300).stdout
        assert "NOT guaranteed: the source is not in L²" in said
        assert ilgpipe.load_run(run.path).info["doubts"] == ["the source is not in L²"]
    assert "no guarantee: the source is not in L²" in cli("check", shipped("nonsmooth")).stdout
    assert "guaranteed estimator hold" in cli("check", shipped("smooth")).stdout


def test_a_continued_run_has_the_same_bytes(tmp_path):
    for folder, size in (("a", 500), ("a", 3000), ("b", 3000)):
        ilgpipe.solve_into(
            tmp_path / folder, shipped("carreau"), "damped_kacanov", "guaranteed", max_elements=size
        )
    assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")
    assert cli("compare", tmp_path / "a", tmp_path / "b").returncode == 0
    table = tmp_path / "b" / "levels.csv"
    table.write_text(table.read_text().replace("true", "false", 1))
    assert "guaranteed: differs in 1 row" in cli("compare", tmp_path / "a", tmp_path / "b").stdout
