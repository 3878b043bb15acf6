"""The `sweep` section: the values of each key, their combinations, and a folder name for each."""

import hashlib
import itertools
import json
import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import Count, Number, Section, explained, one_of

# A sweep may have this many points, so that a mistyped range is refused before it is expanded.
MOST_POINTS = 10_000
# A point's name is cut to this many characters. With its hash it stays well under the 255 bytes
# that common file systems allow.
LONGEST_NAME = 120
# A range's values are rounded to this many digits, so that a finer range repeats them exactly.
DIGITS = 12
# The number of steps is enlarged by this share, so that rounding cannot drop a range's last value.
STEP_SLACK = 1e-12
# As a value in a sweep or in --set, this word selects the key's default.
DEFAULT = "null"

Point = dict[str, str]
"""A point of a sweep has one value for each swept key, as text that `--set` takes."""


class Range(Section):
    """A range of values in a sweep, from `from` to `to`, with a `count` or a `step`."""

    start: Number = Field(alias="from")
    to: Number
    count: Annotated[Count, Field(ge=2)] | None = None
    step: Number | None = None
    scale: Annotated[str, one_of("linear", "log", logarithmic="log")] = "linear"

    @model_validator(mode="after")
    def _check_has_values(self) -> Self:
        if (self.count is None) == (self.step is None):
            raise InputError("a range needs either 'count' or 'step'")
        if self.scale == "log" and (self.count is None or min(self.start, self.to) <= 0):
            raise InputError("a logarithmic range needs 'count', and ends over 0")
        if self.step is not None and not self.step * (self.to - self.start) > 0:
            raise InputError(f"step: {self.step:g} does not lead from 'from' to 'to'")
        return self

    def values(self) -> list[float]:
        """Return the rounded values. They include `to`, unless the last `step` would pass it."""
        span = self.to - self.start
        steps = self.count - 1 if self.count else span / (self.step or 1) * (1 + STEP_SLACK)
        if steps >= MOST_POINTS:
            raise InputError(f"{steps + 1:.6g} values are past the limit of {MOST_POINTS} points")
        shares = [k / steps for k in range(int(steps) + 1)]
        if self.scale == "log":
            exact = [self.start ** (1 - share) * self.to**share for share in shares]
            return [float(f"{value:.{DIGITS}g}") for value in exact]
        step = self.step or span / steps
        places = DIGITS - math.ceil(math.log10(max(abs(self.start), abs(self.to)) or 1))
        return [round(self.start + k * step, places) for k in range(len(shares))]


def read_sweep(given: Any) -> dict[str, list[str]]:
    """Return the values of each swept key as text, with ranges expanded and repeats dropped.

    Nested keys become dotted keys. An error message starts with the key that it is about.
    """
    if not isinstance(given, dict):
        raise InputError("sweep: expected keys with their values, such as {p: [1.5, 2, 3]}")
    sweep: dict[str, list[str]] = {}
    for key, entries in _flattened(given, ""):
        if key in sweep:
            raise InputError(f"sweep.{key}: is swept twice")
        sweep[key] = _values(f"sweep.{key}", entries)
    if (count := math.prod(map(len, sweep.values()))) > MOST_POINTS:
        raise InputError(f"sweep: {count} points are past the limit of {MOST_POINTS}")
    return sweep


def _is_range(entry: Any) -> bool:
    words = {"from", "to", "count", "step", "scale"}
    return isinstance(entry, dict) and any(str(key).lower() in words for key in entry)


def _flattened(given: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, entries in given.items():
        if isinstance(entries, dict) and entries and not _is_range(entries):
            yield from _flattened(entries, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", entries


def _values(key: str, given: Any) -> list[str]:
    is_single = isinstance(given, str | dict | os.PathLike) or not hasattr(given, "__iter__")
    entries = ([given] if given not in (None, "", {}) else []) if is_single else given
    values: dict[str, None] = {}
    for entry in entries:
        if _is_range(entry):
            with explained("", key):
                span = Range.model_validate(entry)
        try:
            values |= dict.fromkeys(map(as_text, span.values() if _is_range(entry) else [entry]))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if len(values) > MOST_POINTS:
            raise InputError(f"{key}: its values are past the limit of {MOST_POINTS} points")
    if not values:
        raise InputError(f"{key}: expected values such as [1, 2] or {{from: 1, to: 2, count: 5}}")
    return list(values)


def as_text(value: Any) -> str:
    """Return the canonical text of a value.

    Each number has one spelling, so that 0.50 and 5e-1 are the same point of a sweep.
    """
    if value is None:
        return DEFAULT
    if isinstance(value, dict):
        return json.dumps(value, sort_keys=True, ensure_ascii=False, default=as_text)
    if not isinstance(value, str | numbers.Real | os.PathLike):
        raise InputError(f"expected a number, a text or a mapping, not {value!r:.60}")
    text = str(value).strip()
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) and math.isfinite(float(text)):
        return repr(float(text) + 0.0).removesuffix(".0").replace("+", "")
    return text


def points(sweep: Mapping[str, list[str]]) -> list[Point]:
    """Return every combination of the swept values, with the last key changing fastest."""
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def point_name(point: Point) -> str:
    """Return the name of a point's folder, which is safe in a shell and on any file system.

    The name depends neither on the other points nor on the order of the keys. If it had to be
    shortened or a character had to be replaced, a hash of the point is appended to keep it unique.
    """
    pairs = sorted(point.items())
    name = "+".join(f"{_safe_text(key)}={_safe_text(value)}" for key, value in pairs)
    if len(name) <= LONGEST_NAME and all(
        _safe_text(text) == text for pair in pairs for text in pair
    ):
        return name
    return f"{name[:LONGEST_NAME]}+{hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:10]}"


def _safe_text(text: str) -> str:
    return re.sub(r"[^a-z0-9_.-]+", "_", text.lower())


def described(point: Point) -> str:
    """Return a point as text for a message, such as `p = 3, degree = 2`."""
    return ", ".join(f"{key} = {value}" for key, value in point.items())
