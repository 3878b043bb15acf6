"""Conversion of a formula that Matplotlib's mathtext has accepted into Markdown and LaTeX.

The LaTeX needs no package. It is rebuilt from known commands, so none of a user's input reaches TeX
unchecked.
"""

import re
import unicodedata
from collections import deque

from ilgpipe.experiment.title import tokens
from ilgpipe.report.tables import escaping, symbols

_SIGNS = {
    **{"&": r"\&", "~": "~", r"\ ": r"\ ", r"\>": r"\:", r"\/": r"\,", r"\[": "[", r"\]": "]"},
    **{r"\thinspace": r"\,", r"\enspace": r"\;", r"\lbrack": "[", r"\rbrack": "]"},
    **{r"\leftbrace": r"\{", r"\rightbrace": r"\}", r"\leftparen": "(", r"\rightparen": ")"},
    **{r"\lgroup": "(", r"\rgroup": ")"},
}
_FONTS = {name: rf"\math{name}" for name in ("rm", "cal", "it", "tt", "sf", "bf", "normal")} | {
    **{"default": r"\mathrm", "regular": r"\mathrm", "bfit": r"\mathbf", "scr": r"\mathcal"},
    **{"bb": r"\mathbb", "frak": r"\mathfrak"},
}
_ACCENTS = (
    *symbols.MATH_ACCENTS.values(),
    *(r"\widehat", r"\widetilde", r"\mathring", r"\overrightarrow", r"\overleftarrow"),
)
# This table maps a command to its number of arguments and its LaTeX template. In a template, #0,
# #1, ... stand for the arguments.
_COMMANDS = {
    **{name: (1, name + "{#0}") for name in (*_ACCENTS, r"\overline", r"\underline", r"\phantom")},
    **{rf"\math{name}": (1, font + "{#0}") for name, font in _FONTS.items()},
    **{
        font: (1, symbols.if_defined(font, r"\mathbf{#0}", "{#0}"))
        for font in (r"\mathbb", r"\mathfrak")
    },
    **{
        rf"\{sign}": (1, rf"\{name}{{#0}}")
        for sign, name in {"`": "grave", "'": "acute", "^": "hat", "~": "tilde", ".": "dot"}.items()
    },
    **{r"\"": (1, r"\ddot{#0}"), r"\widebar": (1, r"\overline{#0}"), r"\hspace": (1, r"\;")},
    r"\dddot": (1, r"\stackrel{\ldots}{#0}"),
    r"\ddddot": (1, r"\stackrel{....}{#0}"),
    r"\llap": (1, r"\llap{$#0$}"),
    r"\rlap": (1, r"\rlap{$#0$}"),
    r"\boldsymbol": (1, r"\mbox{\boldmath$#0$}"),
    r"\operatorname": (1, r"\mathop{\mathrm{#0}}\nolimits"),
    r"\substack": (1, r"{#0}"),
    r"\frac": (2, r"\frac{#0}{#1}"),
    r"\dfrac": (2, r"{\displaystyle\frac{#0}{#1}}"),
    r"\binom": (2, r"{{#0}\choose{#1}}"),
    r"\overset": (2, r"\stackrel{#0}{#1}"),
    r"\underset": (2, r"{\mathop{#1}\limits_{#0}}"),
    r"\genfrac": (6, r"{#0}\frac{#4}{#5}{#1}"),
}
# LaTeX defines these, but only as error messages.
_STUBS = ("Join", "leadsto", "mho", "lhd", "rhd", "unlhd", "unrhd", "sqsubset", "sqsupset")
_IN_MARKDOWN = {"|": r"\vert ", r"\|": r"\Vert ", "*": r"\ast ", "`": "'"}


def markdown(formula: str) -> str:
    """Return the formula for Markdown, without signs that end a cell or start other markup.

    Such markup is emphasis, a tag or a link.
    """
    text = "".join(_IN_MARKDOWN.get(token, token) for token in tokens(formula))
    text = re.sub(r"<(?=\S)|\](?=[(\[])", r"\g<0> ", text)
    return "$" + re.sub(r"\\ $", r"\\,", text).strip() + "$"


def latex(formula: str) -> str:
    """Return the formula as inline LaTeX, with its dollar signs."""
    return f"${_sequence(deque(tokens(formula)), end='') or '{}'}$"


def _sequence(rest: deque[str], end: str) -> str:
    """Consume the tokens up to and including `end`, and return them as LaTeX."""
    code, scripts = "", ""
    while rest and (token := rest.popleft()) != end:
        if token in ("^", "_", "'"):
            # TeX refuses a second script of a kind, and a prime is a superscript.
            kind = "_" if token == "_" else "^"
            if kind in scripts and not (token != "_" and code.endswith("'")):
                code, scripts = code + "{}", ""
            scripts += kind
            code += token if token == "'" else token + _script(rest)
        elif token[1:] in _FONTS:  # a switch, which holds to the end of its group
            return code + _COMMANDS[rf"\math{token[1:]}"][1].replace("#0", _sequence(rest, end))
        else:
            piece = _atom(token, rest)
            code += " " * bool(piece[:1].isalpha() and re.search(r"\\[A-Za-z]+$", code)) + piece
            scripts = scripts if token == " " else ""
    return code


def _script(rest: deque[str]) -> str:
    """Consume a subscript or superscript, and return it as LaTeX."""
    braced = bool(rest) and rest[0] == "{"
    code = _argument(rest)
    return code if not braced and len(code) == 1 and code.isalnum() else f"{{{code}}}"


def _next(rest: deque[str]) -> str:
    """Consume and return the next token that is not a space, or a space if none is left."""
    while rest and rest[0] == " ":
        rest.popleft()
    return rest.popleft() if rest else " "


def _argument(rest: deque[str]) -> str:
    """Consume one argument of a command, and return it as LaTeX without its braces."""
    token = _next(rest)
    return _sequence(rest, "}") if token == "{" else _atom(token, rest)


def _atom(token: str, rest: deque[str]) -> str:
    """Return LaTeX for a group, command or symbol, and consume the tokens that belong to it."""
    if token == "{":
        return "{" + _sequence(rest, "}") + "}"
    if token in _COMMANDS:
        count, form = _COMMANDS[token]
        arguments = [_argument(rest) for _ in range(count)]
        return re.sub(r"#(\d)", lambda place: arguments[int(place[1])], form)
    if token == r"\sqrt":
        if (first := _next(rest)) == "[":
            return rf"\sqrt[{{{_sequence(rest, ']')}}}]{{{_argument(rest)}}}"
        rest.appendleft(first)
        return rf"\sqrt{{{_argument(rest)}}}"
    if token == r"\left":
        # Mathtext has seen to it that they pair up.
        left, inside = _delimiter(rest), _sequence(rest, r"\right")
        return rf"\left{left}{inside}\right{_delimiter(rest)}"
    if token == r"\middle":
        return rf"\big{_delimiter(rest)}"
    if token == r"\text":
        return rf"\textrm{{\upshape {escaping.latex(_text(rest))}}}"
    return _symbol(token)


def _delimiter(rest: deque[str]) -> str:
    token = _next(rest)
    arrow = re.fullmatch(r"\\(up|down|updown)arrow", token, re.IGNORECASE)
    code = token if arrow else _symbol(token)
    return code + " " * code[-1].isalpha()


def _text(rest: deque[str]) -> str:
    r"""Consume the argument of \text, and return it as plain text."""
    text, depth = "", int(_next(rest) == "{")
    while rest:
        token = rest.popleft()
        depth += (token == "{") - (token == "}")
        if not depth:
            break
        text += token.removeprefix("\\")
    return text


def _symbol(token: str) -> str:
    """Return LaTeX for a token that takes no argument."""
    if token in symbols.PLAIN_COMMANDS or re.fullmatch(
        r"[A-Za-z0-9 +\-*/<>=:,.;!?'@()\[\]|]", token
    ):
        return token
    if token in _SIGNS:
        return _SIGNS[token]
    if token == "\\\\":  # between the lines of \substack
        return r",\,"
    sign = _character(token)
    if code := symbols.MATH.get(sign):
        return f"{{{code}}}" if code[0] in "^_'" else code + " " * code[-1].isalpha()
    if token[1:].isalpha() and unicodedata.category(sign[0]) in ("Sm", "So") and sign[0] > "\xff":
        name = rf"\mbox{{[{token[1:]}]}}"
        return name if token[1:] in _STUBS else symbols.if_defined(token, name)
    return rf"\mbox{{{escaping.latex(sign)}}}"


def _character(token: str) -> str:
    """Return the character that mathtext draws for a token, or the token if it has none."""
    from matplotlib.mathtext import get_unicode_index

    try:
        return chr(get_unicode_index(token))
    except ValueError:
        return token
