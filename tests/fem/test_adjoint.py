"""What an adjoint problem needs: a second right-hand side, and other data on the same mesh."""

import numpy as np
import pytest

import ilgpipe
from ilgpipe.method.space import flux

from helpers import job_for

pytestmark = pytest.mark.quick

KINDS = pytest.mark.parametrize(("engine", "degree"), [("auto", 1), ("auto", 3), ("skfem", 2)])


def refined_space(engine, degree, **keys):
    job = job_for(ilgpipe.Experiment(domain="l_shape", degree=degree, **keys), engine=engine)
    space = job.space(job.mesh)
    return job, space.refine(np.arange(space.elements) % 3 == 0)[0]


@KINDS
@pytest.mark.parametrize("lowest", [1.0, -0.7], ids=["definite", "indefinite"])
def test_a_linearization_is_assembled_once_for_two_loads(engine, degree, lowest):
    _, space = refined_space(engine, degree, mu=1, source=1)
    at, first, second = np.random.default_rng(0).normal(size=(3, len(space.load)))
    calls = []

    def coefficient(law, gradient):
        calls.append(1)
        return np.where(gradient[0] > 0, 2.0, lowest)

    system = space.linearized(coefficient, at)
    count = len(calls)
    primal, adjoint, again = (system.solve(load, 0.0) for load in (first, second, first))
    assert len(calls) == count > 0
    assert second @ primal == pytest.approx(first @ adjoint, rel=1e-9)
    np.testing.assert_array_equal(again, primal)
    np.testing.assert_array_equal(adjoint, space.solve(coefficient, at, second, 0.0))


@KINDS
def test_a_space_with_other_data_is_the_space_of_that_problem(engine, degree):
    other = {"mu": "1 + x^2", "source": "y", "reaction": 2, "boundary": {"top": {"robin": 3}}}
    _, space = refined_space(engine, degree, mu="1 + exp(-t)", source=1)
    job, expected = refined_space(engine, degree, **other)
    u = np.random.default_rng(0).normal(size=len(space.load))
    before, swapped = space.residual(u), space.with_data(job.problem.equation)
    assert swapped.discrete.dofs is space.discrete.dofs
    np.testing.assert_array_equal(swapped.residual(u), expected.residual(u))
    np.testing.assert_array_equal(swapped.indicators(flux, u), expected.indicators(flux, u))
    np.testing.assert_array_equal(space.residual(u), before)
