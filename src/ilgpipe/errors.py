"""The errors for invalid input and for no convergence, which give the exit statuses 2 and 3."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class InputError(ValueError):
    """The input is invalid. The message names the file, the key and the cause."""


class ConvergenceError(RuntimeError):
    """The iteration does not converge. The message says why."""


class Origin(NamedTuple):
    """The file and the key that a value came from, so that a late failure can still name them."""

    file: str = ""
    key: str = ""

    def error(self, cause: str) -> InputError:
        """Return an input error whose message has the form "file: key: cause"."""
        return InputError(": ".join(part for part in (self.file, self.key, cause) if part))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest known name, then all."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    near = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.5)
    hint = f"did you mean '{lowered[near[0]]}'? " if near else ""
    return f"{hint}Known: {', '.join(names) or 'none'}"
