"""Notes that tell the user how the problem was understood, before it is solved."""

from collections.abc import Iterable, Iterator, Mapping

from ilgpipe.arrays import Array, distinct
from ilgpipe.materials.formula import REACH
from ilgpipe.materials.material import Material
from ilgpipe.materials.varying import Product
from ilgpipe.mesh.curving import find_polygonal_curve
from ilgpipe.problem.laws import AnyMaterial
from ilgpipe.problem.problem import Problem
from ilgpipe.simplices.geometry import place

# A note lists at most this many names, so that it stays readable.
MOST_NAMES = 12


def notes(problem: Problem) -> Iterator[str]:
    """Yield all notes for a single solve of the problem."""
    if swept := problem.experiment.sweep:
        yield (
            f"this takes the file's own {', '.join(swept)}; the workflow runs the sweep, "
            "and --set KEY=VALUE one of its points"
        )
    yield from on_the_model(problem)


def on_the_model(problem: Problem) -> Iterator[str]:
    """Yield the notes on how the mesh, the data and the laws were understood."""
    yield from problem.mesh.names.notes
    if defaults := list(_defaults(problem)):
        yield f"no data were given for {'; nor for '.join(defaults)}"
    bases = [each.base if isinstance(each, Product) else each for each in problem.materials]
    yield from dict.fromkeys(filter(None, map(_continuation, bases)))
    yield from dict.fromkeys(filter(None, map(_units, problem.materials)))
    if (point := find_polygonal_curve(problem.mesh)) is not None:
        yield (
            f"the boundary or an interface looks curved near {place(point)}, but has no 'curve'. "
            "All results and bounds are for the mesh's own straight sides, "
            "and no estimate shows the difference"
        )


def _units(material: AnyMaterial) -> str | None:
    table = material.law.table if isinstance(material, Material) else None
    if not table or table.is_scaled or not table.scaled_units:
        return None
    return (
        f"the numbers under '{table.scaled_units[0]}' in {table.name} are taken as they stand; "
        "'gradient_scale' and 'flux_scale' convert units"
    )


def _defaults(problem: Problem) -> Iterator[str]:
    experiment, mesh = problem.experiment, problem.mesh
    given = [name for name, entry in experiment.boundary.items() if entry.kinds]
    if names := _left_out(mesh.names.boundaries, given, mesh.boundary_parts):
        yield f"the boundary {names}, so u = {'exact' if problem.equation.exact else 0} there"
    if names := _left_out(mesh.names.regions, experiment.regions, mesh.regions):
        yield f"the region {names}, so the top-level mu and source hold there"


def _left_out(known: Mapping[str, frozenset[int]], given: Iterable[str], parts: Array) -> str:
    """Return a list of the parts that no given name covers, each by its most telling name."""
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


def _continuation(material: AnyMaterial) -> str | None:
    if not isinstance(material, Material) or not (start := material.law.start):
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
