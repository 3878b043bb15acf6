"""The positions on an axis and the colours of one swept key's values."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from ilgpipe.report.point_labels import number_or_text

# A legend lists at most this many values. More values of the main key get a colour bar, and more
# combinations of the other keys get no entries.
MOST_NAMED = 10
# Positive values that span more than this ratio get a logarithmic axis, to keep small ones apart.
LOGARITHMIC_FROM = 30


class Scale:
    """The position, in `place`, and the colour of each value of a swept key.

    Several numbers are placed at their values. Other values are placed at 0, 1, 2, ... in order.
    """

    def __init__(self, key: str, values: list[str], labels: Mapping[str, str]) -> None:
        self.key, self._labels = key, labels
        self.values = list(dict.fromkeys(values))
        numbers = [number_or_text(value) for value in self.values]
        self.is_numeric = len(numbers) > 1 and not any(isinstance(each, str) for each in numbers)
        places = np.array(numbers if self.is_numeric else range(len(numbers)), float)
        self.place = dict(zip(self.values, places, strict=True))
        self.values.sort(key=self.place.__getitem__)
        self.is_logarithmic = self.is_numeric and 0 < LOGARITHMIC_FROM * places.min() < places.max()
        self.norm = (LogNorm if self.is_logarithmic else Normalize)(places.min(), places.max())
        self.has_bar = len(self.values) > MOST_NAMED
        # The pale end of the colour map is left out, because a thin line would not show in it.
        end = 0.9 if len(self.values) > 3 else 0.7
        self.colours = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, end, 256)))

    def colour(self, value: str) -> Any:
        """Return the colour of a value: by its position with a colour bar, and else by its rank."""
        rank = self.values.index(value) / max(len(self.values) - 1, 1)
        return self.colours(self.norm(self.place[value]) if self.has_bar else rank)

    def label(self, axes: Axes) -> None:
        """Set up the x axis for this key, with its label, scale and ticks."""
        axes.set_xlabel(self.key, parse_math=False)
        axes.update_datalim([(place, 1) for place in self.place.values()], updatey=False)
        if self.is_logarithmic:
            axes.set_xscale("log")
        elif not self.is_numeric:
            shown = self.values[:: math.ceil(len(self.values) / MOST_NAMED)]
            texts = [self._labels[value] for value in shown]
            tilted = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
            style: dict[str, Any] = tilted if len(texts) * max(map(len, texts)) > 30 else {}
            axes.set_xticks([self.place[each] for each in shown], texts, parse_math=False, **style)
            axes.set_xlim(-0.5, len(self.values) - 0.5)
        elif all(place.is_integer() for place in self.place.values()):
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
