"""The sections of a Gmsh file, and their numbers in text or binary form."""

import re
from collections.abc import Iterator

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.text import CUT_SHORT, Stream, decoded, plain_lines, runs, whole

_START = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d+)?)\s+([01])\s+([48])[ \t]*\r*\n?")


class TextStream(Stream):
    """The numbers of a text section, with the same methods for reading as `BinaryStream`."""

    sizes = Stream.ints

    def labelled(self, count: int, width: int) -> tuple[Array, Array]:
        """Take `count` rows of one integer label and `width` floats. Return labels and floats."""
        table = self.table(count, 1 + width)
        return whole(table[:, 0]), table[:, 1:]


class BinaryStream:
    """The numbers of a binary section, which a reader takes one after another."""

    def __init__(self, content: bytes, byte_order: str, size_bytes: int) -> None:
        self._content, self._at = content, 0
        self._int, self._float = f"{byte_order}i4", f"{byte_order}f8"
        self._size = f"{byte_order}u{size_bytes}"

    def floats(self, count: int) -> Array:
        """Take `count` doubles."""
        return self._take(np.dtype(self._float), count).astype(float)

    def ints(self, count: int) -> Array:
        """Take `count` 32-bit integers."""
        return self._take(np.dtype(self._int), count).astype(int)

    def sizes(self, count: int) -> Array:
        """Take `count` unsigned integers of the file's type size_t."""
        return self._take(np.dtype(self._size), count).astype(int)

    def labelled(self, count: int, width: int) -> tuple[Array, Array]:
        """Take `count` rows of one integer label and `width` floats. Return labels and floats."""
        rows = self._take(np.dtype([("label", self._int), ("row", self._float, (width,))]), count)
        return rows["label"].astype(int), rows["row"].astype(float)

    def parametric_nodes(self) -> tuple[Array, Array]:
        """Take the $ParametricNodes of version 2, and return their labels and points.

        Each record holds a label, a point, a dimension, an entity, and the parametric coordinates
        on a curve or surface.
        """
        words = self._take(np.dtype(self._int), (len(self._content) - self._at) // 4)
        tables = runs(words, [7], lambda node: 9 + 2 * (int(node[7]) % 3))
        rows = np.concatenate([table[:, :7] for table in tables], dtype=self._int)
        return rows[:, 0].astype(int), rows[:, 1:].copy().view(self._float).astype(float)

    def all_ints(self) -> Array:
        """Take the rest of the section as 32-bit integers."""
        return self.ints((len(self._content) - self._at) // 4)

    def close(self) -> None:
        """Raise an input error if anything but white space is left."""
        if self._content[self._at :].strip():
            raise InputError("it holds more numbers than it announces")

    def _take(self, dtype: np.dtype, count: int) -> Array:
        start, self._at = self._at, self._at + int(count) * dtype.itemsize
        if not start <= self._at <= len(self._content):
            raise InputError(CUT_SHORT)
        return np.frombuffer(self._content, dtype, count, start)


class Sections:
    """A Gmsh file, split into its sections from $Name to $EndName."""

    def __init__(self, content: bytes) -> None:
        if not (header := _FORMAT.search(content)):
            raise InputError("its $MeshFormat section is damaged")
        self.version, self.binary = float(header[1]), header[2] == b"1"
        self._size_bytes = int(header[3])
        self._byte_order = ">" if content.startswith(b"\0\0\0\1", header.end()) else "<"
        self._bodies = list(_split(content if self.binary else plain_lines(content)))

    def all(self, name: str) -> list[bytes]:
        """Return the bodies of all sections with this name."""
        return [body for found, body in self._bodies if found == name]

    def one(self, name: str) -> bytes:
        """Return the body of a required section. Repeats of the section must be identical."""
        bodies = self.all(name)
        if not bodies:
            raise InputError(f"it has no ${name} section; was it meshed, and saved whole?")
        # Saving a view appends to the file, and may repeat the mesh.
        if len(set(bodies)) > 1:
            raise InputError(f"it has several ${name} sections; open it in Gmsh and save it again")
        return bodies[0]

    def stream(self, body: bytes) -> TextStream | BinaryStream:
        """Return a stream of the numbers in `body`, in the file's text or binary form."""
        if self.binary:
            return BinaryStream(body, self._byte_order, self._size_bytes)
        return TextStream(body)


def _split(content: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while start := _START.match(content, at):
        name, closing = decoded(start[1]), b"$End" + start[1]
        if (end := content.find(closing, start.end())) < 0:
            raise InputError(f"its ${name} section has no end; is it cut short?")
        yield name, content[start.end() : end]
        at = end + len(closing)
    if rest := content[at:].strip():
        raise InputError(f"found {decoded(rest[:30])!r} where a section should start")
