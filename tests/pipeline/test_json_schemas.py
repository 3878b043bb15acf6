import json

import jsonschema
import pytest
import yaml

import ilgpipe
from ilgpipe.pipeline.config import Sources
from ilgpipe.pipeline.json_schema import schema_text

from helpers import ROOT, cli

PLAIN = "domain: square\nmu: 1\nsource: 1\n"


def editor_accepts(kind, text):
    schema = json.loads(schema_text(kind))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema).is_valid(yaml.safe_load(text))


@pytest.mark.parametrize("kind", ["experiment", "config"])
def test_the_shipped_schema_is_current_and_accepts_the_shipped_files(kind):
    shipped = ROOT / "workflow" / "schemas" / f"{kind}.schema.json"
    assert shipped.read_text() == cli("schema", kind).stdout, "run: make schemas"
    for path in (ROOT / "config").glob("experiments/*.yaml" if kind == "experiment" else "*.yaml"):
        assert editor_accepts(kind, path.read_text()), path


@pytest.mark.parametrize(
    ("kind", "text", "is_valid"),
    [
        ("experiment", PLAIN + "adaptivity: {max_elements: 1e6, bulk: 1/2}\nnewton:", True),
        ("experiment", PLAIN + "define: {d: 0.5}\nzarantonello: {delta: d}\ndegree: 4*d", True),
        (
            "experiment",
            "source: 1\nmu: 1\nsweep: {domain: [square], adaptivity: {bulk: [1]}}",
            True,
        ),
        ("experiment", PLAIN + "sweep: {mu: [1, {from: 2, to: 1e3, count: 4, scale: log}]}", True),
        ("experiment", "source: 1\nmu: 1", False),
        ("experiment", PLAIN + "exact: x", False),
        ("experiment", PLAIN + "degree: 5", False),
        ("experiment", PLAIN + "degree: two", False),
        ("experiment", PLAIN + "adaptivity: {bulk: 0}", False),
        ("experiment", PLAIN + "adaptivity: {marking: most}", False),
        ("experiment", PLAIN + "boundary: {left: {robin: 1, neumann: 0}}", False),
        ("experiment", PLAIN + "boundary: {left: {robin: 1, ambient: 2}}", True),
        ("experiment", PLAIN + "boundary: {left: {neumann: 1, dirichlet: 1}}", False),
        ("experiment", PLAIN + "sweep: {mu: {from: 1, upto: 2}}", False),
        ("config", "experiments: a.yaml\nplugins: b.py\nfigures: {width: 9cm, formats: svg}", True),
        ("config", "on_failure: stop", False),
        ("config", "figures: {formats: [gif]}", False),
        ("config", "result: a", False),
    ],
)
def test_an_editor_and_the_program_agree(tmp_path, kind, text, is_valid):
    (path := tmp_path / "a.yaml").write_text(text)
    try:
        ilgpipe.load_experiment(path) if kind == "experiment" else Sources([path], {}).validated()
        is_accepted = True
    except ilgpipe.InputError:
        is_accepted = False
    assert is_accepted == editor_accepts(kind, text) == is_valid


def test_the_shell_completes_commands_and_names():
    def completions(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        return cli(env=words | {"_ILGPIPE_COMPLETE": "complete_bash"}).stdout.split()

    assert completions("ilgpipe st") == ["status"]
    assert completions("ilgpipe solve a.yaml --iteration d") == ["damped_kacanov"]
