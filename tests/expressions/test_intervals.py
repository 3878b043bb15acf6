import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ilgpipe.expressions.cells import Cells, subdivided
from ilgpipe.expressions.intervals import Enclosure
from ilgpipe.expressions.parsing import SPACE_VARIABLES, parse
from ilgpipe.expressions.program import Program

pytestmark = pytest.mark.quick

UNARY = [
    *(f"{name}({{}})" for name in ("sin", "cos", "tan", "atan", "tanh", "sinh", "cosh", "exp")),
    *("abs({})", "sign({})", "log(abs({}))", "sqrt(abs({}))", "asin(sin({}))", "acos(cos({}))"),
    *("({})^2", "({})^3", "({})^7", "({})^(-1)", "({})^(-2)", "abs({})^(-0.3)", "2^({})"),
]
BINARY = [
    *("({}) + ({})", "({}) - ({})", "({}) * ({})", "({}) / ({})", "min({}, {})", "max({}, {})"),
    *("atan2({}, {} - 0.1)", "piecewise({} < 0.2, {}, x)", "piecewise({} >= y or x < 0, 1, {})"),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "r", "phi", "(x - 0.3)", "(5*y)", "(x + y)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(EXPRESSIONS, st.sampled_from([2, 3]), st.integers(0, 1000))
def test_the_enclosure_holds_every_sample(text, count, seed):
    rng, tree = np.random.default_rng(seed), parse(text, SPACE_VARIABLES)
    sizes = 10 ** rng.uniform(-4, 0.3, (60, 1, 1))
    corners = rng.uniform(-1, 1, (60, 1, 2)) + sizes * rng.normal(size=(60, count, 2))
    x, y = np.einsum("pk,cki->icp", rng.dirichlet(np.full(count, 0.5), 40), corners, order="C")
    values, (low, high, _) = Program(["x", "y"], [tree])(x, y)[0], Enclosure(tree)(corners)
    with np.errstate(invalid="ignore"):
        # A division by zero is refused where the data are sampled.
        rounding = np.where(np.isfinite(values), 1e-7 * (1 + np.abs(values)), np.nan)
        assert not ((values < low[:, None] - rounding) | (values > high[:, None] + rounding)).any()


def cells_for(text):
    square = np.array([[[0, 0], [1, 1], [0, 1]], [[1, 1], [0, 0], [1, 0]]], float)
    return subdivided(Enclosure(parse(text, SPACE_VARIABLES)), Cells.of(square).halved().halved())


@pytest.mark.parametrize(
    "text", ["x*y - y*x", "exp(x)*sin(y)", "piecewise(x < y, 1, 0)", "abs(x - 0.5)"]
)
def test_smooth_data_and_switches_on_the_sides_need_no_cells(text):
    cells, remainder = cells_for(text)
    assert (len(cells.depth), remainder.max()) == (32, 0)


@pytest.mark.parametrize("height", [1e-3, 1e12])
@pytest.mark.parametrize(
    "bump", ["exp(-1e8*D)", "1/(1 + 1e8*D)^2", "max(0, 1 - 1e8*D)", "piecewise(D < 1e-8, 1, 0)"]
)
def test_a_bump_gets_cells_of_its_own_size(bump, height):
    cells, _ = cells_for(f"sin(3*x) + {height}*{bump}".replace("D", "((x - 0.3)^2 + (y - 0.6)^2)"))
    nearest = np.abs(cells.corners.mean(axis=1) - [0.3, 0.6]).max(axis=1).argmin()
    assert cells.extents()[nearest] < 3e-4
    assert cells.sizes().sum() == pytest.approx(1, rel=1e-12)
