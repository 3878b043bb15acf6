import math
import re
from pathlib import Path

import pandas as pd
import pytest

import ilgpipe
from ilgpipe.experiment.sweep import points
from ilgpipe.report.point_labels import PointLabels
from ilgpipe.report.study import Case
from ilgpipe.report.tables.claims import claims_table
from ilgpipe.report.tables.points import costs_to_common_accuracy, points_table
from ilgpipe.report.tables.sweep import write_sweep
from ilgpipe.report.tables.typesetting import Table
from ilgpipe.runs.files.stored import Run

from helpers import variant

pytestmark = pytest.mark.quick


def case(delta, factor, levels=6, status="finished", point=None, **keys):
    """Its error is factor/√cost."""
    dofs = pd.Series([100 * 4**k for k in range(levels)])
    error = factor / dofs.cumsum() ** 0.5
    table = pd.DataFrame({"elements": 2 * dofs, "dofs": dofs, "steps": 1, "energy": -1.0})
    table = table.assign(error=error, estimate=error, discretization=error, linearization=error)
    experiment = variant("smooth", zarantonello={"delta": delta}, **keys).resolved()
    info = {"status": status, "reason": "", "message": "why", "experiment": experiment}
    run = Run(Path(), table, table, pd.DataFrame({"cpu": dofs}), info)
    point = point or {"zarantonello.delta": str(delta)}
    return Case("study", "zarantonello", "linear", "", "", "", run, point=point)


def test_the_cost_of_a_common_accuracy():
    cases = [case(1, 2, levels=4), case(1, 1), case(1, 9, status="failed")]
    slow, quick, failed = costs_to_common_accuracy(cases)
    assert (slow, quick) == (8500, 8500 / 4) and math.isnan(failed)
    assert math.isnan(costs_to_common_accuracy([*cases, case(1, 0.01)])[-1])


def test_labels_are_short_but_tell_values_apart():
    sweep = {
        "a.b": ["0.000289426612472", "null"],
        "c.b": ["1.00001", "1.00002"],
        "boundary.top": ['{"neumann": "0"}', "x"],
    }
    first = points(sweep)[0]
    assert PointLabels(points(sweep)).of(first, sweep) == (
        "a.b = 0.0002894, c.b = 1.00001, boundary.top = neumann 0"
    )


@pytest.mark.parametrize(
    ("factors", "keys", "verdict"),
    [
        ({0.5: 2, 0.85: 1.04, 1: 1}, {}, "holds"),
        ({0.5: 2, 0.85: 1.06, 1: 1}, {}, "fails"),
        ({0.5: 2, 0.85: 1}, {}, "not tested"),
        ({0.5: 2, 0.85: 1, 1: 2}, {"mu": "2 + 1/(t + 1)"}, "not tested"),
    ],
)
def test_the_claim_on_delta(factors, keys, verdict):
    claims = claims_table([case(*pair, **keys) for pair in factors.items()]).set_index("claim")
    assert claims["verdict"].pop("optimal_delta") == verdict
    assert claims["runs_tested"].drop("optimal_delta").sum() == 0


def test_a_name_does_not_take_the_place_of_a_column():
    table = points_table([case(1, 1, point={"energy": "7"})], timed=False)
    assert (table["define.energy"][0], table["energy"][0]) == (7, -1)


def test_a_long_latex_table_comes_in_parts_with_every_row_once():
    text = Table({"n": "r"}, [("", [[f"row{k}."] for k in range(100)])], ["a note"]).latex()
    assert text.count(r"\begin{minipage}") == 3 and text.count("a note") == 1
    assert all(text.count(f"row{k}.") == 1 for k in range(100))


def test_a_title_is_checked_with_the_file():
    keys = {"domain": "square", "mu": 1, "source": 1, "title": r"$\nonsense$"}
    assert ilgpipe.Experiment(**keys).title == keys["title"]
    with pytest.raises(ilgpipe.InputError, match=r"title: .*not valid in Matplotlib"):
        ilgpipe.Experiment(**keys, title_math=True)


def test_a_sweeps_table_has_the_enclosure_and_rounds_it_outwards(tmp_path):
    cases = [case(1, 1), case(0.5, 1)]
    ends = {"energy_lower": -1.2345678901249, "energy": -1.2345678901151, "guaranteed": True}
    for name, value in ends.items():
        cases[0].run.levels[name] = value
    frame = points_table(cases, timed=False)
    assert list(frame["guaranteed"]) == [True, False] and math.isnan(frame["energy_lower"][1])
    write_sweep(frame, cases, "estimate", tmp_path / "a")
    assert "−1.234567890125 | −1.234567890115" in (tmp_path / "a.md").read_text()


def test_an_output_does_not_take_the_place_of_the_enclosure(tmp_path):
    one = case(1, 1, outputs={"energy_lower": {"integral": "u"}})
    one.run.outputs["energy_lower"] = [7.0]
    assert points_table([one], timed=False)["energy_lower"][0] == 7
    one.run.levels["energy_lower"], one.run.levels["guaranteed"] = -2.0, True
    frame = points_table([one], timed=False)
    assert (frame["energy_lower"][0], frame["outputs.energy_lower"][0]) == (-2, 7)
    write_sweep(frame, [one], "estimate", tmp_path / "a")
    assert re.search(r"\| −2 \|.*\| 7 \|", (tmp_path / "a.md").read_text())
