import ast
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import ilgpipe
from ilgpipe.method.estimators import Reconstruction, Update
from ilgpipe.method.marking import doerfler, maximum
from ilgpipe.method.space import flux

from helpers import COMBINATIONS, ROOT, job_for, variant

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("engine", "degree"), [("auto", 1), ("skfem", 1), ("auto", 3)])
@pytest.mark.parametrize(("iteration", "estimator"), COMBINATIONS)
def test_q_is_galerkin_orthogonal(iteration, estimator, engine, degree):
    job = job_for(variant("z_mixed"), iteration, estimator, engine, degree=degree)
    space = job.space(job.problem.mesh)
    u = space.initial_guess(0.05 * np.random.default_rng(0).normal(size=len(space.load)))
    w = space.solve(job.iteration.coefficient, u, -space.residual(u), 0.0)
    q = job.estimator.reconstruct(
        space, Update(u, u + 0.7 * w, w, 0.7, job.iteration.coefficient, u, 1.0)
    )
    defect = np.delete(space.discrete.imbalance(q), space.discrete.dirichlet.fixed)
    assert np.abs(defect).max() < 1e-11 < 1e-2 < np.abs(space.residual(u + 0.7 * w)).max()


@pytest.mark.parametrize("mu", ["0.01 + 5*t/(1 + t)", "0.01 + t"], ids=["bounded", "unbounded"])
def test_newton_damps_and_the_energy_falls(mu):
    steps = ilgpipe.solve(variant("unit_source", mu=mu), "newton", max_elements=2e4).steps
    assert steps["damping"].iloc[0] < 0.1
    assert steps["damping"].iloc[-1] == 1
    drops = -np.diff([0, *steps["energy"]])
    assert (drops >= 1e-6 * steps["step_norm"] ** 2).all()


def test_newton_predicts_from_its_history_across_meshes():
    experiment = variant("unit_source", newton={"delta0": 0.25, "kappa": 0.75})
    steps = ilgpipe.solve(experiment, "newton", max_elements=2000).steps
    assert list(steps["damping"][:5]) == pytest.approx([1 / 3, 4 / 9, 16 / 27, 64 / 81, 1])
    assert steps["level"][4] > 0


@pytest.mark.parametrize("keys", [{"newton": {"delta0": 1e-10}}, {"mu": "1e-12 + t"}])
def test_newton_recovers_from_a_tiny_damping(keys):
    dampings = ilgpipe.solve(variant("unit_source", **keys), "newton", max_elements=500).steps[
        "damping"
    ]
    assert dampings[0] < 1e-9
    assert dampings[1] >= 0.5


def test_newton_does_not_damp_on_rounding_noise():
    experiment = variant("smooth", adaptivity={"upsilon": 1e-12})
    steps = ilgpipe.solve(experiment, "newton", max_elements=1000, degree=2).steps
    assert steps["step_norm"].min() < 1e-10
    assert (steps["damping"] == 1).all()


@pytest.mark.parametrize(("delta", "words"), [(5, "diverges"), (1.5, "does not converge")])
def test_a_hopeless_iteration_stops(delta, words):
    with pytest.raises(ilgpipe.ConvergenceError, match=words):
        ilgpipe.solve(variant("unit_source", zarantonello={"delta": delta}), "zarantonello")


def test_a_slow_iteration_in_the_proven_range_is_not_stopped():
    experiment = variant("unit_source", zarantonello={"delta": 0.03})
    assert ilgpipe.solve(experiment, "zarantonello", "nonlinear", max_elements=2000).elements > 2000


@pytest.mark.parametrize(("iteration", "estimator"), COMBINATIONS)
def test_a_zero_source_ends_at_once(iteration, estimator):
    last = ilgpipe.solve(variant("unit_source", source=0), iteration, estimator)
    assert len(last.steps) == 1
    assert not last.u.any()


@pytest.mark.parametrize(
    ("mu", "exact", "degree"),
    [
        ("1 + exp(-t)", "300", 1),
        ("1 + exp(-t)", "1 + x - 2*y", 1),
        ("3", "x^2*y", 3),
        ("1", "x^4 - y", 4),
    ],
)
@pytest.mark.parametrize("iteration", ["zarantonello", "newton"])
def test_a_solution_in_the_space_ends_on_the_first_mesh(mu, exact, degree, iteration):
    experiment = ilgpipe.Experiment(domain="square", mu=mu, exact=exact, degree=degree)
    last = ilgpipe.solve(experiment, iteration, max_elements=500)
    assert last.level == 0
    assert last.error < 1e-9


def test_the_run_ends_on_the_first_level_under_the_tolerance():
    estimates = ilgpipe.solve(variant("unit_source", adaptivity={"tolerance": 0.1})).levels[
        "estimate"
    ]
    assert estimates.iloc[-1] < 0.1 <= estimates.iloc[-2]


@pytest.mark.parametrize("scale", [2.0**20, 2.0**-20])
@pytest.mark.parametrize(("iteration", "estimator"), COMBINATIONS)
def test_the_theorems_constants_do_not_depend_on_units(iteration, estimator, scale):
    def run(factor):
        experiment = ilgpipe.Experiment(
            domain="z_shape",
            mu=f"{factor} * (1 + exp(-t))",
            source=8 * factor,
            boundary={"left": {"dirichlet": "1 - y^2"}, "top": {"neumann": factor}},
            zarantonello={"delta": 0.5 / factor},
            adaptivity={"constants": "theorem", "max_elements": 3000},
        )
        return ilgpipe.solve(experiment, iteration, estimator).levels[
            ["elements", "steps", "estimate"]
        ]

    np.testing.assert_allclose(run(scale), run(1.0), rtol=1e-9)


def test_the_theorems_factors():
    m, big_m = 1 - 2 * np.exp(-1.5), 2
    expected = {
        ("zarantonello", "linear"): (1 / m, (2 + 3 * big_m) / m),
        ("kacanov", "linear"): (big_m / m**2, 4 * big_m / m),
        ("newton", "linear"): ((2 * big_m - m) / m**2, (5 * big_m - m) / m),
        ("newton", "nonlinear"): (1 / m, 1 / m),
    }
    for names, factors in expected.items():
        unit, theorem = (
            ilgpipe.solve(
                variant("unit_source", adaptivity={"constants": constants}), *names, max_elements=1
            )
            .steps[["discretization", "linearization"]]
            .iloc[0]
            for constants in ("unit", "theorem")
        )
        np.testing.assert_allclose(theorem / unit, factors, rtol=1e-8)


INDICATORS = st.lists(st.integers(0, 50), min_size=1, max_size=200).filter(any)


@given(INDICATORS, st.sampled_from([0.1, 0.25, 0.5, 0.9, 1.0]))
def test_doerfler_marks_the_smallest_set_and_the_first_of_ties(values, bulk):
    indicators = np.array(values, float)
    order = np.argsort(-indicators, kind="stable")
    count = np.argmax(np.cumsum(indicators[order]) >= bulk * indicators.sum() - 1e-9) + 1
    assert set(np.flatnonzero(doerfler(indicators, bulk))) == set(order[:count])


@given(INDICATORS, st.integers(0, 1000))
def test_rounding_does_not_change_the_marks(values, seed):
    indicators = np.array(values, float)
    noisy = indicators * (1 + 1e-14 * np.random.default_rng(seed).normal(size=len(values)))
    for marking in (doerfler, maximum):
        assert (marking(noisy, 0.5) == marking(indicators, 0.5)).all()


def test_maximum_marking():
    assert list(maximum(np.array([1.0, 0.49, 0.51, 0.0]) ** 2, 0.5)) == [True, False, True, False]


@pytest.mark.parametrize("estimator", [ilgpipe.Linear(), ilgpipe.Nonlinear()])
@pytest.mark.parametrize(
    "iteration",
    [ilgpipe.Zarantonello(0.5), ilgpipe.Kacanov(), ilgpipe.DampedKacanov(), ilgpipe.Newton()],
)
def test_the_loop_runs_on_a_sine_basis(iteration, estimator):
    space = runpy.run_path(ROOT / "examples" / "sine_basis.py")["SineSpace"](
        ilgpipe.Material("1 + exp(-t)"), 4
    )
    adaptivity = ilgpipe.Adaptivity(max_elements=60, bulk=0.8)
    *_, last = ilgpipe.adapt(space, iteration, estimator, adaptivity)
    # In one dimension the flux is known: it is 1/2 − x.
    slopes = [
        brentq(lambda s, x=x: (1 + np.exp(-s * s)) * s - (0.5 - x), -1, 1) for x in last.space.x
    ]
    error = np.sqrt(np.mean((last.space.gradient(last.u)[0] - slopes) ** 2))
    assert error < last.estimate < 4 * error < 1e-3


def test_a_space_without_equilibration_is_refused_by_name():
    sine_space = runpy.run_path(ROOT / "examples" / "sine_basis.py")["SineSpace"]
    method = ilgpipe.DampedKacanov(), ilgpipe.Guaranteed(), ilgpipe.Adaptivity()
    with pytest.raises(ilgpipe.InputError, match=r"SineSpace\.equilibrate"):
        next(ilgpipe.adapt(sine_space(ilgpipe.Material("1"), 4), *method))


def test_the_method_imports_no_mesh_and_no_finite_elements():
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for path in (ROOT / "src" / "ilgpipe" / "method").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    ours = {name.split(".")[1] for name in imported if name.startswith("ilgpipe")}
    assert ours == {"method", "arrays", "errors", "timing"}
    assert not imported & {"skfem", "numba", "meshio", "scipy"}


def test_a_subclass_of_an_estimator_can_reconstruct_another_flux():
    class Standard(ilgpipe.Linear):
        def reconstruct(self, space, update):
            return Reconstruction(flux, (update.new,), update.norm)

    job = job_for(variant("unit_source"))
    adaptivity = ilgpipe.Adaptivity(max_elements=1)
    (level,) = ilgpipe.adapt(job.space(job.mesh), ilgpipe.Kacanov(), Standard(), adaptivity)
    np.testing.assert_array_equal(level.indicators, level.space.indicators(flux, level.u))
    (linear,) = ilgpipe.adapt(level.space, ilgpipe.Kacanov(), ilgpipe.Linear(), adaptivity)
    assert not np.array_equal(level.indicators, linear.indicators)
