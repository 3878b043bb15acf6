"""The Python interface. docs/python.md has examples."""

import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import skfem
from numpy.typing import ArrayLike

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.experiment.schema import Experiment, load_experiment
from ilgpipe.fem.element.nodes import nodes_of
from ilgpipe.fem.element.numbering import Numbering
from ilgpipe.fem.engines.skfem.dofs import ELEMENTS, SkfemDofs
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.certificate import relative_gap
from ilgpipe.problem.notes import on_the_model
from ilgpipe.problem.problem import Problem
from ilgpipe.runs import diagnostics
from ilgpipe.runs.cost import check_size
from ilgpipe.runs.driver import Driver, Observer
from ilgpipe.runs.files import stored, tables
from ilgpipe.runs.files.mesh_function import MeshFunction
from ilgpipe.runs.files.output_table import evaluate
from ilgpipe.runs.job import Job
from ilgpipe.runs.store.continuing import with_stored_iteration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ExperimentLike = Experiment | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution on one level. The first attributes are its row of levels.csv."""

    level: int
    elements: int
    dofs: int
    error: float | None
    discretization: float
    linearization: float
    estimate: float
    effectivity: float | None
    energy: float
    u: Array = field(repr=False)
    """The coefficients in `basis`. The first are the values at the vertices of `mesh`."""
    indicator: Array = field(repr=False)
    """The indicator η_K for each element of `mesh`."""
    levels: pd.DataFrame = field(repr=False)
    """The table levels.csv up to this level."""
    steps: pd.DataFrame = field(repr=False)
    """The table steps.csv up to this level."""
    _triangulation: Triangulation = field(repr=False)
    _degree: int = field(repr=False)
    energy_lower: float | None = None
    guaranteed: bool = False
    doubts: tuple[str, ...] = ()
    """The reasons why the guaranteed estimator gives no guarantee here."""
    iteration: str = ""
    """The name of the iteration, which tells what was chosen if none was given."""
    warnings: tuple[str, ...] = ()
    """Reasons not to trust this level, with any estimator."""
    notes: tuple[str, ...] = ()
    """Notes on how the problem was understood, and remarks that are too slight for a warning."""
    outputs: dict[str, float] = field(default_factory=dict)
    """The value of each of the experiment's outputs."""

    @property
    def dimension(self) -> int:
        """The dimension of the domain, 2 or 3."""
        return self._triangulation.dimension

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """Return u at points, in the shape of their coordinates. It is NaN outside the domain."""
        return self._function(x, y, z)

    def plot(
        self, what: str = "solution", *, mesh: bool = False, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw the `solution`, the `indicator` or the `mesh`. `mesh=True` adds the edges.

        `style` takes `window=(left, right, bottom, top)`, `colorbar=False`, and imshow's options.
        A body in three dimensions is drawn in a plane, which `cut="z = 0.5"` chooses.
        `lines="contours"` or `lines="gradient"` adds field lines.
        """
        from ilgpipe.report.figures.interactive import plot_level

        remark = " (with a warning)" * bool(self.warnings)
        return plot_level(self._function, self.level, remark, what, mesh, ax, **style)

    def plot_convergence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error and the estimator's parts against the elements, up to this level."""
        from ilgpipe.report.figures.interactive import plot_convergence

        notice = "with a warning" * bool(self.warnings)
        return plot_convergence(self.levels, Fraction(self._degree, self.dimension), notice, ax)

    @cached_property
    def mesh(self) -> skfem.Mesh:
        """The scikit-fem mesh, with named boundaries and subdomains."""
        return SkfemDofs(self._triangulation, 1).named_mesh()

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis that `u` belongs to."""
        if self._degree > len(elements := ELEMENTS[self.dimension]):
            raise InputError(
                f"basis: scikit-fem has no tetrahedra past degree {len(elements)}; "
                "call the solution for its values at points"
            )
        return skfem.Basis(self.mesh, elements[self._degree - 1]())

    @cached_property
    def _function(self) -> MeshFunction:
        mesh, nodes = self._triangulation, nodes_of(self.dimension, self._degree)
        corners = cells = mesh.cells
        if self._degree > 1:
            numbering = Numbering(mesh.cells, mesh.vertices, nodes)
            corners, cells = numbering.cells, numbering.dofs
        return MeshFunction(mesh.points, corners, cells, nodes.basis, self.u, self.indicator)


class Run(stored.Run):
    """A run that has ended. `info` is its run.json, and `run(x, y)` is u at points."""

    def plot(
        self,
        what: str = "solution",
        *,
        level: int | None = None,
        mesh: bool = False,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Draw a level as `Solution.plot` does, by default the last."""
        from ilgpipe.report.figures.interactive import plot_level
        from ilgpipe.report.one_run import as_case

        number, remark = self.level_number(level), as_case(self).remark
        return plot_level(self.function(number), number, remark, what, mesh, ax, **style)

    def plot_convergence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error and the estimator's parts against the elements."""
        from ilgpipe.report.figures.convergence import outcome
        from ilgpipe.report.figures.interactive import plot_convergence

        return plot_convergence(self.levels, self.optimal_rate, outcome(self), ax)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Load the tables of a finished or failed run, with every float as it was computed."""
    run = stored.load_run(path)
    return Run(**{each.name: getattr(run, each.name) for each in fields(run)})


def solve_levels(
    experiment: ExperimentLike,
    iteration: str | None = None,
    estimator: str | None = None,
    *,
    max_elements: float | None = None,
    degree: int | None = None,
    engine: str = "auto",
    threads: int = 1,
) -> Iterator[Solution]:
    """Yield the solution on each level, as soon as it is known."""
    job = Job(_problem(experiment, max_elements, degree), iteration, estimator, engine, threads)
    check_size(job)
    return _solutions(job)


def solve(
    experiment: ExperimentLike,
    iteration: str | None = None,
    estimator: str | None = None,
    *,
    max_elements: float | None = None,
    degree: int | None = None,
    engine: str = "auto",
    threads: int = 1,
) -> Solution:
    """Solve an experiment, and return the solution on the last level."""
    solutions = solve_levels(
        experiment, iteration, estimator,
        max_elements=max_elements, degree=degree, engine=engine, threads=threads,
    )  # fmt: skip
    last = deque(solutions, maxlen=1)[0]
    _warn(last.warnings)
    return last


def solve_into(
    out: str | os.PathLike[str],
    experiment: ExperimentLike,
    iteration: str | None = None,
    estimator: str | None = None,
    *,
    max_elements: float | None = None,
    degree: int | None = None,
    engine: str = "auto",
    threads: int = 1,
    meshes: str = "all",
) -> Run:
    """Write or continue the run folder `out`, as `ilgpipe solve` does, and load it."""
    job = Job(_problem(experiment, max_elements, degree), iteration, estimator, engine, threads)
    Driver(with_stored_iteration(job, Path(out)), Path(out), meshes, Observer()).run()
    run = load_run(out)
    _warn(run.info["warnings"])
    return run


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)


def _problem(experiment: ExperimentLike, max_elements: float | None, degree: int | None) -> Problem:
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(experiment)
    return Problem(experiment.with_options(max_elements=max_elements, degree=degree))


def _solutions(job: Job) -> Iterator[Solution]:
    levels: list[tables.Row] = []
    steps: list[tables.Row] = []
    notes = tuple(on_the_model(job.problem))
    for level in job.levels():
        levels.append(tables.level_row(level))
        steps += tables.step_rows(level)
        gap, found = relative_gap(level.certificate), diagnostics.of_level(level)
        yield Solution(
            **{name: value for name, value in levels[-1].items() if name != "steps"},
            u=level.u.copy(),
            indicator=np.sqrt(level.indicators),
            levels=pd.DataFrame(levels).astype(
                {name: tables.TYPES.get(name, float) for name in levels[0]}
            ),
            steps=pd.DataFrame(steps),
            _triangulation=level.space.mesh,
            _degree=level.space.degree,
            doubts=level.doubts,
            iteration=job.iteration_name,
            warnings=tuple(diagnostics.warnings(job, levels, found.warnings, level.end, gap)),
            notes=(*notes, *found.notes),
            outputs=evaluate(job, level, list(job.experiment.outputs)),
        )
