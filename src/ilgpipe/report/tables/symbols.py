"""LaTeX commands for the characters that pdfLaTeX cannot read. None of them needs a package."""

import unicodedata


def _commands(pairs: str) -> dict[str, str]:
    """Map characters to commands, from words that are a character followed by a command's name."""
    return {pair[0]: "\\" + pair[1:] for pair in pairs.split()}


def if_defined(command: str, otherwise: str, argument: str = "") -> str:
    """Return LaTeX that uses `command` if the document defines it, and else `otherwise`.

    This serves commands that come from a package such as amssymb.
    """
    return rf"\ifdefined{command}{command}{argument}\else {otherwise}\fi "


def _stacked(sign: str) -> str:
    """Return LaTeX for a relation with a tilde under it."""
    return rf"\mathrel{{\raise.4ex\hbox{{${sign}$}}\mkern-14mu\lower.7ex\hbox{{$\sim$}}}}"


# This table maps a character to its LaTeX code in math mode.
MATH = _commands(
    """
    ≤le ≥ge ≠ne ≈approx ∞infty ∇nabla ∂partial →to ‖| √surd ∈in ∉notin ∋ni ⊂subset ⊃supset
    ⊆subseteq ⊇supseteq ∪cup ∩cap ∖setminus ∅emptyset ∀forall ∃exists ∧wedge ∨vee ∑sum ∏prod ∫int
    ∮oint ∓mp ⋅cdot ∙bullet ∘circ ∗ast ⋆star ⊕oplus ⊖ominus ⊗otimes ⊙odot ≡equiv ∼sim ≃simeq ≅cong
    ≍asymp ∝propto ≪ll ≫gg ≺prec ≻succ ⪯preceq ⪰succeq ⩽le ⩾ge ≦le ≧ge ⊥perp ⟂perp ⊤top ∥parallel
    ∣mid ∠angle △triangle ∆Delta ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ↦mapsto ↗nearrow
    ↘searrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ⟶longrightarrow ⟹Longrightarrow
    ⇀rightharpoonup ↪hookrightarrow ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⋯cdots ⋮vdots
    ⋱ddots ℓell ℏhbar ℜRe ℑIm ℵaleph ℘wp ⋃bigcup ⋂bigcap ⊢vdash ⊨models
    ϑvartheta εvarepsilon ϵepsilon φvarphi ϕphi ςvarsigma ϱvarrho ϖvarpi λlambda ΛLambda
    """
)
for _letter in "αβγδζηθικμνξπρστυχψωΓΔΘΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1]
    MATH[_letter] = "\\" + (_name.title() if _letter.isupper() else _name.lower())

# A formula can keep these commands as they are.
PLAIN_COMMANDS = set(MATH.values()) | {
    "\\" + name
    for name in """
    leq geq neq rightarrow pm times div neg dots ldots prime vert Vert backslash lbrace rbrace
    dagger quad qquad { } % $ # _ , : ; ! arccos arcsin arctan arg cos cosh cot coth csc deg det
    dim exp gcd hom inf ker lg lim liminf limsup ln log max min Pr sec sin sinh sup tan tanh
    """.split()  # noqa: SIM905
}

MATH |= {
    # TeX has no commands for the Greek letters that look like Latin ones.
    **{
        greek: rf"\mathrm{{{latin}}}"
        for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)
    },
    **{"ο": "o", "−": "-", "′": "'", "″": "''", "∕": "/", "⁄": "/", "≔": ":=", "µ": r"\mu"},
    **{"∬": r"\int\!\!\int", "∭": r"\int\!\!\int\!\!\int", "⟦": r"[\![", "⟧": r"]\!]"},
    **{"≲": if_defined(r"\lesssim", _stacked("<")), "≳": if_defined(r"\gtrsim", _stacked(">"))},
    **{"≢": r"\not\equiv", "⊄": r"\not\subset", "∄": r"\not\exists"},
    **{
        sign: if_defined(r"\mathbb", rf"\mathbf{{{letter}}}", f"{{{letter}}}")
        for sign, letter in zip("ℂℕℙℚℝℤ", "CNPQRZ", strict=True)
    },
    **{digit: f"^{{{value}}}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{digit: f"_{{{value}}}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}

# These two tables map a combining character to its accent command. Greek letters are set as
# mathematics, and so take their accents from MATH_ACCENTS.
TEXT_ACCENTS = _commands(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0326c \u0327c \u0331b"
)
MATH_ACCENTS = _commands(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot \u0308ddot "
    "\u030ccheck \u0342tilde \u20d7vec"
)

# LaTeX has these only in the font encoding T1, which is not its default.
IN_T1 = _commands(
    "«guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright „quotedblbase ‚quotesinglbase "
    "ÐDH ðdh ÞTH þth ĐDJ đdj ŊNG ŋng ąk{a} Ąk{A} ęk{e} Ęk{E} įk{i} Įk{I} ųk{u} Ųk{U} ǫk{o} Ǫk{O}"
)

# pdfLaTeX reads these as they are: most of Latin-1 and Latin Extended-A, and some punctuation.
READABLE = (set(map(chr, range(0xA0, 0x17F))) | set("–—‘’“”†‡•…‰€™")) - set("ĦħĸĿŀŉŦŧ") - set(IN_T1)
