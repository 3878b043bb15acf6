"""JSON Schemas of the experiment file and the config, from the models that validate them."""

import itertools
import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.entries import CONDITION_KINDS
from ilgpipe.experiment.schema import Experiment
from ilgpipe.experiment.sweep import Range
from ilgpipe.experiment.validation import Section
from ilgpipe.method.estimators import ESTIMATORS
from ilgpipe.method.iterations import ITERATIONS
from ilgpipe.pipeline.config import Config
from ilgpipe.pipeline.key_help import HELP

MODELS: dict[str, type[Section]] = {"experiment": Experiment, "config": Config}
# This pattern matches a number that YAML leaves as text, such as 1e6 or 1/2.
NUMBER_AS_TEXT = r"^[-+0-9_.eE/*^() ]+$"
# This table translates pydantic's names for the bounds of a number into those of JSON Schema.
BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
SCALAR = {"type": ["number", "string"]}


def schema_text(kind: str) -> str:
    """Return the JSON Schema for `kind`, which is "experiment" or "config"."""
    if kind not in MODELS:
        raise InputError(f"unknown schema '{kind}'; {suggestion(kind, MODELS)}")
    schema = _schema_of(MODELS[kind], has_names=kind == "experiment")
    (_complete_experiment if kind == "experiment" else _complete_config)(schema)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"ilgpipe {kind}"}
    return json.dumps(head | schema, indent=2, ensure_ascii=False) + "\n"


class _WithoutFieldTitles(GenerateJsonSchema):
    """A schema generator that gives no titles to fields."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _schema_of(model: type[Section], *, has_names: bool) -> dict[str, Any]:
    """Return a model's schema without references, widened to all that its validators accept.

    `has_names` says whether a number may be given by a name from `define`.
    """
    generated = model.model_json_schema(schema_generator=_WithoutFieldTitles)
    sections = generated.pop("$defs", {})

    def widened(node: dict[str, Any]) -> dict[str, Any]:
        node = dict(node)
        if "$ref" in node:
            node = sections[node.pop("$ref").rpartition("/")[2]] | node
        options = [each for each in node.pop("anyOf", []) if each.get("type") != "null"]
        if len(options) == 1:
            return widened(options[0] | node)
        if tables := [widened(each) for each in options if "$ref" in each]:
            return node | {"anyOf": [SCALAR, *tables]}
        if options:  # a number or a text
            node |= SCALAR
        node = {BOUNDS.get(key, key): value for key, value in node.items() if value is not None}
        if "properties" in node:
            section = node.pop("title")
            node.pop("description", None)
            node["properties"] = {
                key: {"description": HELP[section][key]} | widened(item)
                for key, item in node["properties"].items()
            }
        if isinstance(node.get("additionalProperties"), dict):
            node["additionalProperties"] = widened(node["additionalProperties"])
        match node.get("type"):
            case "number" | "integer" as kind:
                node["type"] = [kind, "string"]
                if not has_names:
                    node["pattern"] = NUMBER_AS_TEXT
            case "object":
                node["type"] = ["object", "null"]  # all its entries may be commented out
            case "array":  # one entry needs no brackets
                node |= {"type": ["array", "string"], "items": widened(node["items"])}
        return node

    return widened(generated) | {"type": "object"}


def _complete_experiment(schema: dict[str, Any]) -> None:
    """Add the rules of an experiment file that the types of its fields do not express."""
    keys, span = schema["properties"], _schema_of(Range, has_names=False)
    keys["title"]["type"] = ["string", "number", "null"]
    keys["define"]["additionalProperties"] = SCALAR
    values = {
        "anyOf": [SCALAR, span, {"type": "array", "minItems": 1, "items": {"anyOf": [span, {}]}}]
    }
    nested = {"type": "object", "not": {"anyOf": [{"required": [k]} for k in span["properties"]]}}
    keys["sweep"]["additionalProperties"] = {"anyOf": [*values["anyOf"], nested]}
    pairs = itertools.combinations(CONDITION_KINDS, 2)
    keys["boundary"]["additionalProperties"] |= {
        "minProperties": 1,
        "not": {"anyOf": [{"required": pair} for pair in pairs]},
    }
    # A key without a default may come from the sweep alone.
    schema["allOf"] = [
        {
            "if": {"required": ["sweep"], "properties": {"sweep": {"required": [key]}}},
            "else": {"required": [key]},
        }
        for key in schema.pop("required")
    ]
    # Only with `define` can a number be a name.
    strict = _schema_of(Experiment, has_names=False)["properties"]
    numbers = {key: strict[key] for key in ("degree", "zarantonello", "newton", "adaptivity")}
    schema["allOf"].append({"if": {"required": ["define"]}, "else": {"properties": numbers}})
    schema["not"] = {"required": ["exact", "source"]}


def _complete_config(schema: dict[str, Any]) -> None:
    """Add the names of the iterations and estimators, and allow units in a figure's size."""
    keys = schema["properties"]
    keys["iterations"]["items"]["examples"] = [
        name for name, kind in ITERATIONS.items() if kind.__module__.startswith("ilgpipe.")
    ]  # no enum, since plugins add others
    keys["estimators"]["items"]["enum"] = sorted(ESTIMATORS.reserved)
    for key in ("width", "height"):
        keys["figures"]["properties"][key].pop("pattern")  # it may have a unit
