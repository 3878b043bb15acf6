"""Laws from tables, as people save them."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ilgpipe
from ilgpipe.materials.table import Table, read_table
from ilgpipe.materials.table_file import Column, Columns

from closed_forms import INSULATED, between_walls
from helpers import cli, shipped

GRADIENTS, FLUXES = [0, 0.5, 1.25, 2], [0, 100, 450.5, 12000]
SAVED = {
    "plain": "B,H\n0,0\n0.5,100\n1.25,450.5\n2,12000\n",
    "title and units": "Steel 3\n\nH (A/m)\tB [T]\n100\t0.5\n450.5\t1.25\n1.2e4\t2\n",
    "decimal commas": "B;H\r\nT;A/m\r\n0,5;100\r\n1,25;450,5\r\n2;12.000,0\r\n;\r\n",
    "spaces": "# at 20 °C\n#  B   H\n 2  12000\n 1.25  450.5\n .5  1D2\n",
}
steps = st.lists(st.tuples(*[st.floats(1e-3, 1e3)] * 2), min_size=2, max_size=12)


def read(path, gradient="B", flux="H"):
    table = read_table(path, gradient, flux, None)
    return table.gradients.tolist(), table.fluxes.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", SAVED)
def test_text_files(tmp_path, kind, encoding):
    (tmp_path / "a.txt").write_bytes(SAVED[kind].encode(encoding))
    assert read(tmp_path / "a.txt") == (GRADIENTS, FLUXES)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Steel"], [], ["B / T", "H / A/m"], *zip(GRADIENTS, FLUXES, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx") == read(tmp_path / "a.xlsx", "1", "2") == (GRADIENTS, FLUXES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("B,H\n1,10\n2,9\n3,20\n", "row 3: it is not monotone, since the flux goes from 10"),
        ("B,H\n1,10\n2,n/a\n3,20\n", "row 3: expected a number, not 'n/a'"),
        ("B;H\n1;1,000\n2;2,000\n", "row 2: is the comma in '1,000' a decimal one"),
        ("1,10\n2,20\n", "no headings"),
        ("B,J\n1,10\n2,20\n", "no column 'H'"),
    ],
)
def test_refusals(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ilgpipe.InputError, match=f"a.csv: .*{words}"):
        read(tmp_path / "a.csv")


@given(steps)
def test_the_flux_rises_through_the_rows_and_goes_on_straight(steps):
    s, flux = np.cumsum(steps, axis=0).T
    table = Table(Columns([1] * len(s), Column("", list(s)), Column("", list(flux))), "a")
    np.testing.assert_allclose(table(s**2) * s, flux, rtol=1e-9)
    far = 3 * s[-1:]
    last_slope = steps[-1][1] / steps[-1][0]
    np.testing.assert_allclose(table(far**2) * far, flux[-1] + 2 * s[-1] * last_slope, rtol=1e-7)
    dense = np.interp(np.linspace(0, len(s), 500), range(len(s) + 1), [0, *s])[1:]
    assert (np.diff(table(dense**2) * dense) > 0).all()
    assert (table(dense**2) + 2 * dense**2 * table.slope(dense**2) > 0).all()


@pytest.mark.parametrize("engine", ["auto", "skfem"])
def test_a_table_between_two_walls(tmp_path, engine):
    s = np.linspace(0, 2, 81)
    np.savetxt(tmp_path / "a.dat", np.c_[s, s + s**3])
    mu = {"table": tmp_path / "a.dat", "gradient": 1, "flux": 2}
    keys = {"domain": "square", "mu": mu, "boundary": INSULATED, "degree": 2}
    options = {"engine": engine, "max_elements": 500}
    solution = ilgpipe.solve(ilgpipe.Experiment(**keys, source=8), **options)
    assert solution.energy == pytest.approx(between_walls(lambda s: s + s**3, 8)[0], rel=1e-5)
    # The flux passes the last row where 40|x − ½| > 10.
    with pytest.warns(UserWarning, match=r"leaves the table a.dat in (4[7-9]|5[0-3])[.\d]* %"):
        ilgpipe.solve(ilgpipe.Experiment(**keys, source=40), **options)


# From benchmarks/ngsolve_magnet.py.
@pytest.mark.parametrize(("current", "flux"), [(2, 0.0118097), (40, 0.0294471)])
def test_the_magnet_agrees_with_ngsolve(current, flux):
    experiment = ilgpipe.load_experiment(shipped("magnet")).with_values({"current": current})
    solution = ilgpipe.solve(experiment, max_elements=4000)
    assert solution.outputs["flux (Wb/m)"] == pytest.approx(flux, rel=1e-3)


def test_check_shows_and_draws_the_table(tmp_path):
    said = cli("check", shipped("magnet"), "--draw", tmp_path / "steel.png").stdout
    assert "16 rows of steel.csv, with the gradient (B (T)) up to 3.251" in said
    assert [path.name for path in tmp_path.iterdir()] == ["steel.png"]


def test_a_tables_keys_can_be_set():
    magnet = ilgpipe.load_experiment(shipped("magnet"))
    changed = magnet.with_values({"regions.iron.mu.flux_scale": 2, "mu": 3})
    assert (changed.regions["iron"].mu.flux_scale, changed.mu) == ("2", "3")
    with pytest.raises(ilgpipe.InputError, match="this mu is no table"):
        magnet.with_values({"mu.table": "a.csv"})
