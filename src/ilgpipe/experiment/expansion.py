"""Expansion of an experiment's `define` and of the ranges in its `sweep`, before validation."""

import numbers
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.paths import KeyPath, key_paths
from ilgpipe.experiment.sweep import DEFAULT, as_text, read_sweep
from ilgpipe.experiment.validation import Section
from ilgpipe.experiment.yaml_file import parse_yaml
from ilgpipe.expressions.definitions import Definitions, Expanded
from ilgpipe.method.registry import plain_name

# The values of these keys are not numbers or expressions, so `define` does not apply to them.
TEXT_KEYS = {"title", "title_math", "domain", "define", "sweep", "marking", "constants"}
# The same holds for these keys, except under `parameters`, where a plugin may use such a name.
MORE_TEXT_KEYS = {"table", "gradient", "flux", "sheet", "over", "flux_through", "fields"}


def written_out(
    model: type[Section], given: dict[str, Any]
) -> tuple[dict[str, Any], dict[KeyPath, str]]:
    """Expand the definitions and the ranges of the sweep in an experiment's keys.

    Return the expanded keys, and the original text of each value that used a definition.
    """
    keys, spelling = as_written(given), {plain_name(key): key for key in given}
    define, sweep = (spelling.get(key, key) for key in ("define", "sweep"))
    texts = _definition_texts(keys.get(define) or {})
    if keys.get(sweep):
        keys[sweep] = read_sweep(keys[sweep])
        for key, path in key_paths(model, keys[sweep], texts, "sweep.").items():
            if path[0] in ("domain", "mu", "exact", "source") and path[0] not in spelling:
                keys[path[0]] = from_text(key, keys[sweep][key][0])  # the key has no default
    if not texts:
        return keys, {}
    try:
        definitions = Definitions(texts)
    except InputError as error:
        raise InputError(f"define.{error}") from None
    written: dict[KeyPath, str] = {}

    def expanded(value: Any, path: KeyPath) -> Any:
        is_name = len(path) == 2 and path[0] in ("boundary", "regions", "outputs")
        if path and path[0] != "parameters" and not is_name:
            path = (*path[:-1], plain_name(path[-1]))
        if (
            path
            and path[-1] in (TEXT_KEYS if path[0] == "parameters" else TEXT_KEYS | MORE_TEXT_KEYS)
            and not is_name
        ):
            return value
        if isinstance(value, dict):
            return {key: expanded(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list) and path[-1] == "value_at":
            return [expanded(item, (*path, str(k))) for k, item in enumerate(value)]
        if isinstance(value, str) and isinstance(value := definitions.expand(value), Expanded):
            written[path] = value.written
        return value

    return expanded(keys, ()) | {define: texts}, written


def _definition_texts(define: Any) -> dict[str, str]:
    """Check the section `define`, and return the value of each name as text."""
    if not isinstance(define, dict):
        raise InputError("define: expected names with their values, such as {p: 3}")
    for name, value in define.items():
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value == "":
            raise InputError(f"define.{name}: expected a number or an expression")
    return {str(name): as_text(value) for name, value in define.items()}


def as_written(value: Any) -> Any:
    """Return a copy with sections as dictionaries, and each expression as the user wrote it."""
    if isinstance(value, Section | dict):
        return {key: as_written(item) for key, item in dict(value).items()}
    if isinstance(value, list):
        return list(value)
    return value.written if isinstance(value, Expanded) else value


def from_text(key: str, value: Any) -> Any:
    """Convert a value from --set or from a sweep to what the schema takes.

    Text in braces becomes a mapping, except in a title. `null` becomes None, which selects the
    key's default.
    """
    if isinstance(value, str) and value.lstrip().startswith("{") and plain_name(key) != "title":
        try:
            return parse_yaml(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return None if isinstance(value, str) and value == DEFAULT else value
