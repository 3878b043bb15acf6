"""The race in NGSolve: mu = 1 + exp(-t), g = 1, the L-shape, Kacanov, the linear estimator.

Usage: python ngsolve_race.py {multigrid,cholesky} MAX_ELEMENTS
Prints the levels as JSON.

The script tries to be quick. NGSolve refines, prolongs, assembles and solves. What is constant
on each element (mu, the norms and the indicators) is computed in NumPy, because NGSolve's
Integrate takes several times as long for it. Conjugate gradients stop where ilgpipe's do.
"""

import json
import sys
import time
from collections.abc import Iterator

import ngsolve as ng
import numpy as np
from netgen import meshing
from ngsolve.krylovspace import CGSolver

VARTHETA, UPSILON, BULK, CG_TOLERANCE = 2.0, 10.0, 0.5, 1e-4


def refine(mesh: ng.Mesh, marked: np.ndarray) -> None:
    mesh.ngmesh.Elements2D().NumPy()["refine"] = marked
    mesh.Refine()


def l_shape() -> ng.Mesh:
    """Three unit squares, cut along both diagonals."""
    mesh = meshing.Mesh(dim=2)
    region, side = mesh.AddRegion("domain", dim=2), mesh.AddRegion("boundary", dim=1)
    outline = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    centres = [(0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)]
    ids = [mesh.Add(meshing.MeshPoint(meshing.Pnt(x, y, 0))) for x, y in outline + centres]
    for centre, square in enumerate([(0, 1, 2, 3), (0, 3, 4, 5), (0, 5, 6, 7)], start=8):
        for k in range(4):
            corners = [ids[square[k]], ids[square[(k + 1) % 4]], ids[centre]]
            mesh.Add(meshing.Element2D(region, corners))
    for k in range(8):
        mesh.Add(meshing.Element1D([ids[k], ids[(k + 1) % 8]], index=side))
    return ng.Mesh(mesh)


def doerfler(indicators: np.ndarray) -> np.ndarray:
    order = np.argsort(-indicators)
    sums = np.cumsum(indicators[order])
    marked = np.zeros(len(indicators), dtype=bool)
    marked[order[: np.searchsorted(sums, BULK * sums[-1]) + 1]] = True
    return marked


class Geometry:
    """Arrays of shape (3, elements): side k of a triangle lies opposite its vertex k."""

    def __init__(self, mesh: ng.Mesh) -> None:
        self.corners = (mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1).T.astype(np.int64)
        first, last = self.corners[[1, 2, 0]], self.corners[[2, 0, 1]]
        self.x, self.y = (axis[last] - axis[first] for axis in mesh.ngmesh.Coordinates().T.copy())
        self.area = (self.x[1] * self.y[2] - self.y[1] * self.x[2]) / 2
        self.length = np.sqrt(self.x**2 + self.y**2)
        keys = np.minimum(first, last) * mesh.nv + np.maximum(first, last)
        _, self.edges, uses = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
        self.inner = uses == 2

    def gradient(self, u: ng.GridFunction) -> np.ndarray:
        values = u.vec.FV().NumPy()[self.corners]
        return np.array([-(values * self.y).sum(0), (values * self.x).sum(0)]) / (2 * self.area)

    def indicators(self, q: np.ndarray) -> np.ndarray:
        jumps = np.bincount(self.edges, (q[0] * self.y - q[1] * self.x).ravel()) * self.inner
        h = self.length.max(0)
        return h**2 * self.area + h / 2 * (jumps[self.edges].reshape(3, -1) ** 2 / self.length).sum(
            0
        )


def race(solver: str, max_elements: int) -> Iterator[dict[str, float]]:
    started = time.perf_counter()
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    mesh = l_shape()
    for _ in range(2):
        refine(mesh, np.ones(mesh.ne, dtype=bool))
    space = ng.H1(mesh, order=1, dirichlet="boundary", autoupdate=True)
    u = ng.GridFunction(space, autoupdate=True, nested=True)
    mu = ng.GridFunction(ng.L2(mesh, order=0, autoupdate=True), autoupdate=True)
    matrix, load = ng.BilinearForm(space, symmetric=True), ng.LinearForm(space)
    matrix += ng.BFI("laplace", coef=mu)
    load += ng.LFI("source", coef=1)
    multigrid = ng.Preconditioner(matrix, "multigrid") if solver == "multigrid" else None
    first_norm = 0.0
    while True:
        geometry = Geometry(mesh)
        gradient = geometry.gradient(u)
        load.Assemble()
        while True:
            mu.vec.FV().NumPy()[:] = 1 + np.exp(-(gradient**2).sum(0))
            matrix.Assemble()
            if multigrid:
                inverse = CGSolver(matrix.mat, multigrid.mat, tol=CG_TOLERANCE, maxiter=200)
            else:
                inverse = matrix.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            residual = (load.vec - matrix.mat * u.vec).Evaluate()
            u.vec.data += (inverse * residual).Evaluate()
            old, gradient = gradient, geometry.gradient(u)
            step = float(geometry.area @ ((gradient - old) ** 2).sum(0)) ** 0.5
            first_norm = first_norm or step
            indicators = geometry.indicators(mu.vec.FV().NumPy() * gradient)
            discretization = float(indicators.sum()) ** 0.5
            if discretization > VARTHETA * step and step <= UPSILON * mesh.ne**-0.5 * first_norm:
                break
        t = (gradient**2).sum(0)
        yield {
            "elements": mesh.ne,
            "estimate": discretization + step,
            "energy": geometry.area @ (t - np.expm1(-t)) / 2 - ng.InnerProduct(load.vec, u.vec),
            "seconds": time.perf_counter() - started,
        }
        if mesh.ne > max_elements:
            return
        del geometry, inverse
        refine(mesh, doerfler(indicators))


if __name__ == "__main__":
    print(json.dumps(list(race(sys.argv[1], int(sys.argv[2])))))
