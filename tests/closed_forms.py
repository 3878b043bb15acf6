"""Seeded problems with known solutions, for the property tests and their larger runs."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import ilgpipe

# Of each property test. `make bench BENCH=stress` takes a hundred times as many.
SEEDS = 30
ITERATIONS = [None, "zarantonello", "kacanov", "damped_kacanov", "newton"]
ESTIMATORS = ["linear", "nonlinear", "guaranteed"]
INSULATED = {"top": {"neumann": 0}, "bottom": {"neumann": 0}}


def between_walls(flux, source):
    """H(u*) and u*(½, y) on the unit square between two walls, where the flux is g|x − ½|.

    `flux` gives |A| from |∇u|. With s(σ) its inverse, H = −(2/g) ∫ (g/2 − σ) s(σ) dσ.
    """

    def slope(sigma):
        def excess(log):
            with np.errstate(all="ignore"):
                return min(flux(np.exp(log)) / sigma, 1e300) - 1

        return math.exp(brentq(excess, -150, 80, xtol=1e-12)) if excess(-150) < 0 else 0.0

    def integral(weight):
        cuts = np.linspace(0, 1, 9)
        pieces = (
            quad(lambda z: weight(z) * slope(z * source / 2), a, b, epsabs=0, epsrel=1e-7)[0]
            for a, b in itertools.pairwise(cuts)
        )
        return sum(pieces)

    return -source / 2 * integral(lambda z: 1 - z), integral(lambda z: 1) / 2


def random_law(rng):
    """μ as text, |A| as a function of |∇u|, and a source that brings out its character."""

    def power(low, high):
        return float(f"{10 ** rng.uniform(low, high):.3g}")

    p = round(float(rng.choice([1.2, 10, rng.uniform(1.2, 2), rng.uniform(2, 10)])), 2)
    eps, a, k, n = power(-40, -2), power(-4, -1), power(0, 3), round(rng.uniform(0.1, 0.9), 2)
    g, yield_stress = power(-1, 1), round(rng.uniform(0.02, 0.4), 2)
    laws = [
        (f"t^(({p} - 2)/2)", lambda s: s ** (p - 1), g),
        (f"({eps} + t)^(({p} - 2)/2)", lambda s: s * (eps + s * s) ** (p / 2 - 1), g),
        (
            f"{a} + (1 + {k}*t)^(({n} - 1)/2)",
            lambda s: s * (a + (1 + k * s * s) ** ((n - 1) / 2)),
            g,
        ),
        (f"1 + {k}*t/(1 + t)", lambda s: s * (1 + k * s * s / (1 + s * s)), 10 * g),
        (f"1 + {a}*exp({2 * n}*t)", lambda s: s * (1 + a * np.exp(2 * n * s * s)), k * g),
        (
            f"1 + {yield_stress}*(1 - exp(-{k}*sqrt(t)))/sqrt(t)",
            lambda s: s - yield_stress * np.expm1(-k * s),
            1,
        ),
        (f"1 + {yield_stress}/sqrt(t)", lambda s: s + yield_stress, 1),
        (
            f"1 + {yield_stress}/sqrt(t + {eps})",
            lambda s: s + yield_stress * s / np.sqrt(s * s + eps),
            1,
        ),
        (f"piecewise(t < 1, 1, {1 + n})", lambda s: s * (1 + n * (s >= 1)), 10 * g),
        (f"1 + {k}*max(t - 1, 0)", lambda s: s * (1 + k * max(s * s - 1, 0)), 10 * g),
        ("1/sqrt(1 + t)", lambda s: s / np.hypot(1, s), 2 * n),
        (f"{1 + n} + exp(-t)", lambda s: s * (1 + n + np.exp(-s * s)), 10 * g),
    ]
    return laws[rng.integers(len(laws))]


class Outcome(NamedTuple):
    case: str
    verdict: str
    """right, refused (status 3) or wrong."""
    detail: str = ""


def solve_between_walls(seed, degree=1):
    rng = np.random.default_rng(seed)
    mu, flux, source = random_law(rng)
    scale = 10.0 ** rng.choice([-9, -3, 0, 0, 4, 9])
    iteration, estimator = ITERATIONS[rng.integers(5)], ESTIMATORS[rng.integers(3)]
    experiment = ilgpipe.Experiment(
        domain="square",
        mu=f"{scale} * ({mu})",
        source=scale * source,
        boundary=INSULATED,
        degree=degree,
        adaptivity={
            "max_elements": 4000 // degree**2,
            "max_steps": 1000 if iteration is None else 100,
        },
    )
    case = f"seed {seed}: {experiment.mu}, g = {experiment.source}, {iteration}, {estimator}"
    energy, middle = between_walls(flux, source)
    try:
        last = ilgpipe.solve(experiment, iteration, estimator)
        # A thin yielding layer needs more elements. A stalled iteration would gain nothing by them.
        if 0.95 < last.energy / (scale * energy) < 0.99:
            last = ilgpipe.solve(experiment, iteration, estimator, max_elements=16000 // degree**2)
    except ilgpipe.ConvergenceError as error:
        return Outcome(case, "refused" if iteration else "wrong", str(error))
    misses = last.energy / (scale * energy) - 1, last(0.5, 0.4) / middle - 1
    is_right = -0.01 < misses[0] < 1e-6 and abs(misses[1]) < 0.03 and not last.warnings
    sure = last.levels[last.levels.get("guaranteed", last.levels["level"] < 0)]
    if len(sure):
        is_right &= (sure["energy_lower"] <= scale * energy * (1 - 1e-6)).all()
    detail = f"energy {misses[0]:.2g}, u {misses[1]:.2g}, {last.levels['steps'].sum()} steps"
    return Outcome(case, "right" if is_right else "wrong", f"{detail} {last.warnings}")
