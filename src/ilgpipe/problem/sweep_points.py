"""The experiments and first meshes of a sweep's points."""

from collections.abc import Iterator

from ilgpipe.errors import InputError
from ilgpipe.experiment import sweep
from ilgpipe.experiment.schema import Experiment
from ilgpipe.expressions.definitions import names_in
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.problem.domain import given_mesh, mesh_key, prepared
from ilgpipe.problem.problem import Problem

# `first_valid_problem` tries at most this many points, so that checking a large sweep stays quick.
POINTS_TO_TRY = 5


class FirstMeshes:
    """A cache of first meshes, so that experiments with the same mesh read its file once."""

    def __init__(self) -> None:
        self._read: dict[object, Triangulation] = {}

    def of(self, experiment: Experiment) -> Triangulation:
        """Return the experiment's first mesh, as `first_mesh` would."""
        if (key := mesh_key(experiment)) not in self._read:
            self._read[key] = given_mesh(experiment)
        whole = key, *((name, entry.where, entry.curve) for name, entry in experiment.parts)
        if whole not in self._read:
            self._read[whole] = prepared(self._read[key], experiment)
        return self._read[whole]


class Points:
    """The points of a sweep. Indexing by a point's name gives its experiment and first mesh.

    A point is built when it is first needed, since a cluster job needs only its own.
    """

    def __init__(self, base: Experiment) -> None:
        self.base = base
        self.values = {sweep.point_name(point): point for point in sweep.points(base.sweep)}
        self._made: dict[str, tuple[Experiment, Triangulation]] = {}
        self._meshes = FirstMeshes()

    def __getitem__(self, name: str) -> tuple[Experiment, Triangulation]:
        if name not in self._made:
            try:
                experiment = self.base.with_values(self.values[name])
                experiment.resolved()  # reads its tables
                self._made[name] = experiment, self._meshes.of(experiment)
            except InputError as error:
                cause = str(error).removeprefix(f"{self.base.file}: ")
                where = self.base.origin(f"sweep at {sweep.described(self.values[name])}")
                raise where.error(cause) from None
        return self._made[name]

    def check(self) -> None:
        """Raise an InputError if any point has an invalid value, or an unreadable mesh or table."""
        for name in self.values:
            self[name]

    def first_valid_problem(self) -> Problem:
        """Try a few evenly spaced points, and return the first problem that can be posed.

        One point that cannot be posed fails only its own run. If none of those tried can be posed,
        the file is taken to have a mistake, and the first error is raised.
        """
        names, errors = list(self.values), []
        for index in sorted(
            {k * (len(names) - 1) // (POINTS_TO_TRY - 1) for k in range(POINTS_TO_TRY)}
        ):
            try:
                return Problem(self[names[index]][0])
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def notes(self) -> Iterator[str]:
        """Yield a warning for each swept name from `define` that no expression uses."""
        base = self.base
        used = names_in(f"{base.expressions()} {list(base.sweep.values())}")
        for key in base.sweep:
            if (path := base.path_of(key))[0] == "define" and names_in(path[1]).isdisjoint(used):
                yield f"{base.file}: sweep.{key}: no expression uses this name, so it has no effect"
