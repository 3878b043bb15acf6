import math

import numpy as np
import pytest
from scipy.integrate import quad

import ilgpipe
from ilgpipe.method.space import Regularization

pytestmark = pytest.mark.quick

T = np.append(0, np.logspace(-60, 3, 300))


@pytest.mark.parametrize(
    ("mu", "stable"),
    [
        ("(1 - exp(-1000*sqrt(t)))/sqrt(t)", lambda t: -np.expm1(-1000 * t**0.5) / t**0.5),
        ("log(1 + t)/t", lambda t: np.log1p(t) / t),
        ("(sqrt(0.01 + t) - 0.1)/t", lambda t: 1 / (np.sqrt(0.01 + t) + 0.1)),
        ("tanh(sqrt(t))/sqrt(t)", lambda t: np.tanh(t**0.5) / t**0.5),
        ("exp(t)/(1 + exp(t))", lambda t: 1 / (1 + np.exp(-t))),
    ],
)
def test_a_law_is_evaluated_where_its_formula_cancels_or_overflows(mu, stable):
    material, t = ilgpipe.Material(mu), np.maximum(T, 1e-100)
    np.testing.assert_allclose(material.mu(T), stable(t), rtol=1e-9)
    slope = (stable(1.0001 * t) - stable(0.9999 * t)) / 0.0002
    assert (np.abs(T * material.dmu(T) - slope) < 1e-6 * stable(t)).all()


@pytest.mark.parametrize("p", [1.2, 1.5, 3, 10])
def test_the_potential_of_a_power_law_at_any_size(p):
    t = np.logspace(-50, 55, 106)
    potential = ilgpipe.Material(f"t^({p}/2 - 1)").potential(t)
    np.testing.assert_allclose(potential, t ** (p / 2) / p, rtol=1e-11)


@pytest.mark.parametrize(
    "mu", ["0", "t - 1e-9", "max(t - 1, 0)", "1/t", "sqrt(-t)", lambda t: t - 1]
)
def test_what_is_no_law_near_zero_is_refused(mu):
    with pytest.raises(ilgpipe.InputError, match=r"mu: μ must be positive and finite.* at t = 0"):
        ilgpipe.Material(mu)


@pytest.mark.parametrize("n", [6, 13, 40])
def test_m_does_not_depend_on_how_a_law_is_written(n):
    one, other = (ilgpipe.Material(mu) for mu in (f"1 + t^{n}/(1 + t^{n})", f"2 - 1/(1 + t^{n})"))
    # The slope is 1 + z + 2nz(1 − z) for z = tⁿ/(1 + tⁿ).
    expected = pytest.approx((1, 1 + (2 * n + 1) ** 2 / (8 * n), 1))
    for material in (one, other):
        assert (material.bounds.m, material.bounds.M, material.convexity) == expected


def test_a_narrow_dip_or_a_jump_does_not_hide_between_the_samples():
    dip = ilgpipe.Material("1 - 1e-4*exp(-1e12*(t - 0.3)^2)")
    assert dip.bounds.m == pytest.approx(1 - 0.6 * 100 * math.sqrt(2 / math.e), rel=1e-3)
    assert math.inf == ilgpipe.Material("piecewise(t < 1, 1, 1.01)").bounds.M
    assert ilgpipe.Material("piecewise(0.3 < t < 0.300001, 0.5, 1)").convexity == 0


def test_the_conjugate_when_mu_at_rest_is_tiny():
    sizes = np.logspace(-3, 3, 7)
    conjugate = ilgpipe.Material("1e-40 + t").conjugate(sizes**2)
    np.testing.assert_allclose(conjugate, 0.75 * sizes ** (4 / 3), rtol=1e-9)


@pytest.mark.parametrize("mu", ["t^4", "1 + 0.3/sqrt(t)", "piecewise(t < 1, 1, 2)"])
def test_a_relaxed_law_has_its_own_potential_and_slope(mu):
    law = ilgpipe.Material(mu).relaxed(Regularization(0.05, 0.0))
    kinks = [law.floor, 1, 1.05**2]
    for t in (0.01, 0.9, 1.04, 3.0):
        at = np.array([t])
        inside = [kink for kink in kinks if kink < t] or None
        integral = quad(lambda s: law.mu(np.array([s]))[0], 0, t, points=inside)[0]
        assert law.potential(at) == pytest.approx(integral / 2, rel=1e-8)
        difference = (law.mu(at + 1e-6) - law.mu(at - 1e-6)) / 2e-6
        assert law.dmu(at) == pytest.approx(difference, rel=1e-6, abs=1e-9)
