"""A fine first mesh from a file, beside the same mesh made by uniform refinement."""

import tempfile
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from measuring import Rows, solve, taking_turns

from ilgpipe.mesh.bisection import refine_uniformly
from ilgpipe.mesh.domains import built_in_domain

FORMATS = {"VTU": ("vtu", {}), "Gmsh 4.1, text": ("msh", {"file_format": "gmsh", "binary": False})}


def fine_mesh() -> Rows:
    mesh = refine_uniformly(built_in_domain("l_shape"), 6)
    run = partial(solve, "unit_source", "--max-elements", mesh.elements - 1, "--set")
    commands = {"made by bisection": partial(run, "adaptivity.marking=uniform")}
    with tempfile.TemporaryDirectory() as folder:
        for name, (suffix, options) in FORMATS.items():
            path, points = Path(folder) / f"fine.{suffix}", np.pad(mesh.points, ((0, 0), (0, 1)))
            meshio.write(path, meshio.Mesh(points, [("triangle", mesh.cells)]), **options)
            commands[name] = partial(run, f"domain={path}")
        results = taking_turns(7, *commands.values())
    yield [f"{mesh.elements} triangles", "steps", "seconds", "before the first step", "MB", "ratio"]
    for name, result in zip(commands, results, strict=True):
        yield [
            name, result.levels["steps"].iloc[-1], f"{result.seconds:.2f}",
            f"{result.seconds - result.levels['seconds'].iloc[-1]:.2f}",
            f"{result.bytes / 1e6:.0f}", f"{result.seconds / results[0].seconds:.1f}",
        ]  # fmt: skip
