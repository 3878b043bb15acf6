"""The built-in space meets the protocols that docs/python.md gives to plugins."""

import numpy as np
import pytest

import ilgpipe
from ilgpipe.method.duality import DualSpace, lowest_order_gap
from ilgpipe.method.space import flux

from helpers import job_for, variant

pytestmark = pytest.mark.quick


class Wrapper:
    """A plugin's space that only passes on the documented methods of a built-in one."""

    NAMES = (
        *("elements", "dofs", "degree", "bounds", "spatial_dimension", "initial_guess", "residual"),
        *("solve", "norm", "energy", "energy_drop", "indicators", "error", "refinable", "relaxed"),
        *("element_sizes", "element_law", "integrals", "element_means", "weighted_indicators"),
        *("emphasis", "has_lower_order", "lower_order", "weight_of", "holding", "duality_gap"),
    )

    def __init__(self, space):
        self.space = space
        for name in self.NAMES:
            setattr(self, name, getattr(space, name))

    def refine(self, marked):
        fine, prolong = self.space.refine(marked)
        return Wrapper(fine), prolong


@pytest.mark.parametrize(
    ("mu", "iteration", "estimator"),
    [
        ("2 + 1/(1 + t)", ilgpipe.Zarantonello(0.4), ilgpipe.Nonlinear()),
        ("2 + 1/(1 + t)", ilgpipe.Kacanov(), ilgpipe.Guaranteed()),
        ("t^0.5", ilgpipe.Newton(), ilgpipe.Linear()),
    ],
)
def test_a_wrapped_space_gives_the_levels_of_the_space_itself(mu, iteration, estimator):
    job = job_for(variant("unit_source", mu=mu, reaction=3, boundary={"top": {"robin": 2}}))
    space, adaptivity = job.space(job.mesh), ilgpipe.Adaptivity(max_elements=600)
    own, wrapped = (
        [
            (level.elements, len(level.steps), level.estimate, level.energy)
            for level in ilgpipe.adapt(start, iteration, estimator, adaptivity)
        ]
        for start in (space, Wrapper(space))
    )
    np.testing.assert_allclose(wrapped, own, rtol=1e-9)


def test_the_space_of_degree_1_is_a_dual_space():
    *_, level = job_for(variant("z_mixed"), "newton", max_elements=500).levels()
    space, u = level.space, level.u
    theirs, ours = lowest_order_gap(space, flux, (u,), u), space.duality_gap(flux, (u,), None, u)
    assert isinstance(space, DualSpace)
    assert (theirs.energy, theirs.excess, theirs.doubts) == (ours.energy, ours.excess, ours.doubts)


def test_indicators_leave_the_terms_out_unless_the_space_holds_a_function():
    jobs = (job_for(variant("unit_source", reaction=c), degree=2) for c in (30, 0))
    reacting, plain = (job.space(job.mesh) for job in jobs)
    u = plain.initial_guess(np.random.default_rng(0).normal(size=len(plain.load)))
    np.testing.assert_array_equal(reacting.indicators(flux, u), plain.indicators(flux, u))
    assert (reacting.holding(u).indicators(flux, u) != plain.indicators(flux, u)).all()
