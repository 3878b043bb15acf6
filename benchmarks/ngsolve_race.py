"""The race in NGSolve: mu = 1 + exp(-t), g = 1, the L-shape, Kacanov, the linear estimator.

Usage: python ngsolve_race.py {multigrid,cholesky} MAX_ELEMENTS
Prints one JSON object with the levels and the seconds by phase.

The script tries to be quick. Gradients and mu are constant on each element, so they are
evaluated once into piecewise constant functions. The jumps are one linear form on the
facets. Conjugate gradients stop at the tolerance that ilgpipe uses on large meshes.
"""

import json
import sys
import time
from collections import defaultdict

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


def race(solver: str, max_elements: int) -> dict[str, object]:
    started = last = time.perf_counter()
    phases: dict[str, float] = defaultdict(float)

    def lap(phase: str) -> None:
        nonlocal last
        now = time.perf_counter()
        phases[phase] += now - last
        last = now

    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    mesh = l_shape()
    for _ in range(2):
        refine(mesh, np.ones(mesh.ne, dtype=bool))
    space = ng.H1(mesh, order=1, dirichlet="boundary", autoupdate=True)
    constants = ng.L2(mesh, order=0, autoupdate=True)
    u = ng.GridFunction(space, autoupdate=True, nested=True)
    mu = ng.GridFunction(constants, autoupdate=True)
    trial, test = space.TnT()
    matrix = ng.BilinearForm(space, symmetric=True)
    matrix += ng.BFI("laplace", coef=mu)
    load = ng.LinearForm(space)
    load += ng.LFI("source", coef=1)
    multigrid = ng.Preconditioner(matrix, "multigrid") if solver == "multigrid" else None
    t = ng.grad(u) * ng.grad(u)
    levels, first_norm = [], None
    lap("refine")
    while True:
        load.Assemble()
        lap("assemble")
        area = ng.Integrate(ng.CF(1), mesh, order=0, element_wise=True).NumPy()
        lap("area")
        while True:
            mu.vec.FV().NumPy()[:] = (
                ng.Integrate((1 + ng.exp(-t)).Compile(), mesh, order=0, element_wise=True).NumPy()
                / area
            )
            lap("mu")
            matrix.Assemble()
            residual = (load.vec - matrix.mat * u.vec).Evaluate()
            lap("assemble")
            if multigrid:
                inverse = CGSolver(matrix.mat, multigrid.mat, tol=CG_TOLERANCE, maxiter=200)
            else:
                inverse = matrix.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            w = ng.GridFunction(space)
            w.vec.data = inverse * residual
            u.vec.data += w.vec
            lap("solve")
            step = ng.Integrate(ng.grad(w) * ng.grad(w), mesh, order=0) ** 0.5
            energy = ng.Integrate(
                ((t + 1 - ng.exp(-t)) / 2).Compile(), mesh, order=0
            ) - ng.InnerProduct(load.vec, u.vec)
            first_norm = first_norm or step
            lap("norms")
            q = mu * ng.grad(u)
            jump = (q - q.Other()) * ng.specialcf.normal(2)
            if len(sys.argv) > 3:
                jumps = ng.Integrate(
                    jump * jump * ng.dx(element_boundary=True), mesh, element_wise=True
                ).NumPy()
                lap("jumps_ngs")
            tri = mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1
            xy = mesh.ngmesh.Coordinates()
            x, y, v = xy[:, 0][tri.T], xy[:, 1][tri.T], u.vec.FV().NumPy()[tri.T]
            ex, ey = x[[2, 0, 1]] - x[[1, 2, 0]], y[[2, 0, 1]] - y[[1, 2, 0]]
            length = np.sqrt(ex * ex + ey * ey)
            h = length.max(0)
            s = mu.vec.FV().NumPy() / (2 * area)
            flux = (ex * (v * ex).sum(0) + ey * (v * ey).sum(0)) * s
            a, b = tri.T[[1, 2, 0]].astype(np.int64), tri.T[[2, 0, 1]]
            _, edge, count = np.unique(
                (np.minimum(a, b) * len(xy) + np.maximum(a, b)).ravel(),
                return_inverse=True,
                return_counts=True,
            )
            j = np.bincount(edge, flux.ravel()) * (count == 2)
            indicators = h * h * area + 0.5 * h * (j[edge].reshape(3, -1) ** 2 / length).sum(0)
            discretization = indicators.sum() ** 0.5
            lap("estimate")
            if discretization > VARTHETA * step and step <= UPSILON * mesh.ne**-0.5 * first_norm:
                break
        levels.append(
            {
                "elements": mesh.ne,
                "estimate": discretization + step,
                "energy": energy,
                "seconds": time.perf_counter() - started,
            }
        )
        print(levels[-1], discretization, getattr(inverse, "iterations", 0))
        if mesh.ne > max_elements:
            return {"phases": phases}
        marked = doerfler(indicators)
        lap("mark")
        refine(mesh, marked)
        lap("refine")


if __name__ == "__main__":
    print(json.dumps(race(sys.argv[1], int(sys.argv[2]))))
