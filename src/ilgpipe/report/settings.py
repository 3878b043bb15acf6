"""The `figures` section of the config, and the names of the files that follow from it."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import Count, Positive, Section, as_list, one_of, to_number
from ilgpipe.report.plane import read_plane

CONVERGENCE_FIGURES = ("", "_steps", "_time")
MESH_FIGURE = "_meshes"
OVERVIEW = "overview"
BOUND_FIGURE = "_bound"
OUTPUTS_FIGURE = "_outputs"
SWEEP = "_sweep"
TABLES = ("rates", "claims")
# With either of these there is a table of effort too. It holds times, so its bytes vary.
BEYOND_THE_PAPER = {"damped_kacanov", "guaranteed"}
TABLE_FORMATS = ("csv", "md", "tex", "html")

LINES = ("contours", "gradient")
FIGURE_FORMATS = ("pdf", "svg", "png")
# What a sweep's curves can be drawn against, and the columns of its table that can be drawn.
ABSCISSAE = ("unknowns", "cost", "time")
QUANTITIES = (
    *("estimate", "error", "energy", "steps", "cost", "seconds", "elements", "dofs"),
    *("error_rate", "discretization_rate", "linearization_rate", "cost_to_common_accuracy"),
)

_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}


def _inches(value: Any) -> float:
    """A number of inches, or a length such as 12cm or 345pt."""
    match = re.fullmatch(r"(.*?)\s*(in|cm|mm|pt)", str(value).strip())
    inches = to_number(match[1]) / _PER_INCH[match[2]] if match else to_number(value)
    if not 2 <= inches <= 40:
        raise InputError(f"must be between 2 and 40 inches, not {inches:.3g}")
    return inches


def _plane(text: Any) -> str:
    read_plane(text)
    return str(text)


Length = Annotated[float, BeforeValidator(_inches)]
Format = Annotated[str, one_of(*FIGURE_FORMATS)]


class FigureSettings(Section):
    width: Length = 6.3
    height: Length | None = None
    font: str | None = None
    font_size: Annotated[Positive, Field(ge=4, le=40)] | None = None
    formats: Annotated[list[Format], as_list] = Field(default=["pdf", "png"])
    dpi: Annotated[Count, Field(ge=30, le=1200)] = 200
    style: str | None = None
    cut: Annotated[str, BeforeValidator(_plane)] | None = None
    lines: Annotated[str, one_of(*LINES)] | None = None
    against: Annotated[str, one_of(*ABSCISSAE, dofs="unknowns")] = "unknowns"
    quantity: Annotated[str, one_of(*QUANTITIES, unknowns="dofs", time="seconds")] = "estimate"


@dataclass(frozen=True)
class DefaultStyle:
    """For figures outside a workflow."""

    figures: FigureSettings
    style: dict[str, Any] = field(default_factory=dict)


def files_about(experiment: str) -> list[str]:
    """Every figure and table that any config can make from this experiment's runs."""
    suffixes = (*CONVERGENCE_FIGURES, MESH_FIGURE, BOUND_FIGURE, OUTPUTS_FIGURE, SWEEP)
    figures = (OVERVIEW, *(experiment + suffix for suffix in suffixes))
    tables = (*TABLES, "effort", "bounds", experiment + SWEEP)
    return [
        *(f"figures/{stem}.{kind}" for stem in figures for kind in (*FIGURE_FORMATS, "csv")),
        *(f"tables/{stem}.{kind}" for stem in tables for kind in TABLE_FORMATS),
    ]
