import re
import runpy
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
import skfem

import ilgpipe
from ilgpipe.method.iterations import ITERATIONS

from helpers import ROOT, python, rate, shipped, variant


def test_the_examples_in_the_docs_run(tmp_path):
    for folder in ("config", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL
    )
    result = python("-c", "\n".join(blocks), cwd=tmp_path)
    assert len(blocks) >= 4
    assert result.returncode == 0, result.stderr


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in ilgpipe.__all__:
        assert getattr(ilgpipe, name).__name__ == name
        assert f"`{name}" in manual


def test_callables_give_what_expressions_give():
    written = variant("smooth", boundary={"top": {"dirichlet": "0"}})
    called = variant(
        "smooth",
        mu=lambda t: 1 / (t + 1) + 0.5,
        exact=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y),
        boundary={"top": {"dirichlet": lambda x, y: 0}},
    )
    np.testing.assert_allclose(
        *(ilgpipe.solve(each, "newton", max_elements=1).levels for each in (called, written)),
        rtol=1e-6,
    )


@pytest.mark.parametrize("degree", [1, 3])
def test_point_values_and_the_scikit_fem_basis(degree):
    last = ilgpipe.solve(shipped("two_materials"), degree=degree, max_elements=500)
    points = np.random.default_rng(0).uniform(0, 1, (2, 50))
    np.testing.assert_allclose(last(*points), last.basis.interpolator(last.u)(points), atol=1e-12)
    assert np.isnan(last(3, 0))
    assert last(np.zeros((2, 3)), 0.5).shape == (2, 3)
    np.testing.assert_allclose(last.u[last.basis.get_dofs("hot")], 1)
    core = last.basis.with_elements("core")
    assert skfem.Functional(lambda w: 1 + 0 * w.x[0]).assemble(core) == pytest.approx(0.25)


@pytest.fixture
def registry():
    with mock.patch.dict(ITERATIONS):
        yield


def test_the_frozen_derivative(registry):
    runpy.run_path(ROOT / "config" / "plugins" / "frozen_newton.py")
    levels = ilgpipe.solve(shipped("nonsmooth"), "frozen_newton", max_elements=1e5).levels
    assert rate(levels, "error") == pytest.approx(-0.5, rel=0.1)
    # F′(0) is μ(0) = 2 times the inner product, so this is Zarantonello with δ = ½.
    experiment = variant("unit_source", parameters={"frozen_newton": {"after": "0", "delta": "1"}})
    frozen, plain = (
        ilgpipe.solve(experiment, name, max_elements=3000)
        for name in ("frozen_newton", "zarantonello")
    )
    np.testing.assert_allclose(frozen.levels, plain.levels, rtol=1e-9)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "mine.weight: this key is required"),
        ({"mine": {"weight": 1, "wieght": 1}}, "did you mean 'weight'"),
        ({"mine": {"weight": "heavy"}}, "mine.weight: expected a number"),
        ({"mien": {"weight": 1}}, "parameters.mien: no such iteration"),
    ],
)
def test_a_plugins_parameters_are_validated(registry, given, words):
    @dataclass
    class Mine(ilgpipe.Kacanov):
        weight: float

    ilgpipe.register_iteration("mine", Mine)
    with pytest.raises(ilgpipe.InputError, match=words):
        ilgpipe.solve(variant("unit_source", parameters=given), "mine")


def test_the_tutorials_problem_converges(tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    text, _ = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL
    )
    (tmp_path / "core.yaml").write_text(text)
    solution = ilgpipe.solve(tmp_path / "core.yaml", max_elements=3000)
    assert rate(solution.levels, "estimate") == pytest.approx(-1, rel=0.3)
    assert solution.outputs == ilgpipe.solve(shipped("magnet"), max_elements=3000).outputs


def test_the_gallery_shows_the_shipped_files():
    texts = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "gallery.md").read_text(), re.DOTALL)
    names = ("magnet", "heat", "pipe", "torsion", "rod")
    assert texts == [shipped(name).read_text() for name in names]
