"""Typesetting of a table as Markdown, as LaTeX, and as HTML for Snakemake's report."""

import html
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ilgpipe.experiment.title import Title, printable
from ilgpipe.report.tables import escaping, formulas

# A LaTeX table is split into parts of about this many rows, so that each part fits on a page.
ROWS_ON_A_PAGE = 40
HTML_HEAD = """<!DOCTYPE html><meta charset="utf-8"><style>
body { font: 14px sans-serif } table { border-collapse: collapse }
th, td { padding: 3px 8px; border-bottom: 1px solid #ccc; text-align: left; vertical-align: top }
</style>"""


@dataclass(frozen=True)
class Table:
    """A table of plain text that is not yet escaped.

    `columns` maps each heading to its LaTeX alignment. `groups` holds pairs of a title, which may
    be empty, and the rows under that title. `notes` are printed under the table.
    """

    columns: dict[str, str]
    groups: Sequence[tuple[str | Title, list[list[str]]]]
    notes: list[str]

    def markdown(self) -> str:
        """Return the table as Markdown."""
        rules = ["---:" if alignment == "r" else "---" for alignment in self.columns.values()]
        lines = [list(self.columns), rules]
        for title, rows in self.groups:
            if title:
                text = _typeset(title, escaping.markdown, formulas.markdown)
                lines.append([f"**{text}**"] + [""] * (len(rules) - 1))
            lines += [list(map(escaping.markdown, row)) for row in rows]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return table + "".join(f"\n{escaping.markdown(note)}\n" for note in self.notes)

    def html(self) -> str:
        """Return the table as an HTML page."""

        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{_html(cell)}" for cell in cells)

        lines = [HTML_HEAD, "<table>", line("th", self.columns)]
        for title, rows in self.groups:
            text = _typeset(title, str, "${}$".format)
            lines += [line(f"th colspan={len(self.columns)}", [text])] * bool(title)
            lines += [line("td", row) for row in rows]
        return "\n".join([*lines, "</table>", *(f"<p>{_html(note)}" for note in self.notes), ""])

    def latex(self) -> str:
        """Return the table as LaTeX. A long one is split, since a box cannot break across pages."""
        return "\\par\\medskip\n".join(part._latex_box() for part in self._pages())

    def _pages(self) -> Iterator["Table"]:
        page: list[tuple[str | Title, list[list[str]]]] = []
        room = ROWS_ON_A_PAGE
        for title, rows in self.groups:
            for start in range(0, max(len(rows), 1), ROWS_ON_A_PAGE):
                part = rows[start : start + ROWS_ON_A_PAGE]
                if page and len(part) > room:
                    yield Table(self.columns, page, [])
                    page, room = [], ROWS_ON_A_PAGE
                page.append((title, part))
                room -= len(part) + 1
        yield Table(self.columns, page, self.notes)

    def _latex_box(self) -> str:
        def line(cells: list[str]) -> str:
            return " & ".join(cells) + r" \tabularnewline"

        def cell(text: str, alignment: str) -> str:
            return (r"\raggedright " if alignment.startswith("p") else "") + escaping.latex(text)

        def across(title: str | Title) -> str:
            text = _typeset(title, escaping.latex, formulas.latex)
            # Without a width of its own, a long title stretches no column.
            box = rf"\rlap{{\parbox[t]{{\linewidth}}{{\emph{{{text}}}\strut}}}}"
            return line([rf"\multicolumn{{{len(self.columns)}}}{{@{{}}l}}{{{box}}}"])

        alignments = list(self.columns.values())
        headings = [
            rf"\shortstack[{'r' if alignment == 'r' else 'l'}]{{"
            + r"\\".join(rf"\strut {escaping.latex(word)}" for word in heading.split())
            + "}"
            for heading, alignment in self.columns.items()
        ]
        lines = [
            r"% Needs \usepackage{booktabs}.",
            r"\noindent\begin{minipage}{\linewidth}\footnotesize\setlength{\tabcolsep}{2pt}%",
            r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}" + "".join(alignments) + "@{}}",
            r"\toprule",
            line(headings),
        ]
        for title, rows in self.groups:
            lines += [r"\midrule"] + [across(title)] * bool(title)
            lines += [line(list(map(cell, row, alignments))) for row in rows]
        lines += [r"\bottomrule", r"\end{tabular*}"]
        lines += [rf"\par\smallskip {escaping.latex(note)}" for note in self.notes]
        return "\n".join([*lines, r"\end{minipage}", ""])


def _typeset(title: str | Title, text: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Convert a title, with `text` for its plain parts and `formula` for its mathematics."""
    parts = title.parts if isinstance(title, Title) else [title]
    return "".join((formula if index % 2 else text)(part) for index, part in enumerate(parts))


def _html(text: str) -> str:
    return html.escape(printable(text))
