"""The values of an experiment file: formulas, tables, and the entries under a name."""

import numbers
import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import Number, Section, as_list, explained
from ilgpipe.expressions.definitions import Expanded
from ilgpipe.expressions.fields import Formula
from ilgpipe.expressions.parsing import SPACE_VARIABLES, parse, parse_condition
from ilgpipe.expressions.trees import check_differentiable

FROM_EXACT = "exact"
CONDITION_KINDS = ("dirichlet", "neumann", "robin")
# What an output's integrand may use beside the position.
SOLUTION_VARIABLES = ("u", "t", "mu", "u_x", "u_y", "u_z")


def _text(value: Any, expected: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"expected {expected}")
    return value if isinstance(value, Expanded) else str(value).strip()


def _checked(value: Any, variables: tuple[str, ...], derivatives: int = 0) -> Formula:
    if callable(value):
        return value
    text = _text(value, f"a number or an expression in {', '.join(variables)}")
    tree = parse(text, variables)
    if derivatives:
        check_differentiable(tree, derivatives)
    return text


def _formula(*variables: str, derivatives: int = 0, keyword: str | None = None) -> PlainValidator:
    return PlainValidator(
        lambda value: (
            value if keyword and value == keyword else _checked(value, variables, derivatives)
        ),
        json_schema_input_type=float | str,
    )


def _condition(value: Any) -> Formula:
    if callable(value):
        return value
    parse_condition(text := _text(value, "a condition such as x < 0"), SPACE_VARIABLES)
    return text


def _as_text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, numbers.Integral) else value


Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=int | str)]
Data = Annotated[Formula, _formula(*SPACE_VARIABLES)]
BoundaryData = Annotated[Formula, _formula(*SPACE_VARIABLES, keyword=FROM_EXACT)]
Solution = Annotated[Formula, _formula(*SPACE_VARIABLES, derivatives=2)]
Where = Annotated[Formula, PlainValidator(_condition, json_schema_input_type=str)]


class TableEntry(Section):
    table: Text
    gradient: Text
    flux: Text
    sheet: Text | None = None
    gradient_scale: Solution = "1"
    flux_scale: Solution = "1"

    @model_validator(mode="after")
    def _counts_from_one(self) -> Self:
        for key, name in (("gradient", self.gradient), ("flux", self.flux)):
            if name.isdecimal() and not int(name):
                raise InputError(f"{key}: columns count from 1")
        return self


def _law(value: Any) -> Formula | TableEntry:
    if isinstance(value, dict | TableEntry):
        with explained(""):
            return TableEntry.model_validate(value)
    if isinstance(value, str) and Path(value).suffix.lower() in (".csv", ".txt", ".xlsx", ".dat"):
        raise InputError(f"for a table, write {{table: {value}, gradient: COLUMN, flux: COLUMN}}")
    return _checked(value, ("t", *SPACE_VARIABLES), derivatives=1)


Mu = Annotated[
    Formula | TableEntry, PlainValidator(_law, json_schema_input_type=float | str | TableEntry)
]


class Condition(Section):
    OPTIONAL = ("robin", "ambient", "where", "curve")

    dirichlet: BoundaryData | None = None
    neumann: BoundaryData | None = None
    robin: Data | None = None
    ambient: BoundaryData | None = None
    where: Where | None = None
    curve: Data | None = None

    @property
    def kinds(self) -> list[str]:
        return [key for key in CONDITION_KINDS if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.kinds) > 1 or not (self.kinds or self.where or self.curve):
            raise InputError(
                "give exactly one of 'dirichlet', 'neumann' and 'robin', with its value"
            )
        if self.ambient is not None and self.robin is None:
            raise InputError("'ambient' needs 'robin' beside it")
        return self


class Region(Section):
    OPTIONAL = ("reaction", "where", "curve")

    mu: Mu | None = None
    source: Data | None = None
    reaction: Data | None = None
    where: Where | None = None
    curve: Data | None = None


class Output(Section):
    OPTIONAL = ("value_at", "integral", "over", "flux_through")

    value_at: Annotated[list[Number], as_list, Field(min_length=2, max_length=3)] | None = None
    integral: Annotated[Formula, _formula(*SOLUTION_VARIABLES, *SPACE_VARIABLES)] | None = None
    over: Text | None = None
    flux_through: Text | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(each is not None for each in (self.value_at, self.integral, self.flux_through)) != 1:
            raise InputError("give exactly one of 'value_at', 'integral' and 'flux_through'")
        if self.over is not None and self.integral is None:
            raise InputError("'over' needs 'integral' beside it")
        if callable(self.integral):
            raise InputError("integral: must be an expression")
        return self
