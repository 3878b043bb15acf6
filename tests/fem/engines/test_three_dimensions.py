"""Solids: against closed forms, scikit-fem, NGSolve's energies and the optimal rates."""

import itertools
import math

import meshio
import numpy as np
import pytest
import skfem

import ilgpipe
from ilgpipe.fem.element.quadrature import cell_order, cell_rule, facet_order, facet_rule
from ilgpipe.mesh.bisection import refine_uniformly
from ilgpipe.mesh.domains import built_in_domain
from ilgpipe.method.space import flux, identity
from ilgpipe.runs.files.mesh_function import MeshFunction
from ilgpipe.solvers import direct, smoother

from closed_forms import between_walls
from helpers import COMBINATIONS, iterations_of, job_for, rate, shipped, variant

MILD = "1 + exp(-t)"
SMOOTH = {"domain": "cube", "mu": MILD, "exact": "sin(2*x + y)*exp(z)/2"}
INSULATED = {side: {"neumann": 0} for side in ("top", "bottom", "front", "back")}
ACROSS = "(x - 0.31)^2 + (y - 0.43)^2"
# NGSolve's, from degrees 4 to 7 on graded meshes.
FICHERA = {"1": -0.198984, MILD: -0.100258}


def solve(*names, **keys):
    return ilgpipe.solve(ilgpipe.Experiment(**keys), *names)


def saved_cube(path, scale=1.0, tags=None, times=0):
    mesh = refine_uniformly(built_in_domain("cube"), times)
    data = {"tag": [tags(*mesh.corners().mean(axis=1))]} if tags else {}
    meshio.Mesh(mesh.points * scale, [("tetra", mesh.cells)], cell_data=data).write(path)
    return path


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize(("rule", "order"), [(cell_rule, cell_order), (facet_rule, facet_order)])
def test_the_rules_are_exact_and_keep_off_the_boundary(degree, rule, order):
    (points, weights), order = rule(3, degree), order(3, degree)
    assert min(points.min(), weights.min()) > 0
    d = points.shape[1] - 1
    for powers in itertools.product(range(order + 1), repeat=d + 1):
        if sum(powers) == order:
            exact = math.prod(map(math.factorial, (d, *powers))) / math.factorial(order + d)
            assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_engines_agree(degree):
    boundary = {"cold": {"dirichlet": "sin(y + z)"}, "insulated": {"neumann": "x*z"}}
    experiment = variant("insert", source="exp(x)*y", boundary=boundary, degree=degree)
    jobs = [job_for(experiment, "newton", engine=engine) for engine in ("auto", "skfem")]
    rng, found = np.random.default_rng(degree), []
    marked = rng.random(jobs[0].mesh.elements) < 0.003
    spaces = [job.space(job.mesh) for job in jobs]
    coarse = rng.random(len(spaces[0].load))
    for job, (space, prolong) in zip(jobs, (each.refine(marked) for each in spaces), strict=True):
        u, weights = space.initial_guess(prolong(coarse)), 1 + np.arange(space.elements) % 7.0
        w = space.solve(job.iteration.coefficient, u, space.residual(u), 0.0)
        both = space.indicators(flux, u), space.weighted_indicators(weights, flux, u)
        found.append([u, space.load, space.residual(u), w, space.energy(u), *both])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10 * np.abs(theirs).max())


@pytest.mark.parametrize(("iteration", "estimator"), COMBINATIONS)
def test_every_method_makes_the_same_run_on_both_engines(iteration, estimator):
    experiment = ilgpipe.Experiment(**SMOOTH, boundary={"top": {"neumann": "exact"}})
    ours, theirs = (
        ilgpipe.solve(experiment, iteration, estimator, max_elements=2500, engine=engine).levels
        for engine in ("auto", "skfem")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_polynomial_of_the_degree_is_found_exactly(degree):
    boundary = {name: {"neumann": "exact"} for name in ("top", "inner_x")}
    exact = f"(1 + x - y/2 + z/3)^{degree}"
    solution = solve(domain="fichera", mu=3, exact=exact, degree=degree, boundary=boundary)
    assert solution.error < 1e-10
    assert solution.level == 0
    assert solution(-0.3, 0.2, 0.9) == pytest.approx(0.9**degree)
    assert np.isnan(solution(0.3, 0.2, 0.9))


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_prolongation_keeps_any_function(degree):
    job, rng = job_for(variant("insert", degree=degree)), np.random.default_rng(degree)
    space, points = job.space(job.mesh), rng.uniform(0, 0.8, (3, 2000))
    u, values = rng.random(len(space.load)), []
    for _ in range(3):
        space, prolong = space.refine(rng.random(space.elements) < 2 / space.elements + 0.001)
        u, numbering = prolong(u), space.discrete.dofs.numbering
        parts = space.mesh.points, numbering.cells, numbering.dofs, numbering.nodes.basis
        values.append(MeshFunction(*parts, u, u)(*points))
    np.testing.assert_allclose(values[1:], values[:-1], atol=1e-11)


@pytest.mark.parametrize(("degree", "elements"), [(1, 1e5), (2, 2e4), (3, 3e3), (4, 3e3)])
def test_a_smooth_solution_has_the_optimal_rate(degree, elements):
    keys = {"degree": degree, "adaptivity": {"max_elements": elements, "marking": "uniform"}}
    levels = solve("newton", **SMOOTH, **keys).levels
    for column in ("error", "discretization"):
        assert rate(levels, column, last=2) == pytest.approx(-degree / 3, rel=0.07)


@pytest.mark.parametrize(("degree", "elements"), [(1, 1e5), (2, 2e4)])
def test_adaptivity_restores_the_rate_at_a_singular_vertex(degree, elements):
    """Under uniform refinement r^0.2 has the rate −0.7/3 at any degree."""
    keys = {"domain": "fichera", "mu": MILD, "exact": "r^(1/5)", "degree": degree}
    keys["boundary"] = {"reentrant": {"neumann": "exact"}}
    solution = solve("newton", **keys, adaptivity={"max_elements": elements})
    assert rate(solution.levels, "error") == pytest.approx(-degree / 3, rel=0.15)
    assert not solution.warnings


@pytest.mark.parametrize("mu", FICHERA)
@pytest.mark.parametrize(("degree", "elements", "most"), [(1, 5e4, 2e-2), (2, 2e4, 2e-3)])
def test_energies_on_the_fichera_corner_come_from_above(mu, degree, elements, most):
    adaptive, uniform = (
        solve("newton", domain="fichera", mu=mu, source=1, degree=degree, adaptivity=keys).levels
        for keys in ({"max_elements": elements, "marking": m} for m in ("doerfler", "uniform"))
    )
    for levels in (adaptive, uniform):
        levels["miss"] = levels["energy"] / -FICHERA[mu] + 1
        assert (levels["miss"] > 0).all()
    assert adaptive["miss"].iloc[-1] < most
    assert rate(adaptive, "miss", last=3) < 1.1 * rate(uniform, "miss", last=2)


def test_the_first_mesh_has_ngsolves_energy():
    keys = {"domain": "fichera", "mu": MILD, "source": 1, "degree": 2}
    steps = solve("newton", **keys, adaptivity={"max_elements": 1}).steps
    assert steps["energy"][0] == pytest.approx(-0.09598291542486846, rel=1e-12)


@pytest.mark.parametrize(
    ("mu", "law", "degree", "marking"),
    [
        ("t^(-1/4)", lambda s: s**0.5, 1, "doerfler"),
        ("t", lambda s: s**3, 2, "maximum"),
        ("1 + 0.2/sqrt(t)", lambda s: s + 0.2, 2, "doerfler"),
    ],
)
def test_hard_laws_between_two_walls(mu, law, degree, marking):
    adaptivity = {"max_elements": 20_000 // degree**3, "marking": marking}
    keys = {"domain": "cube", "boundary": INSULATED, "degree": degree, "adaptivity": adaptivity}
    solution, (energy, middle) = solve(mu=mu, source=1, **keys), between_walls(law, 1)
    assert 0 < 1 - solution.energy / energy < 0.02
    assert solution(0.5, 0.3, 0.6) == pytest.approx(middle, rel=0.02)


@pytest.mark.parametrize("length", [2.0**-40, 2.0**30])
@pytest.mark.parametrize("mu", ["2", "t^(1/2)"])
def test_the_unit_of_length_does_not_matter(tmp_path, mu, length):
    def levels(size):
        domain, source = saved_cube(tmp_path / "a.vtu", size), f"exp(x/{size})/{size}"
        keys = {"degree": 2, "adaptivity": {"max_elements": 1500}}
        return solve("newton", domain=domain, mu=mu, source=source, **keys).levels

    scaled, unit = levels(length), levels(1.0)
    assert list(scaled["elements"]) == list(unit["elements"])
    np.testing.assert_allclose(scaled["energy"] / length**3, unit["energy"], rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "total"),
    [
        ({"source": f"exp(-({ACROSS} + (z - 0.58)^2)/1e-5)"}, (np.pi * 1e-5) ** 1.5),
        ({"source": 0, "top": f"exp(-({ACROSS})/1e-5)"}, np.pi * 1e-5),
        ({"source": f"piecewise({ACROSS} + (z - 0.58)^2 < 0.04, 1, 0)"}, 4 / 3 * np.pi * 0.2**3),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_peak_or_a_ball_gives_its_whole_load(data, total):
    """With one wall at x = 0, the mean of u on the far side is the load's moment, 0.31 total."""
    boundary = INSULATED | {"right": {"neumann": 0}, "top": {"neumann": data.get("top", 0)}}
    keys = {"boundary": boundary, "adaptivity": {"max_elements": 2e4}}
    solution = solve(domain="cube", mu=1, source=data["source"], **keys)
    y, z = np.meshgrid(*2 * [(np.arange(40) + 0.5) / 40])
    assert solution(1, y, z).mean() == pytest.approx(0.31 * total, rel=0.01)


def test_a_source_that_the_mesh_misses_is_warned_of():
    source = f"exp(-({ACROSS} + (z - 0.58)^2)/1e-7)"
    with pytest.warns(UserWarning, match="does not resolve the source"):
        solve(domain="cube", mu=1, source=source, adaptivity={"max_elements": 400})


def test_a_singular_edge_of_an_exact_solution_does_not_mislead_the_estimate():
    exact = "(x^2 + y^2)^(1/3)*sin(2*phi/3)*(1 + z)"
    solution = solve(domain="cube", mu=MILD, exact=exact, adaptivity={"max_elements": 5000})
    assert solution.levels["effectivity"].between(2, 8).all()
    assert rate(solution.levels, "error", last=3) < -0.28


def test_the_smoother_stays_definite_where_its_parts_meet(monkeypatch):
    monkeypatch.setattr(smoother, "DOUBLINGS", (1000, 2000, 3000))
    job = job_for(variant("insert", degree=3))
    space = job.space(job.mesh)
    assert iterations_of(space, identity, space.load, space.load) < 40


def test_an_exact_solution_with_a_kink_across_a_plane_is_warned_of():
    with pytest.warns(UserWarning, match=r"the flux of 'exact' jumps at \(.*, .*, 0.3\)"):
        solve(domain="cube", mu=1, exact="abs(z - 0.3) + x^2", adaptivity={"max_elements": 1})


def test_r_is_the_distance_from_the_origin_and_phi_turns_around_the_z_axis(tmp_path):
    def in_python(x, y, z):
        return np.sqrt(x * x + y * y + z * z) + z * (np.arctan2(y, x) % (2 * np.pi))

    mesh = built_in_domain("cube")
    meshio.Mesh(mesh.points - [2, 0.5, 0], [("tetra", mesh.cells)]).write(tmp_path / "a.vtu")
    keys = {
        "domain": tmp_path / "a.vtu",
        "mu": MILD,
        "adaptivity": {"max_elements": 1},
        "degree": 2,
    }
    polar = solve(exact="r + z*phi", **keys)
    np.testing.assert_allclose(polar.u, solve(exact=in_python, **keys).u, atol=1e-8)
    assert polar(-1.3, -0.2, 0.6) == pytest.approx(in_python(-1.3, -0.2, 0.6), abs=1e-3)


def test_stiff_quarters_that_meet_along_an_edge_are_a_junction(tmp_path):
    def around(tags):
        domain = saved_cube(tmp_path / "a.vtu", tags=tags)
        job = job_for(ilgpipe.Experiment(domain=domain, mu=1, source=1, regions={1: {"mu": 1e4}}))
        space = job.space(refine_uniformly(job.mesh))
        x, y, z = space.mesh.corners()
        emphasis = space.emphasis(1 + 9.0 * space.mesh.regions)
        return (emphasis == 10) & (np.abs(z - 0.5) < 0.5).all(0), (x == 0.5) & (y == 0.5), z

    found, on_edge, z = around(lambda x, y, z: ((x > 0.5) == (y > 0.5)).astype(int))
    np.testing.assert_array_equal(found, on_edge.any(axis=0) & (np.abs(z - 0.5) < 0.5).all(0))
    assert not around(lambda x, y, z: ((x > 0.5) & (y > 0.5)).astype(int))[0].any()


@pytest.mark.parametrize("degree", [1, 2])
def test_a_fine_first_mesh_is_not_factorized(tmp_path, monkeypatch, degree):
    sizes, factorize = [], direct.splu
    monkeypatch.setattr(direct, "splu", lambda a, **keys: sizes.append(a.shape[0]) or factorize(a))
    domain = saved_cube(tmp_path / "a.vtu", times=2)
    job = job_for(ilgpipe.Experiment(domain=domain, mu=MILD, source=1, degree=degree), "newton")
    space = next(job.levels()).space
    assert max(sizes) <= 500
    assert 0 < iterations_of(space, identity, space.load, space.load) < 30


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"domain": "square", "source": "x*z"}, {}, "source: uses z, but the domain has only two"),
        (
            {"source": lambda x, y: x},
            {},
            r"source: on this domain a function must take \(x, y, z\)",
        ),
        ({"source": "log(z - 0.5)"}, {}, r"not finite at \(x, y, z\) = \("),
        ({"degree": 3}, {"engine": "skfem"}, "degree: scikit-fem has no tetrahedra past degree 2"),
        (
            {"boundary": INSULATED | {"left": {"neumann": 0}, "right": {"neumann": 0}}},
            {},
            "no Dirichlet",
        ),
    ],
)
def test_refusals(keys, options, words):
    experiment = ilgpipe.Experiment(**{"domain": "cube", "mu": 1, "source": 1} | keys)
    with pytest.raises(ilgpipe.InputError, match=words):
        ilgpipe.solve(experiment, **options)


def test_the_solution_is_scikit_fems_too():
    solution = ilgpipe.solve(shipped("insert"), degree=2, max_elements=1)
    points = np.random.default_rng(0).uniform(0.05, 0.75, (3, 20))
    np.testing.assert_allclose(solution.basis.probes(points) @ solution.u, solution(*points))
    assert (solution.mesh.p[0, solution.mesh.facets[:, solution.mesh.boundaries["hot"]]] == 2).all()
    with pytest.raises(ilgpipe.InputError, match="x, y and z"):
        solution(0.5, 0.5)


def layered(path, heights, **named):
    """The unit square times these heights, with its lid and floor as `faces`."""
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 5)] * 2, np.array(heights, float))
    sides = {"faces": lambda x: (x[2] == 0) | (x[2] == heights[-1])}
    sides["rim"] = lambda x: (x[:2] % 1 == 0).any(axis=0)
    mesh.with_boundaries(sides).with_subdomains(named).save_npz(path)
    return path


@pytest.mark.parametrize(("thickness", "degree"), [(1e-7, 1), (1e-7, 2)])
def test_a_film_is_a_plane_problem_and_is_warned_of(tmp_path, thickness, degree):
    film = layered(tmp_path / "film.npz", [0, thickness])
    keys = {"mu": 1, "source": 1, "degree": degree, "boundary": {"faces": {"neumann": 0}}}
    with pytest.warns(UserWarning, match="times as long as it is thick"):
        solution = solve(domain=film, adaptivity={"max_elements": 3000}, **keys)
    assert solution(0.5, 0.5, thickness / 2) == pytest.approx(0.07367, rel=0.05)


def test_a_stiff_foil_stays_tied_to_its_neighbours(tmp_path):
    heights = [0, 0.25, 0.5, 0.501, 0.75, 1]
    foil = layered(tmp_path / "foil.npz", heights, foil=lambda x: abs(x[2] - 0.5005) < 5e-4)
    keys = {"regions": {"foil": {"mu": 1e12}}, "boundary": {"rim": {"neumann": 0}}}
    with pytest.warns(UserWarning, match="thick and μ differs by 1e.12"):
        solution = solve(domain=foil, mu=1, source=1, adaptivity={"max_elements": 3000}, **keys)
    assert solution(0.3, 0.6, 0.5) == pytest.approx(1 / 8, rel=0.01)


@pytest.mark.parametrize(
    ("domain", "source"),
    [pytest.param("cube", "1/r^3", marks=pytest.mark.slow), ("square", "1/r^2.5")],
)
def test_an_infinite_energy_is_not_called_exact(domain, source):
    with pytest.warns(UserWarning) as said:
        solution = solve(domain=domain, mu=1, source=source, adaptivity={"max_elements": 9000})
    assert any("the estimate has grown" in str(each.message) for each in said)
    assert solution.levels["elements"].iloc[-1] > 9000


def test_a_default_argument_is_no_coordinate():
    with pytest.raises(ilgpipe.InputError, match=r"must take \(x, y, z\)"):
        solve(domain="cube", mu=1, source=lambda x, y, k=3: k + 0 * x)
