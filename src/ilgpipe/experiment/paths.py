"""Dotted paths to the keys of an experiment, such as adaptivity.bulk."""

import functools
from collections.abc import Collection, Iterable, Iterator
from typing import Any, get_args, get_origin

from ilgpipe.errors import InputError, suggestion
from ilgpipe.experiment.entries import TableEntry
from ilgpipe.experiment.validation import Section
from ilgpipe.method.registry import plain_name

KeyPath = tuple[str, ...]


def key_paths(
    model: type[Section], keys: Iterable[str], defined: Collection[str], section: str = ""
) -> dict[str, KeyPath]:
    """Return the path of each dotted key, or of each name from `define`.

    No two keys may set the same value, and none may lie inside another. `defined` holds the names
    from `define`. An error message starts with `section` and the key.
    """
    paths: dict[str, KeyPath] = {}
    for key in keys:
        try:
            path = _key_path(model, key, defined)
        except InputError as error:
            raise InputError(f"{section}{key}: {error}") from None
        for other, other_path in paths.items():
            if other_path[: len(path)] == path[: len(other_path)]:
                raise InputError(f"{section}{key}: sets what '{other}' sets too")
        paths[key] = path
    return paths


def _key_path(model: type[Section], key: str, defined: Collection[str]) -> KeyPath:
    """Return the path of one key, or of one name from `define`.

    The name of a boundary part or of a region may itself contain dots.
    """
    first, *rest = key.strip().split(".")
    head, known = plain_name(first), [*defined, *_all_paths(model)]
    if not rest and first in defined:
        if head in known[len(defined) :] and head not in model.OPTIONAL:
            raise InputError(f"is both a key and a name; write define.{first}, or rename it")
        return ("define", first)
    if head == "define" and len(rest) == 1 and rest[0] in defined:
        return (head, *rest)
    if head == "parameters" and len(rest) == 2:
        return (head, *rest)
    *law, own = map(plain_name, [first, *rest][-2:])
    if law == ["mu"] and own in TableEntry.model_fields:
        return (*_key_path(model, key.rpartition(".")[0], ()), own)
    if rest and (part := _entry_model(model, head)):
        last = [plain_name(rest.pop())] if plain_name(rest[-1]) in part.model_fields else []
        return (head, ".".join(rest), *last) if rest else (head, *last)
    if (path := plain_name(key)) in known[len(defined) :]:
        return tuple(path.split("."))
    ending = [name for name in known if name.endswith(f".{path}")]
    raise InputError(
        f"is no key and no name from 'define'; {suggestion(ending[0] if ending else key, known)}"
    )


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def _entry_model(model: type[Section], key: str) -> type[Section] | None:
    """Return the model of the entries under `key`, if `key` maps names to sections."""
    kind = model.model_fields[key].annotation if key in model.model_fields else None
    return next(filter(_is_section, get_args(kind)), None) if get_origin(kind) is dict else None


@functools.cache
def _all_paths(model: type[Section]) -> list[str]:
    return list(_dotted_keys(model))


def _dotted_keys(model: type[Section]) -> Iterator[str]:
    """Yield the model's dotted keys, with NAME in place of a name that the user chooses."""
    for key, field in model.model_fields.items():
        if part := _entry_model(model, key):
            yield from (f"{key}.NAME.{inner}" for inner in part.model_fields)
        elif _is_section(kind := field.annotation):
            yield from (f"{key}.{inner}" for inner in _dotted_keys(kind))  # type: ignore[arg-type]
        elif get_origin(kind) is not dict:
            yield key


def put(keys: dict[str, Any], path: KeyPath, value: Any) -> None:
    """Set the value at `path` in nested dictionaries, and create any that are missing."""
    inner: Any = keys
    for key in path[:-1]:
        inner = inner.setdefault(key, {})
    if path[-2:-1] == ("mu",) and not isinstance(inner, dict):
        raise InputError(f"{'.'.join(path)}: this mu is no table")
    inner[int(path[-1]) if isinstance(inner, list) else path[-1]] = value
