"""The benchmarks of the guaranteed estimator and the damped Kačanov iteration."""

from functools import partial

import numpy as np
from measuring import EXACT_ENERGIES, Rows, experiment, solve, taking_turns

import ilgpipe
from ilgpipe.report.tables.rates import fitted_rate, fitting_window

ITERATIONS = ("zarantonello", "kacanov", "damped_kacanov", "newton")


def _span(values: list[float], digits: int = 2) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def enclosure() -> Rows:
    yield ["μ", "levels that enclose H(u*)", "√(gap / energy error)", "rate of the estimate"]
    for mu, exact in EXACT_ENERGIES.items():
        problem = ilgpipe.Experiment(domain="l_shape", mu=mu, source=1)
        enclosed, ratios, rates = [], [], []
        for iteration in ITERATIONS:
            levels = ilgpipe.solve(problem, iteration, "guaranteed").levels
            lower, upper = levels["energy_lower"], levels["energy"]
            enclosed += list((lower < exact) & (exact < upper))
            ratios += list(np.sqrt((upper - lower) / (upper - exact))[levels["elements"] >= 1000])
            rates.append(fitted_rate(fitting_window(levels), "estimate"))
        yield [mu, f"{sum(enclosed)} of {len(enclosed)}", _span(ratios), _span(rates, 3)]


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
        "",
        "engine",
        "seconds, linear",
        "guaranteed",
        "ratio",
        "per element",
        "bytes per element",
    ]
    for name, engine, size in (
        ("unit_source", "auto", 1e6),
        ("smooth", "auto", 1e6),
        ("unit_source", "skfem", 1e5),
    ):
        options = ("--engine", engine, "--max-elements", size, "--estimator")
        both = (partial(solve, name, *options, each) for each in ("linear", "guaranteed"))
        old, new = taking_turns(7, *both)
        yield [
            name, engine, f"{old.seconds:.2f}", f"{new.seconds:.2f}",
            f"{new.seconds / old.seconds:.2f}", f"{new.per_element / old.per_element:.2f}",
            f"{new.bytes / new.levels['elements'].iloc[-1]:.0f}",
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
