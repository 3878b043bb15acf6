"""An experiment's first mesh, with the names that `where` adds and the shape that `curve` gives."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.fields import Field
from ilgpipe.expressions.parsing import SPACE_VARIABLES, parse_condition
from ilgpipe.mesh.building import with_group
from ilgpipe.mesh.curving import interfaces, with_shape
from ilgpipe.mesh.domains import DOMAINS, built_in_domain
from ilgpipe.mesh.shape import Curve
from ilgpipe.mesh.triangulation import Triangulation, with_notes
from ilgpipe.method.registry import plain_name
from ilgpipe.simplices.geometry import place

# To see whether `where` changes inside an element or a facet, it is tested at this share of the
# way from the centre to each corner. The corners themselves would give false alarms, since a
# condition that follows the mesh lines changes exactly there.
TOWARDS_CORNER = 0.9


def first_mesh(experiment: Experiment) -> Triangulation:
    """Return the mesh of level 0, with the experiment's own names and curves."""
    return prepared(given_mesh(experiment), experiment)


def mesh_key(experiment: Experiment) -> tuple[object, ...]:
    """Return all that `given_mesh` depends on, as a key for a cache."""
    return experiment.folder, experiment.domain, *_names_in_use(experiment)


def given_mesh(experiment: Experiment) -> Triangulation:
    """Return the built-in mesh, or read the mesh file, that the key `domain` names."""
    domain, origin = experiment.domain.strip(), experiment.origin("domain")
    if (name := plain_name(domain).replace("-", "_")) in DOMAINS:
        return built_in_domain(name)
    path = experiment.folder / domain
    if not path.is_file():
        raise origin.error(
            f"'{domain}' is no built-in domain, and there is no file {path}; "
            + suggestion(domain, DOMAINS)
        )
    from ilgpipe.mesh.formats.reading import read_mesh

    try:
        return read_mesh(path, *_names_in_use(experiment))
    except InputError as error:
        raise origin.error(str(error)) from None


def _names_in_use(experiment: Experiment) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the boundary names that the mesh must supply, and those with Dirichlet data."""
    own = {name: entry for name, entry in experiment.boundary.items() if entry.where is None}
    return tuple(own), tuple(name for name, entry in own.items() if entry.dirichlet is not None)


def prepared(mesh: Triangulation, experiment: Experiment) -> Triangulation:
    """Return the mesh with the names that `where` defines and the shape that `curve` gives."""
    for section in ("regions", "boundary"):
        for name, entry in getattr(experiment, section).items():
            if entry.where is not None:
                mesh = _with_name(mesh, experiment, section, name)
    return with_shape(mesh, list(_curves(mesh, experiment)))


def members(
    mesh: Triangulation, experiment: Experiment, section: str, name: str, key: str
) -> Array:
    """Return a mask of the elements of a region, or of the boundary facets of a boundary part.

    `section` is "regions" or "boundary". If the mesh lacks the name, the error message names `key`,
    the key of the experiment that uses it.
    """
    is_region, names = section == "regions", mesh.names
    known: Mapping[str, frozenset[int]] = names.regions if is_region else names.boundaries
    if name in known:
        return np.isin(mesh.regions if is_region else mesh.boundary_parts, list(known[name]))
    if not is_region and name in names.not_boundaries:
        raise experiment.origin(key).error(
            f"{names.not_boundaries[name]}. Boundary names: {', '.join(known) or 'none'}"
        )
    kind = "region" if is_region else "boundary"
    cause = f"the mesh has no {kind} of this name; {suggestion(name, known)}"
    hint = ("'where' can give a new name.",) * (not known)
    raise experiment.origin(key).error(with_notes(cause, (*names.notes, *hint)))


def _with_name(
    mesh: Triangulation, experiment: Experiment, section: str, name: str
) -> Triangulation:
    """Return the mesh with a new name for the elements or boundary facets that `where` selects.

    The condition is tested at each centre. If it changes inside an element or a facet, the mesh
    gets a note that says so.
    """
    is_region, names, words = section == "regions", mesh.names, mesh.words
    where = getattr(experiment, section)[name].where
    origin = experiment.origin(f"{section}.{name}.where")
    if name in (names.regions if is_region else (*names.boundaries, *names.not_boundaries)):
        raise origin.error("gives a new name, but the mesh has this one already; choose another")
    tree = None if callable(where) else ("where", parse_condition(where, SPACE_VARIABLES), 1, 0)
    holds = Field(where, origin, mesh.dimension, tree)
    corners = mesh.corners(None if is_region else mesh.boundary)
    centres, what = corners.mean(axis=1), words.cell if is_region else f"boundary {words.facet}"
    if not (chosen := holds(*centres) != 0).any():
        low, high = (place(end(mesh.points, axis=0)) for end in (np.min, np.max))
        raise origin.error(f"holds at the centre of no {what}; the mesh spans {low} to {high}")
    near_corners = centres[:, None] + TOWARDS_CORNER * (corners - centres[:, None])
    crossed = ((holds(*np.ascontiguousarray(near_corners)) != 0) != chosen).any(axis=0)
    if crossed.any():
        note = (
            f"'{name}' takes each {what} whole, and its condition changes inside {crossed.sum()} "
            f"of them, as near {place(centres[:, crossed][:, 0])}. "
            "Refinement will not mend that: put mesh lines there."
        )
        names = replace(names, notes=(*names.notes, note))
    if is_region:
        parts, known, own = with_group(mesh.regions, names.regions, chosen)
        return replace(mesh, regions=parts, names=replace(names, regions=known | {name: own}))
    parts, known, own = with_group(mesh.boundary_parts, names.boundaries, chosen)
    cracks = frozenset(parts[np.isin(mesh.boundary_parts, list(names.cracks))].tolist())
    names = replace(names, boundaries=known | {name: own}, cracks=cracks)
    return replace(mesh, boundary_parts=parts, names=names)


def _curves(mesh: Triangulation, experiment: Experiment) -> Iterator[tuple[Curve, Array]]:
    """Yield the function of each `curve`, with the facets that are to follow it."""
    for section in ("boundary", "regions"):
        for name, entry in getattr(experiment, section).items():
            if entry.curve is None:
                continue
            key = f"{section}.{name}"
            curve = Field(entry.curve, experiment.origin(f"{key}.curve"), mesh.dimension)
            if section == "boundary" and name in mesh.names.inner:
                yield curve, mesh.names.inner[name]
            elif section == "boundary":
                yield curve, mesh.boundary[members(mesh, experiment, section, name, key)]
            elif len(facets := interfaces(mesh, members(mesh, experiment, section, name, key))):
                yield curve, facets
            else:
                raise curve.origin.error("is for the region's interfaces, but it touches no other")
