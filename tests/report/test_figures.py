"""What the figures show. An SVG file has each of its texts in a comment."""

import dataclasses
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ilgpipe
from ilgpipe.report.figures import convergence, meshes, overview
from ilgpipe.report.figures.canvas import drawing
from ilgpipe.report.one_run import as_case, draw_run
from ilgpipe.report.settings import DefaultStyle, FigureSettings

from helpers import cli, variant

STYLE = DefaultStyle(FigureSettings(formats=["svg"]))
pytestmark = pytest.mark.filterwarnings("error")


def solved(folder, experiment, iteration, estimator="linear", **options):
    out = folder / iteration / estimator
    try:
        ilgpipe.solve_into(out, experiment, iteration, estimator, **options)
    except ilgpipe.ConvergenceError:
        assert (out / "run.json").exists()
    return dataclasses.replace(as_case(ilgpipe.load_run(out)), experiment=folder.name)


def read(path):
    """The texts of a figure, its plotted numbers, and its height in inches."""
    svg = Path(f"{path}.svg").read_text()
    height = float(ElementTree.fromstring(svg).get("height").removesuffix("pt")) / 72
    texts = [html.unescape(text) for text in re.findall("<!-- (.*) -->", svg)]
    numbers = Path(f"{path}.csv")
    return texts, pd.read_csv(numbers) if numbers.stat().st_size > 1 else None, height


@pytest.fixture(scope="module")
def too_fast(tmp_path_factory):
    """Zarantonello diverges, and Kačanov does not."""
    folder = tmp_path_factory.mktemp("runs") / "fast"
    experiment = variant("unit_source", title="Too fast", zarantonello={"delta": 3})
    return [
        solved(folder, experiment, name, max_elements=1000) for name in ("zarantonello", "kacanov")
    ]


def test_the_picture_is_of_the_best_converged_run(tmp_path):
    cases = [
        solved(tmp_path, variant("carreau"), name, max_elements=1)
        for name in ("zarantonello", "newton")
    ]
    # As an earlier release left it: a fifth of the solution, with a small linearization part.
    slow = cases[0].run.levels
    slow["energy"], slow["linearization"] = 0.36 * slow["energy"], 1e-9
    for order in (cases, cases[::-1]):
        meshes.draw_meshes(STYLE, order, tmp_path / "picture")
        texts, numbers, _ = read(tmp_path / "picture")
        assert "Carreau fluid (Newton, linear estimator)" in texts
    assert numbers["level0_u"].max() == pytest.approx(cases[1].run.function(0).u.max())


def test_the_overview_names_its_run_and_the_failures(too_fast, tmp_path):
    overview.draw_overview(STYLE, too_fast, tmp_path / "overview")
    texts, numbers, _ = read(tmp_path / "overview")
    assert "Kačanov, linear; Zarantonello failed" in texts
    np.testing.assert_allclose(numbers["fast_estimate"], too_fast[1].run.levels["estimate"])
    assert {"fast_dofs", "fast_error"} < set(numbers)

    overview.draw_overview(STYLE, too_fast[:1], tmp_path / "overview")
    assert "Zarantonello, linear; failed on level 0" in read(tmp_path / "overview")[0]


def test_the_overview_has_a_panel_for_each_problem_and_a_slope_for_each_degree(tmp_path):
    experiments = {
        "one": variant("unit_source"),
        "two": variant("unit_source", degree=2, adaptivity={"marking": "uniform"}, mu="1+exp(-t)"),
        "other": variant("unit_source", source=2),
    }
    cases = [
        solved(tmp_path / name, experiment, "kacanov", max_elements=400)
        for name, experiment in experiments.items()
    ]
    overview.draw_overview(STYLE, cases, tmp_path / "overview")
    texts, numbers, _ = read(tmp_path / "overview")
    assert texts.count("unknowns") == 2
    assert (texts.count("$-1/2$"), texts.count("$-1$")) == (2, 1)
    assert sum(r"\nabla" in text and "L^2" in text for text in texts) == 2
    line = np.log(numbers[["two_slope_dofs", "two_slope"]].dropna().to_numpy().T)
    assert np.polyfit(*line, 1)[0] == pytest.approx(-1)


def test_a_long_legend_fits_on_a_page(too_fast, tmp_path):
    cases = [dataclasses.replace(too_fast[1], experiment=f"e{number}") for number in range(45)]
    overview.draw_overview(STYLE, cases, tmp_path / "overview")
    assert read(tmp_path / "overview")[2] <= 8.5


def test_four_iterations_fit_on_a_page_and_a_failure_takes_a_few_words(too_fast, tmp_path):
    cases = too_fast + [dataclasses.replace(too_fast[1], iteration=name) for name in "ab"]
    convergence.draw_convergence(STYLE, cases, tmp_path / "figure")
    texts, numbers, height = read(tmp_path / "figure")
    assert height <= 8.5
    assert "failed on level 0" in texts and not any("converge" in text for text in texts)
    energy = too_fast[1].run.levels["energy"]
    np.testing.assert_allclose(numbers["kacanov_linear_energy"], energy)
    np.testing.assert_allclose(
        numbers["kacanov_linear_energy_distance"], energy - numbers["extrapolated_energy"][0]
    )


def test_the_extrapolated_energy_is_near_the_exact_one(tmp_path):
    # u = sin(πx) sin(πy) has the energy −½‖∇u‖² = −π²/4.
    poisson = ilgpipe.Experiment(domain="square", mu=1, source="2*pi^2*sin(pi*x)*sin(pi*y)")
    case = solved(tmp_path, poisson, "kacanov", "guaranteed", max_elements=3000)
    assert any("bound.svg" in line for line in draw_run(case.run.path, tmp_path, None, ["svg"]))
    numbers, levels = read(tmp_path / "bound")[1], case.run.levels
    distance = levels["energy"] + np.pi**2 / 4
    np.testing.assert_allclose(numbers["kacanov_guaranteed_energy_distance"], distance, rtol=0.25)
    assert (numbers["kacanov_guaranteed_energy_width"] > distance).all()
    np.testing.assert_allclose(numbers["kacanov_guaranteed_energy_lower"], levels["energy_lower"])


def titled(path, title, math):
    with drawing(STYLE, path, 0.3) as canvas:
        canvas.figure.subplots().set_axis_off()
        canvas.title(title, math)
    return read(path)[0], Path(f"{path}.svg").read_text()


def test_a_title_is_mathematics_only_on_request(tmp_path):
    for math in (True, False):
        _, svg = titled(tmp_path / "figure", r"$\theta$", math)
        assert svg.count("<use ") == (1 if math else len(r"$\theta$"))


def test_lines_break_outside_formulas(tmp_path):
    lines, _ = titled(tmp_path / "figure", r"for \$5 and $a + b + c + d + e$ " * 8, math=True)
    assert len(lines) > 1
    assert sum(line.count("$a + b + c + d + e$") for line in lines) == 8


@pytest.mark.parametrize("math", [True, False])
def test_an_unchecked_stored_title_is_drawn_as_text(tmp_path, math):
    assert titled(tmp_path / "figure", "$\alpha \\input\ud83d$", math)[0] == [r"$ lpha \input $"]


def test_the_command_draws_a_run(too_fast, tmp_path):
    run = too_fast[1].run
    result = cli("plot", run.path, "--level=1", "--format=svg", "--out", tmp_path)
    assert result.returncode == 0 and "solution.svg" in result.stdout
    texts, numbers, _ = read(tmp_path / "solution")
    assert f"its {run.levels['elements'][1]} elements" in texts
    solution = ilgpipe.solve(variant("unit_source"), "kacanov", max_elements=200)
    np.testing.assert_allclose(numbers["u"], solution(numbers["x"], numbers["y"]), atol=1e-13)
    plotted = read(tmp_path / "convergence")[1]["kacanov_linear_discretization"]
    np.testing.assert_allclose(plotted, run.levels["discretization"])


def test_runs_without_a_solution_to_draw(too_fast, tmp_path):
    said = list(draw_run(too_fast[0].run.path, tmp_path / "failed", None, ["svg"]))
    assert said[0].startswith("FAILED") and "no picture" in said[-1]
    assert "failed on level 0" in read(tmp_path / "failed/convergence")[0]

    bare = solved(tmp_path, variant("smooth"), "newton", max_elements=1, meshes="none").run
    assert "--meshes final" in list(draw_run(bare.path, tmp_path / "bare", None, ["svg"]))[-1]
    assert {path.stem for path in (tmp_path / "bare").iterdir()} == {"convergence"}


def test_what_cannot_be_drawn_is_refused(too_fast, tmp_path):
    (tmp_path / "resolved").mkdir()
    (tmp_path / "resolved/config.json").write_text("{}")
    good = too_fast[1].run.path
    for folder, level, formats, words in [
        (tmp_path, None, None, "ilgpipe redraw"),
        (tmp_path / "resolved", None, None, "not a run folder"),
        (tmp_path / "absent", None, None, "does not exist"),
        (good.parent, None, None, "linear is one"),
        (good, 99, None, "has no level 99"),
        (good, None, ["jpg"], "--format.*jpg"),
    ]:
        with pytest.raises(ilgpipe.InputError, match=words):
            list(draw_run(folder, tmp_path / "out", level, formats))
    assert not (tmp_path / "out").exists()
