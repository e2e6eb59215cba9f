"""A table as Markdown, CSV and LaTeX."""

import re
from collections.abc import Iterator
from typing import TypedDict

import numpy as np
import pandas as pd

from harness.report.tables.sheet import TIER, Sheet
from harness.text import csv_text, latex, markdown

# So many characters fit the line of an article at about 8 points, with 1.5 between two columns.
_LINE, _GAP = 90, 1.5
_STACKED = re.compile(r"(.+) \((\S+) to (\S+)\)(\*?)")  # A value and its interval.


class Export(TypedDict):
    """The text is `head` and the `rows`, which the page can put in any order, joined."""

    head: str
    rows: list[str]


def exports(sheet: Sheet, tex: str) -> dict[str, Export]:
    """By the file name's extension. The LaTeX, `tex`, keeps the order of the ranks."""
    return {"md": _markdown(sheet), "csv": _csv(sheet), "tex": Export(head=tex, rows=[])}


def latex_tables(sheet: Sheet) -> str:
    """As several tables, each with few enough columns to stay legible at the width of a page."""
    return "\n".join(map(_latex, _in_parts(sheet)))


def _in_parts(sheet: Sheet) -> Iterator[Sheet]:
    names = [at for at, head in enumerate(sheet.header) if head in ("Dataset", "Algorithm", TIER)]
    first = 1 + max(names, default=0)
    rest = np.arange(first, len(sheet.header))
    widths = np.array(
        [max(map(_width, c)) + _GAP for c in zip(sheet.header, *sheet.rows, strict=True)]
    )
    for count in range(1, max(len(rest), 1) + 1):
        parts = np.array_split(rest, count)
        if widths[:first].sum() + max(widths[part].sum() for part in parts) <= _LINE:
            break
    for number, part in enumerate(parts):
        kept = [*range(first), *part.tolist()]
        header, *rows = ([row[place] for place in kept] for row in (sheet.header, *sheet.rows))
        bold = {(row, kept.index(column)) for row, column in sheet.bold if column in kept}
        left = [kept.index(column) for column in sheet.left if column in kept]
        title = f"{sheet.title.partition('. ')[0]}, continued." if number else sheet.title
        yield Sheet(title, header, rows, left, bold=bold)


def _width(cell: str) -> int:
    stacked = _STACKED.fullmatch(cell)
    return max(len(stacked[1]), len(cell) - len(stacked[1]) - 2) if stacked else len(cell)


def markdown_table(sheet: Sheet) -> str:
    """A sheet without its title."""
    rule = ["---" if index in sheet.left else "--:" for index in range(len(sheet.header))]
    header, *rows = ([markdown(cell) for cell in row] for row in (sheet.header, *sheet.rows))
    for row, column in sheet.bold:
        rows[row][column] = f"**{rows[row][column]}**"
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _markdown(sheet: Sheet) -> Export:
    header, rule, *rows = (f"{line}\n" for line in markdown_table(sheet).split("\n"))
    return Export(head=header + rule, rows=rows)


def _csv(sheet: Sheet) -> Export:
    table = pd.DataFrame(sheet.rows, columns=sheet.header) if sheet.values is None else sheet.values
    # A line break inside quotes belongs to a name.
    head, *rows = re.findall(r'(?:"[^"]*"|[^"\n])*\n', csv_text(table))
    return Export(head=head, rows=rows)


def _latex(sheet: Sheet) -> str:
    def cell(text: str, place: int) -> str:
        if place in sheet.left:
            return latex(text)
        if stacked := _STACKED.fullmatch(text):
            value, low, high = (cell(part, place) for part in stacked.groups()[:3])
            value += latex(stacked[4])
            lines = rf"{value}\\ \scriptsize({low} to {high})"
            return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"
        dashes = re.sub(r"(?<=\d)-(?=\d)|^-$", "--", latex(text))
        return re.sub(r"(?<!-)-(?=\d|inf)", "$-$", dashes)

    columns = "".join("l" if place in sheet.left else "r" for place in range(len(sheet.header)))
    head = [
        r"% Needs \usepackage{booktabs}; with graphicx it shrinks to the line.",
        r"\begin{table}",
        r"\centering\small\setlength{\tabcolsep}{3pt}\setlength{\belowcaptionskip}{4pt}",
        rf"\caption{{{latex(sheet.title)}}}",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        " & ".join(map(latex, sheet.header)) + r" \\",
        "\\midrule\n",
    ]
    rows, starts = [], sheet.tier_starts
    for number, row in enumerate(sheet.rows):
        cells = [cell(text, place) for place, text in enumerate(row)]
        cells = [
            rf"\textbf{{{c}}}" if (number, i) in sheet.bold else c for i, c in enumerate(cells)
        ]
        rows.append("\\midrule\n" * (number in starts) + " & ".join(cells) + " \\\\\n")
    return "\n".join(head) + "".join(rows) + "\\bottomrule\n\\end{tabular}}\n\\end{table}\n"
