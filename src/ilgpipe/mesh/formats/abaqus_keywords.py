"""The syntax of Abaqus input files: keywords with options and data lines, and included files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ilgpipe.errors import InputError
from ilgpipe.mesh.formats.text import decoded, read_text

_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
_INCLUDE = re.compile(rb"\n[ \t]*\*[ \t]*include[ \t]*(,(?:[ \t]*\n)?.*)", re.IGNORECASE)
# After a comma, options may go on in the next line.
_KEYWORD = re.compile(
    rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=|[ \t]*(?:generate|internal|unsorted)[ \t]*[,\n]))*.*)",
    re.IGNORECASE,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')


class Keyword(NamedTuple):
    """A keyword line with its options, and the data lines that follow it."""

    name: str
    """The name is in capitals and without blanks, like the keys of `options`."""
    options: dict[str, str]
    data: bytes

    def option(self, key: str) -> str:
        """Return the value of a required option."""
        if not self.options.get(key):
            raise InputError(f"a *{self.name} line lacks {key}=")
        return self.options[key]

    def lines(self) -> list[list[str]]:
        """Return the comma-separated fields of each data line that is not empty."""
        return [found for line in decoded(self.data).split("\n") if (found := _fields(line))]


def read_keywords(path: Path) -> Iterator[Keyword]:
    """Yield the keywords of a file, with included files inserted and comments removed."""
    pieces = _KEYWORD.split(_with_includes([path]))
    for line, data in zip(pieces[1::2], pieces[2::2], strict=True):
        name, _, rest = decoded(line).partition(",")
        keyword = Keyword(_capitals(name), _options(rest), data)
        if "INPUT" in keyword.options and keyword.name in ("NODE", "ELEMENT", "NSET", "ELSET"):
            keyword = keyword._replace(data=_included(keyword.option("INPUT"), [path]) + data)
        yield keyword


def _with_includes(chain: list[Path]) -> bytes:
    """Return the text of the last file in `chain`, with the files that it includes inserted.

    Each file in `chain` includes the next.
    """
    return _INCLUDE.sub(
        lambda line: _included(_options(decoded(line[1])).get("INPUT", ""), chain),
        _COMMENT.sub(b"", b"\n" + read_text(chain[-1])),
    )


def _included(name: str, chain: list[Path]) -> bytes:
    folders = (chain[0].parent, chain[-1].parent, Path())
    paths = [folder / name.replace("\\", "/") for folder in folders]
    if not (path := next((path for path in paths if path.is_file()), None)):
        raise InputError(f"it includes '{name}', but there is no file {paths[0]}")
    if any(map(path.samefile, chain)):
        raise InputError(f"'{name}' includes itself")
    return _with_includes([*chain, path])


def _options(text: str) -> dict[str, str]:
    pairs = (field.partition("=") for field in _FIELD.findall(text))
    return {_capitals(key): value.strip().replace('"', "") for key, _, value in pairs}


def _fields(line: str) -> list[str]:
    return [field.strip().replace('"', "") for field in _FIELD.findall(line) if field.strip()]


def _capitals(text: str) -> str:
    return "".join(text.split()).upper()
