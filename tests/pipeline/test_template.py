import os
import re
import shutil
import tomllib

import pytest

from ilgpipe import InputError
from ilgpipe.pipeline.template import CATALOG, ENTRIES, READING, copy_template, update_rules

from helpers import ROOT

pytestmark = pytest.mark.quick

STATUS = "workflow/profiles/cluster-generic/status.sh"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def write(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


@pytest.mark.parametrize(
    ("own", "docs"),
    [
        ([], "docs"),
        (["README.md", "docs/results.md", "examples/sine_basis.py", CATALOG], "ilgpipe-docs"),
        (["docs", "ilgpipe-docs/a.md"], "ilgpipe-docs2"),
    ],
)
def test_every_link_leads_to_our_own_file_and_the_users_stay(tmp_path, own, docs):
    write(tmp_path, own)
    copy_template(tmp_path)
    assert sorted(name for name, text in files(tmp_path).items() if text == b"mine") == sorted(own)
    targets = {
        (page.parent / path).resolve()
        for page in tmp_path.rglob("*.md")
        for path in re.findall(r'(?:\]\(|src=")([^)#:"]+)[)#"]', page.read_text())
    }
    assert [path for path in targets if not path.exists()] == []
    assert not targets & {tmp_path / name for name in own}
    assert {"results.md", "sine_basis.py"} <= {path.name for path in targets}
    assert f"](../{docs}/" in (tmp_path / "config/README.md").read_text()
    assert (tmp_path / CATALOG).exists()
    assert os.access(tmp_path / STATUS, os.X_OK)


def test_the_wheel_holds_all_that_init_copies():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    assert build["targets"]["wheel"]["force-include"] == {
        name: f"ilgpipe/template/{name}" for name in (*ENTRIES, *READING, CATALOG)
    }


def test_an_update_renews_the_rules_and_loses_nothing(tmp_path):
    copy_template(tmp_path)
    fresh = files(tmp_path)
    released = ROOT / "tests/pipeline/released_workflow"
    shutil.copytree(released, tmp_path / "workflow", dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "workflow/report")
    settings = ["config/config.yaml", "results/a.csv", "workflow/rules/own.smk", "Snakefile.old"]
    settings += ["profiles/default/config.yaml", "workflow/profiles/slurm/config.yaml"]
    write(tmp_path, [*settings, "Snakefile", STATUS])
    before = files(tmp_path)

    said = "\n".join(update_rules(tmp_path))
    after = files(tmp_path)
    assert (fresh | dict.fromkeys(settings, b"mine")).items() <= after.items()
    for name in before:
        if before[name] != after[name]:
            assert after[name + (".old2" if name == "Snakefile" else ".old")] == before[name]
    assert "status.sh.old" in said
    assert os.access(tmp_path / STATUS, os.X_OK)

    assert "already" in list(update_rules(tmp_path))[-1]
    assert files(tmp_path) == after


def test_an_update_leaves_another_workflow_alone(tmp_path):
    write(tmp_path, ["Snakefile", "workflow/rules/common.smk"])
    with pytest.raises(InputError, match="not a workflow folder of ilgpipe"):
        list(update_rules(tmp_path))
    assert set(files(tmp_path).values()) == {b"mine"}
