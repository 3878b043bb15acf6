import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from ilgpipe.mesh.bisection import bisect
from ilgpipe.mesh.building import triangulate
from ilgpipe.mesh.domains import built_in_domain, coarse_domain
from ilgpipe.mesh.facets import directed_facets
from ilgpipe.mesh.locate import Locator
from ilgpipe.simplices.geometry import edge_lengths

pytestmark = pytest.mark.quick

DOMAINS = ("l_shape", "square", "z_shape")


def random_mesh(rng):
    """Any triangulation of the unit square, with a named side and a named region."""
    points = np.vstack(
        [[(0, 0), (1, 0), (1, 1), (0, 1)], rng.uniform(0.05, 0.95, (rng.integers(25), 2))]
    )
    triangles = Delaunay(points).simplices
    return triangulate(points, triangles, {"bottom": np.array([[0, 1]])}, {"first": np.array([0])})


@st.composite
def histories(draw):
    """A first mesh, and five refinements with random marks."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    name = draw(st.sampled_from([None, None, None, *DOMAINS]))
    mesh, history = coarse_domain(name) if name else random_mesh(rng), []
    for _ in range(5):
        marked = rng.random(mesh.elements) < rng.choice([0.02, 0.3])
        marked[0] = True
        history.append((mesh, marked, bisect(mesh, marked)))
        mesh = history[-1][2].mesh
    return history


@given(histories())
def test_bisection_keeps_the_mesh_conforming(history):
    for _, _, refinement in history:
        mesh = refinement.mesh
        sides = list(map(tuple, directed_facets(mesh.cells)))
        assert len(set(sides)) == len(sides)
        assert set(sides) - {(b, a) for a, b in sides} == set(map(tuple, mesh.boundary))
        assert len(np.unique(mesh.points, axis=0)) == mesh.vertices
        assert mesh.vertices - len(mesh.edges.lower) + mesh.elements == 1


@given(histories())
def test_children_fill_their_parent_and_marked_triangles_get_four(history):
    for coarse, marked, refinement in history:
        fine, parent = refinement.mesh, refinement.parent
        assert (fine.sizes() > 0).all()
        np.testing.assert_allclose(np.bincount(parent, fine.sizes()), coarse.sizes(), rtol=1e-9)
        corners = np.ones((fine.elements, 2, 3, 3))
        corners[:, 0, :, :2] = coarse.points[coarse.cells[parent]]
        corners[:, 1, :, :2] = fine.points[fine.cells]
        assert (corners[:, 1] @ np.linalg.inv(corners[:, 0])).min() > -1e-8
        assert (np.bincount(parent)[marked] == 4).all()


@given(histories())
def test_each_first_triangle_has_at_most_four_shapes_of_descendants(history):
    ancestor = np.arange(history[0][0].elements)
    for _, _, refinement in history:
        ancestor = ancestor[refinement.parent]
    lengths = np.sort(edge_lengths(refinement.mesh.corners()).T)
    shapes = (lengths[:, 0] + np.pi * lengths[:, 1]) / lengths[:, 2]
    for first in np.unique(ancestor):
        assert (np.diff(np.sort(shapes[ancestor == first])) > 1e-9).sum() < 4


@given(histories())
def test_bisection_carries_functions_names_and_regions(history):
    for coarse, _, refinement in history:
        fine = refinement.mesh
        np.testing.assert_allclose(
            refinement.prolong(coarse.points @ [2, 3]), fine.points @ [2, 3], atol=1e-14
        )
        np.testing.assert_allclose(fine.points[fine.parents].mean(axis=1), fine.points)
        np.testing.assert_allclose(*(np.bincount(m.regions, m.sizes()) for m in (coarse, fine)))
        bottom = np.isin(fine.boundary_parts, list(fine.names.boundaries["bottom"]))
        assert (
            bottom == (fine.points[fine.boundary, 1] == fine.points[:, 1].min()).all(axis=1)
        ).all()


@given(histories())
def test_points_are_located(history):
    mesh = history[-1][2].mesh
    locate = Locator(mesh.points, mesh.cells)
    assert (locate(mesh.points[mesh.cells].mean(axis=1)) == np.arange(mesh.elements)).all()
    assert (locate(mesh.points) >= 0).all()
    assert (locate(np.array([[0.9, -0.1], [np.nan, 0], [2, 0]])) == -1).all()


def test_the_built_in_domains():
    sizes = {
        name: (mesh.elements, mesh.sizes().sum())
        for name in DOMAINS
        if (mesh := built_in_domain(name))
    }
    assert sizes == {"l_shape": (192, 3), "square": (64, 1), "z_shape": (224, 3.5)}
