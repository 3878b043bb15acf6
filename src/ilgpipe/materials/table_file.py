"""Read two columns of numbers from a text file or a workbook.

The encoding, the separator, the decimal mark and the row of headings are detected.
"""

import codecs
import csv
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ilgpipe.errors import InputError, suggestion
from ilgpipe.limits import raise_if_denied

# A larger file is refused, because it is read whole and split once for each possible separator.
MOST_BYTES = 20_000_000
# A longer line is cut off, so that no cell exceeds the size limit of the csv module.
LONGEST_LINE = 100_000
Rows = list[list[str]]

_BYTE_ORDER_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?")
_UNIT = re.compile(r"(.+?)\s*(?:[(\[{](.*)[)\]}]|(?:[/,_]|\s+in\s|\s)\s*(.+))")
_COMMENT = ("#", "%", "!", "//")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})


class Column(NamedTuple):
    """One column of a table."""

    heading: str
    """The heading as the file has it, with any unit."""
    values: list[float]


class Columns(NamedTuple):
    """The two columns that were asked for."""

    rows: list[int]
    """The row number of each pair of values, as an editor or a spreadsheet shows it."""
    first: Column
    second: Column


def read_columns(path: Path, names: tuple[str, str], sheet: str | None) -> Columns:
    """Read two columns, each named by its heading, with or without the unit, or its number from 1.

    `sheet` chooses the sheet of a workbook that has numbers on more than one.
    """
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"it is larger than the limit of {MOST_BYTES} bytes")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if content.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError("this kind of spreadsheet is not read; save it as .xlsx or .csv")
    if not content.startswith(b"PK\x03\x04"):
        return _columns(_split(_decoded(content)), names, is_typed=False)

    sheets = {name: rows for name, rows in _sheets(path) if any(map(_is_data, rows))}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"it has no sheet '{sheet}' with numbers; {suggestion(sheet, sheets)}")
    if sheet is None and len(sheets) > 1:
        raise InputError(f"it has the sheets {', '.join(sheets)}; choose one with 'sheet'")
    rows = sheets[sheet] if sheet else next(iter(sheets.values()), [])
    return _columns(rows, names, is_typed=True)


def _sheets(path: Path) -> Iterator[tuple[str, Rows]]:
    """Yield the name and the cells of each sheet of an .xlsx workbook."""
    import openpyxl

    def text(value: object) -> str:
        return "" if value is None else f"{value:.17e}" if type(value) is float else str(value)

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, data_only=True).worksheets:
                yield sheet.title, [[_tidied(text(cell)) for cell in row] for row in sheet.values]
    except Exception as error:  # a damaged archive can fail in almost any way
        raise_if_denied(error)
        raise InputError(f"it is no readable .xlsx workbook ({type(error).__name__})") from None


def _decoded(content: bytes) -> str:
    """Decode a text file as UTF-8, UTF-16 or UTF-32, or else as Windows-1252.

    A wrong guess at a code page only misspells a heading, which is then not found.
    """
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), ""
    )
    if not encoding and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8-sig").rstrip("\x1a\0")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace").rstrip("\x1a\0")


def _tidied(cell: str) -> str:
    return cell.translate(_SIGNS).strip(" \t\u200b\ufeff").strip("\"'").strip()


def _split(text: str) -> Rows:
    """Split text into cells, by the separator that gives the most rows of numbers.

    A tie goes to the separator that leaves the fewest other cells in those rows.
    """
    lines = re.split(r"\r*\n|\r", text.replace("\0", ""))

    def by(separator: str) -> Rows:
        if separator == " ":
            word = r'"[^"]*"|\S+(?:\s+[(\[{][^)\]}]*[)\]}])?'  # a unit stays with its name
            return [list(map(_tidied, re.findall(word, line))) for line in lines]
        rows = (
            csv.reader([line[:LONGEST_LINE]], delimiter=separator, skipinitialspace=True)
            for line in lines
        )
        return [list(map(_tidied, next(row, []))) for row in rows]

    def merit(rows: Rows) -> tuple[int, int]:
        data = list(filter(_is_data, rows))
        return len(data), -sum(bool(cell) and not _is_number(cell) for row in data for cell in row)

    return max(map(by, ";\t| ,"), key=merit)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and cell[-1] != ","


def _is_data(row: list[str]) -> bool:
    return sum(map(_is_number, row)) >= 2 and not row[0].startswith(_COMMENT)


def _columns(rows: Rows, names: tuple[str, str], *, is_typed: bool) -> Columns:
    """Extract the named columns. `is_typed` says that the cells come from a workbook."""
    if not any(map(_is_data, rows)):
        raise InputError("it holds no rows with two numbers")
    heading, places = _places(rows, names)
    if places[0] == places[1]:
        raise InputError(f"'{names[0]}' and '{names[1]}' are the same column")
    cells = {
        number: [row[place] if place < len(row) else "" for place in places]
        for number, row in enumerate(rows, 1)
        if number > heading and row and not row[0].startswith(_COMMENT)
    }
    whole = [number for number, pair in cells.items() if all(map(_is_number, pair))]
    if not whole:
        raise InputError(f"no row has numbers in both columns {places[0] + 1} and {places[1] + 1}")
    # Words may stand above and under the numbers, but not among them or beside one.
    for number, pair in cells.items():
        is_within = whole[0] < number < whole[-1] or (heading and any(map(_is_number, pair)))
        is_within = is_within or (number > whole[-1] and any(map(_is_number, pair)))
        if is_within and any(pair) and not all(map(_is_number, pair)):
            wrong = next(cell for cell in pair if not _is_number(cell))
            shown = repr(wrong[:40]) if wrong else "an empty cell"
            raise InputError(f"row {number}: expected a number, not {shown}")
    _check_widths(rows, whole, is_typed)

    above = [cells[number] for number in cells if number < whole[0]][-1:]
    titles = _headings(rows[heading - 1]) if heading else []
    texts = {number: cells[number] for number in whole}
    return Columns(whole, *(
        Column(
            " ".join([*titles[place : place + 1], *(pair[k] for pair in above)]).strip(),
            _numbers(texts, k),
        )
        for k, place in enumerate(places)
    ))  # fmt: skip


def _check_widths(rows: Rows, whole: list[int], is_typed: bool) -> None:
    """Refuse rows of unequal width, which arise if commas both separate cells and mark decimals."""
    counts = {number: sum(map(_is_number, rows[number - 1])) for number in whole}
    lengths = {len(rows[number - 1]) for number in whole}
    if not is_typed and len(lengths) > 1 and len(set(counts.values())) > 1:
        usual = max(set(counts.values()), key=list(counts.values()).count)
        number = next(number for number, count in counts.items() if count != usual)
        raise InputError(
            f"row {number} has {counts[number]} numbers, and most have {usual}; "
            "with decimal commas, separate the columns by semicolons"
        )


def _headings(row: list[str]) -> list[str]:
    """Return the headings in a row, without a comment sign that stands before them."""
    if row and row[0] in _COMMENT:
        return row[1:]
    return [row[0].lstrip("".join(_COMMENT)).strip(), *row[1:]] if row else []


def _places(rows: Rows, names: tuple[str, str]) -> tuple[int, list[int]]:
    """Return the number of the row of headings, or 0 if none is needed, and both column indices."""
    if all(name.isdecimal() for name in names):
        return 0, [int(name) - 1 for name in names]
    for number, row in enumerate(rows, 1):
        found = [_matches(_headings(row), name) for name in names]
        if all(found) and not _is_data(row) and not _is_a_title(rows, number, names):
            for name, places in zip(names, found, strict=True):
                if len(places) > 1:
                    listed = " and ".join(str(place + 1) for place in places)
                    raise InputError(f"'{name}' could be column {listed}; give its number")
            _check_heading(row, rows[number:])
            return number, [places[0] for places in found]
    above = rows[: next(k for k, row in enumerate(rows) if _is_data(row))]
    known = [cell for row in above for cell in _headings(row) if cell]
    if not known:
        raise InputError("it has no headings; give the columns by their numbers from 1")
    missing = next((n for n in names if not n.isdecimal() and not _matches(known, n)), names[0])
    raise InputError(f"it has no column '{missing}'; {suggestion(missing, known[-12:])}")


def _is_a_title(rows: Rows, number: int, names: tuple[str, str]) -> bool:
    """Tell whether this row is only a title, since a later row above the data has the names too."""
    for row in rows[number:]:
        if _is_data(row):
            break
        if all(_matches(_headings(row), name) for name in names):
            return True
    return False


def _check_heading(heading: list[str], rows: Rows) -> None:
    """Refuse a row of headings that does not fit the number of columns under it."""
    first, count = next(filter(_is_data, rows), []), len(_headings(heading))
    if any(map(_is_number, first[count:])) or any(_headings(heading)[max(len(first), 2) :][1:]):
        raise InputError(
            f"it has {count} headings over {len(first)} columns; "
            "give the columns by their numbers from 1, and see that commas do not split decimals"
        )


def _matches(headings: list[str], name: str) -> list[int]:
    """Return the indices of the columns that `name` may mean, by the strictest match that fits."""
    if name.isdecimal():
        return [int(name) - 1]
    bare = [match[1] if (match := _UNIT.fullmatch(each)) else each for each in headings]
    for texts, wanted in (
        *((each, name) for each in (headings, bare)),
        *(([text.casefold() for text in each], name.casefold()) for each in (headings, bare)),
    ):
        if found := [place for place, text in enumerate(texts) if text == wanted]:
            return found
    starts = re.compile(rf"{re.escape(name)}\s*[(\[{{/,]", re.IGNORECASE)
    return [place for place, text in enumerate(headings) if starts.match(text)]


def _numbers(texts: dict[int, list[str]], column: int) -> list[float]:
    """Convert one column to floats, with the decimal mark that its cells suggest."""
    own = {number: pair[column] for number, pair in texts.items()}
    marks = set(filter(None, map(_decimal_mark, own.values())))
    if not marks:  # the other column may tell
        marks = {mark for pair in texts.values() if (mark := _decimal_mark(pair[1 - column]))}
    values = []
    for number, text in own.items():
        mark = _decimal_mark(text) or (next(iter(marks)) if len(marks) == 1 else "")
        if not mark and "," in text:
            raise InputError(f"row {number}: is the comma in '{text}' a decimal one? Write a point")
        digits = re.sub("[' .]" if mark == "," else "[' ,]", "", text)
        try:
            values.append(float(digits.replace(",", ".").lower().replace("d", "e")))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]) or re.search(r"[' ](?!\d{3}(\D|$))", text):
            raise InputError(f"row {number}: expected a number, not {text[:40]!r}")
    return values


def _decimal_mark(text: str) -> str:
    """Return a number's decimal mark, or "" if it has none or the mark may separate thousands."""
    marks = re.findall("[.,]", text)
    if len(marks) > 1 and len(set(marks)) == 1 and re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", text):
        return "," if marks[0] == "." else "."
    return marks[-1] if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text) else ""
