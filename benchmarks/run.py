"""Runs the benchmarks and prints their tables. Usage: python benchmarks/run.py [PART ...]

The tables and the plot also go to results/bench/. It exits with 1 if the peers disagree.
"""

import itertools
import sys
from functools import cache, partial
from unittest import mock

import bound
import degrees
import first_mesh
import magnet
import solids
import sweeps
import trust
from measuring import (
    OUT,
    Measurement,
    Rows,
    experiment,
    median,
    pipeline,
    python,
    solve,
    taking_turns,
)

import ilgpipe
from ilgpipe.method import estimators
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.job import Job
from ilgpipe.runs.store.provenance import machine
from ilgpipe.timing import PHASES

ROUNDS, REPEATS = 3, 7
# What a run really imports. Neither Numba nor SymPy is among it.
LIBRARIES = "import numpy, llvmlite.binding, yaml, typer, isal.isal_zlib, pydantic.main"


def ngsolve(solver: str) -> Measurement:
    return degrees.ngsolve("ngsolve_race.py", solver, 10**6)


@cache
def runners() -> dict[str, Measurement]:
    """They take turns, so that a slow spell of the machine falls on all of them."""
    peers = {
        "NGSolve, multigrid": lambda: ngsolve("multigrid"),
        "NGSolve, sparse Cholesky": lambda: ngsolve("cholesky"),
        "ilgpipe --engine skfem": lambda: solve("unit_source", "--engine", "skfem"),
    }
    results: dict[str, list[Measurement]] = {name: [] for name in ("ilgpipe", *peers)}
    for _, (name, peer) in itertools.product(range(ROUNDS), peers.items()):
        results["ilgpipe"].append(solve("unit_source"))
        results[name].append(peer())
    return {name: median(each) for name, each in results.items()}


def ours() -> Measurement:
    return runners()["ilgpipe"]


def race() -> Rows:
    yield ["", "seconds", "GB", "last elements", "last estimate", "time ratio"]
    for name, result in runners().items():
        last = result.levels.iloc[-1]
        yield [
            name, f"{result.seconds:.2f}", f"{result.bytes / 1e9:.2f}", int(last["elements"]),
            f"{last['estimate']:.6e}", f"{result.seconds / ours().seconds:.1f}",
        ]  # fmt: skip
        if abs(last["estimate"] / ours().levels["estimate"].iloc[-1] - 1) > 1e-3:
            sys.exit(f"{name} reaches another estimate than ilgpipe")


def phases() -> Rows:
    runs = {
        "unit_source, degree 1": ours(),
        "nonsmooth": median([solve("nonsmooth") for _ in range(3)]),
    }
    for runner in degrees.OURS[1:]:
        (runs[str(runner)],) = taking_turns(3, degrees.run_to(runner, degrees.GOALS[runner.degree]))
    yield ["", "levels", "steps", "seconds in imports, exit", *PHASES]
    for name, result in runs.items():
        sums = result.timings.sum()
        yield [
            name,
            len(result.levels),
            result.levels["steps"].sum(),
            f"{result.seconds - sums['total']:.2f}",
            *(f"{sums[phase]:.2f}" for phase in PHASES),
        ]


def scaling() -> Rows:
    """Start-up is left out of the time per element, since it would flatter the larger run."""
    yield ["", "last elements", "seconds", "ns per element", "ratio", "bytes per element"]
    for name in ("unit_source", "nonsmooth"):
        per_element = []
        sizes = (partial(solve, name, "--max-elements", size) for size in (1e6, 1e7))
        for result in taking_turns(5, *sizes):
            elements = result.levels["elements"]
            per_element.append(result.per_element * 1e9)
            yield [
                name, elements.iloc[-1], f"{result.seconds:.1f}", f"{per_element[-1]:.0f}",
                f"{per_element[-1] / per_element[0]:.2f}",
                f"{result.bytes / elements.iloc[-1]:.0f}",
            ]  # fmt: skip


def multigrid() -> Rows:
    """Conjugate gradient iterations for 13 digits, which is far more than a run asks for."""
    yield ["", "degree", "levels", "iterations at 10³ unknowns", "at 10⁴", "at 10⁵", "most"]
    cases = {
        "nonsmooth, bulk 0.5": ("nonsmooth", {}),
        "nonsmooth, bulk 0.1": ("nonsmooth", {"adaptivity.bulk": 0.1}),
        "two materials, contrast 10⁶": ("two_materials", {"regions.core.mu": "1e6"}),
    }
    for (label, (name, values)), degree in itertools.product(cases.items(), range(1, 5)):
        keys = ilgpipe.load_experiment(experiment(name)).with_values(values)
        keys = keys.with_options(degree=degree, max_elements=220_000 // degree**2)
        job, counts = Job(Problem(keys), "kacanov", "linear"), {}
        for level in job.levels():
            discrete = level.space.discrete
            solver = discrete.solver(discrete.form(job.iteration.coefficient, level.u))
            solver.solve(discrete.residual(level.u), 1e-13)
            counts[level.dofs] = solver.iterations
        first_over = (next(counts[n] for n in counts if n > size) for size in (1e3, 1e4, 1e5))
        yield [label, degree, len(counts), *first_over, max(counts.values())]


def small() -> Rows:
    yield ["10⁴ elements", "seconds", "importing its libraries", "ratio"]
    for name in ("unit_source", "nonsmooth"):
        both = partial(solve, name, "--max-elements", 1e4), partial(python, "-c", LIBRARIES)
        run, floor = (result.seconds for result in taking_turns(REPEATS, *both))
        yield [name, f"{run:.2f}", f"{floor:.2f}", f"{run / floor:.2f}"]


def threads() -> Rows:
    yield ["", "max_elements", "seconds, one thread", "two threads", "speed-up", "same results"]
    for name, size, repeats in (
        ("unit_source", 10**6, 9),
        ("nonsmooth", 10**6, 5),
        ("unit_source", 4 * 10**6, 3),
    ):
        counts = (partial(solve, name, "--max-elements", size, "--threads", n) for n in (1, 2))
        one, two = taking_turns(repeats, *counts)
        same = one.levels.drop(columns="seconds").equals(two.levels.drop(columns="seconds"))
        yield [
            name,
            size,
            f"{one.seconds:.2f}",
            f"{two.seconds:.2f}",
            f"{one.seconds / two.seconds:.2f}",
            same,
        ]


def workflow() -> Rows:
    result = pipeline()
    fastest = min(peer.seconds for name, peer in runners().items() if name.startswith("NGSolve"))
    yield ["", "seconds", "time ratio to NGSolve's quickest run at degree 1", "GB, all processes"]
    yield [
        "snakemake --cores 8",
        f"{result.seconds:.1f}",
        f"{result.seconds / fastest:.2f}",
        f"{result.bytes / 1e9:.2f}",
    ]


def accuracy() -> Rows:
    yield ["all six runs of", "largest relative change in levels.csv from solving to 13 digits"]
    for name in ("smooth", "nonsmooth", "increasing"):
        changes = []
        for names in itertools.product(
            ("zarantonello", "kacanov", "newton"), ("linear", "nonlinear")
        ):
            usual = ilgpipe.solve(experiment(name), *names).levels
            with (
                mock.patch.object(estimators, "RECORDED_ACCURACY", 0.0),
                mock.patch.object(estimators.ESTIMATORS[names[1]], "step_accuracy", 0.0),
            ):
                exact = ilgpipe.solve(experiment(name), *names).levels
            changes.append((usual / exact - 1).abs().max().max())
        yield [name, f"{max(changes):.1e}"]


PARTS = {
    part.__name__: part
    for part in (
        *(race, phases, scaling, multigrid, small, threads, workflow, accuracy),
        *(degrees.each_degree, degrees.best_degree, degrees.degree_scaling, degrees.degree_costs),
        *(first_mesh.fine_mesh, magnet.magnet),
        *(solids.solid_race, solids.solid_scaling, solids.solid_first_mesh),
        *(solids.solid_rates, solids.solid_costs, solids.solid_shapes),
        *(bound.ten_digits, bound.enclosure, bound.effectivity, bound.bound_cost, bound.hard_laws),
        *(sweeps.planning, sweeps.overhead),
        *(trust.published, trust.stress, trust.stress_bound),
    )
}
# They take a quarter of an hour and more.
ON_REQUEST = {"stress", "stress_bound"}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {min(unknown)}; the parts are: {' '.join(PARTS)}")
    OUT.mkdir(parents=True, exist_ok=True)
    print(machine(), flush=True)
    for degree, size in ((1, 1e5), (2, 1e3), (3, 1e3), (4, 1e3)):  # compiles the kernels
        solve("nonsmooth", "--iteration", "newton", "--degree", degree, "--max-elements", size)
        solve("fichera_vertex", "--degree", degree, "--max-elements", size)
        solve("heat", "--estimator", "guaranteed", "--degree", degree, "--max-elements", 1e3)
    for name in names or [name for name in PARTS if name not in ON_REQUEST]:
        heading, *rows = PARTS[name]()
        lines = (heading, ["---"] + ["---:"] * (len(heading) - 1), *rows)
        table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        (OUT / f"{name}.md").write_text(table, encoding="utf-8")
        print(f"\n{name}\n\n{table}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
