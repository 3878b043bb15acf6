"""Seeded peaks and jumps on the unit square with μ = 1, and their exact energies."""

import math
import warnings

import numpy as np

import ilgpipe

from closed_forms import ESTIMATORS, INSULATED, Outcome


def log_radius(x, y):
    """ln R, where Green's function at (x, y) is ln(R/distance)/2π. From the images in a strip."""

    def strip(dy):
        return (
            math.log(
                (math.cosh(math.pi * dy) - math.cos(2 * math.pi * x))
                / (math.cosh(math.pi * dy) - 1)
            )
            / 2
        )

    images = sum((strip(2 * n) if n else 0) - strip(2 * n + 2 * y) for n in range(-9, 10))
    return math.log(2 * math.sin(math.pi * x) / math.pi) + images


def disc(x, y, radius, load=1.0):
    source = f"piecewise((x - {x})^2 + (y - {y})^2 < {radius}^2, {load}/(pi*{radius}^2), 0)"
    energy = -(load**2) / (4 * math.pi) * (log_radius(x, y) - math.log(radius) + 1 / 4)
    return {"source": source}, energy


def bell(x, y, width, load):
    source = f"{load}/(pi*{width}^2) * exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)"
    mean_log = math.log(width * math.sqrt(2)) - np.euler_gamma / 2
    return {"source": source}, -(load**2) / (4 * math.pi) * (log_radius(x, y) - mean_log)


def peak_on_a_wave(x, y, width, height):
    exact = f"sin(pi*x)*sin(pi*y) + {height}*exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)"
    overlap = math.pi * width**2 * math.exp(-((math.pi * width) ** 2) / 2)
    cross = 2 * math.pi**2 * height * overlap * math.sin(math.pi * x) * math.sin(math.pi * y)
    return {"exact": exact}, -(math.pi**2) / 4 - cross - math.pi / 2 * height**2


def band(x, _, width, load):
    """Between two walls, on top of g = 1. The flux is piecewise linear."""
    source = f"1 + piecewise({x} < x < {x} + {width}, {load}/{width}, 0)"
    ends = np.array([0, x, x + width, 1])
    flux = ends + load * np.array([0, 0, 1, 1])
    flux -= np.trapezoid(flux, ends)
    a, b = flux[:-1], flux[1:]
    return {"source": source, "boundary": INSULATED}, -np.diff(ends) @ (a * a + a * b + b * b) / 6


def inflow(x, _, width, load):
    """Through the top, with insulated sides. By a cosine series."""
    width = max(width, 1e-4)
    boundary = {"left": {"neumann": 0}, "right": {"neumann": 0}}
    boundary["top"] = {"neumann": f"{load}/(sqrt(pi)*{width}) * exp(-((x - {x})/{width})^2)"}
    k = np.pi * np.arange(1, int(4 / width))
    series = (np.cos(k * x) * np.exp(-((k * width / 2) ** 2))) ** 2 * np.tanh(k) / k
    return {"source": 0, "boundary": boundary}, -(load**2) * (1 / 2 + series.sum())


def solve_with_hidden_data(seed, degree=1):
    """A level may be off only if it says so, by its estimate, a doubt or a warning."""
    rng = np.random.default_rng(seed)
    x, y = rng.choice([0.25, 0.5, *rng.uniform(0.25, 0.7, 4).round(4)], 2).tolist()
    width, size = (float(f"{10 ** rng.uniform(*ends):.2g}") for ends in ((-6, -1.4), (-3, 1)))
    keys, energy = rng.choice([disc, bell, peak_on_a_wave, band, inflow])(x, y, width, size)
    estimator = rng.choice([*ESTIMATORS[:2] * (degree == 1), *["guaranteed"] * 4])
    experiment = ilgpipe.Experiment(domain="square", mu=1, degree=degree, **keys)
    most = int(10 ** rng.uniform(1.8, 3.7))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        last = ilgpipe.solve(experiment, estimator=estimator, max_elements=most)
    case, levels = f"seed {seed}: {keys}, {estimator} to {most}", last.levels
    sure = levels[levels.get("guaranteed", levels["level"] < 0)]
    detail = f"{len(sure)} guaranteed levels; energy {last.energy} for {energy}, {last.estimate}"
    if len(sure):
        holds = (sure["energy_lower"] <= energy) & (energy <= sure["energy"])
        error = sure["energy"] - energy - 1e-12 * abs(energy)  # `energy` is rounded up by that
        if not (holds & (2 * error <= sure["estimate"] ** 2)).all():
            return Outcome(case, "wrong", f"{detail}\n{sure}")
    if last.warnings or last.doubts:
        return Outcome(case, "doubted", detail)
    # The load's quadrature enters the energy to first order, with the size of u.
    allowed = last.estimate * (last.estimate + 0.3 * math.sqrt(-2 * energy))
    return Outcome(case, "right" if abs(last.energy - energy) <= allowed else "wrong", detail)
