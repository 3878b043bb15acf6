"""A figure in the project's style, saved in each format with a CSV file of its plotted numbers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import matplotlib as mpl
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from ilgpipe.experiment.title import Title
from ilgpipe.files import replacing, write_text
from ilgpipe.report.figures import lettering
from ilgpipe.report.settings import FigureSettings

STYLE = Path(__file__).with_name("paper.mplstyle")
# Dates are left out of the files, so that the same data give the same bytes.
METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}
# A page of A4 or letter paper has room for a figure of this size in inches, above a caption.
PAGE_WIDTH, PAGE_HEIGHT = 6.3, 8.5


class Styled(Protocol):
    """The settings on which a figure's appearance depends, as in `Study` and `DefaultStyle`."""

    @property
    def figures(self) -> FigureSettings:
        """The `figures` section of the config."""

    @property
    def style(self) -> dict[str, Any]:
        """The Matplotlib settings from the user's style file."""


class Canvas:
    """A Matplotlib figure of a size in inches, together with the numbers that are plotted in it."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width, height))
        FigureCanvasAgg(self.figure)  # or each measured text would get a new renderer
        self.numbers: dict[str, pd.Series] = {}

    def wrapped(self, text: str, share: float = 1.0) -> str:
        """Break plain text into lines that fit this share of the figure's width."""
        return lettering.wrapped(Title(text), self.line_length(share))

    def line_length(self, share: float = 1.0) -> int:
        """Return about how many characters fit into this share of the figure's width."""
        letters = 72 * self.figure.get_figwidth() * share / (0.55 * mpl.rcParams["font.size"])
        return max(int(letters), 12)

    def title(self, text: str | Title, math: bool = False) -> None:
        """Set the figure's title, wrapped to the figure's width."""
        title = text if isinstance(text, Title) else Title(text, math)
        self.figure.suptitle(
            lettering.wrapped(title, self.line_length()), **lettering.options(title)
        )

    def panel_title(self, axes: Axes, label: str, columns: int, remark: str = "") -> None:
        """Set a panel's title from a run's label, and add "estimator" if there is room."""
        text = label + " estimator" * (columns < 3) + remark
        axes.set_title(self.wrapped(text, 1 / columns), parse_math=False)

    def record(self, name: str, values: ArrayLike) -> None:
        """Keep a column of plotted numbers, under a name that pgfplots can use."""
        name = re.sub(r"[^A-Za-z0-9]", "_", name)
        while name in self.numbers:
            name += "_"
        self.numbers[name] = pd.Series(np.asarray(values, float))

    def legend(self, *axes: Axes, entry_width: float = 1.25) -> None:
        """Put one legend under the figure, for the lines on these axes that have a `gid`.

        A label is plain text unless its line's `gid` is "maths". `entry_width` is the expected
        width of an entry in inches, at a font size of 9 points.
        """
        lines = {
            str(line.get_label()): line for each in axes for line in each.lines if line.get_gid()
        }
        scale = mpl.rcParams["font.size"] / 9
        most = max(int(self.figure.get_figwidth() / (entry_width * scale)), 1)
        for columns in range(most, 0, -1):
            legend = self.figure.legend(
                list(lines.values()), [""] * len(lines), loc="outside lower center", ncols=columns
            )
            for text, (label, line) in zip(legend.get_texts(), lines.items(), strict=True):
                text.set(text=label, parse_math=line.get_gid() == "maths")
            if columns == 1 or legend.get_window_extent().width <= self.figure.bbox.width:
                return
            legend.remove()

    def notice(self, axes: Axes, text: str, share: float = 1.0) -> None:
        """Put a few words into a box in the lower left corner, which falling curves leave free."""
        axes.annotate(
            self.wrapped(text, 0.8 * share), (0, 0), xycoords="axes fraction",
            xytext=(8, 8), textcoords="offset points", va="bottom",
            parse_math=False, in_layout=False, zorder=10,
            bbox={"facecolor": "white", "edgecolor": "black", "linewidth": 0.6, "alpha": 0.9},
        )  # fmt: skip


def look(index: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of the line with this index in the style's cycle.

    On every second pass through the cycle, the markers are hollow.
    """
    cycle = list(mpl.rcParams["axes.prop_cycle"])
    hollow = {"markerfacecolor": "white"} if index // len(cycle) % 2 else {}
    # Without a marker, a run of one level would not show.
    return {"marker": "os^Dv"[index % 5], **cycle[index % len(cycle)], **hollow}


def positive(values: pd.Series) -> pd.Series:
    """Return the values with NaN for those that a logarithmic axis cannot show."""
    return values.where(values > 0)


def logarithmic(*family: Axes) -> None:
    """Set log-log scales on axes that share their limits, even if they have nothing to show."""
    if not any(np.isfinite(line.get_ydata()).any() for axes in family for line in axes.lines):
        family[0].update_datalim([(100, 0.1), (1000, 1)])
    for axes in family:
        axes.set(xscale="log", yscale="log")


def page_height(width: float) -> float:
    """Return the greatest height for a figure of this width, in inches.

    A figure that is wider than a page is taken to be for a proportionally larger page.
    """
    return PAGE_HEIGHT * max(width / PAGE_WIDTH, 1)


@contextmanager
def drawing(
    study: Styled,
    path: Path,
    height: float,
    *,
    fixed_height: bool = False,
    with_numbers: bool = True,
) -> Iterator[Canvas]:
    """Provide a canvas in the study's style, and save it in each format when the block ends.

    `path` has no suffix. `height` is a share of the width. With `fixed_height`, a height from the
    config takes its place. With `with_numbers`, the recorded numbers are saved as a CSV file.
    """
    settings = study.figures
    with matplotlib.style.context(["default", str(STYLE), study.style, _fonts(study)]):
        inches = min(height * settings.width, page_height(settings.width))
        if fixed_height and settings.height:
            inches = settings.height
        canvas = Canvas(settings.width, inches)
        yield canvas
        path.parent.mkdir(parents=True, exist_ok=True)
        _fix_layout(canvas.figure)
        for kind in settings.formats:
            with replacing(Path(f"{path}.{kind}")) as file:
                canvas.figure.savefig(file, format=kind, dpi=settings.dpi, metadata=METADATA[kind])
    if with_numbers:
        text = pd.DataFrame(canvas.numbers).to_csv(index=False, na_rep="nan", lineterminator="\n")
        write_text(Path(f"{path}.csv"), text)


def _fix_layout(figure: Figure) -> None:
    """Compute the layout once, so that a file does not depend on which other formats are saved."""
    every_axis = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    for axis in every_axis:
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)  # or each drawing would search for its place
    # Measuring hundreds of minor ticks would take most of the time. Over more than two
    # decades they have no labels, and so no say in the layout.
    unlabelled = {
        axis: axis.get_minor_locator()
        for axis in every_axis
        if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) > 2
    }
    for axis in unlabelled:
        axis.set_minor_locator(NullLocator())
    for axes in figure.axes:
        if axes.get_xscale() == "log" and axes.xaxis not in unlabelled:
            _thin_out_labels(axes.xaxis)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    for axis, locator in unlabelled.items():
        axis.set_minor_locator(locator)
        axis.set_minor_formatter(NullFormatter())
    mpl.rcParams["figure.constrained_layout.use"] = False  # the style's context restores it
    figure.set_layout_engine(None)


def _thin_out_labels(axis: Axis) -> None:
    """Label only some minor ticks of a short logarithmic axis, where all labels would overlap."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_minorticklocs() if low <= tick <= high]
    if high / low > 10:
        shown = [tick for tick in ticks if f"{tick:e}".startswith("3")]
    elif high / low > 3:
        shown = [tick for tick in ticks if f"{tick:e}".startswith(("2", "5"))]
    else:
        shown = ticks[:: max(len(ticks) - 1, 1)]
    spelled = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
    axis.set_minor_formatter(lambda tick, _: spelled(tick) if tick in shown else "")


def _fonts(study: Styled) -> dict[str, Any]:
    """Return the Matplotlib settings for the config's font and font size."""
    settings, chosen = study.figures, dict[str, Any]()
    if settings.font_size:
        chosen["font.size"] = settings.font_size
    if settings.font:
        literal = re.sub(r"([-:,\\])", r"\\\1", settings.font)  # these are font patterns
        chosen |= {"font.family": [settings.font, "DejaVu Sans"], "mathtext.fontset": "custom"}
        chosen |= {
            "mathtext.rm": literal,
            "mathtext.it": f"{literal}:italic",
            "mathtext.cal": literal,
        }
    return chosen
