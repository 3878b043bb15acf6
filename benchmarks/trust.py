"""Published benchmark problems, and the property tests at many times their size."""

import math
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measuring import ROOT, Rows

import ilgpipe
from ilgpipe.errors import Origin
from ilgpipe.expressions.fields import Field
from ilgpipe.report.tables.rates import fitted_rate, fitting_window

sys.path.append(str(ROOT / "tests"))

from closed_forms import SEEDS, Outcome, solve_between_walls
from enclosures import enclose
from helpers import chessboard
from hidden_data import solve_with_hidden_data
from reference_values import INTERIOR_LINE, INTERIOR_LINE_ENERGY, KELLOGG, KELLOGG_MU


def published() -> Rows:
    yield ["problem", "reference energy", "ours", "rate", "iteration", "elements", "steps"]
    with tempfile.TemporaryDirectory() as folder:
        board = chessboard(Path(folder) / "board.vtu")
        sharp = "exp(-1e5*((x - 0.51)^2 + (y - 0.117)^2))"
        problems = {
            "mild peak": ({"exact": "exp(-1000*((x - 0.5)^2 + (y - 0.5)^2))"}, -math.pi / 2),
            "sharp peak": ({"exact": sharp}, -math.pi / 2),
            "interior line": ({"domain": board, "exact": INTERIOR_LINE}, INTERIOR_LINE_ENERGY),
            "intersecting interfaces": (
                {"domain": board, "exact": KELLOGG, "regions": {1: {"mu": KELLOGG_MU}}},
                _kelloggs_energy(),
            ),
            "p-Laplacian": ({"domain": "l_shape", "mu": "sqrt(t)", "source": -10}, -7.9600),
        }
        for name, (keys, energy) in problems.items():
            experiment = ilgpipe.Experiment(**{"domain": "square", "mu": 1} | keys)
            last = ilgpipe.solve(experiment, max_elements=5e5)
            rate = fitted_rate(fitting_window(last.levels), "error" if last.error else "estimate")
            yield [
                name, f"{energy:.5f}", f"{last.energy:.5f}", f"{rate:.2f}",
                last.iteration, last.elements, last.levels["steps"].sum(),
            ]  # fmt: skip


def _kelloggs_energy() -> float:
    """½ ∮ μ u ∂u/∂n by Green's formula, where the solution is smooth. It uses no mesh."""
    u, (s, weights) = Field(KELLOGG, Origin()), np.polynomial.legendre.leggauss(30)
    total = 0.0
    for normal in (1, 1j, -1, -1j):
        for half in (1, -1):
            z, step = normal * (1 + 1j * half * (s + 1) / 2), 1e-5 * normal
            inner, middle, outer = (u((z + k * step).real, (z + k * step).imag) for k in (-1, 0, 1))
            mu = np.where(z.real * z.imag > 0, KELLOGG_MU, 1)
            total += weights @ (mu * middle * (outer - inner) / 2e-5) / 4
    return float(total)


def stress() -> Rows:
    return _outcomes(
        ("laws", solve_between_walls, 100 * SEEDS), ("data", solve_with_hidden_data, 100 * SEEDS)
    )


def stress_bound() -> Rows:
    return _outcomes(
        ("enclosures", enclose, 12 * SEEDS), ("data, degrees 2 to 4", _higher, 12 * SEEDS)
    )


def _higher(seed: int) -> Outcome:
    return solve_with_hidden_data(seed, degree=2 + seed % 3)


def _outcomes(*tests: tuple[str, Callable[[int], Outcome], int]) -> Rows:
    yield ["test", "runs", "right", "status 3", "warned or doubted", "wrong"]
    wrong = []
    with ProcessPoolExecutor() as pool:
        for name, test, count in tests:
            outcomes = list(pool.map(test, range(count), chunksize=10))
            counts = Counter(outcome.verdict for outcome in outcomes)
            wrong += [outcome for outcome in outcomes if outcome.verdict == "wrong"]
            yield [
                name,
                len(outcomes),
                *(counts[k] for k in ("right", "refused", "doubted", "wrong")),
            ]
    print(*wrong, sep="\n")
