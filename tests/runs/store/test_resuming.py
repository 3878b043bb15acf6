import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import ilgpipe

from helpers import ROOT, UNIT_SOURCE, cli, python, result_bytes, shipped, variant

# Newton damps on the first few meshes here, so its history must survive too.
DAMPED = UNIT_SOURCE.replace("1 + exp(-t)", "0.01 + t") + (
    "adaptivity: {vartheta: 1e-3, upsilon: 1e3, max_elements: 3e4}"
)


@pytest.fixture(scope="module")
def damped(tmp_path_factory):
    """The command without its folder, and what an unbroken run gives."""
    folder = tmp_path_factory.mktemp("damped")
    (folder / "a.yaml").write_text(DAMPED)
    command = [
        "solve",
        folder / "a.yaml",
        "--iteration",
        "newton",
        "--estimator",
        "nonlinear",
        "--out",
    ]
    assert cli(*command, folder / "run").returncode == 0
    return command, result_bytes(folder / "run")


def assert_resumes(damped, folder):
    command, unbroken = damped
    saved = len(list(folder.glob("checkpoint/level_*.npz")))
    result = cli(*command, folder)
    assert result.returncode == 0
    assert not saved or f"resuming after level {saved - 1} " in result.stdout
    assert result_bytes(folder) == unbroken
    assert not list(folder.rglob("*partial"))


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 10)) for seed in range(20)]
)
def test_kills_in_the_middle_of_writes(damped, tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(2):
        moment = (rng.integers(1, 12), rng.choice(["during", "after"]))
        killed = python(ROOT / "tests" / "killed_at_write.py", *moment, *damped[0], tmp_path)
        assert killed.returncode == -signal.SIGKILL
        with pytest.raises(ilgpipe.InputError, match=r"no run\.json"):
            ilgpipe.load_run(tmp_path)
    assert_resumes(damped, tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_signals_from_outside(damped, tmp_path, seed):
    rng = np.random.default_rng(seed)
    with subprocess.Popen(
        [sys.executable, "-m", "ilgpipe", *damped[0], tmp_path], stdout=subprocess.PIPE
    ) as job:
        for _ in range(rng.integers(3, 9)):
            job.stdout.readline()
        time.sleep(rng.uniform(0, 0.01))
        job.send_signal([signal.SIGKILL, signal.SIGTERM][seed % 2])
    assert_resumes(damped, tmp_path)


def test_a_write_that_fails(damped, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    result = cli(*damped[0], tmp_path, preexec_fn=limit)
    assert result.returncode == 1
    assert ".vtu: File too large" in result.stderr
    assert not (tmp_path / "run.json").exists()
    assert_resumes(damped, tmp_path)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nonsmooth", {}),
        ("two_materials", {"degree": 3}),
        ("z_mixed", {"engine": "skfem", "meshes": "final"}),
    ],
)
def test_raising_and_lowering_max_elements(tmp_path, name, options):
    def run(folder, size):
        return ilgpipe.solve_into(
            tmp_path / folder, shipped(name), "newton", max_elements=size, **options
        )

    first, small = run("continued", 500), result_bytes(tmp_path / "continued")
    assert run("continued", 3000).timings.head(len(first.timings)).equals(first.timings)
    assert result_bytes(tmp_path / "continued") == result_bytes(run("unbroken", 3000).path)
    assert result_bytes(run("continued", 500).path) == small


def test_a_plugins_frozen_function_is_in_the_checkpoint(tmp_path):
    plugin = [
        "--plugin",
        ROOT / "config" / "plugins" / "frozen_newton.py",
        "--iteration",
        "frozen_newton",
    ]
    for folder, size in (("a", 1000), ("a", 5000), ("b", 5000)):
        result = cli(
            "solve",
            shipped("unit_source"),
            *plugin,
            "--max-elements",
            size,
            "--out",
            tmp_path / folder,
        )
        assert ("resuming" in result.stdout) == ((folder, size) == ("a", 5000))
    assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")


@pytest.mark.parametrize("seed", range(12))
def test_damage_is_noticed(tmp_path, seed):
    def run(folder, size):
        return ilgpipe.solve_into(tmp_path / folder, shipped("unit_source"), max_elements=size)

    rng, first = np.random.default_rng(seed), run("damaged", 3000)
    victim = rng.choice(sorted((first.path / ("checkpoint", "meshes")[seed % 3 == 0]).iterdir()))
    content = bytearray(victim.read_bytes())
    place = rng.integers(len(content) // 2, len(content) * 3 // 4)
    content[place] ^= 0x10
    victim.write_bytes(content[:place] if seed % 2 else content)
    again = run("damaged", 5000)
    assert result_bytes(again.path) == result_bytes(run("whole", 5000).path)
    level = int(victim.stem[-3:])
    assert again.timings.head(level).equals(first.timings.head(level))
    # A level keeps its record when only its mesh file has to be written again.
    assert again.timings.iloc[level].equals(first.timings.iloc[level]) == (victim.suffix == ".vtu")


def test_a_checkpoint_of_another_problem_is_not_used(tmp_path):
    ilgpipe.solve_into(tmp_path / "a", variant("unit_source", source=2), max_elements=500)
    results = [
        cli("solve", shipped("unit_source"), "--max-elements", 900, "--out", tmp_path / name)
        for name in "ab"
    ]
    assert "set aside the run of another problem" in results[0].stdout
    assert result_bytes(tmp_path / "a") == result_bytes(tmp_path / "b")


def test_a_changed_callable_is_not_mistaken_for_the_old_one(tmp_path):
    energies = [
        ilgpipe.solve_into(
            tmp_path, variant("unit_source", mu=1, source=lambda x, y, g=g: g), max_elements=1
        ).levels["energy"][0]
        for g in (1, 2)
    ]
    assert energies[1] == pytest.approx(4 * energies[0])


def test_checkpoints_hold_no_pickles(tmp_path):
    ilgpipe.solve_into(tmp_path, shipped("unit_source"), "newton", max_elements=1)
    with np.load(tmp_path / "checkpoint" / "level_000.npz", allow_pickle=False) as arrays:
        assert {arrays[name].dtype.name for name in arrays} == {"uint8", "float64"}
