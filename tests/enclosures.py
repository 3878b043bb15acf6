"""Seeded problems whose exact energy is known to rounding, and early stops on random meshes."""

import itertools
import math
import tempfile
from pathlib import Path

import meshio
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.spatial import Delaunay

import ilgpipe
from ilgpipe.method.algebraic import FixedAccuracy
from ilgpipe.method.levels import Memory
from ilgpipe.method.safeguards.probe import regularization_at
from ilgpipe.method.step import take_step
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.job import Job

from closed_forms import Outcome, random_law

# The dimension and the degree.
KINDS = [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)]
WALLS, REST = "x < 1e-9 or x > 1 - 1e-9", "x > 1e-9 and x < 1 - 1e-9"


def integral(f, *ends):
    pieces = itertools.pairwise(ends)
    return math.fsum(quad(f, a, b, epsabs=0, epsrel=2e-14, full_output=1)[0] for a, b in pieces)


def dual_energy(flux, source, kinks=(1,)):
    """−∫ W*(g|x − ½|) over (0, 1), as an integral over |∇u| so that it needs no inverse."""
    with np.errstate(all="ignore"):
        log = brentq(lambda z: min(flux(np.exp(z)), 1e300) - source / 2, -150, 80, xtol=1e-14)
    top = math.exp(log)
    ends = sorted({0, *np.minimum(kinks, top), *(top * 2.0 ** -np.arange(60))})
    return -integral(lambda s: (source / 2 - flux(s)) ** 2, *ends) / source


def sides(**on_walls):
    return {"walls": {"where": WALLS} | on_walls, "rest": {"where": REST, "neumann": 0}}


def any_law(rng):
    """Between two walls that are fixed or cooled, with any offset, in any unit."""
    (mu, flux, g), unit = random_law(rng), 10.0 ** rng.choice([-9, 0, 0, 6])
    h, offset = 10.0 ** rng.uniform(-2, 5), rng.choice([0, 0, 300])
    energy, walls = dual_energy(flux, g) - g * offset, {"dirichlet": offset}
    if rng.random() < 0.5:  # H holds ½ h u² − h·ambient·u on each wall
        energy -= g * g / (4 * h) + h * offset**2
        walls = {"robin": unit * h, "ambient": offset}
    keys = {"mu": f"{unit} * ({mu})", "source": unit * g, "boundary": sides(**walls)}
    return keys, unit * energy


def reacting(rng):
    c = 10.0 ** rng.uniform(-1, 6)
    energy = -(1 - math.tanh(c**0.5 / 2) / (c**0.5 / 2)) / (2 * c)
    return {"mu": 1, "reaction": c, "source": 1, "boundary": sides(dirichlet=0)}, energy


def graded(rng):
    """A power law times a function of x."""
    p, b = rng.choice([1.5, 2, 3, 6]), round(rng.uniform(0.5, 20), 2)
    q = p / (p - 1)
    energy = -2 * integral(lambda s: s**q * (1 + b * s * s) ** (1 - q) / q, 0, 1e-6, 1e-3, 0.5)
    mu = f"(1 + {b}*(x - 0.5)^2) * t^({p}/2 - 1)"
    return {"mu": mu, "source": 1, "boundary": sides(dirichlet=0)}, energy


def floating(rng):
    k = rng.integers(1, 4)
    keys = {"mu": 2, "source": f"cos({k}*pi*x)", "boundary": sides(neumann=0)}
    return keys, -1 / (8 * (k * np.pi) ** 2)


def manufactured(rng):
    """With every term. For u = 0 on the Dirichlet part, H = ∫ W − A·∇u − b(u, u)/2."""
    k, h = round(rng.uniform(1, 4), 2), round(rng.uniform(0.5, 9), 2)
    mu, density = [
        ("1 + exp(-t)", lambda t, x: (t + 1 - np.exp(-t)) / 2 - (1 + np.exp(-t)) * t),
        ("(2 + x) * (1 + t)", lambda t, x: -(2 + x) * (t / 2 + 3 * t * t / 4)),
        ("1 + (1 + x)*t", lambda t, x: -(t / 2 + 3 * (1 + x) * t * t / 4)),
    ][rng.integers(3)]
    c0, c1, h1 = rng.choice([0, 3]), rng.choice([0, 2]), rng.choice([0, 1])
    s, w = np.polynomial.legendre.leggauss(80)
    x, y, w = (s[:, None] + 1) / 2, (s + 1) / 2, w / 2
    u = np.sin(k * x) * (1 + y * y) / 2
    t = (k * np.cos(k * x) * (1 + y * y) / 2) ** 2 + (np.sin(k * x) * y) ** 2
    energy = w @ (density(t, x) - (c0 + c1 * x * y) * u * u / 2) @ w
    energy -= w @ ((h + h1 * y) * (np.sin(k) * (1 + y * y) / 2) ** 2) / 2
    boundary = {
        "fixed": {"where": "x < 1e-9", "dirichlet": 0},
        "cooled": {"where": "x > 1 - 1e-9", "robin": f"{h} + y" if h1 else h, "ambient": "exact"},
        "rest": {"where": REST, "neumann": "exact"},
    }
    reaction = f"{c0} + 2*x*y" if c1 else c0
    keys = {"mu": mu, "exact": f"sin({k}*x) * (1 + y^2)/2", "reaction": reaction}
    return keys | {"boundary": boundary}, energy


def random_box(path, dimension, rng):
    """A Delaunay mesh of the unit square or cube, thin elements included."""
    count = rng.integers(3, 7) if dimension == 2 else rng.integers(2, 4)
    points = np.array(list(itertools.product(np.linspace(0, 1, count + 1), repeat=dimension)))
    points += rng.uniform(-0.45, 0.45, points.shape) / count * ((points > 0) & (points < 1))
    cells = Delaunay(points).simplices
    cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-12]
    points = np.column_stack([points, np.zeros((len(points), 3 - dimension))])
    meshio.Mesh(points, [("triangle" if dimension == 2 else "tetra", cells)]).write(path)
    return path


def random_job(seed, folder, kind=None):
    """The seed also chooses the dimension and the degree, unless `kind` gives them."""
    rng = np.random.default_rng(seed)
    dimension, degree = kind or KINDS[seed % len(KINDS)]
    problems = [any_law, any_law, manufactured, reacting, graded, floating]
    keys, energy = problems[seed // len(KINDS) % len(problems)](rng)
    domain = ["square", "cube"][dimension - 2]
    if rng.random() < 0.6:
        domain = random_box(Path(folder) / "box.vtu", dimension, rng)
    experiment = ilgpipe.Experiment(domain=domain, degree=degree, **keys)
    # scikit-fem has no tetrahedra past degree 2.
    engine = "skfem" if rng.random() < 0.15 and (dimension == 2 or degree <= 2) else "auto"
    return Job(Problem(experiment), "newton", "guaranteed", engine), energy, rng


def enclose(seed, elements=1000, kind=None):
    """On each level of a run, and then after spoiled steps from the first and the last."""
    with tempfile.TemporaryDirectory() as folder:
        job, energy, rng = random_job(seed, folder, kind)
    case, found, kept = f"seed {seed}: {job.experiment.resolved()}", [], []
    try:
        for level in job.levels():
            found.append((level.energy_lower, level.energy, level.doubts))
            kept[1:] = [level]
            if level.elements * job.experiment.degree > elements:
                break
        for level in kept:
            space, u = level.space, level.u * (1 + 1e-12)
            u[space.discrete.dirichlet.fixed] = space.discrete.dirichlet.values
            regularization = regularization_at(space, u, Memory())
            update = take_step(space, u, job.iteration, FixedAccuracy(0.0), regularization)
            for size in (1e-5, 0.1):
                noise = size * np.ptp(u) * rng.normal(size=len(u))
                noise[space.discrete.dirichlet.fixed] = 0.0
                new = space.initial_guess(update.new + noise * (rng.random() < 0.7))
                spoiled = type(update)(**vars(update) | {"new": new, "w": update.w + noise})
                with np.errstate(all="ignore"):
                    estimate = job.estimator.estimate(space, spoiled, None)
                width, doubts = estimate.certificate.energy_error, estimate.certificate.doubts
                found.append((width and estimate.energy - width, estimate.energy, doubts))
    except ilgpipe.ConvergenceError as error:
        if not found:
            return Outcome(case, "refused", str(error))
    sure = [(lower, upper) for lower, upper, doubts in found if not doubts]
    if missing := [ends for ends in sure if ends[0] > energy or ends[1] < energy]:
        return Outcome(case, "wrong", f"{missing[0]} misses {energy}")
    width = min(((upper - lower) / abs(energy) for lower, upper in sure), default=math.inf)
    doubts = {doubt for *_, each in found for doubt in each}
    return Outcome(case, "right" if sure else "doubted", f"width {width:.1e} {doubts or ''}")
