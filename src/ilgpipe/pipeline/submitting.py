"""Checks for text that Snakemake's cluster executors would not pass on unchanged.

The executors put names, paths and the arguments of --config into shell commands, with incomplete
quoting.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ilgpipe.errors import InputError

# These patterns match the characters that are unsafe in each kind of text. A name has further
# limits: a comma separates wildcards, and SLURM expands % in the name of a job's log.
IN_A_NAME = re.compile(r"""[$`\\"',%]""")
IN_A_PATH = re.compile(r"""[$`\\"]""")
IN_AN_ARGUMENT = re.compile(r"""[$`\\]|"(?=.*')|'(?=.*")""")


def check_submittable(kind: str, texts: Iterable[object], unsafe: re.Pattern[str]) -> None:
    """Refuse a text with an unsafe or unprintable character. `kind` names it in the message."""
    for text in map(str, texts):
        signs = [*unsafe.findall(text), *(sign for sign in text if not sign.isprintable())]
        if signs:
            raise InputError(
                f"{kind} {text!r} holds {signs[0]!r}, which cannot be passed safely to a cluster "
                "job; rename it, or run without a cluster. Nothing was submitted"
            )


def texts_in(value: Any) -> Iterator[object]:
    """Yield every key and every scalar value in nested mappings and lists."""
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        for item in value:
            yield from texts_in(item)
    else:
        yield value
