"""Keeps a user's text as text in LaTeX, Markdown and CSV."""

import re
import unicodedata

_LATEX = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}"},
}
# pdfLaTeX knows accented Latin letters, but not these.
_MATH = {
    **{"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "∞": r"\infty"},
    **{"∇": r"\nabla", "∂": r"\partial", "′": "'", "→": r"\to", "‖": r"\|", "√": r"\surd"},
    **{"ϑ": r"\vartheta", "ε": r"\varepsilon", "φ": r"\varphi", "ϕ": r"\phi", "ς": r"\varsigma"},
    **{"λ": r"\lambda", "Λ": r"\Lambda", "⁻": "^{-}", "⁺": "^{+}"},
    **{digit: f"^{{{value}}}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{digit: f"_{{{value}}}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
for _letter in "αβγδζηθικμνξπρστυχψωΓΔΘΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1]
    _MATH[_letter] = "\\" + (_name.title() if _letter.isupper() else _name.lower())
_TABLE = str.maketrans(_LATEX | {sign: rf"\ensuremath{{{code}}}" for sign, code in _MATH.items()})


def latex(text: str) -> str:
    # Empty braces keep TeX from joining -- into a dash, or '' into a quotation mark.
    return re.sub(r"([-'])(?=\1)", r"\1{}", text.translate(_TABLE))


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def spreadsheet(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
