import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np

import ilgpipe
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.job import Job

ROOT = Path(__file__).parent.parent
ITERATIONS = ["zarantonello", "kacanov", "newton"]
ESTIMATORS = ["linear", "nonlinear"]
COMBINATIONS = [(iteration, estimator) for iteration in ITERATIONS for estimator in ESTIMATORS]
UNIT_SOURCE = "domain: l_shape\nmu: 1 + exp(-t)\nsource: 1\n"


def shipped(name):
    return ROOT / "config" / "experiments" / f"{name}.yaml"


def variant(name, **keys):
    """A shipped experiment with some keys replaced."""
    base = ilgpipe.load_experiment(shipped(name))
    if base.domain.endswith(".msh"):
        keys.setdefault("domain", shipped(name).parent / base.domain)
    return ilgpipe.Experiment(**dict(base) | keys)


def job_for(experiment, iteration="kacanov", estimator="linear", engine="auto", **options):
    return Job(Problem(experiment.with_options(**options)), iteration, estimator, engine)


def matrix_of(space, coefficient, at):
    """The engine's own matrix of a step."""
    return space.discrete.engine.matrix(space.discrete.form(coefficient, at))


def iterations_of(space, coefficient, at, load=None):
    """The iterations that the space's solver takes for 13 digits, by default for a random load."""
    solver = space.discrete.solver(space.discrete.form(coefficient, at))
    solver.solve(np.random.default_rng(0).normal(size=len(at)) if load is None else load, 1e-13)
    return solver.iterations


def rate(levels, column, last=5):
    tail = levels.tail(last)
    return np.polyfit(np.log(tail["elements"]), np.log(tail[column]), 1)[0]


def python(*arguments, env=None, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        env=os.environ | (env or {}),
        **options,
    )


def cli(*arguments, **options):
    result = python("-m", "ilgpipe", *arguments, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def result_bytes(folder):
    """The files of a run that must be the same however the run was made."""
    tables = {name: (folder / name).read_bytes() for name in ("levels.csv", "steps.csv")}
    return tables | {path.name: _unpacked(path) for path in (folder / "meshes").glob("*")}


def _unpacked(path):
    """ISA-L packs about one array in ten thousand differently, by where its memory lies."""
    mesh = meshio.read(path)
    arrays = (mesh.points, mesh.cells[0].data, mesh.point_data["u"], *mesh.cell_data["indicator"])
    return [array.tobytes() for array in arrays]


def chessboard(path):
    """(−1, 1)² in 4 × 4 squares. Region 1 is the first and the third quadrant."""
    points = np.array([(i / 2 - 1, j / 2 - 1) for j in range(5) for i in range(5)])
    corners = [5 * j + i for j in range(4) for i in range(4)]
    triangles = np.array([t for c in corners for t in ([c, c + 1, c + 6], [c, c + 6, c + 5])])
    tags = 2 - (points[triangles].mean(axis=1).prod(axis=1) > 0)
    points = np.column_stack([points, np.zeros(25)])
    meshio.Mesh(points, [("triangle", triangles)], cell_data={"tag": [tags]}).write(path)
    return path


def snakemake(folder, *arguments):
    """A copy of the package in the folder's src/ is used, so that a test can change its code."""
    env = {"PYTHONPATH": "src", "PATH": f"{folder}:{os.environ['PATH']}"}  # for a mock scheduler
    result = python("-m", "snakemake", "--cores", 2, *arguments, cwd=folder, env=env)
    result.said = result.stdout + result.stderr
    assert "Traceback" not in result.said, result.said
    return result
