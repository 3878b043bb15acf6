"""The basis, the numbering and the condensed solver, on triangles and tetrahedra."""

import itertools

import numpy as np
import pytest
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad, mul

from ilgpipe.fem.basis import CellBasis
from ilgpipe.fem.element.mapping import AffineMapping
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.fem.element.prolongation import prolong
from ilgpipe.fem.element.reference import reference_cell, reference_facet, reference_sides
from ilgpipe.fem.engines.simplex import flux_derivatives
from ilgpipe.mesh.refinement import Descent
from ilgpipe.native.threads import Workers
from ilgpipe.solvers.condensed import Condensed, CondensedSolver, Skeleton
from ilgpipe.solvers.multigrid import Hierarchy

pytestmark = pytest.mark.quick

SHAPES = pytest.mark.parametrize(
    ("dimension", "degree"), list(itertools.product((2, 3), range(1, 5)))
)


class Cube:
    """A Delaunay mesh of the unit cube's corners and some random points."""

    def __init__(self, dimension, degree):
        inside = np.random.default_rng(degree).uniform(0.1, 0.9, (30, dimension))
        self.points = np.vstack([inside, list(itertools.product([0, 1], repeat=dimension))])
        self.reference = reference_cell(dimension, degree)
        cells = Delaunay(self.points).simplices.astype(np.int32)
        self.numbering = Numbering(cells, len(self.points), self.reference.nodes)
        mapping, regions = (
            AffineMapping(self.points, self.numbering.cells),
            np.zeros(len(cells), int),
        )
        self.basis = CellBasis(self.reference, mapping, self.numbering.dofs, regions)
        self.places = self.numbering.places(self.points)
        self.direction = np.array([0.7, -0.4, 1.1])[:dimension]

    def power(self, places, lowered=0):
        """(1 + a·x)^p, or a derivative of it along a/|a|²."""
        p = self.reference.nodes.degree
        factor = np.prod(np.arange(p - lowered + 1, p + 1))
        return factor * (1 + places @ self.direction) ** max(p - lowered, 0)

    def summed(self, local):
        return np.bincount(self.numbering.dofs.T.ravel(), local.ravel())


@SHAPES
def test_a_polynomial_has_its_gradient_its_laplacian_and_no_jumps(dimension, degree):
    cube = Cube(dimension, degree)
    basis, a, twins = cube.basis, cube.direction, cube.numbering.twins
    gradient, x = basis.gradient_polynomial(cube.power(cube.places)), basis.points().x.T
    assert basis.sizes.sum() == pytest.approx(1)
    np.testing.assert_allclose(basis.evaluate(gradient), a[:, None, None] * cube.power(x, 1).T)
    laplacian = flux_derivatives.divergence(
        basis, lambda _, g: g, [gradient], basis.mapping.diameters()
    )
    np.testing.assert_allclose(laplacian, a @ a * cube.power(x, 2).T, atol=1e-7)

    weights, sides = reference_facet(dimension, degree).weights, reference_sides(dimension, degree)
    outflow = np.empty((*twins.shape, len(weights)))
    sizes = flux_derivatives.outflow(
        basis.at(sides), lambda _, g: g, [gradient], sides.points, outflow
    )
    through = (outflow @ weights * sizes).sum(axis=1)
    np.testing.assert_allclose(through, basis.means(laplacian) * basis.sizes, atol=1e-9)
    is_inner = twins.ravel() != np.arange(twins.size)
    assert sizes.ravel()[~is_inner].sum() == pytest.approx(2 * dimension)
    outflow = outflow.reshape(twins.size, -1)
    np.testing.assert_allclose(outflow[is_inner], -outflow[twins.ravel()][is_inner], atol=1e-9)


@SHAPES
def test_the_solver_finds_a_polynomial(dimension, degree):
    cube = Cube(dimension, degree)
    basis, numbering, a, nodes = cube.basis, cube.numbering, cube.direction, cube.reference.nodes
    c = np.eye(dimension) + np.outer(a[::-1], a[::-1])
    fixed = np.flatnonzero((np.abs(cube.places - 0.5) > 0.5 - 1e-12).any(axis=1))
    u = np.zeros(numbering.size)
    u[fixed] = cube.power(cube.places[fixed])
    source = -a @ c @ a * cube.power(basis.points().x.T, 2).T
    q = np.einsum("ij,j...->i...", c, basis.gradient(u))

    hats = nodes.lattice[: nodes.outer] / degree
    skeleton = Skeleton(
        numbering.cells, numbering.dofs, numbering.by_vertex, hats, len(cube.points)
    )
    entries = basis.stiffness(c[:, :, None, None]), np.empty((0, len(basis.sizes)))
    matrix = Condensed(skeleton, [slice(None)], lambda _: entries, Workers())
    parents = np.arange(len(cube.points), dtype=np.int32).repeat(2).reshape(-1, 2)
    solver = CondensedSolver(matrix, fixed, Hierarchy(parents, dimension))
    w = solver.solve(cube.summed(basis.vector(source) - basis.flux_vector(q)), 1e-13)
    np.testing.assert_allclose(u + w, cube.power(cube.places), atol=1e-9)


@pytest.mark.parametrize("element", [skfem.ElementTetP1, skfem.ElementTetP2])
def test_tetrahedra_agree_with_scikit_fem(element):
    cube = Cube(3, element.maxdeg)
    basis, dofs = cube.basis, cube.numbering.dofs
    mesh = skfem.MeshTet(cube.points.T.copy(), cube.numbering.cells.T.copy())
    skfem_basis = skfem.Basis(mesh, element(), intorder=2 * element.maxdeg + 2)
    np.testing.assert_allclose(cube.places, skfem_basis.doflocs.T, atol=1e-14)

    def c(x):
        return np.eye(3)[:, :, None, None] + x[:, None] * x[None, :]

    theirs = skfem.BilinearForm(lambda w, v, at: dot(mul(c(at.x), grad(w)), grad(v))).assemble(
        skfem_basis
    )
    ours, (i, j) = np.zeros(theirs.shape), np.tril_indices(dofs.shape[1], -1)
    np.add.at(ours, (dofs.T[i], dofs.T[j]), basis.stiffness(c(basis.points().x)))
    ours += ours.T
    np.testing.assert_allclose(ours - np.diag(ours.sum(axis=1)), theirs.toarray(), atol=1e-10)


@SHAPES
def test_prolongation_keeps_a_polynomial_when_an_edge_is_bisected(dimension, degree):
    cube = Cube(dimension, degree)
    cells, count = cube.numbering.cells, len(cube.points)
    edge = cells[0, :2]
    around = np.flatnonzero(np.isin(cells, edge).sum(axis=1) == 2)
    fine = np.vstack([cells, np.where(cells[around] == edge[0], count, cells[around])])
    fine[around] = np.where(cells[around] == edge[1], count, cells[around])
    order = np.random.default_rng(0).permutation(count + 1)
    ends = np.vstack([np.arange(count).repeat(2).reshape(-1, 2), edge])[order].astype(np.int32)
    numbering = Numbering(np.argsort(order)[fine].astype(np.int32), count + 1, cube.reference.nodes)
    parent = np.append(np.arange(len(cells)), around).astype(np.int32)
    found = prolong(cube.power(cube.places), cube.numbering, numbering, parent, Descent(ends))
    np.testing.assert_allclose(found, cube.power(numbering.places(cube.points[ends].mean(axis=1))))
