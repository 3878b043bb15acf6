"""The building blocks of the pydantic schemas, and their errors in plain words."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ilgpipe.errors import InputError, Origin, suggestion
from ilgpipe.expressions.parsing import parse
from ilgpipe.method.registry import plain_name


def to_number(value: Any) -> float:
    """Convert a number, or a text such as 1e6, 1_000_000 or 1/2, to a float."""
    if isinstance(value, str):
        try:
            return float(parse(value, variables=()))
        except (InputError, TypeError):
            raise InputError(f"expected a number such as 0.5 or 1e6, not '{value[:60]}'") from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"expected a finite number, not {value!r}")
    return float(value)


def to_count(value: Any) -> int:
    """Convert a whole number, or a text such as 1e6, to an integer."""
    number = to_number(value)
    if not number.is_integer():
        raise InputError(f"expected a whole number, not {value}")
    return int(number)


def one_of(*options: str, **aliases: str) -> BeforeValidator:
    """Return a validator that accepts one of `options`, in any letter case.

    `aliases` maps further spellings to options.
    """

    def choose(value: Any) -> str:
        word = plain_name(str(value))
        word = aliases.get(word, word)
        if word not in options:
            raise InputError(f"unknown value '{value}'; {suggestion(word, options)}")
        return word

    return BeforeValidator(choose, json_schema_input_type=Literal[options])


def _to_list(value: Any) -> list[Any]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not items:
        raise InputError("expected a list with at least one entry, such as [a, b]")
    return list(items)


as_list = BeforeValidator(_to_list)
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(to_count), Field(ge=1)]


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value)


class Section(BaseModel):
    """The base model of a mapping in an experiment file or a config.

    Keys may be in any letter case. An unknown key, a repeated key and a key without a value are
    errors, except that a title or a whole section may be empty. The value None selects the key's
    default.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """A resolved experiment has these keys only if they are set.

    The runs of releases that lacked these keys thus keep their fingerprints.
    """

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if _is_empty(given):
            return {}
        if isinstance(given, cls):
            return given
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if not isinstance(given, dict):
            raise InputError(f"expected a mapping with keys from: {', '.join(fields)}")
        values = {}
        for key, value in given.items():
            name = plain_name(str(key))
            if name not in fields:
                raise InputError(f"unknown key '{key}'; {suggestion(name, fields)}")
            if name in values:
                raise InputError(f"repeated key '{key}'")
            values[name] = value
        for name in [name for name, value in values.items() if _is_empty(value)]:
            # A section whose entries are all commented out is empty; a lone 'delta:' is a slip.
            is_section = fields[name].default_factory is not None
            if values[name] is not None and name != "title" and not is_section:
                raise InputError(f"'{name}' has no value")
            del values[name]
        return values


@contextmanager
def explained(file: str, *section: str) -> Iterator[None]:
    """Turn pydantic's errors into an InputError with one line for each: file, key and cause."""
    try:
        yield
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            if problem["type"] == "value_error":
                cause = str(problem["ctx"]["error"])
            elif problem["type"].startswith("missing"):
                cause = "this key is required"
            else:
                rule = problem["msg"].replace("Input should", "must")
                cause = f"{rule}, not {problem['input']!r:.60}"
            key = ".".join(map(str, (*section, *problem["loc"])))
            lines.append(str(Origin(file, key).error(cause)))
        raise InputError("\n".join(lines)) from None
