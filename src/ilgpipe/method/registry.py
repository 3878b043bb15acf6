"""The names of iterations and estimators, as the command line and the workflow know them."""

import functools
import re
import unicodedata
from typing import TypeVar

from ilgpipe.errors import InputError, suggestion

T = TypeVar("T")


@functools.lru_cache(1024)
def plain_name(name: str) -> str:
    """Return the name in lower case and without accents, so that 'Kačanov' is 'kacanov'."""
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class Registry(dict[str, type[T]]):
    """The classes of one kind by name. The names that it starts with are reserved."""

    def __init__(self, kind: str, **entries: type[T]) -> None:
        super().__init__(entries)
        self.kind = kind
        self.reserved = frozenset(entries)

    def register(self, name: str, entry: type[T]) -> None:
        """Add a class. Its name must be plain, since it becomes a folder and a column heading."""
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise InputError(f"{self.kind} name '{name}' must consist of a-z, 0-9 and _")
        if name in self.reserved:
            raise InputError(f"{self.kind} name '{name}' belongs to a built-in {self.kind}")
        self[name] = entry

    def resolve(self, name: str) -> str:
        """Return the registered spelling of a name, or raise an InputError with a suggestion."""
        if plain_name(name) not in self:
            raise InputError(f"unknown {self.kind} '{name}'; {suggestion(name, self)}")
        return plain_name(name)
