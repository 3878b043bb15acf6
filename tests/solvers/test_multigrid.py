"""Iterations are counted for 13 digits."""

import sys

import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial import Delaunay

import ilgpipe
from ilgpipe.method.iterations import Kacanov
from ilgpipe.method.space import identity
from ilgpipe.solvers import algebraic, direct, multigrid
from ilgpipe.solvers.assembly import Assembly
from ilgpipe.solvers.smoother import SplitMatrix

from helpers import iterations_of, job_for, matrix_of, variant

MOST = {2: 20, 3: 25, 4: 30}


def iterations(space, u):
    return iterations_of(space, Kacanov().coefficient, u)


@pytest.mark.parametrize(
    "degree", [pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow), 4]
)
@pytest.mark.parametrize(
    "experiment",
    [
        variant("unit_source", adaptivity={"bulk": 0.1}),
        variant("unit_source", adaptivity={"bulk": 0.9}),
        variant("two_materials", regions={"core": {"mu": "1e6"}}),
        variant("two_materials", regions={"core": {"mu": "1e-6"}}),
    ],
)
def test_iterations_stay_bounded_in_level_bulk_and_contrast(experiment, degree):
    job = job_for(experiment, "newton", degree=degree, max_elements=60000 // degree**2)
    assert max(iterations(level.space, level.u) for level in job.levels()) <= MOST[degree]


@pytest.mark.parametrize("degree", [2, 4])
def test_an_indefinite_matrix_goes_to_the_direct_solver(degree):
    def coefficient(law, gradient):
        return np.where(gradient[0] > 0, 1.0, -0.7)

    *_, level = job_for(variant("unit_source"), degree=degree, max_elements=300).levels()
    theirs = job_for(variant("unit_source"), engine="skfem", degree=degree).space(level.space.mesh)
    u = level.u + 1e-3 * theirs.discrete.engine.basis.doflocs[0]  # so that rounding decides no sign
    w = level.space.solve(coefficient, u, theirs.load, 0.0)
    defect = matrix_of(theirs, coefficient, u) @ w - theirs.load
    assert iterations_of(level.space, coefficient, u, theirs.load) == multigrid.MAX_ITERATIONS
    assert np.abs(np.delete(defect, theirs.discrete.dirichlet.fixed)).max() < 1e-9


@pytest.fixture(scope="module")
def fine_mesh(tmp_path_factory):
    """The unit square in 45 000 unstructured triangles, with a ring as region 1."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 151)] * 2), axis=-1)
    points[1:-1, 1:-1] += np.random.default_rng(0).uniform(-0.3, 0.3, (149, 149, 2)) / 150
    triangles = Delaunay(points := points.reshape(-1, 2)).simplices
    radius = np.linalg.norm(points[triangles].mean(axis=1) - 0.5, axis=1)
    tags = {"tag": [2 - (np.abs(radius - 0.3) < 0.1)]}
    path = tmp_path_factory.mktemp("fine") / "fine.vtu"
    meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", triangles)], cell_data=tags).write(
        path
    )
    return path


@pytest.mark.parametrize(
    ("degree", "outside", "ring"), [(1, 1, 1), (1, 8e5, 200), (1, 1e-15, 1e-11), (2, 8e5, 200)]
)
@pytest.mark.slow
def test_a_fine_first_mesh_is_not_factorized(fine_mesh, degree, outside, ring, monkeypatch):
    experiment = ilgpipe.Experiment(
        domain=fine_mesh, mu=outside, source=1, regions={"1": {"mu": ring}}, degree=degree
    )
    options = {"iteration": "kacanov", "max_elements": 45000}
    reference = ilgpipe.solve(experiment, engine="skfem", **options)
    factorize, sizes = direct.factorize, []
    for module in (direct, algebraic):
        monkeypatch.setattr(module, "factorize", lambda a: sizes.append(a.shape[0]) or factorize(a))
    levels = list(job_for(experiment, **options).levels())
    np.testing.assert_allclose([each.energy for each in levels], reference.levels["energy"], 1e-8)
    assert len(levels) == 2
    assert max(iterations(level.space, level.u) for level in levels) <= 30
    assert 0 < max(sizes) <= algebraic.COARSEST


def test_without_pyamg_a_fine_first_mesh_is_still_solved(fine_mesh, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    monkeypatch.setitem(sys.modules, "ilgpipe.solvers.algebraic", None)
    experiment = ilgpipe.Experiment(domain=fine_mesh, mu=1, exact="sin(pi*x) * sin(pi*y)")
    assert ilgpipe.solve(experiment, max_elements=1)(0.5, 0.5) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_a_strip_without_an_inner_vertex_is_solved(tmp_path, degree):
    points = np.array([(i, j, 0.0) for i in range(100) for j in range(2)])
    triangles = [t for c in range(0, 198, 2) for t in ([c, c + 2, c + 1], [c + 1, c + 2, c + 3])]
    meshio.Mesh(points, [("triangle", triangles)]).write(tmp_path / "strip.vtu")
    exact = "x + y" if degree == 1 else "y * (1 - y)"
    experiment = ilgpipe.Experiment(domain=tmp_path / "strip.vtu", mu=2, exact=exact, degree=degree)
    assert ilgpipe.solve(experiment, max_elements=1).error < 1e-9


def test_more_entries_than_an_index_can_count_are_refused():
    cells = np.broadcast_to(np.arange(12, dtype=np.int32), (33_000_000, 12))
    with pytest.raises(ilgpipe.InputError, match="32-bit"):
        Assembly(cells, 12)


def test_stretched_triangles_go_to_the_direct_solver_after_a_short_trial(tmp_path, monkeypatch):
    skfem.MeshTri.init_tensor(np.linspace(0, 1, 5), np.linspace(0, 1, 801)).save(tmp_path / "a.vtu")
    experiment = ilgpipe.Experiment(domain=tmp_path / "a.vtu", mu=1, source=1, degree=3)
    job = job_for(experiment)
    space, products = job.space(job.problem.mesh), []
    multiply = SplitMatrix.multiply
    monkeypatch.setattr(SplitMatrix, "multiply", lambda *a: products.append(1) or multiply(*a))
    load = np.random.default_rng(0).normal(size=len(space.load))
    w = space.solve(identity, load, load, 0.0)
    defect = space.residual(w) - space.residual(0 * w) - load
    assert np.abs(np.delete(defect, space.discrete.dirichlet.fixed)).max() < 1e-8
    assert len(products) < multigrid.MAX_ITERATIONS / 2
