import json
import re

import pytest

import ilgpipe
from ilgpipe.method.certificate import proved_digits
from ilgpipe.runs import cost

from helpers import cli, job_for, result_bytes, shipped, variant

L_SHAPE = -0.05402896431814


def to(tolerance, **keys):
    return variant("ten_digits", adaptivity={"relative_tolerance": tolerance}, **keys)


def test_ten_digits_are_proved_on_the_command_line(tmp_path):
    said = cli("solve", shipped("ten_digits"), "--out", tmp_path, "--meshes", "none").stdout
    ends = re.fullmatch(
        r"guaranteed: error ≤ \S+, and (\S+) ≤ exact energy ≤ (\S+), which proves 10 digits",
        said.splitlines()[-1],
    )
    assert float(ends[1]) < L_SHAPE < float(ends[2]) < float(ends[1]) + 1e-10 * abs(L_SHAPE)
    info = ilgpipe.load_run(tmp_path).info
    assert (info["reason"], info["estimator"], info["warnings"]) == ("tolerance", "guaranteed", [])


@pytest.mark.parametrize(("mu", "share"), [("7", 1), ("1e9 * t", 1 / 3)])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_run_ends_on_the_first_level_that_meets_it(mu, share, degree):
    """Under the power p, ∫ψ is |H|/(p − 1)."""
    tolerance = 0.05**degree
    levels = ilgpipe.solve(to(tolerance, mu=mu, degree=degree), "newton").levels
    widths = (levels["energy"] - levels["energy_lower"]) / (-share * levels["energy"])
    assert widths.iloc[-1] <= 1.01 * tolerance**2 < 1.02 * widths.iloc[-2]


def test_a_tighter_tolerance_continues_the_run_and_a_looser_one_loses_nothing(tmp_path):
    for folder, tolerance in (("a", 1e-2), ("a", 1e-3), ("b", 1e-3), ("b", 1e-2), ("c", 1e-2)):
        ilgpipe.solve_into(tmp_path / folder, to(tolerance, degree=3))
        if (folder, tolerance) == ("b", 1e-3):
            assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")
    assert result_bytes(tmp_path / "b") == result_bytes(tmp_path / "c")
    assert list((tmp_path / "b" / ".aside").rglob("*.npz*"))


@pytest.mark.parametrize(
    ("experiment", "options", "reason", "words"),
    [
        (
            to(1e-5),
            {"max_elements": 250},
            "max_elements",
            "misses the relative_tolerance 1e-05; raise",
        ),
        (to(1e-9, source=None, exact="sin(pi*x)*sin(pi*y)", mu=1), {}, "rounding", "allow no less"),
        (to(1e-9, source=None, exact="x - y"), {}, "exact", "allow no less"),
        (to(1e-2, mu="1/sqrt(1 + t)"), {"max_elements": 250}, "max_elements", "no enclosure"),
        (to(1e-2, source=None, exact="exp(x)*sin(y)"), {}, "tolerance", "by an estimate only"),
        (to(1e-2), {"estimator": "linear", "max_elements": 250}, "max_elements", "no effect"),
    ],
)
def test_a_tolerance_that_is_not_proved_is_reported(tmp_path, experiment, options, reason, words):
    with pytest.warns(UserWarning, match=words):
        ilgpipe.solve_into(tmp_path, experiment, meshes="none", **options)
    assert json.loads((tmp_path / "run.json").read_text())["reason"] == reason


def test_a_peak_that_the_first_mesh_misses_does_not_end_the_run():
    last = ilgpipe.solve(to(0.3, source="1 + 1e5*exp(-1e5*((x + 0.3)^2 + (y - 0.4)^2))", degree=2))
    assert last.guaranteed and not last.levels["guaranteed"][0] and not last.warnings


def test_without_m_the_last_line_claims_no_bound_on_the_norm(tmp_path):
    options = ("--set", "adaptivity.relative_tolerance=0.1", "--out", tmp_path)
    last = cli("solve", shipped("p_laplace"), *options).stdout.splitlines()[-1]
    assert re.match(r"guaranteed: \S+ ≤ exact energy", last)


@pytest.mark.parametrize("value", [-1e-3, 1, "nan", "tight"])
def test_a_bad_value_is_refused(value):
    with pytest.raises(ilgpipe.InputError, match=r"adaptivity\.relative_tolerance"):
        to(value)


@pytest.mark.parametrize(
    ("lower", "upper", "digits"),
    [(-1.00009, -1, 4), (-1.0002, -1, 3), (5e9, 5e9 + 4, 9), (-1e-9, 1e-9, 0), (1, 30, 0)],
)
def test_the_digits(lower, upper, digits):
    assert proved_digits(lower, upper) == digits


def test_a_run_is_sized_for_the_flux_that_it_takes():
    def added(**keys):
        keys = {"domain": "square", "mu": 1, "source": "x - 0.5"} | keys
        linear, guaranteed = (
            cost.memory_bytes(job_for(ilgpipe.Experiment(**keys), "newton", estimator))
            for estimator in ("linear", "guaranteed")
        )
        return guaranteed - linear

    general = added(reaction=1)
    assert added() < general / 2
    assert added(boundary={"all": {"where": "x < 9", "neumann": 0}}) == pytest.approx(general)
