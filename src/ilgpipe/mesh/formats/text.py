"""Tools for text formats: encodings, line ends, sections, and the fast parsing of numbers."""

import codecs
import gzip
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.contents import is_whole

CUT_SHORT = "it holds fewer numbers than it announces; is it cut short?"
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def unzipped(path: Path, size: int = -1) -> bytes:
    """Return the first `size` bytes of a file (by default all), decompressed if it is gzipped."""
    with path.open("rb") as file:
        zipped = file.read(3) == b"\x1f\x8b\x08"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        return stream.read(size)


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return a file's bytes without a byte-order mark. Marked UTF-16 or UTF-32 becomes UTF-8."""
    content = unzipped(path, size)
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace").encode()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def read_text(path: Path, comment: bytes = b"") -> bytes:
    """Return a file's bytes with Unix line ends, and each line cut off at `comment`."""
    content = plain_lines(read_bytes(path))
    return re.sub(re.escape(comment) + b".*", b"", content) if comment else content


def plain_lines(content: bytes) -> bytes:
    """Return the content with Unix line ends, a final newline, and no DOS end-of-file mark."""
    if b"\r" in content:
        content = re.sub(rb"\r(?:\r*\n)?", b"\n", content)
    return content.rstrip(b"\x1a") + b"\n"


def decoded(name: bytes) -> str:
    """Decode bytes as UTF-8, or else as Windows-1252.

    No format declares an encoding. A wrong guess misspells a name, which is then not found.
    """
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")


def padded_name(characters: Array) -> str:
    """Return the name in a fixed-width array of characters, without its padding."""
    return decoded(characters.tobytes().partition(b"\0")[0]).strip()


def sections(text: bytes, keyword: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield each match of the pattern `keyword` that starts a line, and the text up to the next."""
    pieces = re.split(rb"\n[ \t]*(" + keyword + rb")(?=\s)", b"\n" + text)
    return zip(map(decoded, pieces[1::2]), pieces[2::2], strict=True)


def numbers(text: bytes, dtype: type = float) -> Array:
    """Parse numbers that are separated by white space. Fortran's exponents, as in 1d3, are read."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    if dtype is float and not text.translate(None, b"0123456789 \t\r\n"):
        whole_numbers = numbers(text, int)  # which are read several times as fast
        if whole_numbers.max() < 2**53:
            return whole_numbers.astype(float)
    try:
        # Older versions of NumPy only warn, and return the numbers up to the fault.
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text.translate(_FORTRAN_EXPONENTS), dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        number = rb"[-+]?\d+" if dtype is int else rb"[-+]?(\d+\.?\d*|\.\d+)([dDeE][-+]?\d+)?"
        word = next((word for word in text.split() if not re.fullmatch(number, word)), text)
        expected = "a whole number" if dtype is int else "a number"
        raise InputError(f"found {decoded(word[:40])!r} where {expected} belongs") from None


def without_numpy_types(text: bytes) -> bytes:
    """Replace np.int64(1) and the like, which meshio writes under NumPy 2, by the plain number."""
    return re.sub(rb"np\.\w+\(([^()]*)\)", rb"\1", text)


def whole(values: Array) -> Array:
    """Return the values as integers, or raise an input error if any is not a whole number."""
    if not is_whole(values):
        raise InputError("found a fraction where a whole number belongs")
    return values.astype(int)


class Rows:
    """The numbers of a text, line by line. Lines may differ in length. Empty lines are skipped."""

    def __init__(self, text: bytes, dtype: type = float) -> None:
        self.values = numbers(text, dtype)
        characters = np.frombuffer(b" " + text + b"\n", np.uint8)
        blank = characters <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        if len(words) != len(self.values):
            raise InputError("found something else where a number belongs")
        ends = np.searchsorted(words, np.flatnonzero(characters == ord("\n")))
        lengths = np.diff(ends, prepend=0)
        self.lengths = lengths[lengths > 0]
        self.starts = np.cumsum(self.lengths) - self.lengths

    def __len__(self) -> int:
        return len(self.lengths)

    def table(self, width: int, rows: Array | slice = slice(None), skip: Array | int = 0) -> Array:
        """Return `width` numbers from each of these rows, after the first `skip` numbers."""
        if (self.lengths[rows] < skip + width).any():
            raise InputError("a line holds too few numbers; is it cut short?")
        return self.values[(self.starts[rows] + skip)[:, None] + np.arange(width)]


def counted_rows(text: bytes, dtype: type = float) -> Rows:
    """Return the rows of a text that starts with their count, and check the count."""
    count, *rest = text.split(maxsplit=1) or [b""]
    rows = Rows(b"".join(rest), dtype)
    if not count.isdigit() or len(rows) != int(count):
        raise InputError(
            f"a section announces {decoded(count[:20]) or 'no'} lines and has {len(rows)}; "
            "is it cut short?"
        )
    return rows


class Stream:
    """The numbers of a text, which a reader takes one after another."""

    def __init__(self, text: bytes) -> None:
        self._values, self._at = numbers(text), 0

    @property
    def remaining(self) -> int:
        """Return how many numbers are left."""
        return len(self._values) - self._at

    def floats(self, count: int) -> Array:
        """Take the next `count` numbers."""
        if not 0 <= count <= self.remaining:
            raise InputError(CUT_SHORT)
        self._at += count
        return self._values[self._at - count : self._at]

    def ints(self, count: int) -> Array:
        """Take the next `count` numbers, which must be whole."""
        return whole(self.floats(count))

    def table(self, rows: int, width: int) -> Array:
        """Take the next numbers as an array of the shape (rows, width)."""
        return self.floats(rows * width).reshape(rows, width)

    def close(self) -> None:
        """Raise an input error if any numbers are left."""
        if self.remaining:
            raise InputError("it holds more numbers than it announces")


def runs(values: Array, key: Sequence[int], length: Callable[[Array], int]) -> Iterator[Array]:
    """Split a flat list of records into tables of consecutive records that agree at `key`.

    `key` lists positions within a record. `length` gets the values from a record's start on, and
    returns the record's length, which must depend only on those positions. The tables are yielded
    lazily, so the caller may stop before the values end.
    """
    while len(values):
        if len(values) <= max(key) or not max(key) < (width := length(values)) <= len(values):
            raise InputError(CUT_SHORT)
        table = values[: len(values) // width * width].reshape(-1, width)
        count, same = 1, np.ones(1, bool)
        while same.all() and count < len(table):  # doubling keeps short runs cheap
            same = (table[count : 2 * count + 8, key] == table[0, key]).all(axis=1)
            count += len(same) if same.all() else int(same.argmin())
        yield table[:count]
        values = values[count * width :]
