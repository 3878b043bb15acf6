"""The `figures` section of the config, and the names of the files that follow from it."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import Count, Positive, Section, as_list, one_of, to_number
from ilgpipe.report.plane import read_plane

# A figure's file stem is its experiment's name followed by one of these suffixes. OVERVIEW is a
# whole stem, because that figure covers all experiments.
CONVERGENCE_FIGURES = ("", "_steps", "_time")
MESH_FIGURE = "_meshes"
OVERVIEW = "overview"
BOUND_FIGURE = "_bound"
OUTPUTS_FIGURE = "_outputs"
SWEEP = "_sweep"
TABLES = ("rates", "claims")
# The paper does not have this iteration and this estimator. A config with either of them also gets
# the table of effort. That table holds times, so its bytes vary from run to run.
BEYOND_THE_PAPER = {"damped_kacanov", "guaranteed"}
TABLE_FORMATS = ("csv", "md", "tex", "html")

LINES = ("contours", "gradient")
FIGURE_FORMATS = ("pdf", "svg", "png")
# A sweep's convergence curves can be drawn against these quantities.
ABSCISSAE = ("unknowns", "cost", "time")
# These columns of a sweep's table can be drawn against the swept value.
QUANTITIES = (
    *("estimate", "error", "energy", "steps", "cost", "seconds", "elements", "dofs"),
    *("error_rate", "discretization_rate", "linearization_rate", "cost_to_common_accuracy"),
)

_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}


def _inches(value: Any) -> float:
    """Convert a number of inches, or a length such as 12cm or 345pt, to inches."""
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
    """The `figures` section of the config. Lengths are in inches."""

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
    """The settings for figures that are drawn outside a workflow, with no style file."""

    figures: FigureSettings
    style: dict[str, Any] = field(default_factory=dict)


def files_about(experiment: str) -> list[str]:
    """Return every figure and table that any config can make from this experiment's runs."""
    suffixes = (*CONVERGENCE_FIGURES, MESH_FIGURE, BOUND_FIGURE, OUTPUTS_FIGURE, SWEEP)
    figures = (OVERVIEW, *(experiment + suffix for suffix in suffixes))
    tables = (*TABLES, "effort", "bounds", experiment + SWEEP)
    return [
        *(f"figures/{stem}.{kind}" for stem in figures for kind in (*FIGURE_FORMATS, "csv")),
        *(f"tables/{stem}.{kind}" for stem in tables for kind in TABLE_FORMATS),
    ]
