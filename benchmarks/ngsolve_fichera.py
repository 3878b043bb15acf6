"""The race in three dimensions in NGSolve: mu = 1 + exp(-t), g = 1, the Fichera corner, Newton.

Usage: python ngsolve_fichera.py {bddc,multigrid} DEGREE ENERGY
Refines until H(u) is under ENERGY, and prints the levels as JSON.

It starts from ilgpipe's first mesh, and is as sparing as `ngsolve_degrees.py`. At degree 1 it
integrates with one point, and takes the energy and the indicators from NumPy, which is quicker.
"""

import itertools
import json
import sys
import time
from collections.abc import Iterator

import ngsolve as ng
import numpy as np
from netgen import meshing
from ngsolve_race import doerfler

CG_TOLERANCE, MOST_LEVELS = 1e-2, 30
FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])


def refine(mesh: ng.Mesh, marked: np.ndarray) -> None:
    mesh.ngmesh.Elements3D().NumPy()["refine"] = marked
    mesh.ngmesh.Elements2D().NumPy()["refine"] = False
    mesh.Refine()


def fichera() -> ng.Mesh:
    """Seven cubes of six tetrahedra. Netgen wants them left-handed."""
    lattice = np.array(list(itertools.product((-1, 0, 1), repeat=3)), float)
    paths = [np.tri(4, 3, -1, int)[:, order] for order in itertools.permutations(range(3))]
    octants = list(itertools.product((-1, 1), repeat=3))[:-1]
    cells = np.array([path * signs + 1 for signs in octants for path in paths]) @ [9, 3, 1]
    right = np.linalg.det(lattice[cells[:, 1:]] - lattice[cells[:, :1]]) > 0
    cells[right] = cells[right][:, [0, 1, 3, 2]]
    faces = cells[:, FACES[:, ::-1]].reshape(-1, 3)
    _, first, uses = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    mesh = meshing.Mesh(dim=3)
    mesh.AddPoints(lattice[:-1])
    mesh.AddElements(dim=3, index=mesh.AddRegion("domain", dim=3), data=cells.astype(np.int32))
    side = mesh.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    mesh.AddElements(dim=2, index=side, data=faces[first[uses == 1]].astype(np.int32))
    mesh.SetBCName(0, "boundary")
    return ng.Mesh(mesh)


class Linear:
    """The energy of a piecewise linear function, and its flux's distance from the vertex means."""

    def __init__(self, mesh: ng.Mesh, u: ng.GridFunction) -> None:
        self.corners = (mesh.ngmesh.Elements3D().NumPy()["nodes"][:, :4] - 1).T.astype(np.int64)
        at = np.array([axis.take(self.corners) for axis in mesh.ngmesh.Coordinates().T.copy()])
        a, b, c = (at[:, k] - at[:, 0] for k in (1, 2, 3))
        normals = [np.cross(*pair, axis=0) for pair in ((b, c), (c, a), (a, b))]
        determinant, values = (a * normals[0]).sum(0), u.vec.FV().NumPy().take(self.corners)
        gradient = sum((values[k + 1] - values[0]) * normals[k] for k in range(3)) / determinant
        t, self.volumes = (gradient * gradient).sum(0), np.abs(determinant) / 6
        self.flux = (1 + np.exp(-t)) * gradient
        self.energy = float(((t - np.expm1(-t)) / 2 - values.mean(0)) @ self.volumes)

    def indicators(self) -> np.ndarray:
        def around(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.corners.ravel(), np.tile(values, 4))

        patches = around(self.volumes)
        means = (around(q * self.volumes) / patches for q in self.flux)
        pairs = zip(means, self.flux, strict=True)
        return self.volumes * sum(((mean.take(self.corners) - q) ** 2).sum(0) for mean, q in pairs)


def race(solver: str, degree: int, goal: float) -> Iterator[dict[str, float]]:
    started = time.perf_counter()
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    mesh = fichera()
    space = ng.H1(mesh, order=degree, dirichlet="boundary", hoprolongation=solver != "multigrid")
    u = ng.GridFunction(space, nested=True, autoupdate=True)
    refine(mesh, np.ones(mesh.ne, dtype=bool))
    if degree > 1:
        recovered = ng.GridFunction(ng.HDiv(mesh, order=degree - 1), autoupdate=True)

    (w, v), gradient = map(ng.grad, space.TnT()), ng.grad(u)
    t, test = gradient * gradient, space.TestFunction()
    decay = ng.exp(-t)
    flux = ((1 + decay) * gradient).Compile()
    dx = ng.dx(intrules={ng.TET: ng.IntegrationRule(ng.TET, 1)}) if degree == 1 else ng.dx
    matrix = ng.BilinearForm(space, symmetric=True)
    matrix += (((1 + decay) * w - 2 * decay * (gradient * w) * gradient) * v).Compile() * dx
    load = ng.LinearForm(space)
    load += (test - flux * v) * dx
    density = ((t + 1 - decay) / 2 - u).Compile()
    preconditioner = ng.Preconditioner(matrix, solver)

    for _ in range(MOST_LEVELS):
        load.Assemble()
        matrix.Assemble()
        inverse = ng.CGSolver(
            matrix.mat, preconditioner.mat, precision=CG_TOLERANCE, printrates=False
        )
        u.vec.data += inverse * load.vec
        linear = Linear(mesh, u) if degree == 1 else None
        energy = linear.energy if linear else ng.Integrate(density, mesh, order=2 * degree)
        seconds = time.perf_counter() - started
        dofs = space.FreeDofs().NumSet()
        yield {"elements": mesh.ne, "dofs": dofs, "energy": energy, "seconds": seconds}
        if energy < goal:
            return
        if linear:
            indicators = linear.indicators()
        else:
            recovered.Set(flux)
            distance = ((flux - recovered) ** 2).Compile()
            indicators = ng.Integrate(distance, mesh, order=2 * degree, element_wise=True).NumPy()
        refine(mesh, doerfler(indicators))


if __name__ == "__main__":
    print(json.dumps(list(race(sys.argv[1], int(sys.argv[2]), float(sys.argv[3])))))
