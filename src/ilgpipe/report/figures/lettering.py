"""The words in figures: users' titles, and the names of the axes."""

import re
import textwrap
from typing import Any

from ilgpipe.experiment.title import Title
from ilgpipe.report.study import Case

NORM = r"$\Vert\nabla(u^{\!\ast}\!\!- u)\Vert_{L^2}$"
AXIS_LABELS = {"error": f"error {NORM}", "estimate": f"estimate of {NORM}"}


def title_of(case: Case) -> Title:
    """Return the title of the run's experiment."""
    return Title(case.title, case.title_math)


def options(title: Title) -> dict[str, Any]:
    """Return Matplotlib's text options for a title. No title goes to TeX, whatever the style."""
    return {"parse_math": len(title.parts) > 1, "usetex": False}


def words(title: Title) -> list[str]:
    """Split a title into words in mathtext's syntax. A formula is never split."""
    if len(title.parts) == 1:
        return title.parts[0].split()
    source = "".join(
        f"${part.replace(' ', chr(0))}$" if index % 2 else part.replace("$", r"\$")
        for index, part in enumerate(title.parts)
    )
    return [word.replace("\0", " ") for word in source.split()]


def wrapped(title: Title, letters: int) -> str:
    """Break a title into lines of about `letters` characters, but never inside a formula."""
    if len(title.parts) == 1:
        return textwrap.fill(title.parts[0], letters, break_on_hyphens=False)
    lines: list[str] = []
    for word in words(title):
        if lines and _printed_length(f"{lines[-1]} {word}") <= letters:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def _printed_length(source: str) -> int:
    """Estimate how many characters wide a line of mathtext is when printed."""
    return len(re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+", "xx", source)))
