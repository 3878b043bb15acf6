import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import ilgpipe
from ilgpipe.errors import Origin
from ilgpipe.expressions.fields import ExactSolution, Field
from ilgpipe.expressions.parsing import SPACE_VARIABLES, parse
from ilgpipe.mesh.points import Points
from ilgpipe.problem.problem import Problem

pytestmark = pytest.mark.quick

X, Y = np.array([0.3]), np.array([-0.4])


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "x^2 + y**2": 0.25,
        "-x^2": -0.09,
        "2^3^2": 512,
        "1/2": 0.5,
        "1e-3": 0.001,
        "ln(e^2) + log10(100)": 4,
        "cos(π) * abs(y)": -0.4,
        "x² − 2·y": 0.89,
        "r * sin(φ)": -0.4,
        "phi": 2 * math.pi - math.atan(4 / 3),
        "r^(-4/3)": 0.5 ** (-4 / 3),
        "piecewise(x < 0, 1, y < 0 and x > 0, 2, 3)": 2,
        "Piecewise((1, x > 1), (5, True))": 5,
        "sqrt(y) if 0 < y < 1 else 7": 7,
        "max(x, y) + min(x, 0)": 0.3,
    }.items(),
)
def test_values(text, value):
    assert Field(text, Origin())(X, Y) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sinn(x)", "did you mean 'sin'"),
        ("X", "did you mean 'x'"),
        ("theta", "did you mean 'phi'"),
        ("2x", "products"),
        ("0,5", "decimals with a point"),
        ("1/0", "division by zero"),
        ("sqrt(-1)", "not a finite real"),
        ("1e999", "not a finite real"),
        ("1j", "not allowed"),
        ("x.real", "not allowed"),
        ("open(x)", "unknown function"),
        ("__import__('os')", "not allowed"),
        ("9^9^9^9", "exponent"),
        ("((9^99)^99)^99", "not a finite real"),
        ("x + " * 600 + "x", "characters"),
        ("sin(" * 150 + "x" + ")" * 150, "nested"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 1900 + "x", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(ilgpipe.InputError, match=words):
        parse(text, SPACE_VARIABLES)


def test_a_solution_with_huge_derivatives_is_refused():
    with pytest.raises(ilgpipe.InputError, match=r"exact: .*too large to differentiate"):
        ilgpipe.Experiment(
            domain="square", mu=1, exact="*".join(f"sin({k}*x + y)" for k in range(1, 60))
        )


@given(st.text("xy0129.e+-*/^(), <=&sinabπ", max_size=15))
def test_any_text_is_parsed_or_refused(text):
    try:
        field = Field(text, Origin())
        assert field(X, Y).shape == (1,)
    except ilgpipe.InputError as error:
        assert str(error)


def texts_with_values():
    """Draw valid formulas in several spellings, each with its value at (X, Y)."""
    x, y = X[0], Y[0]
    leaves = {"x": x, "y": y, "r": 0.5, "2": 2, ".5": 0.5, "1.e-2": 0.01, "π": math.pi, "e": math.e}
    forms = {
        "({}) + ({})": lambda a, b: a + b,
        "({})-({})": lambda a, b: a - b,
        "1 - ({}) * ({})": lambda a, b: 1 - a * b,
        "({})/(2 + ({})^2)/3": lambda a, b: a / (2 + b * b) / 3,
        "-({})**2 − 2·({})": lambda a, b: -a * a - 2 * b,
        "(1 + ({})²)^cos({})": lambda a, b: (1 + a * a) ** math.cos(b),
        "sin({}) * exp(-abs({}))": lambda a, b: math.sin(a) * math.exp(-abs(b)),
        "ln(2 + tanh({})) + sqrt(2 + atan({}))": lambda a, b: (
            math.log(2 + math.tanh(a)) + math.sqrt(2 + math.atan(b))
        ),
        "max({}, min({}, 1))": lambda a, b: max(a, min(b, 1)),
        "piecewise(x > 0 and y <= 0, {}, {})": lambda a, b: a,
        "({}) if 0 < y < x or x >= 1 else ({})": lambda a, b: b,
    }

    def combined(form, a, b):
        return form.format(a[0], b[0]), forms[form](a[1], b[1])

    return st.recursive(
        st.sampled_from(list(leaves.items())),
        lambda inner: st.builds(combined, st.sampled_from(list(forms)), inner, inner),
        max_leaves=5,
    )


@given(texts_with_values())
def test_any_valid_formula_is_parsed_and_has_its_value(case):
    text, value = case
    assert Field(text, Origin())(X, Y) == pytest.approx([value], rel=1e-10, abs=1e-12)


def formulas():
    x, y = sympy.symbols("x y", real=True)
    return st.recursive(
        st.sampled_from([x, y, x * y, sympy.Rational(2, 3)]),
        lambda inner: st.one_of(
            st.builds(lambda a, b: a + b, inner, inner),
            st.builds(lambda a, b: a * b, inner, inner),
            st.builds(lambda a, b: a / (2 + b**2), inner, inner),
            st.builds(lambda a: (1 + a**2) ** sympy.Rational(-2, 3), inner),
            st.builds(
                lambda f, a: f(a),
                st.sampled_from([sympy.sin, sympy.cos, sympy.tanh, sympy.atan]),
                inner,
            ),
        ),
        max_leaves=5,
    )


@given(formulas())
def test_values_and_derivatives_against_sympy(u):
    x, y = sympy.symbols("x y", real=True)
    solution = ExactSolution(str(u), Origin(), 1.0)
    u_x, u_y, _, laplacian, _ = solution.source_terms(X, Y)
    expected = [
        f.subs({x: X[0], y: Y[0]}) for f in (u, u.diff(x), u.diff(y), u.diff(x, 2) + u.diff(y, 2))
    ]
    np.testing.assert_allclose(
        np.ravel([solution(X, Y), u_x, u_y, laplacian]), np.array(expected, float), atol=1e-12
    )


@pytest.mark.parametrize(
    "exact",
    [
        "r^(2/3) * sin(2*phi/3) * (1 - x^2) * cos(phi)",
        "abs(y)^3 + max(x, y)^2",
        "piecewise(y > 0, sqrt(y), x*y^2)",
        "2^x * atan2(y, x)",
    ],
)
def test_the_source_is_minus_the_divergence_of_the_flux(exact):
    problem = Problem(ilgpipe.Experiment(domain="square", mu="1 + exp(-t)", exact=exact))
    h, steps, solution = 1e-4, np.eye(2)[:, :, None], problem.equation.exact.solution

    def flux(point):
        gradient = np.array(
            [solution(*(point + h * e)) - solution(*(point - h * e)) for e in steps]
        ) / (2 * h)
        return (1 + np.exp(-(gradient**2).sum())) * gradient

    point = np.array([X, Y])
    divergence = sum(
        flux(point + h * e)[k] - flux(point - h * e)[k] for k, e in enumerate(steps)
    ) / (2 * h)
    assert problem.equation.source(
        Points.in_cells(np.array([X, Y]), np.zeros(1, int))
    ) == pytest.approx(-divergence, rel=1e-5)


@pytest.mark.parametrize(
    ("mu", "m", "big_m", "decreasing"),
    [
        ("1/(t + 1) + 1/2", 3 / 8, 3 / 2, True),
        ("1 + exp(-t)", 1 - 2 * math.exp(-1.5), 2, True),
        (lambda t: 1 + np.exp(-t), 1 - 2 * math.exp(-1.5), 2, True),
        ("2 - exp(-t)", 1, 2 + 2 * math.exp(-1.5), False),
        ("3", 3, 3, True),
        ("1 + sqrt(t)", 1, math.inf, False),
        ("1 + ln(1 + t)", 1, math.inf, False),
        ("1/sqrt(1 + t)", 0, 1, True),
    ],
)
def test_bounds(mu, m, big_m, decreasing):
    bounds = ilgpipe.Material(mu).bounds
    assert (bounds.m, bounds.M, bounds.decreasing) == (
        pytest.approx(m),
        pytest.approx(big_m),
        decreasing,
    )
    assert bounds.hold == (m > 0 and big_m < math.inf)


@pytest.mark.parametrize(
    "mu",
    [
        "1 + exp(-t)",
        "1 + sqrt(t)",
        "2 + tanh(100*(t - 0.7))",
        "1 + abs(t - 0.7)",
        "piecewise(t < 0.7, 2, 1)",
    ],
)
def test_the_potential_against_quadrature(mu):
    material = ilgpipe.Material(mu)
    for t in (0, 1e-30, 1e-9, 0.3, 0.7001, 5.0, 40.0):
        kinks = [s for s in (0.7, 1) if s < t] or None
        integral = quad(
            lambda s: material.mu(np.array([s]))[0],
            0,
            t,
            points=kinks,
            epsabs=0,
            epsrel=1e-13,
            limit=200,
        )[0]
        assert material.potential(np.array([t]))[0] == pytest.approx(
            integral / 2, rel=1e-11, abs=1e-35
        )
