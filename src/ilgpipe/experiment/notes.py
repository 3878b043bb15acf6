"""What a user should hear about how the problem was understood, before it is solved."""

from collections.abc import Iterable, Iterator, Mapping

from ilgpipe.arrays import Array, distinct
from ilgpipe.experiment.problem import Problem
from ilgpipe.materials.formula import REACH
from ilgpipe.materials.material import Material

MOST_NAMES = 12


def notes(problem: Problem) -> Iterator[str]:
    if swept := problem.experiment.sweep:
        yield (
            f"this takes the file's own {', '.join(swept)}; the workflow runs the sweep, "
            "and --set KEY=VALUE one of its points"
        )
    yield from problem.mesh.names.notes
    if defaults := list(_defaults(problem)):
        yield f"no data were given for {'; nor for '.join(defaults)}"
    yield from dict.fromkeys(filter(None, map(_continuation, problem.materials)))


def _defaults(problem: Problem) -> Iterator[str]:
    experiment, mesh = problem.experiment, problem.mesh
    if names := _left_out(mesh.names.boundaries, experiment.boundary, mesh.boundary_parts):
        yield f"the boundary {names}, so u = {'exact' if problem.exact else 0} there"
    if names := _left_out(mesh.names.regions, experiment.regions, mesh.regions):
        yield f"the region {names}, so the top-level mu and source hold there"


def _left_out(known: Mapping[str, frozenset[int]], given: Iterable[str], parts: Array) -> str:
    """Each part that no given name covers, once, by its most telling name."""
    covered = frozenset().union(*(known[name] for name in given))
    rest, names = set(distinct(parts).tolist()) - covered, []
    for name in sorted(known, key=lambda n: (n.lstrip("-").isdecimal(), len(known[n]))):
        if known[name] & rest:
            names.append(f"'{name}' (in part)" if known[name] & covered else f"'{name}'")
            rest -= known[name]
    if len(names) > MOST_NAMES:
        names[MOST_NAMES:] = [f"{len(names) - MOST_NAMES} more"]
    if rest and known:
        return f"{', '.join(names)} and the part without a name" if names else "without a name"
    return ", ".join(names)


def _continuation(material: Material) -> str | None:
    if not (start := material.law.start):
        return None
    how = (
        f"as t^{start.exponent:.3g}, within 1e-{REACH} and 1e{REACH}"
        if start.exponent
        else f"to its limit {material.at_rest:.6g}"
    )
    return (
        f"{material.origin.key} has no positive finite value at t = 0. Under t = {start.t:.0e} it "
        f"is continued {how}. Steps regularize it further, by less than the discretization error"
    )
