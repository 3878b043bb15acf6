"""Writes the rates and the claims as CSV, Markdown, LaTeX, and HTML for the report."""

import html
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ilgpipe.files import write_text
from ilgpipe.report import escaping
from ilgpipe.report.claims import claims_table
from ilgpipe.report.rates import WINDOW, rates_table
from ilgpipe.report.study import Case

MISSING = "–"
HTML_HEAD = """<!DOCTYPE html><meta charset="utf-8"><style>
body { font: 14px sans-serif } table { border-collapse: collapse }
th, td { padding: 3px 8px; border-bottom: 1px solid #ccc; text-align: left; vertical-align: top }
</style>"""


@dataclass(frozen=True)
class Table:
    """Plain text, not yet escaped. `columns` maps each heading to its LaTeX alignment."""

    columns: dict[str, str]
    groups: list[tuple[str, list[list[str]]]]
    notes: list[str]

    def markdown(self) -> str:
        rules = ["---:" if alignment == "r" else "---" for alignment in self.columns.values()]
        lines = [list(self.columns), rules]
        for title, rows in self.groups:
            if title:
                lines.append([f"**{escaping.markdown(title)}**"] + [""] * (len(rules) - 1))
            lines += [list(map(escaping.markdown, row)) for row in rows]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return table + "".join(f"\n{escaping.markdown(note)}\n" for note in self.notes)

    def html(self) -> str:
        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}" for cell in cells)

        lines = [HTML_HEAD, "<table>", line("th", self.columns)]
        for title, rows in self.groups:
            lines += [line(f"th colspan={len(self.columns)}", [title])] * bool(title)
            lines += [line("td", row) for row in rows]
        return "\n".join(
            [*lines, "</table>", *(f"<p>{html.escape(note)}" for note in self.notes), ""]
        )

    def latex(self) -> str:
        def line(cells: list[str]) -> str:
            return " & ".join(cells) + r" \tabularnewline"

        def cell(text: str, alignment: str) -> str:
            return (r"\raggedright " if alignment.startswith("p") else "") + escaping.latex(text)

        def across(title: str) -> str:
            # Without a width of its own, a long title stretches no column.
            box = rf"\rlap{{\parbox[t]{{\linewidth}}{{\emph{{{escaping.latex(title)}}}\strut}}}}"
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


def write_tables(cases: list[Case], folder: Path) -> None:
    rates, claims = rates_table(cases), claims_table(cases)
    for name, frame, table in (
        ("rates", rates, _rates(rates, cases)),
        ("claims", claims, _claims(claims)),
    ):
        text = (
            frame.astype(object).map(escaping.spreadsheet).to_csv(index=False, lineterminator="\n")
        )
        write_text(folder / f"{name}.csv", text)
        write_text(folder / f"{name}.md", table.markdown())
        write_text(folder / f"{name}.tex", table.latex())
        write_text(folder / f"{name}.html", table.html())


def _number(value: Any, form: str) -> str:
    return MISSING if pd.isna(value) else format(value, form).replace("-", "−")


def _rates(rates: pd.DataFrame, cases: list[Case]) -> Table:
    exact = [case.has_exact for case in cases]
    last = {"last error": ("last_error", ".2e")} if any(exact) else {}
    if not all(exact):
        last |= {"last estimate": ("last_estimate", ".2e"), "last energy": ("last_energy", ".7g")}
    rated = {"error rate": "error"} if any(exact) else {}
    rated |= {"discr. rate": "discretization", "lin. rate": "linearization"}

    def cells(case: Case, row: Any) -> Iterator[str]:
        yield from (case.iteration_label, case.estimator_label)
        yield from (
            _number(row[name], "d") for name in ("fit_from_elements", "elements", "total_steps")
        )
        for part in rated.values():
            yield "failed" if case.run.failed else _number(row[f"{part}_rate"], ".3f")
        if any(exact):
            yield "–".join({_number(row[f"effectivity_{end}"], ".1f"): 0 for end in ("min", "max")})
        yield from (_number(row[name], form) for name, form in last.values())

    groups = []
    rows = zip(cases, rates.to_dict("records"), strict=True)
    for (_, title), members in itertools.groupby(
        rows, lambda pair: (pair[0].experiment, pair[0].title)
    ):
        groups.append((title, [list(cells(*pair)) for pair in members]))
    numbers = [
        "fit from",
        "last elements",
        "total steps",
        *rated,
        *["effectivity"] * any(exact),
        *last,
    ]
    failures = [
        f"{case.name} failed: {case.run.info['message']}." for case in cases if case.run.failed
    ]
    return Table(
        {"iteration": "l", "estimator": "l"} | dict.fromkeys(numbers, "r"),
        groups,
        [WINDOW, *failures],
    )


def _claims(claims: pd.DataFrame) -> Table:
    groups = []
    for row in claims.to_dict("records"):
        verdict = row["verdict"]
        if row["runs_tested"]:
            verdict += f" ({row['runs_holding']} of {row['runs_tested']} runs)"
        measured = row["measured"].replace("-", "−") or MISSING
        if row["exceptions"]:
            measured += f". Not met by {row['exceptions']}"
        groups.append(("", [[row["statement"], row["criterion"], measured, verdict]]))
    widths = {"statement": 0.24, "criterion": 0.24, "measured": 0.32, "verdict": 0.13}
    return Table({name: rf"p{{{share}\linewidth}}" for name, share in widths.items()}, groups, [])
