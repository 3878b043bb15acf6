"""Short labels for a sweep's keys and values, for figures and typeset tables."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress

from ilgpipe.experiment.sweep import DEFAULT, Point

# A longer value is cut to this many characters, with an ellipsis in its middle.
LONGEST_LABEL = 28


def number_or_text(text: str) -> float | int | str:
    """Return the finite number that the text spells, or else the text itself."""
    try:
        number = float(text)
    except ValueError:
        return text
    if not math.isfinite(number):
        return text
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


class PointLabels:
    """The labels of a sweep's keys, in `keys`, and of each key's values, in `values`.

    Nothing is shortened so far that two keys, or two values of a key, would read alike.
    """

    def __init__(self, points: list[Point]) -> None:
        self.keys = _distinct(
            [{key: " ".join(key.split(".")[1:]) or key for key in points[0]}], points[0]
        )
        self.values: dict[str, Mapping[str, str]] = {}
        for key in points[0]:
            values = {point[key] for point in points}
            labellings = [
                {value: _value(value, digits, longest) for value in values}
                for digits, longest in ((4, LONGEST_LABEL), (8, LONGEST_LABEL), (17, math.inf))
            ]
            self.values[key] = _distinct(labellings, values)

    def of(self, point: Point, keys: Iterable[str]) -> str:
        """Return a label such as "delta = 0.5, degree = 2" for these keys of a point."""
        return ", ".join(f"{self.keys[key]} = {self.values[key][point[key]]}" for key in keys)


def _distinct(labellings: list[dict[str, str]], texts: Iterable[str]) -> dict[str, str]:
    """Return the first labelling whose labels all differ, or else label each text by itself."""
    as_given = {text: text for text in texts}
    return next(
        (labels for labels in labellings if len(set(labels.values())) == len(labels)), as_given
    )


def _value(text: str, digits: int, longest: float) -> str:
    """Return the label of a value: a rounded number, or a shortened text."""
    if isinstance(number := number_or_text(text), float):
        return f"{number:.{digits}g}"
    if text.startswith("{"):
        with suppress(ValueError):
            text = ", ".join(f"{key} {value}" for key, value in json.loads(text).items())
    text = "default" if text == DEFAULT else " ".join(text.split())
    return text if len(text) <= longest else f"{text[:13]}…{text[-14:]}"
