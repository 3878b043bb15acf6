"""An experiment's title: which characters it may hold, and which parts of it are mathematics."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ilgpipe.errors import InputError

# This matches the characters that XML or TeX cannot hold, and the line breaks of Unicode.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# Between double quotes, YAML spells each of these characters as a backslash and this letter.
_ESCAPES = dict(zip("\0\a\b\t\n\v\f\r\x1b\x85\u2028\u2029", "0abtnvfreNLP", strict=True))
_DOLLAR = re.compile(r"(?<!\\)\$")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)


def checked_title(title: str, math: bool) -> str:
    """Check that figures and tables can show a title, and return it with surrogate pairs joined.

    JSON writes some characters as such pairs. With `math`, the formulas between dollar signs are
    checked too.
    """
    try:
        title = title.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise InputError(
            "holds half of a surrogate pair (\\ud800 to \\udfff); write the character itself"
        ) from None
    for sign in _CONTROL.findall(title.replace("\r\n", "\n")):
        if sign != "\n" and (math or not sign.isspace()):
            raise _control_error(sign)
    if math:
        # "\nabla" and "\nu" would parse, as a line break and other letters.
        if any(re.search(r"\n[A-Za-z]", part) for part in _DOLLAR.split(title)[1::2]):
            raise _control_error("\n")
        _split(one_line(title))
    return title


def _control_error(sign: str) -> InputError:
    spelling = f" (\\{_ESCAPES[sign]})" if sign in _ESCAPES else ""
    return InputError(
        f"holds the control character U+{ord(sign):04X}{spelling}; in double quotes a backslash "
        "starts an escape, so put the title in single quotes, or in Python in a raw string"
    )


def printable(text: str) -> str:
    """Replace each control character by a space. A stored title may contain any character."""
    return _CONTROL.sub(" ", text)


def one_line(text: str) -> str:
    """Return the text on one line, with single spaces and no control characters."""
    return " ".join(printable(text).split())


@dataclass(frozen=True)
class Title:
    """The title of a figure or table, which may contain formulas."""

    text: str
    math: bool = False
    """If this is true, $...$ is a formula and \\$ is a dollar sign."""

    def __bool__(self) -> bool:
        return bool(self.text)

    def __add__(self, plain: str) -> "Title":
        return Title(self.text + (plain.replace("$", r"\$") if self.math else plain), self.math)

    @cached_property
    def parts(self) -> list[str]:
        """The title's plain texts and formulas in turn, starting and ending with a text.

        A title that cannot be parsed is one plain text.
        """
        if self.math:
            try:
                return _split(one_line(self.text))
            except InputError:  # a stored title need not have been checked
                pass
        return [printable(self.text)]


def _split(title: str) -> list[str]:
    """Split a title at its dollar signs into texts and formulas, and check the formulas."""
    parts = _DOLLAR.split(title)
    if len(parts) % 2 == 0:
        raise InputError("a $ is not closed; with title_math, write \\$ for a dollar sign")
    for formula in parts[1::2]:
        _check_formula(formula)
    parts[::2] = [text.replace(r"\$", "$") for text in parts[::2]]
    return parts


def tokens(formula: str) -> list[str]:
    """Split a TeX formula into its commands and single characters."""
    return _TOKEN.findall(formula)


@lru_cache
def _check_formula(formula: str) -> None:
    from matplotlib.mathtext import MathTextParser

    if not formula.strip():
        raise InputError("there is nothing between two $; write mathematics as $...$, not $$...$$")
    try:
        MathTextParser("path").parse(f"${formula}$")
    except Exception as error:  # also RecursionError, and whatever its layout raises
        cause = str(error).strip().rpartition("\n")[2] or type(error).__name__
        cause = re.sub(r"^Parse\w*Exception: |(, found .*)?\s*\(at char .*", "", cause)
        if cause == "Expected end of text" or len(cause) > 80:  # the parser's whole grammar
            cause = "check its braces and scripts, and write \\% and \\# for % and #"
        raise InputError(f"${formula}$ is not valid in Matplotlib's mathtext: {cause}") from None
    _check_texts(formula)


def _check_texts(formula: str) -> None:
    """Refuse markup inside \\text{...}, which Mathtext would print and TeX would obey."""
    depth, previous = 0, ""
    for token in filter(str.strip, tokens(formula)):
        if depth and (token[1:].isalpha() or token == previous == "^"):
            raise InputError(f"${formula}$: \\text{{...}} can hold only plain text")
        if depth or previous == r"\text":
            depth += (token == "{") - (token == "}")
        previous = token
