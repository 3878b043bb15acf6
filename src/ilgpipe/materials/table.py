"""A law that interpolates measured pairs of the gradient |∇u| and the flux μ|∇u|."""

import copy
import functools
import itertools
import re
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.files import json_digest
from ilgpipe.materials.table_file import Columns, read_columns

# This pattern matches units that have a prefix or are not SI units, such as kA, Oe and /cm.
_SCALED_UNITS = re.compile(
    r"(?<![\w])([kMmµμ](A|T|Pa|W|V|G|Oe)|Oe|G|Gs|[Gg]auss)(?!\w)|/\s*[cm]m\b"
)


class Table:
    """A law whose flux is a monotone piecewise cubic through the origin and the rows of a table.

    Past the last row the flux is a straight line. `gradients` and `fluxes` start with the origin.
    """

    def __init__(self, columns: Columns, name: str) -> None:
        self.name, self.headings = name, (columns.first.heading, columns.second.heading)
        self.gradients, self.fluxes = _rising(columns)
        self.is_scaled = False

    @property
    def digest(self) -> str:
        """A hash of the table's numbers, which does not depend on the file's format."""
        return json_digest([self.gradients.tolist(), self.fluxes.tolist()])

    def scaled(self, on_gradient: float, on_flux: float) -> "Table":
        """Return a copy whose two columns are multiplied by these factors."""
        table = copy.copy(self)
        vars(table).pop("_coefficients", None)
        table.gradients, table.fluxes = on_gradient * self.gradients, on_flux * self.fluxes
        table.is_scaled = True
        return table

    def __str__(self) -> str:
        return f"the table {self.name}"

    def __call__(self, t: Array) -> Array:
        """Return μ(t) = f(s)/s."""
        s, offset, (cubic, square, slope, start) = self._pieces(t)
        rise = (cubic * offset + square) * offset + slope
        return np.where(start > 0, (start + rise * offset) / np.maximum(s, self.gradients[1]), rise)

    def slope(self, t: Array) -> Array:
        """Return μ′(t) = (f′(s) − μ(t))/(2t)."""
        s, offset, (cubic, square, slope, start) = self._pieces(t)
        with np.errstate(all="ignore"):
            later = ((3 * cubic * offset + 2 * square) * offset + slope - self(t)) / (2 * t)
            return np.where(start > 0, later, np.where(s > 0, cubic + square / (2 * s), 0.0))

    @property
    def scaled_units(self) -> list[str]:
        """The headings that name a unit with a prefix, or a unit that is not an SI unit."""
        return [heading for heading in self.headings if _SCALED_UNITS.search(heading[1:])]

    def _pieces(self, t: Array) -> tuple[Array, Array, Array]:
        """Return s, its distance from the start of its piece, and that piece's coefficients."""
        s = np.sqrt(t)
        piece = np.searchsorted(self.gradients[1:], s, side="right")
        return s, s - self.gradients[piece], self._coefficients[:, piece]

    @functools.cached_property
    def _coefficients(self) -> Array:
        """The coefficients of the cubics, with the shape (4, pieces) and the highest power first.

        A mirrored row at either end gives the curve the slope of its first and last chord.
        """
        from scipy.interpolate import PchipInterpolator

        s, flux = (np.r_[-x[1], x, 2 * x[-1] - x[-2]] for x in (self.gradients, self.fluxes))
        pieces = PchipInterpolator(s, flux).c[:, 1:]
        pieces[:2, -1] = 0.0
        return pieces


def _rising(columns: Columns) -> tuple[Array, Array]:
    """Return both columns in ascending order from the origin, and check that they rise strictly."""
    rows = list(zip(columns.rows, columns.first.values, columns.second.values, strict=True))
    if rows[0][1] > rows[-1][1]:
        rows.reverse()
    kept = [(0, 0.0, 0.0)]
    for row in rows:
        if row[1:] != kept[-1][1:]:
            kept.append(row)
    if len(kept) < 3:
        raise InputError("it needs two rows or more beside that of zero")
    for (before, *old), (number, *new) in itertools.pairwise(kept):
        for what, low, high in zip(("gradient", "flux"), old, new, strict=True):
            if not high > low:
                start = f"{low:g} in row {before}" if before else "0 at the origin"
                raise InputError(
                    f"row {number}: it is not monotone, since the {what} goes from {start} to "
                    f"{high:g}; both columns must rise strictly from zero"
                )
    return np.array([row[1] for row in kept]), np.array([row[2] for row in kept])


def read_table(path: Path, gradient: str, flux: str, sheet: str | None) -> Table:
    """Read a law from the columns named `gradient` and `flux` of a text file or a workbook."""
    try:
        content = path.stat()
        return _read(
            path, gradient, flux, sheet, (content.st_size, content.st_mtime_ns, content.st_ctime_ns)
        )
    except OSError as error:
        raise InputError(f"table {path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"table {path}: {error}") from None


@functools.lru_cache(maxsize=64)  # each point of a sweep reads the same table
def _read(path: Path, gradient: str, flux: str, sheet: str | None, version: object) -> Table:
    """Read the table. `version` is only part of the cache key, so that an edit is noticed."""
    return Table(read_columns(path, (gradient, flux), sheet), path.name)
