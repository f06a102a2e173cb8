"""Tables for a manuscript. Names are escaped, so they cannot act as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ...results.spreadsheet import replace_text
from ..compare.comparison import Comparison
from ..text import one_line
from . import tables

_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    # At the start of a row, these would be taken for arguments of the line break before it.
    | {sign: "{" + sign + "}" for sign in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)
_LIGATURE = re.compile(r"([-',])(?=\1)")


def escape(text: str) -> str:
    return _LIGATURE.sub(r"\1{}", one_line(text).translate(_ESCAPES))


def render(table: tables.Table, long: bool = False) -> str:
    """A `tabular`, or a `longtable` that repeats its header. Notes become comments."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    environment = "longtable" if long else "tabular"
    lines = [
        *(f"% {one_line(note)}" for note in table.notes),
        rf"\begin{{{environment}}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\hline",
        line(table.header),
        r"\hline\endhead" if long else r"\hline",
        *map(line, table.rows),
        r"\hline",
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"


def write_tables(comparison: Comparison, folder: Path) -> list[Path]:
    costs = comparison.main
    contents = {
        folder / "summary.tex": render(tables.summary(comparison, costs, uniform=True)),
        folder / "head_to_head.tex": render(tables.head_to_head(comparison, costs, uniform=True)),
        folder / "statuses.tex": render(tables.statuses(comparison)),
        folder / "problems.tex": render(
            tables.per_problem(comparison, costs, uniform=True), long=True
        ),
    }
    for path, text in contents.items():
        replace_text(path, text)
    return list(contents)
