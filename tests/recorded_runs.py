"""Small runs whose levels, steps and marks are recorded, so that a change to any of them shows.

They cover each engine, degree, dimension, term and bound, mild and hard laws, and curves.
A change that is meant to alter results raises the version and records them again:

    python tests/recorded_runs.py [NAME ...]

This file uses only the public API and the stored formats, so it runs with any release.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ilgpipe

RECORDS = Path(__file__).parent / "runs" / "recorded"
SHIPPED = Path(__file__).parent.parent / "config" / "experiments"

MILD = "1 + exp(-t)"
SQUARE_WITH_ALL_TERMS = {
    "domain": "square",
    "mu": "(1 + x*y)*(2 + 1/(1 + t))",
    "source": "exp(x - y)",
    "reaction": "1 + 3*x^2",
    "boundary": {
        "top": {"robin": "2 + x", "ambient": "sin(3*x)"},
        "right": {"neumann": "cos(2*y)"},
        "left": {"dirichlet": "y/2"},
    },
}
MANUFACTURED_WITH_ALL_TERMS = {
    "domain": "square",
    "mu": "(1 + x)*(1 + exp(-t))",
    "exact": "sin(2*x)*exp(y)",
    "reaction": "2 + y",
    "boundary": {"top": {"robin": "1 + x", "ambient": "exact"}, "right": {"neumann": "exact"}},
}
CUBE_WITH_ALL_TERMS = {
    "domain": "cube",
    "mu": MILD,
    "source": "1 + x*z",
    "reaction": 400,
    "boundary": {"top": {"robin": 3, "ambient": 1}, "right": {"neumann": "y"}},
    "outputs": {"heat": {"flux_through": "bottom"}, "mean": {"integral": "u"}},
}
NARROW_DATA = {
    "domain": "square",
    "mu": MILD,
    "source": "1e3*exp(-4e3*((x - 0.37)^2 + (y - 0.58)^2))",
    "boundary": {"top": {"neumann": "20*exp(-4e3*(x - 0.41)^2)"}},
}
NARROW_COEFFICIENTS = {
    "domain": "square",
    "mu": "1 + 3*exp(-2e3*(x - 0.43)^2)",
    "source": 1,
    "reaction": "200*exp(-2e3*(y - 0.61)^2)",
    "boundary": {"top": {"robin": "1 + 50*exp(-4e3*(x - 0.3)^2)", "ambient": 1}},
}
ALL_NEUMANN = {
    "domain": "square",
    "mu": MILD,
    "source": "cos(pi*x)",
    "boundary": {side: {"neumann": 0} for side in ("left", "right", "top", "bottom")},
}
HARD_WITH_ROBIN = {
    "domain": "square",
    "mu": "t^(-0.25)",
    "source": 1,
    "reaction": 1,
    "boundary": {side: {"robin": 2} for side in ("left", "right", "top", "bottom")},
}
POLE_ALONG_A_LINE = {"domain": "square", "mu": MILD, "exact": "x^0.8*y", "reaction": 1}
CURVED_SOLID = {
    "domain": "cube",
    "mu": MILD,
    "source": 1,
    "boundary": {"top": {"curve": "z - 1 - 0.02*sin(4*pi*x)^2", "dirichlet": 0}},
}

# name: (a shipped experiment or keys, iteration, estimator, degree, engine, max_elements)
CASES = {
    "smooth_zarantonello": ("smooth", "zarantonello", "linear", 1, "auto", 2000),
    "nonsmooth_kacanov": ("nonsmooth", "kacanov", "nonlinear", 1, "auto", 2000),
    "increasing_newton_skfem": ("increasing", "newton", "nonlinear", 1, "skfem", 800),
    "mixed_bound": ("z_mixed", "kacanov", "guaranteed", 1, "auto", 2000),
    "mixed_bound_skfem": ("z_mixed", "newton", "guaranteed", 1, "skfem", 800),
    "smooth_degree_3": ("smooth", "newton", "linear", 3, "auto", 500),
    "smooth_degree_4_bound": ("smooth", "newton", "guaranteed", 4, "auto", 300),
    "regions_degree_2_skfem": ("two_materials", "kacanov", "linear", 2, "skfem", 400),
    "robin_heat": ("heat", "kacanov", "linear", 2, "auto", 300),
    "varying_law_bound": ("rod", "kacanov", "guaranteed", 2, "auto", 400),
    "all_terms": (SQUARE_WITH_ALL_TERMS, "zarantonello", "nonlinear", 1, "auto", 800),
    "all_terms_bound": (SQUARE_WITH_ALL_TERMS, "newton", "guaranteed", 2, "auto", 400),
    "all_terms_skfem": (SQUARE_WITH_ALL_TERMS, "kacanov", "linear", 3, "skfem", 200),
    "manufactured_terms": (MANUFACTURED_WITH_ALL_TERMS, "newton", "linear", 2, "auto", 400),
    "narrow_data": (NARROW_DATA, "kacanov", "linear", 1, "auto", 500),
    "narrow_data_bound": (NARROW_DATA, "kacanov", "guaranteed", 1, "auto", 500),
    "narrow_coefficients": (NARROW_COEFFICIENTS, "kacanov", "linear", 1, "auto", 500),
    "narrow_coefficients_bound": (NARROW_COEFFICIENTS, "kacanov", "guaranteed", 2, "auto", 300),
    "pole_along_a_line": (POLE_ALONG_A_LINE, "kacanov", "guaranteed", 1, "auto", 400),
    "all_neumann_bound": (ALL_NEUMANN, "kacanov", "guaranteed", 1, "auto", 600),
    "p_laplace": ("p_laplace", "newton", "linear", 1, "auto", 1500),
    "carreau_bound": ("carreau", "damped_kacanov", "guaranteed", 1, "auto", 800),
    "hard_law_with_robin": (HARD_WITH_ROBIN, "newton", "linear", 2, "auto", 300),
    "magnet_table": ("magnet", "newton", "linear", 2, "auto", 900),
    "curved_pipe": ("pipe", "newton", "linear", 1, "auto", 600),
    "second_order_mesh_bound": ("torsion", "kacanov", "guaranteed", 2, "auto", 700),
    "solid": ("fichera", "kacanov", "linear", 1, "auto", 3000),
    "solid_regions_bound": ("insert", "kacanov", "guaranteed", 1, "auto", 6000),
    "solid_degree_2_skfem": ("fichera", "newton", "nonlinear", 2, "skfem", 500),
    "solid_degree_3_terms": (CUBE_WITH_ALL_TERMS, "newton", "guaranteed", 3, "auto", 500),
    "solid_degree_4": ("fichera", "kacanov", "linear", 4, "auto", 400),
    "solid_curved": (CURVED_SOLID, "kacanov", "linear", 2, "auto", 600),
}


def experiment_of(source):
    if isinstance(source, str):
        return ilgpipe.load_experiment(SHIPPED / f"{source}.yaml")
    return ilgpipe.Experiment(**source)


def record(name, folder):
    """Solve a case into the folder, and return all that is compared of it."""
    source, iteration, estimator, degree, engine, elements = CASES[name]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run = ilgpipe.solve_into(
            folder, experiment_of(source), iteration, estimator,
            degree=degree, engine=engine, max_elements=elements, meshes="none",
        )  # fmt: skip
    marks, doubts = [], []
    for path in sorted((folder / "checkpoint").glob("level_*.npz")):
        with np.load(path) as stored:
            marks.append(hashlib.sha256(stored["marked"].tobytes()).hexdigest()[:12])
            doubts.append(len(json.loads(stored["header"].tobytes())["record"]["doubts"]))
    tables = {"levels": run.levels, "steps": run.steps, "outputs": run.outputs}
    return {
        "fingerprint": run.info["digests"]["problem"],
        "reason": run.info["reason"],
        "warnings": len(run.info["warnings"]),
        "marks": marks,
        "doubts": doubts,
    } | {
        f"{table}.{column}": [float(f"{value:.13g}") for value in values]
        for table, frame in tables.items()
        if frame is not None
        for column, values in frame.astype(float).dropna(axis=1, how="all").items()
    }


def recorded(name):
    return json.loads((RECORDS / f"{name}.json").read_text())


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = record(name, Path(folder))
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        (RECORDS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(name, len(found["marks"]), "levels,", len(found["steps.step"]), "steps")
