"""The compiled space of degree 2 to 4, against scikit-fem and against closed forms."""

import dataclasses
import runpy

import meshio
import numpy as np
import pytest

import ilgpipe
from ilgpipe.fem.engines.simplex import engine as simplex
from ilgpipe.fem.engines.simplex import gradients
from ilgpipe.method.iterations import ITERATIONS, linearized_flux
from ilgpipe.method.space import Regularization, flux, squared, times
from ilgpipe.solvers import smoother

from helpers import ROOT, cli, job_for, matrix_of, python, result_bytes, shipped, variant

DEGREES = pytest.mark.parametrize("degree", [2, 3, 4])
PROBLEMS = {
    **{name: variant(name) for name in ("nonsmooth", "z_mixed", "two_materials", "iron_core")},
    "curved_data": ilgpipe.Experiment(
        domain="square",
        mu="2 + 1/(1 + t)",
        exact="exp(x) * sin(3*y)",
        boundary={"top": {"neumann": "exact"}, "left": {"neumann": "y^2"}},
    ),
    "line_pole": ilgpipe.Experiment(domain="square", mu=2, exact="abs(x - 0.3)^1.6 * y"),
}


def close(a, b, share=1e-11):
    np.testing.assert_allclose(a, b, rtol=share, atol=share * np.abs(b).max())


@DEGREES
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_engines_agree_to_rounding(name, degree, monkeypatch):
    monkeypatch.setattr(simplex, "POINTS", 1500)
    job, rng = job_for(PROBLEMS[name], "newton", degree=degree), np.random.default_rng(degree)
    first = job.space(job.problem.mesh)
    ours = first.refine(rng.random(first.elements) < 0.2)[0]
    theirs = job_for(PROBLEMS[name], "newton", engine="skfem", degree=degree).space(ours.mesh)
    assert isinstance(ours.discrete.engine, simplex.SimplexEngine)
    close(
        ours.discrete.dofs.numbering.places(ours.mesh.points),
        theirs.discrete.engine.basis.doflocs.T,
    )
    noise = 0.01 * ours.mesh.diameters().min() * rng.normal(size=(2, len(theirs.load)))
    u, w = theirs.initial_guess(None) + noise
    weights = rng.uniform(0.1, 10, ours.elements)

    def q(law, old, step):
        return flux(law, old) + times(job.iteration.coefficient(law, old), step)

    for measure in (
        lambda space: space.initial_guess(None),
        lambda space: space.residual(u),
        lambda space: space.relaxed(Regularization(1e-2, 1e-2)).residual(u),
        lambda space: [space.energy(u), space.energy_drop(u, w)[0]],
        lambda space: [space.norm(u), space.error(u) or 0],
        lambda space: space.element_means(lambda law, g: [law.mu(squared(g))], u),
    ):
        close(measure(ours), measure(theirs))
    # They hold a difference quotient.
    close(ours.indicators(q, u, w), theirs.indicators(q, u, w), 1e-9)
    close(*(space.weighted_indicators(weights, q, u, w) for space in (ours, theirs)), 1e-9)


@DEGREES
@pytest.mark.parametrize("iteration", ["zarantonello", "kacanov", "newton"])
def test_the_condensed_matrix_is_the_schur_complement_of_scikit_fems(iteration, degree):
    job, rng = job_for(variant("z_mixed"), iteration, degree=degree), np.random.default_rng(0)
    ours = job.space(job.problem.mesh)
    theirs = job_for(variant("z_mixed"), engine="skfem", degree=degree).space(ours.mesh)
    u, load = 0.05 * rng.normal(size=(2, len(ours.load)))
    c, order = job.iteration.coefficient, ours.discrete.dofs.numbering.by_vertex
    whole, n = matrix_of(theirs, c, u).toarray(), len(order)
    schur = whole[:n, :n] - whole[:n, n:] @ np.linalg.solve(whole[n:, n:], whole[n:, :n])
    close(matrix_of(ours, c, u).outer.dense()[np.ix_(order, order)], schur)
    close(ours.solve(c, u, load, 0.0), theirs.solve(c, u, load, 0.0))


@DEGREES
@pytest.mark.parametrize(
    ("name", "iteration", "estimator"),
    [
        ("unit_source", "newton", "linear"),  # whose symmetry ties the indicators
        ("nonsmooth", "kacanov", "nonlinear"),
        ("p_laplace", "newton", "linear"),
    ],
)
def test_the_engines_make_the_same_levels(name, iteration, estimator, degree):
    options = {"degree": degree, "max_elements": 20000 // degree**2}
    ours, theirs = (
        ilgpipe.solve(shipped(name), iteration, estimator, engine=engine, **options)
        for engine in ("auto", "skfem")
    )
    columns = ["elements", "dofs", "steps", "estimate", "energy"]
    np.testing.assert_allclose(ours.levels[columns], theirs.levels[columns], rtol=1e-5)
    close(ours.u, theirs.u, 1e-9)


@DEGREES
def test_u_the_basis_and_the_mesh_file_hold_a_polynomial_exactly(degree, tmp_path):
    def exact(x, y):
        return x**degree - 2 * x * y ** (degree - 1) + y

    formula = f"x^{degree} - 2*x*y^{degree - 1} + y"
    experiment = ilgpipe.Experiment(domain="z_shape", mu=3, exact=formula, degree=degree)
    solution, run = ilgpipe.solve(experiment), ilgpipe.solve_into(tmp_path, experiment)
    assert run.info["reason"] == "exact"
    close(solution.u, exact(*solution.basis.doflocs))
    stored = meshio.read(tmp_path / "meshes" / "level_000.vtu")
    close(stored.point_data["u"], exact(*stored.points.T[:2]))
    close(run(-0.37, 0.21), exact(-0.37, 0.21))


@pytest.mark.parametrize(("degree", "elements", "error"), [(3, 4e4, 2e-13), (4, 7e3, 1e-13)])
def test_the_reference_energy_is_reached_with_one_step_on_most_meshes(degree, elements, error):
    last = ilgpipe.solve(shipped("unit_source"), "newton", degree=degree, max_elements=elements)
    assert last.energy == pytest.approx(-0.05402896431814, abs=error)  # NGSolve's
    assert last.levels["steps"].mean() < 1.3


@pytest.mark.parametrize("degree", [3, 4])
@pytest.mark.parametrize("iteration", ["kacanov", "newton"])
def test_the_steps_that_are_left_out_would_gain_little(iteration, degree):
    def error_and_steps(upsilon):
        experiment = variant("nonsmooth", adaptivity={"upsilon": upsilon})
        last = ilgpipe.solve(experiment, iteration, degree=degree, max_elements=2500)
        return last.error * last.elements ** (degree / 2), len(last.steps)

    (usual, few), (converged, many) = error_and_steps(10), error_and_steps(1e-3)
    assert usual == pytest.approx(converged, rel=0.03)
    assert few < 0.7 * many


def test_a_first_step_on_a_fine_mesh_does_not_leave_the_solvers_error(tmp_path):
    """Under a linear law the step's residual is zero, however roughly it was solved for."""
    mesh = ilgpipe.solve(
        ilgpipe.Experiment(domain="square", mu=1, source=1, adaptivity={"marking": "uniform"}),
        max_elements=4000,
    ).mesh
    mesh.save(tmp_path / "fine.vtu")
    experiment = ilgpipe.Experiment(
        domain=tmp_path / "fine.vtu", mu=1, exact="sin(pi*x) * sin(pi*y)", degree=4
    )
    ours, direct = (
        ilgpipe.solve(experiment, "newton", "nonlinear", max_elements=1, engine=engine).error
        for engine in ("auto", "skfem")
    )
    assert ours == pytest.approx(direct, rel=0.01)


@pytest.mark.parametrize("kind", [ilgpipe.Kacanov, ilgpipe.Newton])
def test_the_linearized_flux_is_that_of_the_coefficient_unless_a_plugin_has_its_own(kind):
    law, (g, w) = ilgpipe.Material("1 + exp(-t)"), np.random.default_rng(0).normal(size=(2, 3, 50))
    close(linearized_flux(kind())(law, g, w), flux(law, g) + times(kind().coefficient(law, g), w))

    class Stiffer(kind):
        def coefficient(self, law, gradient):
            return 2 * super().coefficient(law, gradient)

    assert linearized_flux(Stiffer()) is None


@dataclasses.dataclass
class Skewed(ilgpipe.Iteration):
    """One matrix for all points, in the shape that scikit-fem's arrays ask for."""

    lower: float = 0.2

    def coefficient(self, law, gradient):
        return np.array([[2.0, 0.2], [self.lower, 1.8]])[:, :, None, None]


@pytest.fixture
def plugins(monkeypatch):
    for name in ("frozen_newton", "skewed"):
        monkeypatch.setitem(ITERATIONS, name, None)  # so that it is forgotten afterwards
    runpy.run_path(str(ROOT / "config" / "plugins" / "frozen_newton.py"))
    ilgpipe.register_iteration("skewed", Skewed)


@pytest.mark.parametrize("iteration", ["frozen_newton", "skewed"])
def test_plugins_run_unchanged(iteration, plugins):
    ours, theirs = (
        ilgpipe.solve(shipped("two_materials" if "frozen" in iteration else "unit_source"),
                      iteration, degree=3, max_elements=500, engine=engine).steps
        for engine in ("auto", "skfem")
    )  # fmt: skip
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_a_coefficient_that_is_not_symmetric_is_refused(plugins):
    experiment = variant("unit_source", degree=2, parameters={"skewed": {"lower": -0.2}})
    with pytest.raises(ilgpipe.InputError, match="symmetric"):
        ilgpipe.solve(experiment, "skewed")


def test_a_function_that_was_changed_in_place_gets_its_new_gradient():
    job = job_for(variant("unit_source"), degree=2)
    space = job.space(job.problem.mesh)
    u = space.discrete.dofs.numbering.places(space.mesh.points)[:, 0].copy()
    assert space.norm(u) == pytest.approx(3**0.5)
    u *= 2
    assert space.norm(u) == pytest.approx(2 * 3**0.5)
    with pytest.raises(ValueError, match="values"):
        space.norm(u[:-1])


@DEGREES
def test_blocks_parts_and_kept_gradients_change_nothing_but_rounding(degree, monkeypatch):
    def levels(threads):
        options = {"degree": degree, "max_elements": 800, "threads": threads}
        return ilgpipe.solve(shipped("two_materials"), "newton", **options).levels

    whole = levels(1)
    monkeypatch.setattr(simplex, "POINTS", 600)
    monkeypatch.setattr(gradients, "MOST_UNKNOWNS", 0)
    monkeypatch.setattr(smoother, "DOUBLINGS", (200, 400, 800))
    np.testing.assert_allclose(levels(2), whole, rtol=1e-6)


def test_threads_a_pause_and_the_python_interface_give_the_same_bytes(tmp_path):
    def solve(out, elements, threads):
        options = ["--degree", 3, "--max-elements", elements, "--threads", threads]
        assert cli("solve", shipped("z_mixed"), "--out", tmp_path / out, *options).returncode == 0

    solve("one", 15000, 1)
    solve("two", 3000, 2)
    solve("two", 15000, 3)
    script = f"""
import ilgpipe
ilgpipe.solve_into({str(tmp_path / "python")!r}, {str(shipped("z_mixed"))!r},
                   degree=3, max_elements=15000)
"""
    assert python("-c", script, env={"OPENBLAS_NUM_THREADS": "2"}).returncode == 0
    one, *others = (result_bytes(tmp_path / out) for out in ("one", "two", "python"))
    assert others == [one, one]


def test_a_second_run_imports_no_scipy(tmp_path):
    def imports(out):
        arguments = ["solve", shipped("unit_source"), "--out", tmp_path / out, "--degree", 4]
        said = python("-X", "importtime", "-m", "ilgpipe", *arguments, "--max-elements", 300).stderr
        return {line.split("|")[-1].strip() for line in said.splitlines()}

    imports("first")
    assert imports("second") & {"numpy", "scipy", "skfem", "numba", "numpy.ma"} == {"numpy"}


@pytest.mark.parametrize(("degree", "elements"), [(2, 2500), (3, 1000)])
def test_a_nearly_plastic_law_does_not_drift_off(degree, elements):
    """Its η grows with a bad step, so nothing that is measured by η may end the steps."""
    experiment = ilgpipe.Experiment(domain="square", mu="t^(-0.45)", source=4, degree=degree)
    energies = ilgpipe.solve(experiment, "newton", max_elements=elements).levels["energy"]
    linear = ilgpipe.solve(experiment, "kacanov", degree=1, max_elements=2e4).energy
    assert energies.max() < 0
    assert energies.iloc[-1] == pytest.approx(linear, rel=0.02)


def test_smooth_data_get_no_warning_and_a_hidden_peak_gets_one():
    levels = ilgpipe.solve_levels(shipped("smooth"), "newton", degree=4, max_elements=2500)
    assert [level.warnings for level in levels if level.warnings] == []
    source = "1 + 1e6 * exp(-1e8 * ((x - 0.3)^2 + (y - 0.4)^2))"
    peak = ilgpipe.Experiment(domain="square", mu=1, source=source, degree=4)
    assert "does not resolve the source" in next(ilgpipe.solve_levels(peak)).warnings[0]


def test_an_offset_that_ends_a_run_early_is_warned_of():
    sides = {side: {"dirichlet": 1e6} for side in ("left", "right", "top", "bottom")}
    experiment = ilgpipe.Experiment(domain="square", mu=2, source=1, degree=4, boundary=sides)
    with pytest.warns(UserWarning, match="subtract its offset"):
        ilgpipe.solve(experiment, max_elements=1500)
