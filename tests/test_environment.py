import tomllib

import yaml
from packaging.requirements import Requirement

from helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def pins(name):
    return [Requirement(line) for line in (ROOT / name).read_text().splitlines()]


def test_conda_installs_the_same_pins_and_nothing_else():
    python, pip, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert (python, pip) == ("python" + PROJECT["requires-python"], "pip")
    assert from_pip == {"pip": ["--requirement requirements.txt", "--editable ."]}


def test_the_pins_are_exact_and_meet_every_dependency():
    extras = PROJECT["optional-dependencies"]
    files = {
        "requirements.txt": "workflow",
        "requirements-dev.txt": "dev",
        "requirements-bench.txt": "bench",
    }
    versions = {}
    for file, extra in files.items():
        for pin in pins(file):
            (exact,) = pin.specifier
            assert exact.operator == "=="
            if pin.marker is None or pin.marker.evaluate():
                assert versions.setdefault(pin.name, exact.version) == exact.version
        for needed in map(Requirement, PROJECT["dependencies"] + extras[extra]):
            assert versions[needed.name.lower()] in needed.specifier
