"""Bisection of random unstructured meshes of the unit cube."""

import itertools

import numpy as np
import pytest
from scipy.spatial import Delaunay

from ilgpipe.expressions.cells import Cells
from ilgpipe.mesh.bisection import bisect, refine_uniformly
from ilgpipe.mesh.building import triangulate
from ilgpipe.mesh.checks import check_conformity
from ilgpipe.mesh.domains import built_in_domain
from ilgpipe.mesh.facets import facet_keys
from ilgpipe.mesh.locate import Locator
from ilgpipe.simplices import children, geometry

pytestmark = pytest.mark.quick

SEEDS = pytest.mark.parametrize("seed", range(12))


def random_cells(seed):
    rng = np.random.default_rng(seed)
    inside = rng.uniform(0.1, 0.9, (rng.integers(3, 30), 3))
    points = np.vstack([list(itertools.product([0.0, 1.0], repeat=3)), inside])
    return points, Delaunay(points).simplices


def faces_of(cells):
    return np.sort(cells[:, list(itertools.combinations(range(4), 3))]).reshape(-1, 3)


def random_mesh(seed):
    points, cells = random_cells(seed)
    faces = faces_of(cells)
    bottom = faces[(points[faces, 2] == 0).all(axis=1)]
    return triangulate(points, cells, {"bottom": bottom}, {"first": np.array([0])})


def history(seed, levels=5):
    rng, mesh = np.random.default_rng(seed), random_mesh(seed)
    for _ in range(levels):
        marked = rng.random(mesh.elements) < rng.choice([1, 15]) / mesh.elements
        marked[0] = True
        yield mesh, marked, (refinement := bisect(mesh, marked, degree=1 + seed % 2))
        mesh = refinement.mesh


def test_the_random_meshes_have_every_kind_of_first_tetrahedron():
    kinds = set(np.concatenate([random_mesh(seed).kinds for seed in range(12)]).tolist())
    assert kinds == {children.ADJACENT, children.PLANAR, children.MIXED, children.OPPOSITE}


@SEEDS
def test_the_mesh_stays_conforming(seed):
    for _, _, refinement in history(seed):
        mesh = refinement.mesh
        faces, uses = np.unique(faces_of(mesh.cells), axis=0, return_counts=True)
        assert uses.max() == 2
        np.testing.assert_array_equal(faces[uses == 1], np.unique(np.sort(mesh.boundary), axis=0))
        assert len(np.unique(mesh.points, axis=0)) == mesh.vertices
        # By Gauss's theorem for the field x − ½, which also needs each normal to point outwards.
        outer = mesh.corners(mesh.boundary)
        assert geometry.sizes(outer).sum() == pytest.approx(6)
        assert ((outer[:, 0] - 0.5) * geometry.normals(outer)).sum() == pytest.approx(3)
    check_conformity(mesh)


@SEEDS
def test_children_fill_their_parent_and_marked_ones_are_bisected(seed):
    for coarse, marked, refinement in history(seed):
        fine, parent = refinement.mesh, refinement.parent
        np.testing.assert_allclose(np.bincount(parent, fine.sizes()), coarse.sizes(), rtol=1e-9)
        corners = np.ones((2, fine.elements, 4, 4))
        corners[..., :3] = coarse.points[coarse.cells[parent]], fine.points[fine.cells]
        assert (corners[1] @ np.linalg.inv(corners[0])).min() > -1e-8
        assert (np.bincount(parent)[marked] >= (2 if seed % 2 else 4)).all()
        np.testing.assert_array_equal(refinement.fresh, np.bincount(parent)[parent] > 1)


@SEEDS
def test_functions_names_and_regions_are_carried(seed):
    for coarse, _, refinement in history(seed):
        fine, values = refinement.mesh, np.random.default_rng(0).random(coarse.vertices)
        hosts = coarse.cells[Locator(coarse.points, coarse.cells)(fine.points)]
        corners = np.pad(coarse.points[hosts], ((0, 0), (0, 0), (0, 1)), constant_values=1)
        planes = np.linalg.solve(corners, values[hosts][..., None])[..., 0]
        expected = (planes[:, :3] * fine.points).sum(axis=1) + planes[:, 3]
        np.testing.assert_allclose(refinement.prolong(values), expected, atol=1e-8)
        np.testing.assert_allclose(fine.points[fine.parents].mean(axis=1), fine.points)
        np.testing.assert_allclose(*(np.bincount(m.regions, m.sizes()) for m in (coarse, fine)))
        bottom = np.isin(fine.boundary_parts, list(fine.names.boundaries["bottom"]))
        np.testing.assert_array_equal(bottom, (fine.points[fine.boundary, 2] == 0).all(axis=1))
        beside = fine.cells[fine.boundary_cells]
        assert (beside[:, :, None] == fine.boundary[:, None]).any(axis=1).all()


@SEEDS
def test_shapes_are_bounded_and_the_closure_is_a_multiple_of_the_marks(seed):
    """One mark on each level, always at the same point, is the closure's worst case."""
    first = mesh = random_mesh(seed)
    point, ancestor = np.random.default_rng(seed).random((1, 3)), np.arange(mesh.elements)
    sizes = []
    while mesh.sizes().min() > 1e-27:
        marked = np.arange(mesh.elements) == Locator(mesh.points, mesh.cells)(point)
        refinement = bisect(mesh, marked)
        mesh, ancestor = refinement.mesh, ancestor[refinement.parent]
        sizes.append(mesh.elements)
    added = np.diff(sizes)
    assert len(added) > 15
    # The work for a mark does not grow with the depth. A closure that spread would be eightfold.
    assert added[len(added) // 2 :].mean() < 2 * added[: len(added) // 2].mean()

    # Arnold, Mukherjee and Pouly prove at most 72 shapes, which all appear early.
    shapes = geometry.shapes(mesh.corners())
    for own in np.split(shapes, np.flatnonzero(np.diff(ancestor)) + 1):
        assert (np.diff(np.log(np.sort(own))) > 1e-5).sum() < 72
    cells, worst = Cells.of(first.points[first.cells], first.kinds), np.zeros(first.elements)
    corners, kinds = cells.corners, cells.kinds
    for _ in range(10):
        worst = np.maximum(worst, geometry.shapes(corners.T).reshape(len(worst), -1).max(axis=1))
        corners, kinds = children.bisected(corners, kinds)
    assert (shapes <= 1.001 * worst[ancestor]).all()


@SEEDS
def test_uniform_refinement_needs_no_closure_and_is_that_of_the_surveys_cells(seed):
    mesh = random_mesh(seed)
    fine, cells = refine_uniformly(mesh, 2), Cells.of(mesh.points[mesh.cells], mesh.kinds)
    assert fine.elements == 64 * mesh.elements
    np.testing.assert_array_equal(fine.points[fine.cells], cells.halved().halved().corners)


@SEEDS
def test_the_first_mesh_does_not_depend_on_numbering_or_orientation(seed):
    (points, cells), rng = random_cells(seed), np.random.default_rng(seed)
    order = rng.permutation(len(points))
    shuffled = rng.permuted(rng.permutation(np.argsort(order)[cells]), axis=1)
    one, other = triangulate(points, cells, {}, {}), triangulate(points[order], shuffled, {}, {})
    assert one.digest == other.digest
    np.testing.assert_array_equal(one.kinds, other.kinds)


def test_keys_tell_faces_apart_among_millions_of_vertices():
    faces = np.array([[2**30, 5, 7], [7, 2**30, 5], [5, 7, 2**30 - 1], [5, 8, 2**30], [-1, 5, 7]])
    own, other = facet_keys(faces[:1], faces[1:])
    assert (other == own).tolist() == [True, False, False, False]


@pytest.mark.parametrize(("name", "low", "volume"), [("cube", 0, 1), ("fichera", -1, 7)])
def test_the_built_in_solids(name, low, volume):
    mesh = built_in_domain(name)
    assert mesh.sizes().sum() == pytest.approx(volume)
    assert Locator(mesh.points, mesh.cells)(np.full((1, 3), 0.6))[0] < 0 or name == "cube"
    planes = {"left": (0, low), "right": (0, 1), "front": (1, low), "back": (1, 1)}
    planes |= {"bottom": (2, low), "top": (2, 1)}
    if name == "fichera":
        planes |= {"inner_x": (0, 0), "inner_y": (1, 0), "inner_z": (2, 0)}
        inner = (mesh.names.boundaries[f"inner_{axis}"] for axis in "xyz")
        assert mesh.names.boundaries["reentrant"] == frozenset().union(*inner)
    assert mesh.names.boundaries.keys() - {"reentrant"} == planes.keys()
    for side, (axis, height) in planes.items():
        named = np.isin(mesh.boundary_parts, list(mesh.names.boundaries[side]))
        np.testing.assert_array_equal(named, (mesh.points[mesh.boundary, axis] == height).all(1))
    # Kuhn's tetrahedra come back after three bisections.
    assert np.ptp(geometry.shapes(refine_uniformly(mesh).corners())) < 1e-12
