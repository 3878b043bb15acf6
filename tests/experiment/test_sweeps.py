import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ilgpipe
from ilgpipe.experiment.sweep import point_name, points

from helpers import cli, job_for, result_bytes

DEFINED = """
define: {p: 3, eps: 1e-2, lambda: 2*p - eps, bump: x*(1 - x), d: 1/p}
domain: square
mu: (eps + t)^((p - 2)/2)
source: lambda*bump + p²
boundary: {left: {neumann: -p}}
Zarantonello: {Delta: d}
adaptivity: {max_elements: 200}
"""
BY_HAND = """
domain: square
mu: (0.01 + t)^0.25
source: 4.99*x*(1 - x) + 6.25
boundary: {left: {neumann: -2.5}}
zarantonello: {delta: 0.4}
adaptivity: {max_elements: 200}
"""
PLAIN = "domain: square\nmu: 1\nsource: 1\n"


def load(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    return ilgpipe.load_experiment(tmp_path / "a.yaml")


def test_definitions_pose_the_problem_that_is_written_out_by_hand(tmp_path):
    defined = load(tmp_path, DEFINED).with_options(degree=1).with_values({"p": 2.5})
    ours, theirs = (ilgpipe.solve(each, "newton") for each in (defined, load(tmp_path, BY_HAND)))
    np.testing.assert_allclose(ours.u, theirs.u, rtol=1e-9, atol=1e-12)
    assert defined.zarantonello.delta == 0.4


def test_a_name_keeps_its_brackets_and_leaves_numbers_and_words_alone():
    keys = {"domain": "square", "mu": 1, "title": "a square"}
    define = {"a": -2, "b": "1 + 1", "e5": 7, "square": 3}
    experiment = ilgpipe.Experiment(**keys, define=define, source="a^2 * b + 1e5 + e5")
    assert job_for(experiment).problem.equation.source.constants == [100_015]
    assert (experiment.domain, experiment.title) == ("square", "a square")
    again = ilgpipe.Experiment(**dict(experiment) | {"define": define | {"a": 1}})
    assert job_for(again).problem.equation.source.constants == [100_009]


def test_only_what_a_run_uses_counts_for_it(tmp_path):
    texts = (PLAIN, PLAIN + "define: {unused: 1}\nsweep: {degree: [1, 2]}")
    assert len({job_for(load(tmp_path, text)).fingerprint for text in texts}) == 1


@pytest.mark.parametrize(
    ("given_as", "values"),
    [
        ("[0.50, 5e-1, 1.0, 1/3]", ["0.5", "1", "1/3"]),
        ("{from: 0.1, to: 0.3, step: 0.1}", ["0.1", "0.2", "0.3"]),
        ("{from: 1, to: 0.25, step: -0.5}", ["1", "0.5"]),
        ("{from: -0.3, to: 0.1, count: 5}", ["-0.3", "-0.2", "-0.1", "0", "0.1"]),
        ("{from: 1e-20, to: 3e-20, count: 3}", ["1e-20", "2e-20", "3e-20"]),
        ("{from: 1e-3, to: 1, count: 4, scale: log}", ["0.001", "0.01", "0.1", "1"]),
        ("[{from: 1, to: 3, count: 3}, 2.5, 3]", ["1", "2", "3", "2.5"]),
        ("7", ["7"]),
    ],
)
def test_lists_and_ranges(tmp_path, given_as, values):
    assert load(tmp_path, f"{PLAIN}define: {{p: 1}}\nsweep:\n  p: {given_as}").sweep == {
        "p": values
    }


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_finer_range_keeps_the_values_of_the_coarser(scale):
    def values(count):
        sweep = {"newton.epsilon": {"from": 0.3, "to": 17, "count": count, "scale": scale}}
        return ilgpipe.Experiment(domain="square", mu=1, source=1, sweep=sweep).sweep[
            "newton.epsilon"
        ]

    assert values(8) == values(22)[::3]


def test_any_key_can_be_swept(tmp_path):
    experiment = load(
        tmp_path,
        """
        source: 1
        sweep:
          domain: [square, l_shape]
          MU: [1, "max(1, t)"]
          adaptivity: {marking: [uniform, Maximum]}
          zarantonello.delta: [null, 0.5]
          boundary.left: [{neumann: 2}, {dirichlet: y}]
        """,
    )
    made = map(experiment.with_values, points(experiment.sweep))
    assert [
        (e.domain, e.mu, e.adaptivity.marking, e.zarantonello.delta, e.boundary["left"].neumann)
        for e in made
    ] == list(
        itertools.product(
            ["square", "l_shape"],
            ["1", "max(1, t)"],
            ["uniform", "maximum"],
            [None, 0.5],
            ["2", None],
        )
    )


@given(
    st.lists(st.dictionaries(st.text(min_size=1), st.text(), min_size=1), min_size=2, max_size=6)
)
def test_folder_names_are_safe_and_tell_points_apart(some):
    some += [{key.swapcase(): value + " " for key, value in some[0].items()}]
    names = list(map(point_name, some))
    assert all(re.fullmatch(r"[a-z0-9_.=+-]{1,140}", name) for name in names)
    assert len(set(names)) == len({frozenset(point.items()) for point in some})
    assert names == [point_name(dict(reversed(point.items()))) for point in some]


LONG = "define: {a0: x+x, " + ", ".join(f"a{k + 1}: a{k}+a{k}" for k in range(40)) + "}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("define: {a: b, b: 2*a}", "define.a: is defined by itself: a → b → a"),
        ("define: {pi: 3}", "define.pi: this name has a meaning already"),
        ("define: {2a: 3}", "define.2a: a name has letters"),
        ("define: {a: 1 + q}", "define.a: unknown name 'q'"),
        ("define: {a: '1)+(2'}", "define.a: cannot read"),
        ("define: {a: [1, 2]}", "define.a: expected a number or an expression"),
        ("define: {a: t}\nregions: {b: {source: a}}", "regions.b.source: unknown name 't'"),
        (LONG, "written out, it is past 2000 characters"),
        ("sweep: {delta: [1]}", "sweep.delta: .*did you mean 'zarantonello.delta'"),
        ("sweep: {degree: []}", "sweep.degree: expected values"),
        ("sweep: [degree]", "sweep: expected keys with their values"),
        ("sweep: {degree: [[1, 2]]}", "sweep.degree: expected a number, a text or a mapping"),
        ("sweep: {degree: [1], Degree: [2]}", "sweep.Degree: sets what 'degree' sets too"),
        ("sweep: {degree: {from: 1, to: 3}}", "sweep.degree: a range needs either"),
        ("sweep: {degree: {from: 1, to: 3, num: 3}}", "sweep.degree: unknown key 'num'"),
        ("sweep: {degree: {from: 1, to: 3, step: 0}}", "does not lead from"),
        ("sweep: {mu: {from: 0, to: 3, count: 3, scale: log}}", "ends over 0"),
        ("sweep: {mu: {from: 1, to: 2, count: 1e15}}", "sweep.mu: .* limit of 10000 points"),
        ("sweep: {mu: {from: 1, to: 2, step: 1e-300}}", "sweep.mu: .* limit of 10000 points"),
        (
            "sweep: {mu: {from: 1, to: 2, count: 101}, source: {from: 1, to: 2, count: 100}}",
            "sweep: 10100 points are past the limit",
        ),
        ("define: {degree: 2}\nsweep: {degree: [1]}", "is both a key and a name"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_cause(tmp_path, text, words):
    with pytest.raises(ilgpipe.InputError, match=f"a.yaml: .*{words}"):
        load(tmp_path, PLAIN + text)


def test_set_is_the_same_as_editing_the_file(tmp_path):
    (tmp_path / "a.yaml").write_text(DEFINED + "sweep: {p: [2, 4], degree: [1, 2]}")
    (tmp_path / "b.yaml").write_text(
        DEFINED.replace("p: 3", "p: 2.5").replace("200", "99, bulk: 0.3")
    )
    settings = ("--set", "p=2.5", "--set=adaptivity.bulk=0.3", "--max-elements=99")
    said = cli("solve", "a.yaml", "--out", "a", *settings, cwd=tmp_path).stdout
    assert "this takes the file's own degree;" in said
    cli("solve", "b.yaml", "--out", "b", cwd=tmp_path)
    assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")
    assert "define      p = 2.5" in cli("check", "a.yaml", *settings, cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "degree"], "--set: expected KEY=VALUE"),
        (["--set", "q=1"], "a.yaml: --set: q: is no key"),
        (["--set", "degree=2", "--degree", "3"], "--degree: --set gives degree too"),
        (["--set", "mu=1", "--set", "mu=2"], "mu: is given twice"),
        ([], "a.yaml: sweep at adaptivity.bulk = 2: adaptivity.bulk: must be less"),
    ],
)
def test_check_refuses_bad_settings_and_points(tmp_path, options, words):
    (tmp_path / "a.yaml").write_text(PLAIN + "sweep: {adaptivity.bulk: [0.5, 2]}")
    result = cli("check", "a.yaml", *options, cwd=tmp_path)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


def test_check_finds_a_name_that_no_point_has(tmp_path):
    (tmp_path / "a.yaml").write_text(PLAIN + "sweep: {boundary.topp.neumann: [1, 2]}")
    assert "did you mean 'top'" in cli("check", "a.yaml", cwd=tmp_path).stderr
