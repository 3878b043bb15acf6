"""Numbers and expressions that the user has named.

Each name is replaced by its text before a formula is parsed, so trees never contain such names.
"""

import re
from collections.abc import Mapping

from ilgpipe.errors import InputError
from ilgpipe.expressions.parsing import (
    ALIASES,
    CONSTANTS,
    FUNCTIONS,
    MAX_DEPTH,
    MAX_LENGTH,
    SPACE_VARIABLES,
    normalized,
    parse,
)

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
VARIABLES = ("t", *SPACE_VARIABLES)
# These names have a meaning already, so a user cannot define them.
TAKEN = frozenset(
    (
        *VARIABLES,
        *CONSTANTS,
        *FUNCTIONS,
        *ALIASES,
        *("u", "exact", "null"),
        *("if", "else", "and", "or", "True"),
    )
)


class Expanded(str):
    """An expression with its names written out. It can be expanded anew, with other values."""

    written: str
    """The expression as the user wrote it."""


class Definitions:
    """A checked set of names and their expressions, which may use each other.

    The message of an error starts with the name that it is about.
    """

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given: dict[str, str] = {}
        self._values: dict[str, str] = {}
        for written, text in given.items():
            name = normalized(written)
            if not NAME.fullmatch(name):
                raise InputError(f"{written}: a name has letters, digits and _, a letter first")
            if name in TAKEN or name in self._given:
                raise InputError(f"{written}: this name has a meaning already; choose another")
            self._given[name] = text
        for name in self._given:
            self._resolve(name, ())

    def expand(self, text: str) -> str:
        """Replace each defined name in `text`. A text that uses none is returned unchanged."""
        if self._given.keys().isdisjoint(names_in(text)):
            return text
        expanded = Expanded(NAME.sub(lambda m: self._values.get(m[0], m[0]), normalized(text)))
        expanded.written = text
        return expanded

    def _resolve(self, name: str, waiting: tuple[str, ...]) -> None:
        """Expand and check one definition. `waiting` is the chain of names that led to it."""
        if name in waiting:
            circle = " → ".join((*waiting[waiting.index(name) :], name))
            raise InputError(f"{name}: is defined by itself: {circle}")
        if len(waiting) > MAX_DEPTH:
            raise InputError(f"{waiting[0]}: rests on a chain of more than {MAX_DEPTH} names")
        if name in self._values:
            return
        for used in sorted(names_in(self._given[name]) & self._given.keys()):
            self._resolve(used, (*waiting, name))
        text = self.expand(self._given[name]).strip()
        if len(text) > MAX_LENGTH:
            raise InputError(f"{name}: written out, it is past {MAX_LENGTH} characters")
        try:
            parse(text, (*VARIABLES, *self._given))  # the names are for the suggestions
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self._values[name] = text if re.fullmatch(r"[\w.]+", text) else f"({text})"


def names_in(text: str) -> set[str]:
    """Return all names that occur in an expression, including those of functions."""
    return set(NAME.findall(normalized(text)))
