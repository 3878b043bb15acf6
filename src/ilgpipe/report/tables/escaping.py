"""Escaping of a user's text, so that LaTeX, Markdown and spreadsheets show it as plain text."""

import re
import unicodedata

from ilgpipe.experiment.title import printable
from ilgpipe.report.tables import symbols

_LATEX = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}"},
}
# This pattern matches a character together with its combining accents.
_LETTER = re.compile(".[\u0300-\u036f\u20d0-\u20ff]*")
# This pattern matches the start of a cell that a spreadsheet would run as a formula. A cell can
# also start inside a quoted field, if the spreadsheet splits at semicolons or tabs.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+@-])')
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def latex(text: str) -> str:
    """Escape text for LaTeX. The result compiles with any engine, and needs no package."""
    letters = _LETTER.findall(unicodedata.normalize("NFC", printable(text)))
    code = "".join(_spelling(letter) or _by_engine(letter) for letter in letters)
    # Empty braces keep TeX from joining -- into a dash, or '' into a quotation mark.
    return re.sub(r"([-'])(?=\1)", r"\1{}", code)


def _spelling(letter: str) -> str | None:
    """Return LaTeX for a letter that works in every engine, or None if none is known."""
    if letter in symbols.READABLE and letter not in "¹²³":
        return letter
    if letter in symbols.MATH:
        return rf"\ensuremath{{{symbols.MATH[letter]}}}"
    if letter in symbols.IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont{symbols.IN_T1[letter]}}}"
    if letter.isascii():
        return _LATEX.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base in symbols.MATH and base.isalpha():
        code = symbols.MATH[base]
        for mark in filter(symbols.MATH_ACCENTS.__contains__, marks):
            code = f"{symbols.MATH_ACCENTS[mark]}{{{code}}}"
        return rf"\ensuremath{{{code}}}"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in symbols.TEXT_ACCENTS:
        return f"{symbols.TEXT_ACCENTS[marks[0]]}{{{base}}}"
    kind = unicodedata.decomposition(base).partition(" ")[0]
    if script := {"<super>": "^", "<sub>": "_"}.get(kind):
        small = unicodedata.normalize("NFKD", base)
        if small in symbols.MATH or (small.isascii() and small not in _LATEX):
            return rf"\ensuremath{{{script}{{{symbols.MATH.get(small, small)}}}}}"
    return None


def _by_engine(letter: str) -> str:
    """Return LaTeX for a letter that pdfLaTeX cannot print.

    LuaLaTeX and XeLaTeX get the letter itself. pdfLaTeX gets a similar letter, or a question mark.
    """
    base, *marks = list(unicodedata.normalize("NFD", letter))
    shown = (
        sign
        for sign in unicodedata.normalize("NFKD", letter)
        if unicodedata.category(sign) not in ("Mn", "Cf")
    )
    # A stroke through a relation negates it, and so cannot be left out like an accent.
    similar = "?" if "\u0338" in marks else "".join(_spelling(sign) or "?" for sign in shown)
    own = letter.replace(base, _LATEX.get(base, base))
    return rf"\ifdefined\Umathchar{{}}{own}\else{{}}{similar}\fi{{}}"


def markdown(text: str) -> str:
    """Escape text for Markdown."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", printable(text))


def spreadsheet(value: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub("'", "".join(s if s in "\t\r\n" else printable(s) for s in value))


def csv_field(value: object) -> str:
    """Return a value as a CSV field that is safe to open in a spreadsheet.

    Python's own writer quotes only for the comma as a separator, and not for semicolons or tabs.
    """
    text = str(spreadsheet(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
