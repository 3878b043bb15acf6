"""The protocols that docs/python.md offers to plugins, met by spaces from outside the package."""

import functools
import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import ilgpipe
from ilgpipe import DampedKacanov, Guaranteed, Kacanov, Linear, Newton, Nonlinear, Zarantonello
from ilgpipe.method.balance import LocalSpace
from ilgpipe.method.duality import DualSpace, EnclosingSpace
from ilgpipe.method.estimators import Estimate, Estimator, Update
from ilgpipe.method.lower_order import LowerOrderSpace, stiffness

import plugin_spaces as spaces

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("error")]

# The first law has m = 15/8 and M = 3. The other two are the p-Laplacian for p = 4.
MILD, HARD = ilgpipe.Material("2 + 1/(1 + t)"), spaces.QuarticLaw()
HARD_MATERIAL = ilgpipe.Material("t")


class Richardson(ilgpipe.Iteration):
    """A user's iteration. The loop knows no constants for it, and must measure its residual."""

    def coefficient(self, law, gradient):
        return 1.0

    def damping(self, space, u, w):
        return 0.1


CASES = {
    "plain": (spaces.PlainSpace, MILD, Zarantonello(0.1), Linear()),
    "line": (spaces.Line, MILD, Zarantonello(0.1), Linear()),
    "line, nonlinear": (spaces.Line, MILD, Newton(), Nonlinear()),
    "line, hard": (spaces.Line, HARD, DampedKacanov(), Linear()),
    "local, mild": (spaces.Local, MILD, Richardson(), Linear()),
    "local": (spaces.Local, HARD, DampedKacanov(), Linear()),
    "local, newton": (spaces.Local, HARD, Newton(), Nonlinear()),
    "local, material": (spaces.Local, HARD_MATERIAL, Newton(), Linear()),
    "local, short steps": (spaces.Local, HARD, Zarantonello(0.1), Linear()),
    "regions": (spaces.WithRegions, HARD, Zarantonello(0.1), Linear()),
    "reacting": (spaces.Reacting, MILD, Zarantonello(0.1), Linear()),
    "reacting, nonlinear": (spaces.Reacting, MILD, Kacanov(), Nonlinear()),
    "reacting, local": (spaces.ReactingLocal, MILD, Zarantonello(0.1), Nonlinear()),
    "reacting, hard": (spaces.ReactingLocal, HARD, DampedKacanov(), Linear()),
    "dual": (spaces.Dual, MILD, Kacanov(), Guaranteed()),
    "dual, hard": (spaces.LocalDual, HARD, Newton(), Guaranteed()),
    "dual, rough load": (spaces.RoughlyLoaded, MILD, Kacanov(), Guaranteed()),
    "enclosing": (spaces.Enclosing, MILD, Newton(), Guaranteed()),
    "reacting, gap": (spaces.ReactingEnclosing, MILD, Zarantonello(0.3), Guaranteed()),
}
# For each case, these are the steps on each level, and then the last level's elements,
# discretization part, linearization part and energy. Version 0.4.1 gives the same.
RECORDED = {
    "plain": ("5 3 3 3 2 3 2 3 2", 48, 0.22622173178, 0.0042920763734, -1.5937622534),
    "line": ("2 2 2 2 2 2 1 2 1", 48, 0.22622173178, 0.0092367237971, -1.5926948877),
    "line, nonlinear": ("1 1 1 1 1 1 1 1 1", 48, 0.22622173178, 0.000221955484, -1.5940266692),
    "line, hard": ("1 1 1 1 1 1 2 1 1", 48, 0.29669009631, 0.037577460112, -2.5306365826),
    "local, mild": ("2 2 2 2 2 2 1 2 1", 48, 0.22622173178, 0.0092367237971, -1.5926948877),
    "local": ("2 1 1 1 1 1 1 1", 55, 0.27117567764, 0.037625853633, -2.5308374483),
    "local, newton": ("2 1 1 1 1 1 1 1", 55, 0.27117567764, 0.0022886566619, -2.5308372108),
    "local, material": ("2 1 1 1 1 1 1 1", 55, 0.27117567764, 0.03633109517, -2.5308372108),
    "local, short steps": ("5 1 1 1 2 2 3 28", 55, 0.27117567764, 0.0012644952124, -2.5304273863),
    "regions": ("5 1 1 3 9 42 1 33", 55, 0.27117567764, 0.00054668256766, -2.5307257815),
    "reacting": ("4 2 2 1 2 1 2 1 2", 42, 0.26403255241, 0.0090238051551, -4.6323163599),
    "reacting, nonlinear": ("1 1 1 1 1 1 1 1 1", 42, 0.26349734357, 0.0061654988525, -4.633473538),
    "reacting, local": ("4 2 2 1 2 1 2 1 2", 42, 0.26391567525, 0.070565110259, -4.6323163599),
    "reacting, hard": ("3 1 1 1 1 1 1 1", 50, 0.29503287107, 0.038939228525, -5.5704125885),
    "dual": ("2 1 1 1 1 1 1 1 1", 42, 0.026687269741, 0.0033047211748, -1.5938351666),
    "dual, hard": ("2 1 1 1 1 1 1 1", 45, 0.036410351568, 0.0045437524409, -2.5306657844),
    "dual, rough load": ("2 1 1 1 1 1 1 1 1", 42, 0.027942605337, 0.0034321732846, -1.5938347266),
    "enclosing": ("1 1 1 1 1 1 1 1 1", 41, 0.027302987014, 0.00012040226031, -1.5938297424),
    "reacting, gap": ("3 2 1 1 1 1 1 1 1", 42, 0.021563397987, 0.0073946754947, -4.6333852096),
}
ENCLOSED = ["dual", "dual, rough load", "enclosing", "reacting, gap"]


def run(case, *bases, adaptivity=None, **members):
    """Return the levels of a case, whose space gets these further base classes and members."""
    kind, law, iteration, estimator = CASES[case]
    space = type(kind.__name__, (kind, *bases), members)(law)
    adaptivity = adaptivity or ilgpipe.Adaptivity(max_elements=40)
    return list(ilgpipe.adapt(space, iteration, estimator, adaptivity))


levels_of = functools.cache(run)


def altered(case, name, change):
    """Return the levels of a case in which `change` is applied to all that one method returns."""
    method = getattr(CASES[case][0], name)
    return run(case, **{name: lambda *arguments: change(method(*arguments))})


def summary(levels):
    last = levels[-1]
    steps = " ".join(str(len(level.steps)) for level in levels)
    return steps, last.elements, last.discretization, last.linearization, last.energy


def close_to(recorded):
    steps, elements, *floats = recorded
    return steps, elements, *(pytest.approx(each, rel=1e-9) for each in floats)


def agree(levels, others):
    return summary(levels) == close_to(summary(others))


def exact_energy(case):
    """Return H(u*) = ∫ ψ(t) − μ(t) t − c u*²/2, where t = 3 cos²(πx)."""
    kind, law, *_ = CASES[case]
    diffusion = math.log(3 / 2) - 2 if law is MILD else -81 / 32
    return diffusion - 3 * kind.reaction / (4 * math.pi**2)


@pytest.mark.parametrize("case", CASES)
def test_the_steps_and_results_are_the_recorded_ones(case):
    assert summary(levels_of(case)) == close_to(RECORDED[case])


@pytest.mark.parametrize("case", CASES)
def test_the_levels_converge_to_the_closed_form(case):
    last = levels_of(case)[-1]
    assert last.end == "max_elements"
    assert 0 < last.energy - exact_energy(case) < 6 / last.elements**2
    assert last.error < 5 / last.elements


@pytest.mark.parametrize("case", ENCLOSED)
def test_each_level_encloses_the_energy_and_bounds_the_error(case):
    levels = levels_of(case)
    for level in levels:
        assert level.guaranteed
        assert level.energy_lower < exact_energy(case) < level.energy
        assert level.error < level.estimate
    assert levels[-1].effectivity < 1.5


def test_the_lower_ends_are_the_recorded_ones():
    found = [levels_of(case)[-1].energy_lower for case in ENCLOSED]
    recorded = [-1.5946784662, -1.5947577798, -1.5945350021, -4.6341715889]
    assert found == pytest.approx(recorded, rel=1e-9)


def test_protocols_may_be_named_as_base_classes():
    assert agree(run("dual, hard", LocalSpace, DualSpace), levels_of("dual, hard"))
    case = "reacting, gap"
    assert agree(run(case, EnclosingSpace, LowerOrderSpace), levels_of(case))


@pytest.mark.parametrize(
    ("case", "name", "change"),
    [
        ("local", "relaxed", lambda space: type(space)(HARD, space.nodes)),
        ("local", "element_sizes", lambda sizes: 100 * sizes),
        ("local", "element_law", lambda law: MILD),
        ("local", "element_means", lambda means: means * [[1], [9], [9], [1], [1], [1]]),
        ("local", "weighted_indicators", lambda squares: squares / 100),
        ("local, mild", "integrals", lambda values: 100 * values),
        ("reacting", "weight_of", lambda weight: 1.0),
        ("reacting", "holding", lambda space: type(space)(MILD, space.nodes)),
        ("reacting, local", "lower_order", lambda values: 100 * values),
        ("reacting, hard", "lower_order", lambda values: 100 * values),
        ("reacting, hard", "integrals", lambda values: values / 1e4),
        ("dual", "convexity", lambda m: m / 2),
    ],
)
def test_the_loop_uses_each_method(case, name, change):
    assert not agree(altered(case, name, change), levels_of(case))


def test_the_emphasis_steers_the_marking():
    assert not agree(run("local", emphasis=lambda space, weights: weights), levels_of("local"))


@pytest.mark.parametrize("name", ["oscillation", "misfit", "algebraic"])
def test_the_bound_uses_each_part_of_the_equilibrated_flux(name):
    def change(sigma):
        return SimpleNamespace(**vars(sigma) | {name: getattr(sigma, name) + 1e-4})

    assert not agree(altered("dual", "equilibrate", change), levels_of("dual"))


@pytest.mark.parametrize(
    "field", ["energy", "margin", "rounding", "bound", "discretization", "linearization"]
)
def test_the_bound_uses_each_number_of_the_gap(field):
    def change(gap):
        return gap._replace(**{field: getattr(gap, field) + 1e-4})

    assert not agree(altered("enclosing", "duality_gap", change), levels_of("enclosing"))


def test_the_indicators_of_the_gap_choose_the_elements():
    def change(gap):
        return gap._replace(indicators=np.eye(len(gap.indicators))[0])

    last = altered("enclosing", "duality_gap", change)[5]
    assert last.space.nodes[1] == spaces.NODES[1] / 2**5 and last.elements == 10


def test_a_gap_without_an_excess_gives_no_lower_end():
    levels = altered("enclosing", "duality_gap", lambda gap: gap._replace(excess=None))
    assert {level.energy_lower for level in levels + levels_of("dual, hard")} == {None}


@pytest.mark.parametrize(
    ("case", "name", "change"),
    [
        ("dual", "doubts", lambda doubts: ("my doubt",)),
        ("enclosing", "duality_gap", lambda gap: gap._replace(doubts=("my doubt",))),
    ],
)
def test_the_doubts_of_a_space_reach_its_levels(case, name, change):
    levels = altered(case, name, change)
    assert {(level.guaranteed, level.doubts) for level in levels} == {(False, ("my doubt",))}
    assert agree(levels, levels_of(case))


@pytest.mark.parametrize("case", ["dual", "enclosing"])
def test_a_relative_tolerance_ends_the_run_at_the_first_narrow_enclosure(case):
    *_, before, last = run(case, adaptivity=ilgpipe.Adaptivity(relative_tolerance=0.05))
    potential = 3 / 2 + math.log(3 / 2)
    assert last.end == "tolerance"
    assert last.energy - last.energy_lower < 0.05**2 * potential
    assert before.energy - before.energy_lower > 0.05**2 * potential


def test_a_space_may_call_lowest_order_gap_itself():
    space, adaptivity = spaces.Delegating(MILD), ilgpipe.Adaptivity(max_elements=40)
    assert agree(list(ilgpipe.adapt(space, Kacanov(), Guaranteed(), adaptivity)), levels_of("dual"))


def test_a_gap_of_its_own_is_preferred_to_the_dual_methods():
    assert agree(run("enclosing", spaces.Dual), levels_of("enclosing"))


def test_the_gap_gets_z_only_from_a_space_with_terms_of_lower_order():
    seen = []

    def duality_gap(space, flux, functions, z, u):
        seen.append((space.reaction, z is None))
        return spaces.Enclosing.duality_gap(space, flux, functions, z, u)

    for case in ("enclosing", "reacting, gap"):
        run(case, duality_gap=duality_gap, adaptivity=ilgpipe.Adaptivity(max_elements=1))
    assert set(seen) == {(0, True), (40, False)}


def test_an_uncovered_problem_gets_an_estimate_and_no_gap():
    levels = run("enclosing", uncovered=("my reason",), duality_gap=lambda *_: pytest.fail("asked"))
    found = {(level.guaranteed, level.doubts, level.energy_lower) for level in levels}
    assert found == {(False, ("my reason",), None)}
    recorded = ("2 2 2 2 2 2 2 2 2", 48, 0.04021719676, 8.7504118822e-05, -1.5940266788)
    assert summary(levels) == close_to(recorded)
    assert agree(run("enclosing", uncovered=()), levels_of("enclosing"))


def test_the_error_of_the_load_moves_the_enclosure_and_its_margin_widens_it():
    plain, moved = levels_of("dual")[-1], run("dual", load_error=lambda *_: (0.25, 1e-6))[-1]
    assert moved.guaranteed
    assert moved.energy - plain.energy == pytest.approx(-0.25 + 1e-6, abs=1e-10)
    assert moved.energy_lower - plain.energy_lower == pytest.approx(-0.25 - 1e-6, abs=1e-10)


def test_a_wide_margin_of_the_load_is_a_doubt():
    last = run("dual", load_error=lambda *_: (0.0, 1.0))[-1]
    assert not last.guaranteed and len(last.doubts) == 1


def test_the_dimension_is_2_unless_the_space_states_another():
    assert agree(run("line", spatial_dimension=2), levels_of("plain"))
    assert summary(levels_of("line"))[0] != summary(levels_of("plain"))[0]
    assert summary(run("line", spatial_dimension=3))[0] != summary(levels_of("plain"))[0]


def test_a_region_is_judged_by_itself():
    assert summary(levels_of("regions"))[0] != summary(levels_of("local, short steps"))[0]
    assert agree(run("regions", regions=None), levels_of("local, short steps"))
    one_region = property(lambda space: np.zeros(space.elements, int))
    assert agree(run("regions", regions=one_region), levels_of("local, short steps"))


def test_basis_squares_sets_the_size_of_rounding():
    (only,) = run("line", basis_squares=lambda space, u: 1e30)
    assert only.end == "exact" and len(only.steps) == 1
    assert agree(run("line", basis_squares=lambda space, u: u @ u), levels_of("line"))


def test_a_space_with_a_part_of_a_protocol_is_treated_as_one_without():
    some = {name: getattr(spaces.Local, name) for name in ("relaxed", "element_sizes", "integrals")}
    assert agree(run("line, hard", **some), levels_of("line, hard"))
    with pytest.raises(ilgpipe.InputError):
        run("enclosing", duality_gap=None, equilibrate=spaces.Dual.equilibrate)


def test_terms_of_lower_order_count_only_if_the_space_says_that_it_has_them():
    unused = dict.fromkeys(("lower_order", "weight_of", "holding"), lambda *_: pytest.fail("asked"))
    assert agree(run("line", has_lower_order=False, **unused), levels_of("line"))


@pytest.mark.parametrize(("m", "M", "s"), [(2, 3, 2.5), (-1, 3, 1.5), (0, math.inf, 1)])
def test_the_stiffness_lies_between_the_bounds(m, M, s):
    assert stiffness(ilgpipe.Bounds(m, M, False)) == s


@dataclass
class Watching(ilgpipe.Iteration):
    """A damped Kačanov iteration that keeps the spaces that it is given."""

    seen: list

    def coefficient(self, law, gradient):
        return law.mu(gradient[0] ** 2)

    def damping(self, space, u, w):
        self.seen.append(space)
        return 0.4


@pytest.mark.parametrize("kind", [spaces.PlainSpace, spaces.ReactingLocal, spaces.LocalDual])
def test_damping_and_the_levels_get_the_very_space_of_the_plugin(kind):
    made, seen = [], []

    class Kept(kind):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(self)

    adaptivity = ilgpipe.Adaptivity(max_elements=10)
    levels = list(ilgpipe.adapt(Kept(MILD), Watching(seen), Linear(), adaptivity))
    assert len(levels) > 1
    assert [id(level.space) for level in levels] == [id(space) for space in made]
    assert list(map(id, seen)) == [id(level.space) for level in levels for _ in level.steps]


def test_under_a_hard_law_damping_gets_the_very_space_that_relaxed_returns():
    made, seen = [], []

    class Kept(spaces.Local):
        def relaxed(self, floor):
            made.append(super().relaxed(floor))
            return made[-1]

    first = Kept(HARD)
    level = next(ilgpipe.adapt(first, Watching(seen), Linear(), ilgpipe.Adaptivity()))
    assert level.space is first and len(seen) == len(level.steps)
    assert list(map(id, seen)) == list(map(id, made))


@pytest.mark.parametrize("kind", [spaces.PlainSpace, spaces.Reacting])
def test_an_estimator_takes_a_plugins_space_and_an_update_by_position(kind):
    """Kačanov's flux is q = μ(|∇old|²)∇(old + w), whatever δ is."""
    space, coefficient = kind(MILD), Kacanov().coefficient
    old = space.initial_guess(None)
    w = space.solve(coefficient, old, -space.residual(old), 0.0)
    update = Update(old, old + w / 2, w, 0.5, coefficient, old, space.norm(w) / 2)
    estimate = Linear().estimate(space, update, None)

    held = space.holding(old + w) if kind is spaces.Reacting else space
    expected = held.indicators(lambda law, a, b: law.mu(a[0] ** 2) * b, old, old + w)
    np.testing.assert_allclose(estimate.indicators, expected, rtol=1e-12)
    assert estimate.linearization == update.norm
    assert estimate.total == pytest.approx(math.sqrt(expected.sum()) + update.norm, rel=1e-12)


class Jumps(Estimator):
    """A user's estimator from the jumps of u′. It reads attributes of the plugin's own space."""

    def __init__(self):
        self.seen = []

    def estimate(self, space, update, constants):
        self.seen.append(space)
        slopes = np.diff(np.pad(update.new, 1)) / space.h
        jumps = np.pad(np.diff(slopes) ** 2, 1)
        return Estimate(space.h * (jumps[:-1] + jumps[1:]), update.norm, 1.0)


@pytest.mark.parametrize(
    ("case", "recorded"),
    [
        ("line", ("7 3 3 3 2 2 3 2 2", 46, 0.11723539046, 0.0048467187485, -1.5935711835)),
        ("local", ("2 1 1 1 1 1", 45, 0.11846382728, 0.027139298379, -2.5303736939)),
    ],
)
def test_a_users_estimator_drives_the_loop(case, recorded):
    (kind, law, iteration, _), jumps = CASES[case], Jumps()
    levels = list(ilgpipe.adapt(kind(law), iteration, jumps, ilgpipe.Adaptivity(max_elements=40)))
    assert list(map(id, jumps.seen)) == [id(level.space) for level in levels for _ in level.steps]
    assert 0 < levels[-1].energy - exact_energy(case) < 6 / levels[-1].elements ** 2
    assert summary(levels) == close_to(recorded)
