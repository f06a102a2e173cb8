"""Find the header among a file's rows, and hold the cells below it by column."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np

from .delimited import Row
from .titles import ROLES, name_and_unit

_MAX_ROWS = 1_100_000
_HEADER_WITHIN = 50
_CELLS_PER_BATCH = 50_000
_NUMERIC = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.I)


class Sheet:
    """A string for each cell would take ten times the file's size, so batches are kept joined."""

    def __init__(self, header: list[str], body: Iterator[Row]) -> None:
        self.header = header
        self.lines = array("i")
        self._columns: list[list[str]] = [[] for _ in header]
        while batch := list(islice(body, _CELLS_PER_BATCH // len(header) + 1)):
            self.lines.extend(row.line for row in batch)
            if len(self.lines) > _MAX_ROWS:
                raise ValueError("it has more than a million rows, which is the limit")
            columns = zip(*(row.cells for row in batch), strict=False)
            for kept, cells in zip(self._columns, columns, strict=False):
                kept.append("\0".join(cells))
            self.last = batch[-1]
        if not self.lines:
            raise ValueError("it has a header but no results")

    def cells(self, k: int) -> Iterator[str]:
        return chain.from_iterable(batch.split("\0") for batch in self._columns[k])

    def column(self, k: int, convert: Callable[[str], Any], dtype: type = object) -> Any:
        values: Any = np.empty(len(self.lines), dtype)
        convert = lru_cache(_CELLS_PER_BATCH)(convert)
        for i, cell in enumerate(self.cells(k)):
            try:
                values[i] = convert(cell)
            except ValueError as error:
                place = f"line {self.lines[i]}, column {self.header[k]!r}"
                raise ValueError(f"{place}: {error}") from None
        return values


def read_sheet(rows: Iterator[Row]) -> Sheet:
    """Pass over titles and comments, and check that every row fits the header."""
    if not (top := list(islice(rows, _HEADER_WITHIN))):
        raise ValueError("it is empty")
    start = _header_position(top)
    titles = _two_tiers(top[start - 1].cells, top[start].cells) if start else top[start].cells
    width = max(i for i, cell in enumerate(titles) if cell) + 1
    below = top[start + 1 :]
    # Under two tiers, pandas gives the name of the first column a row of its own.
    if below and titles is not top[start].cells and not any(below[0].cells[1:]):
        titles[0] = below.pop(0).cells[0]
    return Sheet(titles[:width], _fitting(chain(below, rows), top[start], width))


def _fitting(rows: Iterable[Row], header: Row, width: int) -> Iterator[Row]:
    for row in rows:
        short = len(row.cells) < width
        if row.cells[0].startswith("#" if short else "# ") or row.cells == header.cells:
            continue
        if short or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header (line "
                f"{header.line}) has {width}. Look for a note, a cut-off row, an open quote, "
                "or a delimiter inside a cell without quotes"
            )
        yield row


def _two_tiers(upper: list[str], lower: list[str]) -> list[str]:
    """Titles that repeat under headings, as time and iterations under each solver, get both."""
    counts = Counter(filter(None, lower))
    if max(counts.values()) == 1 or not any(upper[1:]):
        return lower
    padded = upper + [""] * len(lower)
    headings: Iterator[str] = accumulate(padded, lambda before, cell: cell or before)
    return [
        f"{heading} {title}" if counts[title] > 1 else title or above
        for heading, above, title in zip(headings, padded, lower, strict=False)
    ]


def _header_position(rows: list[Row]) -> int:
    """The row with the most known column names; failing that, the first as wide as the table."""
    usual = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    scores = {
        i: len({name_and_unit(cell)[0] for cell in row.cells} & ROLES.keys())
        for i, row in enumerate(rows)
        if any(row.cells[1:])
    }
    if not scores:
        raise ValueError("it has one column only; a table needs problems and their costs")
    # In a row of results, a solver's name or a status may happen to be a known word.
    titles = [i for i in scores if not any(map(_NUMERIC.fullmatch, rows[i].cells))]
    # A date or a line of totals above the table has numbers too, but not the table's width.
    figures = scores.keys() - titles
    end = min([i for i in figures if len(rows[i].cells) == usual] or figures, default=len(rows))
    if above := [i for i in titles if i < end]:
        # To a table of costs, `t`, `f` and `m` are failures rather than titles.
        named = [i for i in above if ROLES.get(name_and_unit(rows[i].cells[0])[0]) == "problem"]
        above = [i for i in above if i in named or max(map(len, rows[i].cells[1:])) > 1] or above
        return max(
            above,
            key=lambda i: (
                len(rows[i].cells) >= usual - 1,
                i in named,
                scores[i],
                _filled(rows[i]),
            ),
        )
    if ROLES.get(name_and_unit(rows[end].cells[0])[0]) == "problem":
        return end
    raise ValueError(f"line {rows[end].line} holds results, but no header comes before it")


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells[1:]))
