"""The tutorial's magnet in NGSolve, on a graded mesh of its own at degree 4.

Usage: python ngsolve_magnet.py CURRENT ...
Prints the flux through the gap for each current, as JSON. The currents should rise.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.interpolate import PchipInterpolator

TABLE = Path(__file__).parent.parent / "config" / "materials" / "steel.csv"
MU0, TURNS, COIL_AREA, GAP = 4e-7 * np.pi, 500, 4e-4, 0.002


def magnet() -> ng.Mesh:
    def box(x: float, y: float, width: float, height: float) -> occ.TopoDS_Shape:
        return occ.MoveTo(x, y).Rectangle(width, height).Face()

    gap, air = box(0.03, -GAP / 2, 0.02, GAP), box(-0.15, -0.15, 0.3, 0.3)
    air.edges.name = "far"
    parts = {
        "iron": box(-0.05, -0.05, 0.1, 0.1) - box(-0.03, -0.03, 0.06, 0.06) - gap,
        "gap": gap,
        "out": box(-0.028, -0.02, 0.01, 0.04),
        "back": box(-0.062, -0.02, 0.01, 0.04),
    }
    for name, part in parts.items():
        air -= part
        part.faces.name, part.faces.maxh = name, 0.003
    parts["iron"].vertices.maxh = 2e-5
    return ng.Mesh(occ.OCCGeometry(occ.Glue([air, *parts.values()]), dim=2).GenerateMesh(maxh=0.02))


def field_strength() -> ng.BSpline:
    """H(B): a fine polygon through SciPy's monotone cubic, and straight past the last row."""
    h, b = np.loadtxt(TABLE, delimiter=",", skiprows=2).T
    fine = np.linspace(0, b[-1], 4000)
    far = h[-1] + (h[-1] - h[-2]) / (b[-1] - b[-2]) * (100 - b[-1])
    return ng.BSpline(2, [0, *fine, 100], [*PchipInterpolator(b, h)(fine), far])


def fluxes(currents: list[float]) -> Iterator[float]:
    ng.ngsglobals.msg_level = 0
    mesh, current = magnet(), ng.Parameter(0)
    space = ng.H1(mesh, order=4, dirichlet="far")
    u, v = ng.GridFunction(space), space.TrialFunction()
    t, iron = ng.grad(v) * ng.grad(v), mesh.Materials("iron")
    source = mesh.MaterialCF({"out": 1, "back": -1}, default=0) * TURNS * current / COIL_AREA
    energy = ng.BilinearForm(space, symmetric=True)
    energy += ng.Variation(field_strength().Integrate()(ng.sqrt(t + 1e-16)) * ng.dx(iron))
    energy += ng.Variation((t / (2 * MU0) - source * v) * ng.dx(~iron))
    for value in currents:
        current.Set(value)
        status, _ = ng.solvers.NewtonMinimization(
            energy, u, maxerr=1e-6, inverse="sparsecholesky", linesearch=True, printing=False
        )
        if status:
            sys.exit(f"Newton's method failed for the current {value}")
        yield ng.Integrate(-ng.grad(u)[0] / GAP, mesh, definedon=mesh.Materials("gap"))


if __name__ == "__main__":
    print(json.dumps(list(fluxes([float(each) for each in sys.argv[1:]]))))
