"""A μ(x, t) that is no product has its potential from quadrature, at any size of the gradient."""

import numpy as np
import pytest
from scipy.special import erf

import ilgpipe
from ilgpipe.method.duality import POTENTIAL_ROUNDING

from helpers import job_for

pytestmark = pytest.mark.quick

# Each μ with its ∫₀ᵗ μ. The second and the last have the same value at t = 0 as at t = ∞.
LAWS = {
    "1 + (1 + y)*exp(-t)": lambda t, y: t - (1 + y) * np.expm1(-t),
    "2 + y*(exp(-t) - exp(-2*t))": lambda t, y: 2 * t + y * np.expm1(-t) ** 2 / 2,
    "1 + exp(-t/10^(6*y - 3))": lambda t, y: (
        t - 1e3 ** (2 * y - 1) * np.expm1(-t / 1e3 ** (2 * y - 1))
    ),
    "9 + exp(-(t - 4*y)^2)": lambda t, y: 9 * t + np.pi**0.5 / 2 * (erf(t - 4 * y) + erf(4 * y)),
}


@pytest.mark.parametrize("mu", LAWS)
def test_the_potential_and_its_conjugate_match_their_closed_forms(mu):
    (material,) = job_for(ilgpipe.Experiment(domain="square", mu=mu, source=1)).problem.materials
    rng = np.random.default_rng(0)
    at, t = rng.random((2, 2000)), 10.0 ** rng.uniform(-3, 16, 2000)
    law, potential = material.placed(at), LAWS[mu](t, at[1]) / 2
    # The bump is narrower than an octave of |∇u|, which the docs give as a limit.
    tolerance = 1e-11 if "^2" in mu else POTENTIAL_ROUNDING
    np.testing.assert_allclose(law.potential(t), potential, rtol=tolerance)
    mu_t = law.mu(t)
    np.testing.assert_allclose(law.conjugate(mu_t**2 * t), mu_t * t - potential, rtol=tolerance)


@pytest.mark.parametrize("slope", [3, 1e3, 1e5])
def test_the_enclosure_holds_the_energy_of_a_steep_linear_solution(slope):
    sides = {"right": {"dirichlet": slope}, "top": {"neumann": 0}, "bottom": {"neumann": 0}}
    keys = {"mu": "1 + (1 + y)*exp(-t)", "source": 0, "boundary": sides}
    last = ilgpipe.solve(
        ilgpipe.Experiment(domain="square", **keys), None, "guaranteed", max_elements=1
    )
    exact = (slope**2 - 1.5 * np.expm1(-(slope**2))) / 2
    assert last.guaranteed
    assert last.energy_lower <= exact <= last.energy < exact * (1 + 1e-10)
