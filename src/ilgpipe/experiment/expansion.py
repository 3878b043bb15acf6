"""Writes out an experiment's `define` and the ranges of its `sweep`, before it is validated."""

import numbers
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.paths import KeyPath, key_paths
from ilgpipe.experiment.sweep import DEFAULT, as_text, read_sweep
from ilgpipe.experiment.validation import Section
from ilgpipe.experiment.yaml_file import parse_yaml
from ilgpipe.expressions.definitions import Definitions, Expanded
from ilgpipe.method.registry import plain_name

# The keys whose values are no numbers or expressions, so that `define` does not apply.
WORDS = {"title", "title_math", "domain", "define", "sweep", "marking", "constants"}
# These are words too, except as the parameters of a plugin.
MORE_WORDS = {"table", "gradient", "flux", "sheet", "over", "flux_through", "fields"}


def written_out(
    model: type[Section], given: dict[str, Any]
) -> tuple[dict[str, Any], dict[KeyPath, str]]:
    """The keys with ranges and definitions written out, and what those values were before."""
    keys, spelling = as_written(given), {plain_name(key): key for key in given}
    define, sweep = (spelling.get(key, key) for key in ("define", "sweep"))
    texts = _texts(keys.get(define) or {})
    if keys.get(sweep):
        keys[sweep] = read_sweep(keys[sweep])
        for key, path in key_paths(model, keys[sweep], texts, "sweep.").items():
            if path[0] in ("domain", "mu", "exact", "source") and path[0] not in spelling:
                keys[path[0]] = from_text(key, keys[sweep][key][0])  # it has no default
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
            and path[-1] in (WORDS if path[0] == "parameters" else WORDS | MORE_WORDS)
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


def _texts(define: Any) -> dict[str, str]:
    if not isinstance(define, dict):
        raise InputError("define: expected names with their values, such as {p: 3}")
    for name, value in define.items():
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value == "":
            raise InputError(f"define.{name}: expected a number or an expression")
    return {str(name): as_text(value) for name, value in define.items()}


def as_written(value: Any) -> Any:
    """A copy in dictionaries alone, with each expression as it was written."""
    if isinstance(value, Section | dict):
        return {key: as_written(item) for key, item in dict(value).items()}
    if isinstance(value, list):
        return list(value)
    return value.written if isinstance(value, Expanded) else value


def from_text(key: str, value: Any) -> Any:
    """From the text of --set or of a sweep."""
    if isinstance(value, str) and value.lstrip().startswith("{") and plain_name(key) != "title":
        try:
            return parse_yaml(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return None if isinstance(value, str) and value == DEFAULT else value
