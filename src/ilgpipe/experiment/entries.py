"""The value types of an experiment file, and the models of its tables and named entries."""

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

# As boundary data, this word takes the values from the exact solution.
FROM_EXACT = "exact"
CONDITION_KINDS = ("dirichlet", "neumann", "robin")
# An output's integrand may use these variables as well as the position.
SOLUTION_VARIABLES = ("u", "t", "mu", "u_x", "u_y", "u_z")


def _text(value: Any, expected: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"expected {expected}")
    return value if isinstance(value, Expanded) else str(value).strip()


def _checked_formula(value: Any, variables: tuple[str, ...], derivatives: int = 0) -> Formula:
    """Return a callable as it is, or the text of an expression that is valid in `variables`.

    The expression must have as many derivatives as `derivatives` says.
    """
    if callable(value):
        return value
    text = _text(value, f"a number or an expression in {', '.join(variables)}")
    tree = parse(text, variables)
    if derivatives:
        check_differentiable(tree, derivatives)
    return text


def _formula(*variables: str, derivatives: int = 0, keyword: str | None = None) -> PlainValidator:
    """Return a validator for an expression in `variables`, which also accepts `keyword`."""
    return PlainValidator(
        lambda value: (
            value
            if keyword and value == keyword
            else _checked_formula(value, variables, derivatives)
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
    """A diffusion law that is given by two columns of a table file.

    `gradient` and `flux` name the columns of |∇u| and μ |∇u|, by heading or by a number from 1. The
    two scales multiply those columns.
    """

    table: Text
    gradient: Text
    flux: Text
    sheet: Text | None = None
    gradient_scale: Solution = "1"
    flux_scale: Solution = "1"

    @model_validator(mode="after")
    def _check_column_numbers(self) -> Self:
        for key, name in (("gradient", self.gradient), ("flux", self.flux)):
            if name.isdecimal() and not int(name):
                raise InputError(f"{key}: columns count from 1")
        return self


def _law(value: Any) -> Formula | TableEntry:
    """Validate a value of `mu`: a table entry, or a formula in t = |∇u|² and the position."""
    if isinstance(value, dict | TableEntry):
        with explained(""):
            return TableEntry.model_validate(value)
    if isinstance(value, str) and Path(value).suffix.lower() in (".csv", ".txt", ".xlsx", ".dat"):
        raise InputError(f"for a table, write {{table: {value}, gradient: COLUMN, flux: COLUMN}}")
    return _checked_formula(value, ("t", *SPACE_VARIABLES), derivatives=1)


Mu = Annotated[
    Formula | TableEntry, PlainValidator(_law, json_schema_input_type=float | str | TableEntry)
]


class Condition(Section):
    """An entry of `boundary`: a boundary part's condition, and its place and shape."""

    OPTIONAL = ("robin", "ambient", "where", "curve")

    dirichlet: BoundaryData | None = None
    neumann: BoundaryData | None = None
    robin: Data | None = None
    ambient: BoundaryData | None = None
    where: Where | None = None
    curve: Data | None = None

    @property
    def kinds(self) -> list[str]:
        """The kinds of boundary condition that are given. A valid entry has at most one."""
        return [key for key in CONDITION_KINDS if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if len(self.kinds) > 1 or not (self.kinds or self.where or self.curve):
            raise InputError(
                "give exactly one of 'dirichlet', 'neumann' and 'robin', with its value"
            )
        if self.ambient is not None and self.robin is None:
            raise InputError("'ambient' needs 'robin' beside it")
        return self


class Region(Section):
    """An entry of `regions`: a region's own coefficients, and its place and shape."""

    OPTIONAL = ("reaction", "where", "curve")

    mu: Mu | None = None
    source: Data | None = None
    reaction: Data | None = None
    where: Where | None = None
    curve: Data | None = None


class Output(Section):
    """An entry of `outputs`: a point value, an integral or a flux through a boundary part."""

    OPTIONAL = ("value_at", "integral", "over", "flux_through")

    value_at: Annotated[list[Number], as_list, Field(min_length=2, max_length=3)] | None = None
    integral: Annotated[Formula, _formula(*SOLUTION_VARIABLES, *SPACE_VARIABLES)] | None = None
    over: Text | None = None
    flux_through: Text | None = None

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(each is not None for each in (self.value_at, self.integral, self.flux_through)) != 1:
            raise InputError("give exactly one of 'value_at', 'integral' and 'flux_through'")
        if self.over is not None and self.integral is None:
            raise InputError("'over' needs 'integral' beside it")
        if callable(self.integral):
            raise InputError("integral: must be an expression")
        return self
