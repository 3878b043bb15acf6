"""Curves, cells that are no simplices, cracks, electrodes and `where`."""

import math

import meshio
import numpy as np
import pytest
import skfem
from scipy.integrate import dblquad

import ilgpipe
from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.formats.reading import read_mesh
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices.geometry import signed_sizes

from helpers import ROOT, rate, shipped

pytestmark = pytest.mark.quick

DISC = {"domain": ROOT / "config" / "meshes" / "pipe.msh", "mu": 1, "source": 2}
ROUND = {"all": {"where": "r > 0", "curve": "r - 1", "dirichlet": 0}}
# A unit cube in VTK's order, and its pieces of each kind. Point 8 is its centre.
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
FACES = [(0, 1, 2, 3), (7, 6, 5, 4), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
PIECES = {
    "hexahedron": [range(8)],
    "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "pyramid": [(*face, 8) for face in FACES],
}


def solve(*names, elements=3000, **keys):
    return ilgpipe.solve(ilgpipe.Experiment(**keys), *names, max_elements=elements)


def two_octagons():
    turns = np.exp(2j * np.pi * np.arange(8) / 8)
    z, k = np.r_[0, turns / 2, turns], np.arange(8)
    a, b = 1 + k, 1 + (k + 1) % 8
    cells = np.vstack([np.c_[0 * k, a, b], np.c_[a, a + 8, b + 8], np.c_[a, b + 8, b]])
    return z, cells


def ball(folder):
    mesh = skfem.MeshTet.init_ball(1)
    meshio.Mesh(mesh.p.T, [("tetra", mesh.t.T)]).write(folder / "ball.vtu")
    return folder / "ball.vtu"


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_estimate_stays_honest_on_a_disc(degree):
    levels = solve(**DISC, boundary=ROUND, degree=degree).levels
    levels["off"] = np.sqrt(levels["energy"] + math.pi / 4)
    assert levels["off"].iloc[-1] ** 2 < 2e-3
    assert (levels["estimate"] / levels["off"]).between(0.5, 10).all()
    assert rate(levels, "off") < -0.45


def test_a_ball(tmp_path):
    solution = solve(domain=ball(tmp_path), mu=1, source=6, degree=2, boundary=ROUND, elements=6000)
    assert solution.energy == pytest.approx(-8 * math.pi / 5, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_no_element_turns_over(tmp_path, seed):
    rng, keys = np.random.default_rng(seed), DISC | ({"domain": ball(tmp_path)} if seed % 2 else {})
    mesh = Problem(ilgpipe.Experiment(**keys, boundary=ROUND)).mesh
    for _ in range(6):
        mesh = bisect(mesh, rng.random(mesh.elements) < 0.2, 2).mesh
        # Cells that overlap would have more volume than their boundary encloses.
        cones = np.pad(mesh.corners(mesh.boundary), ((0, 0), (1, 0), (0, 0)))
        assert mesh.sizes().sum() == pytest.approx(signed_sizes(cones).sum(), rel=1e-12)
    np.testing.assert_allclose(np.linalg.norm(mesh.points[mesh.boundary], axis=2), 1, atol=0.02)


def test_a_polygon_for_a_curve_gets_a_note():
    def said(**keys):
        return any("looks curved" in note for note in solve(**keys, elements=1).notes)

    assert said(**DISC)
    assert not said(**DISC, boundary=ROUND)
    assert not said(domain="z_shape", mu=1, source=1)
    assert "curved" in solve("kacanov", "guaranteed", **DISC, boundary=ROUND, elements=1).doubts[0]
    with pytest.raises(ilgpipe.InputError, match="must lie on the curve"):
        solve(**DISC, boundary={"wall": {"curve": "r - 1.2"}})


def test_a_curved_interface(tmp_path):
    """A disc of radius ½ with the source 4, in a ring without any."""
    z, cells = two_octagons()
    meshio.Mesh(np.c_[z.real, z.imag, 0 * z.real], [("triangle", cells)]).write(tmp_path / "a.vtu")
    core = {"where": "r < 0.45", "curve": "r - 0.5", "source": 4, "mu": 5}
    keys = {"mu": 1, "source": 0, "regions": {"core": core}, "boundary": ROUND, "degree": 2}
    solution = solve(domain=tmp_path / "a.vtu", **keys)
    assert solution(0, 0) == pytest.approx(math.log(2) / 2 + 1 / 20, rel=1e-3)


def test_a_curve_is_refined_where_no_flux_passes(tmp_path):
    """The source is inside a grounded ring, so u = 0 outside it."""
    z, cells = two_octagons()
    mesh = skfem.MeshTri(np.array([z.real, z.imag]), cells.T.copy())
    ring = {"ring": lambda x: abs(np.hypot(*x) - 0.46) < 0.01}
    mesh.with_boundaries(ring, boundaries_only=False).save_npz(tmp_path / "a.npz")
    keys = {"mu": 1, "source": 0, "regions": {"core": {"where": "r < 0.45", "source": 4}}}
    keys["boundary"] = {
        "ring": {"curve": "r - 0.5", "dirichlet": 0},
        "rim": {"where": "r > 0.8", "curve": "r - 1"},
    }
    solution = solve(domain=tmp_path / "a.npz", outputs={"area": {"integral": 1}}, **keys)
    assert solution.outputs["area"] == pytest.approx(math.pi, rel=1e-3)
    assert solution(0.48 * math.cos(0.4), 0.48 * math.sin(0.4)) == pytest.approx(0.0196, rel=0.05)


def test_pipe_flow():
    outputs = ilgpipe.solve(shipped("pipe"), max_elements=1e4).outputs
    assert outputs == pytest.approx({"flow": math.pi / 5, "drag": -2 * math.pi}, rel=2e-3)


def test_a_mesh_of_second_order_carries_its_shape():
    groove = 0.3

    def stress_function(r, angle):
        return (groove**2 - r**2) * (1 - 2 * math.cos(angle) / r) * r

    widest = math.acos(groove / 2)
    torque = dblquad(stress_function, -widest, widest, groove, lambda a: 2 * math.cos(a))[0]
    solution = ilgpipe.solve(shipped("torsion"), degree=2, max_elements=5000)
    assert solution.outputs["torque"] == pytest.approx(torque, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_mixed_cells_are_split_so_that_they_conform(tmp_path, seed):
    rng, blocks = np.random.default_rng(seed), []
    shifts = np.array([(i, j, 0) for i in range(3) for j in range(2)])
    points = (shifts[:, None] + [*CUBE, (0.5, 0.5, 0.5)]).reshape(-1, 3)
    points, number = np.unique(points, axis=0, return_inverse=True)
    shuffled = rng.permutation(len(points))
    for own, kind in zip(number.reshape(-1, 9), rng.permutation(2 * list(PIECES)), strict=True):
        blocks.append((str(kind), shuffled[own][np.array(PIECES[kind])]))
    meshio.Mesh(points[np.argsort(shuffled)], blocks).write(tmp_path / "mixed.vtu")
    mesh = read_mesh(tmp_path / "mixed.vtu")
    assert mesh.sizes().sum() == pytest.approx(6)
    assert len(mesh.boundary) == 2 * (2 * 6 + 2 * 3 + 2 * 2)


def test_quadrilaterals_keep_their_names(tmp_path):
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 2, 5), np.linspace(0, 1, 3))
    mesh = mesh.with_boundaries({"hot": lambda x: x[0] == 2, "wall": lambda x: x[1] % 1 == 0})
    mesh.with_subdomains({"hard": lambda x: x[0] > 1}).save_npz(tmp_path / "quads.npz")
    keys = {"boundary": {"hot": {"dirichlet": 1}, "wall": {"neumann": 0}}, "mu": 1, "source": 0}
    solution = solve(domain=tmp_path / "quads.npz", regions={"hard": {"mu": 3}}, **keys)
    assert (solution(1, 0.3), solution.energy) == pytest.approx((0.75, 0.375))


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
def test_an_electrode_inside(tmp_path, kind):
    mesh = kind.init_tensor(np.linspace(0, 2, 5), *[np.linspace(0, 1, 3)] * (kind().dim() - 1))
    names = {"plate": lambda x: x[0] == 1, "ends": lambda x: x[0] % 2 == 0}
    mesh.with_boundaries(names, boundaries_only=False).save_npz(tmp_path / "a.npz")
    boundary = {"plate": {"dirichlet": 1}}
    boundary["walls"] = {"where": "abs(x - 1) > 1e-9 and abs(x - 1) < 1 - 1e-9", "neumann": 0}
    keys = {"boundary": boundary, "outputs": {"charge": {"flux_through": "plate"}}}
    solution = solve(domain=tmp_path / "a.npz", mu=1, source=0, **keys)
    assert (solution.energy, solution.outputs["charge"]) == pytest.approx((1, 2))


def test_a_crack_has_two_sides(tmp_path):
    ring = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]
    points = np.pad(np.array([(0.0, 0), *ring]), ((0, 0), (0, 1)))
    cells = [(0, k, k + 1) for k in range(1, 9)]
    meshio.Mesh(points, [("triangle", cells)]).write(tmp_path / "slit.vtu")
    levels = solve(domain=tmp_path / "slit.vtu", mu=1, exact="sqrt(r)*sin(phi/2)").levels
    assert rate(levels, "error") == pytest.approx(-0.5, rel=0.1)
