"""Reasons not to trust a run that has finished."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.postprocess.extrapolation import past_tables
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.materials.varying import Varying
from ilgpipe.method.adapter import complete
from ilgpipe.method.certificate import RelativeGap
from ilgpipe.method.levels import Level
from ilgpipe.method.space import GalerkinSpace, squared
from ilgpipe.problem.conditioning import ill_conditioned
from ilgpipe.problem.exact_jumps import IN_CELLS, jump_of_exact
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.files.tables import Row
from ilgpipe.runs.job import Job
from ilgpipe.runs.verdict import of_tolerances

# The error is judged over the last levels in which the estimate has fallen by this factor.
FALL = 3
# Beside a corner the gradient passes any table. So a smaller share of a material gets only a note.
PAST_A_TABLE = 0.01
# An error of this share of the solution is as small as a solve can make it.
NEGLIGIBLE_ERROR = 1e-6


class Findings(NamedTuple):
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def of_level(level: Level) -> Findings:
    """What only the level's mesh can tell. A checkpoint keeps it."""
    assert isinstance(level.space, FiniteElementSpace)
    # The guaranteed estimator has what quadrature misses in its bound, or in its doubts.
    found = unresolved(level.space, level.u, math.inf if level.certificate else level.flux_error)
    past = list(past_tables(level.space, level.u))
    return Findings(
        (*found, *(text for share, text in past if share >= PAST_A_TABLE)),
        tuple(text for share, text in past if share < PAST_A_TABLE),
    )


def unresolved(space: GalerkinSpace, u: Array, flux_error: float) -> tuple[str, ...]:
    assert isinstance(space, FiniteElementSpace)
    found = list(map(_not_resolved, space.resolution.unresolved(u, flux_error)))
    if space.boundary.jumps(u):
        found.append("the Dirichlet data jump, so the exact energy is infinite")
    if cause := ill_conditioned(space.problem, *_contrast_and_largest_mu(space, u)):
        found.append(cause)
    # A higher degree is after more digits.
    rounding = complete(space).rounding_level(u)
    if 0.01 * rounding < _variation(space, u) < 100 ** (1 + space.degree) * rounding:
        found.append("u varies by little more than the rounding of its size; subtract its offset")
    return tuple(found)


def _not_resolved(name: str) -> str:
    text = (
        f"the mesh does not resolve the {name}, so u and the estimate may be far off; "
        "raise max_elements, or put mesh lines along any jump or pole"
    )
    return f"{text}. If they jump, the exact energy is infinite" if "Dirichlet" in name else text


def _variation(space: FiniteElementSpace, u: Array) -> float:
    """‖∇u‖, which is worth its cost only if u is nearly constant."""
    return math.sqrt(space.squared_gradient(u)) if np.ptp(u) < 1e-5 * np.abs(u).max() else math.inf


def _contrast_and_largest_mu(space: FiniteElementSpace, u: Array) -> tuple[float, float]:
    """Among the materials, by the mean of μ in each. A linear system is only that accurate."""
    materials = space.problem.materials
    if space.bounds.mild or (len(materials) == 1 and not space.problem.has_robin):
        return 1.0, space.bounds.M
    t = space.element_means(lambda law, gradient: [squared(gradient)], u)[0]
    means = np.bincount(space.mesh.regions, t) / np.bincount(space.mesh.regions)
    # A part at rest says nothing about the μ of a power law.
    stiffness = [
        law.mu(np.array([mean]))[0] * factor
        for material, mean in zip(materials, means, strict=True)
        if material.bounds.hold or mean > 1e-12 * means.max()
        for law, factor in (material.extremes if isinstance(material, Varying) else [(material, 1)])
    ]
    contrast = max(stiffness) / min(stiffness) if stiffness and len(materials) > 1 else 1.0
    is_at_rest = _variation(space, u) <= complete(space).rounding_level(u)
    return float(contrast), math.inf if is_at_rest else float(max(stiffness, default=math.inf))


def warnings(
    job: Job, rows: Sequence[Row], of_mesh: Sequence[str], end: str | None, gap: RelativeGap | None
) -> list[str]:
    """For the last of these rows of levels.csv. `end` says why it is the last, if it is."""
    found = [*of_mesh, *filter(None, [jump_of_exact(job.problem)])]
    if job.problem.bounds.m < 0:
        found.append("the flux falls for some gradients (m < 0), so u may not be the only solution")
    if end != "exact":
        found += _of_growth(job, rows)
    elif job.mesh.shape and job.experiment.outputs:
        found.append("the curves were not refined, so integrals are those of the mesh's polygon")
    return [*found, *_of_error(job, rows, end), *of_tolerances(job, rows[-1], end, gap)]


def _of_growth(job: Job, rows: Sequence[Row]) -> Iterator[str]:
    """A peak that is found late raises the estimate once, and then it falls."""
    ordered, last = sorted(rows, key=lambda row: row["discretization"]), rows[-1]
    first, highest = ordered[0], ordered[-1]["discretization"]
    if len(rows) <= 6 or last["discretization"] <= max(highest / 2, 10 * first["discretization"]):
        return
    start, middle, end = (rows[k]["energy"] for k in (0, len(rows) // 2, -1))
    grown = f"the estimate has grown from {first['estimate']:.3g} on level {first['level']} to "
    if not (job.is_mild or job.certifies) and abs(end - middle) < abs(middle - start) / 2:
        yield (
            f"{grown}{last['estimate']:.3g}, although the energy settles. Where μ is rigid, this "
            "estimator is erratic; 'guaranteed' is not"
        )
    else:
        yield (
            f"{grown}{last['estimate']:.3g}, so u has not converged. Do the data have a pole so "
            "strong that the energy is infinite?"
        )


def _of_error(job: Job, rows: Sequence[Row], end: str | None) -> Iterator[str]:
    last = rows[-1]
    earlier = [row for row in rows if row["discretization"] >= FALL * last["discretization"] > 0]
    if not (last["error"] and earlier) or end == "exact":
        return
    if "guaranteed" in last and last["error"] <= last["estimate"]:  # a bound may tighten at will
        return
    first = earlier[-1]
    estimate, error = (first[name] / last[name] for name in ("discretization", "error"))
    if error**3 < estimate and last["error"] > NEGLIGIBLE_ERROR * _size_of_exact(job.problem):
        yield (
            f"the error has stopped following the estimate: since level {first['level']} the "
            f"discretization part fell {estimate:.2g} times, but the error went from "
            f"{first['error']:.3g} to {last['error']:.3g}. Is 'exact' the solution for these data?"
        )


def _size_of_exact(problem: Problem) -> float:
    """Roughly ‖∇u*‖."""
    mesh = problem.mesh
    at = IN_CELLS[mesh.dimension] @ mesh.corners()
    return math.sqrt(squared(np.array(problem.data(at, mesh.regions)[1])) @ mesh.sizes())
