"""The default iteration for a problem, and advice for when an iteration fails."""

from ilgpipe.problem.conditioning import ill_conditioned
from ilgpipe.problem.laws import AnyMaterial
from ilgpipe.problem.problem import Problem

# A Kačanov step multiplies the error by up to |2tμ′/μ|. It is the default while that factor is at
# most the first of these for a falling μ, or the second for any other.
SLOWEST_KACANOV, SLOWEST_RISING_KACANOV = 0.85, 0.7


def check_adaptivity(problem: Problem) -> None:
    """Refuse `constants: theorem` for a law to which the theorem does not apply."""
    if problem.experiment.adaptivity.constants == "theorem" and not problem.bounds.hold:
        raise problem.experiment.origin("adaptivity.constants").error(
            f"the theorem's factors need 0 < m ≤ M < ∞, but m = {problem.bounds.m:.6g} "
            f"and M = {problem.bounds.M:.6g}; use 'unit'"
        )


def safe_iteration(problem: Problem) -> str:
    """Return the most robust iteration. It is Newton's, unless its matrix can be indefinite."""
    return "newton" if problem.bounds.m >= 0 else "damped_kacanov"


def default_iteration(problem: Problem) -> tuple[str, str]:
    """Return the name of the default iteration, and the reason for it."""
    if all(map(_suits_kacanov, problem.materials)):
        return "kacanov", "it suits this μ"
    return safe_iteration(problem), "Kačanov's may be slow or fail for this μ"


def _suits_kacanov(material: AnyMaterial) -> bool:
    least, most = material.elasticities
    bounds = material.bounds
    if bounds.decreasing:
        # Without convexity nothing is quick, and its steps at least lower the energy.
        return (least >= -SLOWEST_KACANOV or bounds.m < 0) and not material.is_singular
    return bounds.mild and max(-least, most) <= SLOWEST_RISING_KACANOV


def advice(problem: Problem, failed: str) -> str:
    """Return what to try after this iteration has failed."""
    each = [material.bounds for material in problem.materials]
    contrast = max(b.m for b in each) / min(b.M for b in each)
    if cause := ill_conditioned(problem.equation, contrast, problem.bounds.M):
        return f"The likely cause: {cause}"
    safe = safe_iteration(problem)
    other = safe if failed != safe else "damped_kacanov" if safe == "newton" else "newton"
    if not problem.equation.diffusion.is_coercive:
        return f"The flux is bounded or falls, so there may be no solution; else try '{other}'"
    if failed == safe:
        return f"Try the iteration '{other}'"
    return f"The iteration '{safe}' is safe for this μ (--iteration {safe})"
