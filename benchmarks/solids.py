"""Three dimensions: the race on the Fichera corner, the cost, the rates and the shapes."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from degrees import ngsolve
from measuring import ROOT, Measurement, Rows, solve, taking_turns

from ilgpipe.mesh.bisection import refine_uniformly
from ilgpipe.mesh.formats.reading import read_mesh
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.report.tables.rates import fitted_rate
from ilgpipe.simplices import children, geometry

# From NGSolve at degrees 4 to 6 on graded meshes, to 1e-6.
EXACT = -0.100258
# By degree: the energy error of the race, and enough elements for it.
GOALS = {1: (4e-4, 2e6), 2: (3e-5, 1e5)}
SOLVERS = {1: ("multigrid",), 2: ("multigrid", "bddc")}
PART = ROOT / "config" / "meshes" / "insert.msh"


def newton(degree: int, elements: float, *options: object, name: str = "fichera") -> Measurement:
    size = ("--degree", degree, "--max-elements", elements)
    return solve(name, "--iteration", "newton", *size, *options)


def interpolated(result: Measurement, goal: float) -> float:
    """The seconds if a level had just this error, which takes out the luck of where they fall."""
    levels = result.levels
    errors, seconds = np.log(levels["energy"] - EXACT), np.log(levels["seconds"])
    start_up = result.seconds - levels["seconds"].iloc[-1]
    return start_up + np.exp(np.interp(-np.log(goal), -errors, seconds))


def solid_race() -> Rows:
    yield [
        "degree", "", "energy error", "unknowns", "seconds", "MB", "time ratio", "interpolated",
    ]  # fmt: skip
    for degree, (goal, enough) in GOALS.items():
        reached = newton(degree, enough).levels.query(f"energy <= {EXACT + goal}")
        commands = {"ilgpipe": partial(newton, degree, reached["elements"].iloc[0] - 1)}
        for solver in SOLVERS[degree]:
            arguments = "ngsolve_fichera.py", solver, degree, EXACT + goal
            commands[f"NGSolve, {solver}"] = partial(ngsolve, *arguments)
        results = taking_turns(5, *commands.values())
        for name, result in zip(commands, results, strict=True):
            if not 0 < (error := result.levels["energy"].iloc[-1] - EXACT) <= goal:
                raise SystemExit(f"a run to an energy error of {goal:g} ended at {error:g}")
            yield [
                degree, name, f"{error:.1e}", int(result.levels["dofs"].iloc[-1]),
                f"{result.seconds:.2f}", f"{result.bytes / 1e6:.0f}",
                f"{result.seconds / results[0].seconds:.1f}",
                f"{interpolated(result, goal) / interpolated(results[0], goal):.1f}",
            ]  # fmt: skip


def solid_scaling() -> Rows:
    yield ["last elements", "threads", "seconds", "ns per element", "ratio", "bytes per element"]
    runs = [(1e6, 1), (1e7, 1), (1e7, 2)]
    results = taking_turns(3, *(partial(newton, 1, size, "--threads", n) for size, n in runs))
    for (_, threads), result in zip(runs, results, strict=True):
        elements = result.levels["elements"].iloc[-1]
        yield [
            elements, threads, f"{result.seconds:.1f}", f"{result.per_element * 1e9:.0f}",
            f"{result.per_element / results[0].per_element:.2f}", f"{result.bytes / elements:.0f}",
        ]  # fmt: skip


def solid_first_mesh() -> Rows:
    mesh = refine_uniformly(read_mesh(PART), 3)
    yield ["tetrahedra", "steps", "seconds", "before the first step", "in the solver", "MB"]
    with tempfile.TemporaryDirectory() as folder:
        meshio.write(
            path := Path(folder) / "fine.vtu", meshio.Mesh(mesh.points, [("tetra", mesh.cells)])
        )
        (result,) = taking_turns(3, partial(newton, 1, 1, "--set", f"domain={path}"))
    yield [
        mesh.elements, result.levels["steps"].iloc[-1], f"{result.seconds:.1f}",
        f"{result.seconds - result.levels['seconds'].iloc[-1]:.1f}",
        f"{result.timings['solve'].sum():.1f}", f"{result.bytes / 1e6:.0f}",
    ]  # fmt: skip


def solid_rates() -> Rows:
    """Of the error, over the last factor of 20 in the elements. The energy's is halved."""
    problems = {
        "smooth": (
            "fichera_vertex",
            "--set",
            "domain=cube",
            "--set",
            "exact=sin(2*x + y)*exp(z)/2",
        ),
        "singular vertex": ("fichera_vertex",),
        "singular edges": ("fichera",),
    }
    yield ["degree", "optimal", *(f"{name}{how}" for name in problems for how in ("", ", uniform"))]
    for degree, elements in ((1, 1e6), (2, 1.5e5), (3, 2e4)):
        rates = []
        for name, *options in problems.values():
            for marking in ("doerfler", "uniform"):
                choice = "--set", f"adaptivity.marking={marking}"
                levels = newton(degree, elements, *options, *choice, name=name).levels
                if name == "fichera":  # while the reference value has digits to spare
                    levels = levels.query(f"energy > {EXACT + 1e-5}")
                    levels = levels.assign(error=np.sqrt(levels["energy"] - EXACT))
                count = (levels["elements"] >= levels["elements"].max() / 20).sum()
                rates.append(f"{fitted_rate(levels.tail(max(count, 3)), 'error'):.2f}")
        yield [degree, f"{-degree / 3:.2f}", *rates]


def solid_costs() -> Rows:
    """What the rules' resources rest on: an exact solution, mesh files, and many steps."""
    yield ["degree", "last elements", "seconds", "MB", "µs per element", "bytes per element"]
    for degree, most in ((1, 2e6), (2, 2e5), (3, 4e4), (4, 2e4)):
        size = ("--degree", degree, "--max-elements", most)
        result = solve("fichera_vertex", "--estimator", "nonlinear", "--meshes", "all", *size)
        elements = result.levels["elements"].iloc[-1]
        yield [
            degree, elements, f"{result.seconds:.1f}", f"{result.bytes / 1e6:.0f}",
            f"{result.seconds / elements * 1e6:.0f}", f"{result.bytes / elements:.0f}",
        ]  # fmt: skip


def coloured(mesh: Triangulation) -> Triangulation:
    """Maubach's order from a greedy colouring, after Diening, Gehring and Storn. No boundary."""
    around: list[set[int]] = [set() for _ in range(mesh.vertices)]
    for cell in mesh.cells.tolist():
        for vertex in cell:
            around[vertex].update(cell)
    colours = np.full(mesh.vertices, -1)
    for vertex, others in enumerate(around):
        colours[vertex] = min(set(range(len(others))).difference(colours[list(others)].tolist()))
    cells = np.take_along_axis(mesh.cells, np.argsort(colours[mesh.cells]), axis=1)
    cells = np.where(colours[cells[:, 3:]] == colours.max(), np.roll(cells, 1, axis=1), cells)
    return replace(
        mesh,
        cells=np.ascontiguousarray(cells[:, [0, 3, 2, 1]]),
        kinds=np.full(mesh.elements, children.ADJACENT, np.uint8),
        boundary=mesh.boundary[:0],
    )


def solid_shapes() -> Rows:
    yield ["", "median shape", "worst"]
    first = read_mesh(PART)
    for name, mesh in (
        ("Gmsh's mesh", first),
        ("marked tetrahedra", refine_uniformly(first, 3)),
        ("colouring", refine_uniformly(coloured(first), 3)),
    ):
        shapes = geometry.shapes(mesh.corners())
        yield [name, f"{np.median(shapes):.2f}", f"{shapes.max():.1f}"]
