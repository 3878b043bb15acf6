"""The warnings: reasons not to trust a run that has finished."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.postprocess.extrapolation import past_tables
from ilgpipe.fem.space import FiniteElementSpace
from ilgpipe.materials.varying import Varying
from ilgpipe.method.certificate import RelativeGap
from ilgpipe.method.space import squared
from ilgpipe.problem.conditioning import ill_conditioned
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.files.tables import Row
from ilgpipe.runs.job import Job, MeshLevel
from ilgpipe.runs.verdict import tolerance_warnings

# The error is judged over the last levels in which the estimate has fallen by this factor.
FALL = 3
# Beside a corner the gradient passes any table. So a smaller share of a material gets only a note.
PAST_A_TABLE = 0.01
# An error of this share of the solution is as small as a solve can make it.
NEGLIGIBLE_ERROR = 1e-6
# The error has stopped following the estimate if its fall, to this power, is under the estimate's.
LAG_POWER = 3
# The estimate has grown if it ends near its highest and at this many times its lowest. That is
# judged from so many levels on, since a peak that is found late raises the estimate once.
GROWTH, LEAST_LEVELS = 10, 7
# u is nearly constant if its range is under this share of its size.
NEARLY_CONSTANT = 1e-5
# ‖∇u‖ should exceed its rounding by this factor to the power 1 + p, since a higher degree is after
# more digits. Under the second share of its rounding, u is simply constant.
ROUNDINGS_PER_DEGREE, CONSTANT_SHARE = 100, 0.01
# A material whose mean |∇u|² is under this share of the largest is at rest.
AT_REST = 1e-12


class Findings(NamedTuple):
    """The warnings about one level, and the remarks that are too slight for a warning."""

    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def of_level(level: MeshLevel) -> Findings:
    """Return the findings that need the level's mesh. Its checkpoint keeps them."""
    # The guaranteed estimator has what quadrature misses in its bound, or in its doubts.
    found = unresolved(level.space, level.u, math.inf if level.certificate else level.flux_error)
    past = list(past_tables(level.space, level.u))
    return Findings(
        (*found, *(text for share, text in past if share >= PAST_A_TABLE)),
        tuple(text for share, text in past if share < PAST_A_TABLE),
    )


def unresolved(space: FiniteElementSpace, u: Array, flux_error: float) -> tuple[str, ...]:
    """Return the warnings about data that the mesh misses, and about rounding."""
    discrete = space.discrete
    found = list(map(_not_resolved, discrete.oscillation.unresolved(flux_error, space.degree)))
    if discrete.dirichlet.is_unresolved(u):
        text = _not_resolved(discrete.equation.dirichlet.role.name)
        found.append(f"{text}. If they jump, the exact energy is infinite")
    if discrete.dirichlet.jumps(u):
        found.append("the Dirichlet data jump, so the exact energy is infinite")
    if cause := ill_conditioned(discrete.equation, *_contrast_and_largest_mu(space, u)):
        found.append(cause)
    rounding, wanted = space.rounding_level(u), ROUNDINGS_PER_DEGREE ** (1 + space.degree)
    if CONSTANT_SHARE * rounding < _variation(space, u) < wanted * rounding:
        found.append("u varies by little more than the rounding of its size; subtract its offset")
    return tuple(found)


def _not_resolved(name: str) -> str:
    return (
        f"the mesh does not resolve {name}, so u and the estimate may be far off; "
        "raise max_elements, or put mesh lines along any jump or pole"
    )


def _variation(space: FiniteElementSpace, u: Array) -> float:
    """Return ‖∇u‖ if u is nearly constant. Otherwise it is not worth its cost, and is ∞."""
    return space.gradient_norm(u) if np.ptp(u) < NEARLY_CONSTANT * np.abs(u).max() else math.inf


def _contrast_and_largest_mu(space: FiniteElementSpace, u: Array) -> tuple[float, float]:
    """Return the contrast between the materials' typical μ, and the largest such μ."""
    equation, materials = space.discrete.equation, space.discrete.diffusion.materials
    if space.bounds.mild or (len(materials) == 1 and not equation.lower_order_on(facets=True)):
        return 1.0, space.bounds.M
    t = space.element_means(lambda law, gradient: [squared(gradient)], u)[0]
    means = np.bincount(space.mesh.regions, t) / np.bincount(space.mesh.regions)
    # A part at rest says nothing about the μ of a power law.
    stiffness = [
        law.mu(np.array([mean]))[0] * factor
        for material, mean in zip(materials, means, strict=True)
        if material.bounds.hold or mean > AT_REST * means.max()
        for law, factor in (material.extremes if isinstance(material, Varying) else [(material, 1)])
    ]
    contrast = max(stiffness) / min(stiffness) if stiffness and len(materials) > 1 else 1.0
    is_at_rest = _variation(space, u) <= space.rounding_level(u)
    return float(contrast), math.inf if is_at_rest else float(max(stiffness, default=math.inf))


def warnings(
    job: Job, rows: Sequence[Row], of_mesh: Sequence[str], end: str | None, gap: RelativeGap | None
) -> list[str]:
    """Return all warnings for the last of these rows. `end` says why the run ends there, if so."""
    found = [*of_mesh, *filter(None, [job.problem.equation.jump_of_exact])]
    if job.problem.bounds.m < 0:
        found.append("the flux falls for some gradients (m < 0), so u may not be the only solution")
    if end != "exact":
        found += _of_growth(job, rows)
    elif job.mesh.shape and job.experiment.outputs:
        found.append("the curves were not refined, so integrals are those of the mesh's polygon")
    return [*found, *_of_error(job, rows, end), *tolerance_warnings(job, rows[-1], end, gap)]


def _of_growth(job: Job, rows: Sequence[Row]) -> Iterator[str]:
    """Yield a warning if the estimate has grown under refinement."""
    ordered, last = sorted(rows, key=lambda row: row["discretization"]), rows[-1]
    first, highest = ordered[0], ordered[-1]["discretization"]
    grown_past = max(highest / 2, GROWTH * first["discretization"])
    if len(rows) < LEAST_LEVELS or last["discretization"] <= grown_past:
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
    """Yield a warning if the true error has stopped falling while the estimate falls."""
    last = rows[-1]
    earlier = [row for row in rows if row["discretization"] >= FALL * last["discretization"] > 0]
    if not (last["error"] and earlier) or end == "exact":
        return
    if "guaranteed" in last and last["error"] <= last["estimate"]:  # A bound may tighten at will.
        return
    first = earlier[-1]
    estimate, error = (first[name] / last[name] for name in ("discretization", "error"))
    if error**LAG_POWER < estimate and last["error"] > NEGLIGIBLE_ERROR * _size_of_exact(
        job.problem
    ):
        yield (
            f"the error has stopped following the estimate: since level {first['level']} the "
            f"discretization part fell {estimate:.2g} times, but the error went from "
            f"{first['error']:.3g} to {last['error']:.3g}. Is 'exact' the solution for these data?"
        )


def _size_of_exact(problem: Problem) -> float:
    """Return roughly ‖∇u*‖."""
    exact = problem.equation.exact
    assert exact
    gradient = np.array(exact.gradient(exact.generic_points()))
    return math.sqrt(squared(gradient) @ problem.mesh.sizes())
