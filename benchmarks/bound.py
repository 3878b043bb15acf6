"""The benchmarks of the guaranteed estimator and the damped Kačanov iteration."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from degrees import ngsolve
from measuring import EXACT_ENERGIES, Rows, experiment, solve, taking_turns

import ilgpipe
from ilgpipe.report.tables.rates import fitted_rate, fitting_window

ITERATIONS = ("zarantonello", "kacanov", "damped_kacanov", "newton")
# About what a process holds before its first mesh.
START_BYTES = 100e6


def _span(values: list[float], digits: int = 2) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def _levels(problem: ilgpipe.Experiment, degree: int, size: float) -> pd.DataFrame:
    return ilgpipe.solve(problem, "newton", "guaranteed", degree=degree, max_elements=size).levels


def _enclosed() -> Iterator[tuple[str, ilgpipe.Experiment, float, dict[int, float]]]:
    """Problems, their exact energies, and the elements for each degree."""
    for mu, exact in EXACT_ENERGIES.items():
        sizes = {1: 1e6, 2: 1e4} if mu == "1" else {1: 1e6, 2: 5e4, 3: 1e4, 4: 2500}
        yield (
            f"L-shape, μ = {mu}",
            ilgpipe.Experiment(domain="l_shape", mu=mu, source=1),
            exact,
            sizes,
        )
    for mu, exact in (("1", -0.198984), ("1 + exp(-t)", -0.100258)):
        problem = ilgpipe.Experiment(domain="fichera", mu=mu, source=1)
        yield f"Fichera, μ = {mu}", problem, exact, {1: 3e5, 2: 2e4}
    for name in ("smooth", "carreau", "iron_core"):
        problem = ilgpipe.load_experiment(experiment(name))
        finest = _levels(problem, 4, 12_000).iloc[-1]
        exact = (finest["energy"] + finest["energy_lower"]) / 2
        yield name, problem, exact, {1: 1e5, 2: 2e4, 3: 6000, 4: 3500}
    disc = ilgpipe.load_experiment(experiment("pipe")).with_values({"mu": 1})
    yield "disc, not guaranteed", disc, -np.pi / 4, {2: 1e4}


def enclosure() -> Rows:
    yield [
        "",
        "degree",
        "levels that enclose H(u*)",
        "first meshes",
        "from 1000 elements on",
        "rate",
    ]
    for name, problem, exact, sizes in _enclosed():
        for degree, size in sizes.items():
            levels = _levels(problem, degree, size)
            lower, upper = levels["energy_lower"], levels["energy"]
            is_late = levels["elements"] >= 1000
            ratios = np.sqrt((upper - lower) / (upper - exact))
            yield [
                name, degree, f"{((lower < exact) & (exact < upper)).sum()} of {len(levels)}",
                _span(list(ratios[~is_late])), _span(list(ratios[is_late])),
                f"{fitted_rate(levels.tail(5), 'estimate'):.2f}",
            ]  # fmt: skip


def ten_digits() -> Rows:
    """NGSolve is told the exact energy, and stops once it is within ten digits of that."""
    exact = EXACT_ENERGIES["1 + exp(-t)"]
    goal = 1e-10 * abs(exact)
    runners = {"ilgpipe, degree 4": partial(solve, "ten_digits", "--iteration", "newton")} | {
        f"NGSolve, degree {p}, {name}": partial(
            ngsolve, "ngsolve_degrees.py", name, p, exact + goal
        )
        for p in (4, 5, 6)
        for name in ("bddc", "cholesky")
    }
    results = taking_turns(9, *runners.values())
    last = results[0].levels.iloc[-1]
    if not last["energy_lower"] < exact < last["energy"] < last["energy_lower"] + goal:
        raise SystemExit("the enclosure does not prove ten digits")
    yield ["", "unknowns", "seconds", "time ratio"]
    for name, result in zip(runners, results, strict=True):
        ratio = result.seconds / results[0].seconds
        yield [name, result.levels["dofs"].iloc[-1], f"{result.seconds:.2f}", f"{ratio:.2f}"]


def effectivity() -> Rows:
    """The hard laws get the smooth solution, so that their error is known."""
    estimators = ("linear", "nonlinear", "guaranteed")
    yield ["μ of", *estimators]
    smooth = ilgpipe.load_experiment(experiment("smooth"))
    for name in ("smooth", "carreau", "thickening"):
        mu = ilgpipe.load_experiment(experiment(name)).mu
        problem = ilgpipe.Experiment(**dict(smooth) | {"mu": mu})
        runs = (ilgpipe.solve(problem, "damped_kacanov", each).levels for each in estimators)
        yield [name, *(_span(list(fitting_window(levels)["effectivity"])) for levels in runs)]


def bound_cost() -> Rows:
    yield [
        "", "degree", "max_elements", "seconds, linear", "guaranteed", "ratio", "per element",
        "bytes added",
    ]  # fmt: skip
    for name, degree, size in (
        *(("unit_source", p, size) for p, size in ((1, 1e6), (2, 5e4), (3, 2e4), (4, 5000))),
        *(("smooth", 3, 1e4), ("smooth", 4, 5000), ("carreau", 1, 1e5), ("iron_core", 2, 1e4)),
        *(("heat", 2, 3e4), ("fichera", 1, 5e5), ("fichera", 1, 2e6), ("fichera", 2, 3e4)),
    ):
        options = ("--iteration", "newton", "--degree", degree, "--max-elements", size)
        both = (partial(solve, name, *options, "--estimator", e) for e in ("linear", "guaranteed"))
        old, new = taking_turns(3, *both)
        added = [
            (each.bytes - START_BYTES) / each.levels["elements"].iloc[-1] for each in (old, new)
        ]
        yield [
            name, degree, int(size), f"{old.seconds:.2f}", f"{new.seconds:.2f}",
            f"{new.seconds / old.seconds:.2f}", f"{new.per_element / old.per_element:.2f}",
            f"{added[1] - added[0]:.0f}",
        ]  # fmt: skip


def hard_laws() -> Rows:
    yield ["", "iteration", "levels", "steps", "seconds", "μs per element", "last bound"]
    for name in ("carreau", "thickening"):
        options = ("--estimator", "guaranteed", "--allow-failure", "--iteration")
        runs = taking_turns(3, *(partial(solve, name, *options, each) for each in ITERATIONS))
        for iteration, run in zip(ITERATIONS, runs, strict=True):
            if run.failed:
                yield [name, iteration, len(run.levels), "failed", "", "", ""]
                continue
            yield [
                name, iteration, len(run.levels), run.levels["steps"].sum(),
                f"{run.levels['seconds'].iloc[-1]:.2f}", f"{run.per_element * 1e6:.1f}",
                f"{run.levels['estimate'].iloc[-1]:.3g}",
            ]  # fmt: skip
