import numpy as np
import pytest

import ilgpipe
from ilgpipe.fem.engines.p1.triangles import P1Triangles
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import flux, identity
from ilgpipe.solvers import smoother
from ilgpipe.solvers.multigrid import MAX_ITERATIONS

from helpers import COMBINATIONS, iterations_of, job_for, matrix_of, rate, shipped, variant


def close(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-11, atol=1e-12 * np.abs(b).max())


@pytest.mark.parametrize("name", ["nonsmooth", "z_mixed", "two_materials"])
@pytest.mark.parametrize("iteration", ["zarantonello", "kacanov", "newton"])
def test_the_engines_agree_to_rounding(name, iteration):
    job = job_for(variant(name), iteration, max_elements=1500)
    *_, level = job.levels()
    tuned, general = level.space, job_for(variant(name), engine="skfem").space(level.space.mesh)
    u = level.u + 0.01 * np.random.default_rng(1).normal(size=len(level.u))
    coefficient = job.iteration.coefficient
    close(tuned.residual(u), general.residual(u))
    close(matrix_of(tuned, coefficient, u).dense(), matrix_of(general, coefficient, u).toarray())
    close(tuned.indicators(flux, u), general.indicators(flux, u))
    close(tuned.energy(u), general.energy(u))
    close(tuned.energy_drop(u, level.u)[0], general.energy(u) - general.energy(level.u))
    close(tuned.error(u) or 0, general.error(u) or 0)


@pytest.mark.parametrize(
    ("iteration", "estimator"), [("kacanov", "linear"), ("newton", "nonlinear")]
)
@pytest.mark.slow
def test_the_iterative_solver_moves_no_figure_by_a_thousandth(iteration, estimator):
    tuned, direct = (
        ilgpipe.solve(shipped("nonsmooth"), iteration, estimator, max_elements=2e5, engine=engine)
        for engine in ("auto", "skfem")
    )
    np.testing.assert_allclose(tuned.levels, direct.levels, rtol=1e-3)


def test_multigrid_iterations_stay_bounded_when_levels_are_many():
    counts = []
    for level in job_for(variant("nonsmooth", adaptivity={"bulk": 0.1}), max_elements=1e5).levels():
        load = np.random.default_rng(level.level).normal(size=len(level.u))
        counts.append(iterations_of(level.space, identity, level.u, load))
    assert len(counts) > 40
    assert max(counts) <= 18  # for 13 digits


def test_multigrid_copes_with_a_large_contrast():
    experiment = variant("two_materials", regions={"core": {"mu": "1e6"}})
    levels, kacanov = job_for(experiment, max_elements=5e4).levels(), ilgpipe.Kacanov().coefficient
    assert max(iterations_of(level.space, kacanov, level.u) for level in levels) <= 20


def test_an_indefinite_matrix_goes_to_the_direct_solver():
    job = job_for(variant("unit_source"), max_elements=2000)
    *_, level = job.levels()
    space, load = level.space, level.space.residual(0 * level.u)

    def coefficient(law, gradient):
        return np.where(gradient[0] > 0, 1.0, -0.7)

    w = space.solve(coefficient, level.u, load, 0.0)
    defect = matrix_of(space, coefficient, level.u).sparse() @ w - load
    assert iterations_of(space, coefficient, level.u, load) == MAX_ITERATIONS
    assert np.abs(np.delete(defect, space.discrete.dirichlet.fixed)).max() < 1e-9


@pytest.mark.parametrize("engine", ["auto", "skfem"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_prolongation_is_exact(degree, engine):
    rng = np.random.default_rng(degree)
    job = job_for(variant("two_materials"), engine=engine, degree=degree)
    coarse = job.space(job.problem.mesh)
    u = rng.normal(size=len(coarse.load))
    fine, prolong = coarse.refine(rng.random(coarse.elements) < 0.3)
    assert fine.norm(prolong(u)) == pytest.approx(coarse.norm(u), rel=1e-12)
    assert fine.load @ prolong(u) == pytest.approx(coarse.load @ u, rel=1e-11)


def square_space(degree, **keys):
    job = job_for(ilgpipe.Experiment(domain="square", degree=degree, **keys), engine="skfem")
    return job.space(job.problem.mesh)


H = 0.25  # the diameter of each of the square's 64 triangles, and the length of its boundary edges


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_volume_residual_cancels_the_symbolic_source(degree):
    space = square_space(degree, mu="1 + 1/(1 + t)", exact=f"x^{degree} + x*y")
    x, y = space.discrete.engine.basis.doflocs
    u = x**degree + x * y
    # What is left is the source's distance from the polynomials that quadrature sees.
    assert space.indicators(flux, u).sum() < 1e-6 * space.indicators(flux, 1.1 * u).sum()
    engine, diffusion = space.discrete.engine, space.discrete.diffusion
    fluxes = (DiscreteFlux(flux, (v,), LinearizedTerms.evaluated_at(v)) for v in (u, 1.1 * u))
    by_quadrature = [engine.indicators(diffusion, q, None, lambda *_: 0.0).sum() for q in fluxes]
    assert by_quadrature[0] < 1e-14 * by_quadrature[1]


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_jump_and_neumann_terms_against_their_integrals(degree):
    kink = "abs(x - 1/2) * y"
    sides = {side: {"dirichlet": kink} for side in ("left", "right", "bottom")}
    space = square_space(degree, mu=3, source=0, boundary=sides | {"top": {"neumann": 1}})
    x, y = space.discrete.engine.basis.doflocs
    jump, neumann = 36 / 3, 1 - 6 / 4 + 9 / 12  # ∫ (6y)² dy and ∫ (1 − 3|x − ½|)² dx
    assert space.indicators(flux, abs(x - 0.5) * y).sum() == pytest.approx(H * (jump + neumann))


def test_the_dirichlet_term_against_its_integral():
    space = square_space(1, mu=3, source=0, boundary={"top": {"dirichlet": "x * (1 - x)"}})
    # On each of four edges the interpolant's slope is off by 2s, with s from the edge's middle.
    assert space.indicators(flux, np.zeros(len(space.load))).sum() == pytest.approx(
        4 * H * 9 * H**3 / 3
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_mixed_data_converge_to_the_known_solution(degree):
    experiment = ilgpipe.Experiment(
        domain="square",
        mu="2 + 1/(1 + t)",
        exact="exp(x) * sin(y)",
        boundary={
            "right": {"neumann": "(2 + 1/(1 + e^2)) * e * sin(y)"},
            "top": {"neumann": "exact"},
        },
    )
    levels = ilgpipe.solve(experiment, "newton", degree=degree, max_elements=6000).levels
    assert rate(levels, "error", 6) == pytest.approx(-degree / 2, rel=0.1)
    assert rate(levels, "discretization", 6) == pytest.approx(-degree / 2, rel=0.1)


def test_the_energy_has_the_neumann_term():
    sides = {"right": {"neumann": 6}, "top": {"neumann": 0}, "bottom": {"neumann": 0}}
    last = ilgpipe.solve(ilgpipe.Experiment(domain="square", mu=3, source=0, boundary=sides))
    assert last(1, 0.3) == pytest.approx(2)
    assert last.energy == pytest.approx(3 / 2 * 2**2 - 6 * 2)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_all_combinations_find_the_same_solution(degree):
    experiment = variant(
        "two_materials", degree=degree, adaptivity={"upsilon": 1e-3, "max_elements": 1}
    )
    energies = [ilgpipe.solve(experiment, *names).energy for names in COMBINATIONS]
    assert np.ptp(energies) < 1e-8


def test_jumping_dirichlet_data_do_not_refine_into_rounding():
    experiment = ilgpipe.Experiment(
        domain="square", mu=1, source=0, boundary={"top": {"dirichlet": 1}}
    )
    last = ilgpipe.solve(experiment, max_elements=2e4)
    assert last(0.5, 0.5) == pytest.approx(1 / 4, abs=2e-3)  # by symmetry


def test_blocks_and_parts_change_nothing_but_rounding(monkeypatch):
    whole = ilgpipe.solve(shipped("two_materials"), "newton", "nonlinear", max_elements=3000)
    monkeypatch.setattr(P1Triangles, "_block_size", 97)
    monkeypatch.setattr(smoother, "DOUBLINGS", (200, 400, 800))
    cut = ilgpipe.solve(
        shipped("two_materials"), "newton", "nonlinear", max_elements=3000, threads=2
    )
    np.testing.assert_allclose(cut.levels, whole.levels, rtol=1e-6)
