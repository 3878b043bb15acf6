import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pandas as pd
import pytest

import ilgpipe

from helpers import ROOT, UNIT_SOURCE, cli, snakemake

TITLE = r"50% of $a_b$ & {c} `touch x` $(touch y) 'q' \d"
CONFIG = """
experiments: [smooth, two_materials, "my problems/too fast.yaml"]
iterations: [Zarantonello, frozen_newton]
estimators: [linear]
plugins: [config/plugins/frozen_newton.py]
max_elements: 2e3
figures: {width: 12cm, height: 10cm, formats: [pdf, svg, png], dpi: 127, font: DejaVu Serif}
"""


def new_project(folder):
    assert cli("init", folder).returncode == 0
    ilgpipe.solve(
        folder / "config/experiments/smooth.yaml", max_elements=1000
    )  # fills the kernel cache
    shutil.copytree(ROOT / "src", folder / "src")
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("a project"))
    (folder / "config" / "config.yaml").write_text(CONFIG, encoding="utf-16")
    (folder / "my problems").mkdir()
    text = f"{UNIT_SOURCE}title: {json.dumps(TITLE)}\nzarantonello: {{delta: 5}}\n"
    (folder / "my problems" / "too fast.yaml").write_text(text)
    result = snakemake(folder, "all", "archive")
    assert result.returncode == 0, result.said
    (folder / "said.txt").write_text(result.said)
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_the_workflow_makes_runs_figures_and_tables(finished):
    results = finished / "results"
    rates = pd.read_csv(results / "tables" / "rates.csv", index_col=["experiment", "iteration"])
    direct = ilgpipe.solve(
        finished / "config/experiments/smooth.yaml", "zarantonello", max_elements=2e3
    )
    assert rates.loc[("smooth", "zarantonello"), "last_error"] == pytest.approx(
        direct.error, rel=1e-12
    )
    plotted = pd.read_csv(results / "figures" / "smooth.csv")["zarantonello_linear_error"].dropna()
    assert list(plotted) == pytest.approx(list(direct.levels["error"]), rel=1e-12)
    assert (results / "benchmarks/solve/smooth/frozen_newton/linear.tsv").exists()
    pdf = (results / "figures" / "smooth.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"DejaVuSerif" in pdf
    assert b"/Type3" not in pdf and b"/Image " not in pdf
    png = (results / "figures" / "smooth.png").read_bytes()
    assert (int.from_bytes(png[16:20]), int.from_bytes(png[20:24])) == pytest.approx(
        (600, 500), abs=1
    )


def test_one_diverging_run_is_shown_and_costs_the_others_nothing(finished):
    assert "1 of 6 runs failed" in (finished / "said.txt").read_text()
    rates = pd.read_csv(finished / "results/tables/rates.csv")
    assert list(rates["status"]) == ["finished"] * 4 + ["failed", "finished"]
    assert "failed on level" in (finished / "results/figures/too fast.svg").read_text()
    assert (
        "too fast/zarantonello/linear failed" in (finished / "results/tables/rates.tex").read_text()
    )


def test_a_title_stays_text(finished):
    assert pd.read_csv(finished / "results/tables/rates.csv")["title"].iloc[-1] == TITLE
    assert r"50\% of \$a\_b\$ \& \{c\}" in (finished / "results/tables/rates.tex").read_text()
    assert "50% of $a_b$ &amp; {c}" in (finished / "results/figures/too fast.svg").read_text()
    assert "$a_b$ &amp; {c}" in (finished / "results/tables/rates.html").read_text()
    assert not list(finished.glob("[xy]"))


SMOOTH = {"smooth/zarantonello", "smooth/frozen_newton"}
MATERIALS = {name.replace("smooth", "two_materials") for name in SMOOTH}
EVERY = SMOOTH | MATERIALS | {"too fast/zarantonello", "too fast/frozen_newton"}
FROZEN = {name for name in EVERY if "frozen" in name}


@pytest.mark.parametrize(
    ("file", "old", "new", "solves", "draws"),
    [
        ("config/experiments/smooth.yaml", "title:", "# a comment\ntitle:", set(), False),
        ("config/experiments/smooth.yaml", "Smooth solution", "Another title", set(), True),
        ("config/experiments/smooth.yaml", "1/2", "1/3", SMOOTH, True),
        ("config/experiments/smooth.yaml", "0.85", "0.8", {"smooth/zarantonello"}, True),
        ("config/meshes/two_materials.msh", "\n2 1 0\n", "\n2 1.1 0\n", MATERIALS, True),
        ("config/plugins/frozen_newton.py", "= 0.8", "= 0.7", FROZEN, True),
        ("src/ilgpipe/method/marking.py", "1e-8", "1e-9", EVERY, True),
        ("src/ilgpipe/report/figures/paper.mplstyle", "font.size: 9", "font.size: 8", set(), True),
        ("src/ilgpipe/report/figures/convergence.py", "true error", "error", set(), True),
    ],
)
def test_only_what_changed_reruns(project, file, old, new, solves, draws):
    text = (project / file).read_text()
    assert old in text
    (project / file).write_text(text.replace(old, new))
    said = snakemake(project, "--dry-run").said
    assert set(re.findall(r"log: results/logs/solve/(.*)/linear\.log", said)) == solves
    assert ("rule convergence_figures" in said) == draws


def test_a_new_title_and_style_reach_the_figures_without_a_solve(project):
    path = project / "config/experiments/smooth.yaml"
    path.write_text(path.read_text().replace("Smooth solution", "Another title"))
    (project / "mine.mplstyle").write_text('grid.color: "#123456"  # a comment\n')
    result = snakemake(
        project, "results/figures/smooth.svg", "--config", "figures={style: mine.mplstyle}"
    )
    assert "rule solve" not in result.said
    assert all(
        words in (project / "results/figures/smooth.svg").read_text()
        for words in ("Another title", "#123456")
    )


def test_raising_max_elements_continues_the_runs(project):
    run = "smooth/zarantonello/linear"
    snakemake(project, f"results/runs/{run}/levels.csv", "--config", "max_elements=1e4")
    assert "resuming after level 4" in (project / f"results/logs/solve/{run}.log").read_text()
    assert list(ilgpipe.load_run(project / "results/runs" / run).meshes) == list(range(8))


def test_the_archive_alone_gives_the_same_bytes(finished, tmp_path):
    shutil.copy(finished / "results/archive.zip", tmp_path)
    assert cli("redraw", "archive.zip", "--out", "again", cwd=tmp_path).returncode == 0
    again, first = (
        {
            path.relative_to(root): path.read_bytes()
            for kind in ("figures", "tables")
            for path in (root / kind).iterdir()
            if "_meshes" not in path.name
        }
        for root in (tmp_path / "again", finished / "results")
    )
    assert len(again) == 10 * 4 + 8
    assert [name for name in first if again[name] != first[name]] == []
    assert cli("compare", tmp_path / "archive.zip", finished / "results").returncode == 0


def test_an_altered_archive_is_refused(finished, tmp_path):
    with (
        zipfile.ZipFile(finished / "results/archive.zip") as source,
        zipfile.ZipFile(tmp_path / "a.zip", "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"\n0,192,", b"\n0,193,"))
    result = cli("redraw", tmp_path / "a.zip", "--out", tmp_path / "again")
    assert result.returncode == 2
    assert "levels.csv: does not match its checksum" in result.stderr


def test_the_report_has_captions_and_categories(project):
    assert snakemake(project, "--report", "report.html").returncode == 0
    page = (project / "report.html").read_text()
    assert all(
        words in page for words in ("iterations down and estimators across", '"Meshes"', '"Tables"')
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("iteration: [newton]", "bad.yaml: unknown key 'iteration'"),
        ("meshes: all\nmeshes: none", "bad.yaml: meshes: repeated key"),
        ("experiments: [smoth]", "bad.yaml: experiments: .*did you mean 'smooth'"),
        ("experiments: [smooth, config/experiments/smooth.yaml]", "'smooth' is taken"),
        ("experiments: [smooth, own.yaml]", "own.yaml: source: the value is not finite"),
        ("figures: {font: No Such Font}", "bad.yaml: figures.font: no font"),
        ("max_elements: 1e12", "max_elements: .* past the limit"),
    ],
)
def test_bad_input_stops_the_workflow_before_any_job(tmp_path, text, words):
    cli("init", tmp_path)
    (tmp_path / "bad.yaml").write_text(text)
    (tmp_path / "own.yaml").write_text("domain: square\nmu: 1\nsource: ln(x - 2)")
    result = snakemake(tmp_path, "--configfile", "bad.yaml")
    assert result.returncode == 2
    assert re.search(words, result.said)
    assert not list((tmp_path / "results").rglob("*.csv"))


def test_the_same_command_goes_on_after_the_whole_workflow_is_killed(tmp_path):
    run = "results/runs/unit_source/kacanov/linear"
    arguments = [
        f"{run}/levels.csv",
        "--config",
        "experiments=unit_source",
        "meshes=none",
        "max_elements=3e6",
    ]
    cli("init", tmp_path)
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *arguments]
    with subprocess.Popen(
        command, cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    ) as first:
        while first.poll() is None and not (tmp_path / run / "checkpoint/level_004.npz").exists():
            time.sleep(0.01)
        os.killpg(first.pid, signal.SIGKILL)
    assert snakemake(tmp_path, *arguments).returncode == 0
    assert (
        "resuming after level"
        in (tmp_path / "results/logs/solve/unit_source/kacanov/linear.log").read_text()
    )
    assert ilgpipe.load_run(tmp_path / run).levels["elements"].iloc[-1] > 3e6


@pytest.mark.slow
def test_the_config_beyond_the_paper(tmp_path):
    cli("init", tmp_path)
    fewer = ["experiments=[nonsmooth, thickening]", "estimators=[linear, guaranteed]"]
    config = ["--configfile", "config/beyond.yaml", "--config", "max_elements=2e3", *fewer]
    result = snakemake(tmp_path, "all", "archive", *config, "meshes=none")
    assert result.returncode == 0, result.said
    assert "2 of 16 runs failed" in result.said
    results, keys = tmp_path / "results", ["experiment", "iteration", "estimator"]
    effort, bounds = (
        pd.read_csv(results / "tables" / f"{name}.csv", index_col=keys)
        for name in ("effort", "bounds")
    )
    assert list(effort.query("status == 'failed'").index) == [
        ("thickening", "kacanov", estimator) for estimator in ("linear", "guaranteed")
    ]
    key = ("thickening", "damped_kacanov", "guaranteed")
    run = ilgpipe.load_run(results.joinpath("runs", *key))
    assert effort.loc[key, "total_steps"] == len(run.steps)
    assert effort.loc[key, "seconds"] == pytest.approx(run.timings["cpu"].sum())
    assert bounds.loc[key, "guaranteed_levels"] == len(run.levels)
    assert bounds.loc[key, "last_energy_lower"] == run.levels["energy_lower"].iloc[-1]
    assert not bounds.xs("nonsmooth")["guaranteed_levels"].any()
    assert "no guarantee: the source is not" in (results / "tables" / "bounds.tex").read_text()
    plotted = pd.read_csv(results / "figures" / "thickening_bound.csv").dropna(axis=1, how="all")
    assert plotted.filter(like="energy_lower").max().item() < run.levels["energy"].min()
    claims = pd.read_csv(results / "tables" / "claims.csv", index_col="claim")
    assert claims.loc["one_step", "runs_tested"] == 6

    assert cli("redraw", results / "archive.zip", "--out", tmp_path / "again").returncode == 0
    for name in ("tables/bounds.md", "figures/nonsmooth_bound.png"):
        assert (tmp_path / "again" / name).read_bytes() == (results / name).read_bytes()


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "Snakefile").write_text("mine")
    assert cli("init", tmp_path).returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_released_workflow_folder_runs_with_this_package(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    released = ROOT / "tests" / "pipeline" / "released_workflow"
    shutil.copytree(released, tmp_path / "workflow", dirs_exist_ok=True)
    options = ("experiments=smooth", "iterations=newton", "estimators=guaranteed")
    result = snakemake(tmp_path, "--config", *options, "max_elements=500")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "results" / "figures" / "smooth_bound.png").exists()


def test_the_workflow_lists_warnings(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    (tmp_path / "kink.yaml").write_text("domain: square\nmu: 1\nexact: abs(x - 0.5)")
    options = ("experiments=kink.yaml", "iterations=newton", "estimators=linear", "meshes=none")
    result = snakemake(
        tmp_path, "results/tables/rates.csv", "--config", *options, "max_elements=99"
    )
    assert "WARNING kink/newton/linear: the flux of 'exact' jumps at (0.5, " in result.stderr
