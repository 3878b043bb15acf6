"""One combination of problem, iteration and estimator, ready to be solved."""

from collections.abc import Callable, Iterator

import numpy as np

from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.fem.estimate.equilibrated.order import flux_order
from ilgpipe.fem.space import FiniteElementSpace, make_space
from ilgpipe.mesh.triangulation import Triangulation
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.levels import Handover, Level, Step
from ilgpipe.method.loop import adapt
from ilgpipe.native.threads import Workers, one_blas_thread
from ilgpipe.problem.defaults import (
    advice,
    check_adaptivity,
    default_iteration,
)
from ilgpipe.problem.iteration_parameters import make_iteration
from ilgpipe.problem.problem import Problem
from ilgpipe.runs.request import Request

MeshLevel = Level[FiniteElementSpace]
MeshHandover = Handover[FiniteElementSpace]


class Job(Request):
    """A request together with its problem. A missing iteration or estimator gets its default."""

    def __init__(
        self,
        problem: Problem,
        iteration: str | None,
        estimator: str | None,
        engine: str = "auto",
        threads: int = 1,
    ) -> None:
        if threads < 1:
            raise InputError(f"threads: must be at least 1, not {threads}")
        self.problem = problem
        self.choice = ""
        """The reason for the iteration, if the user named none."""
        if iteration is None:
            iteration, self.choice = default_iteration(problem)
        if estimator is None:
            estimator = (
                "guaranteed" if problem.experiment.adaptivity.relative_tolerance else "linear"
            )
        super().__init__(problem.experiment, problem.mesh, iteration, estimator, engine)
        self.workers = Workers(threads)
        self.estimator = ESTIMATORS[self.estimator_name]()
        self.iteration = make_iteration(problem, self.iteration_name)
        check_adaptivity(problem)

    @property
    def is_mild(self) -> bool:
        return self.problem.bounds.mild

    @property
    def has_lowest_order_flux(self) -> bool:
        return flux_order(self.problem.equation, self.problem.degree) == 0

    @property
    def is_plain(self) -> bool:
        return self.problem.equation.is_plain

    def with_iteration(self, name: str, choice: str) -> "Job":
        """Return the same job with another iteration, and `choice` as the reason for that."""
        engine = "skfem" if self.engine == "skfem" else "auto"
        job = Job(self.problem, name, self.estimator_name, engine, self.workers.threads)
        job.choice = choice
        return job

    def space(self, mesh: Triangulation) -> FiniteElementSpace:
        """Return the space on the first mesh or on a refinement of it."""
        problem = self.problem
        with one_blas_thread():
            return make_space(problem.equation, mesh, problem.degree, self.engine, self.workers)

    def levels(
        self,
        after: MeshHandover | None = None,
        on_step: Callable[[Step], None] = lambda step: None,
        least_steps: int = 1,
    ) -> Iterator[MeshLevel]:
        """Yield the levels from the first mesh on, or those after a stored level."""
        start = after or self.space(self.problem.mesh)
        levels = adapt(start, self.iteration, self.estimator, self.adaptivity, on_step, least_steps)
        del after, start  # Otherwise its space would stay in memory.
        try:
            # The loop checks what it gets. The caller's own code keeps its warnings.
            advance = np.errstate(all="ignore")(lambda: next(levels, None))
            yield from iter(one_blas_thread()(advance), None)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{error}. {advice(self.problem, self.iteration_name)}"
            ) from None
