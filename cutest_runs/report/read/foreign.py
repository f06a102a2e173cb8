"""Read a results table from another tool, long (a row per solve) or wide (a column per solver)."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...results.spreadsheet import unescape
from ..compare.comparison import COST_COLUMNS, METRICS, check_size
from ..text import from_system
from . import cells, wide
from .delimited import read_text, rows_of
from .perprof import read_perprof
from .repeats import one_row_per_solve
from .sheet import Sheet, read_sheet
from .titles import roles_of, seconds_per_unit

_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "geomean"}
_SIZES = ("n", "m")
_NUMBERS = ("fun", "violation", "nhev", *COST_COLUMNS)
# What the runner's own CSV file has besides, under exactly these titles.
_OWN_NUMBERS = ("objective_slack", "objective_gap")
_OWN_FLAGS = ("false_success", "low_rank")


@dataclass(frozen=True)
class Hints:
    """What a file cannot always say for itself.

    metric, columns: what a wide table holds, and which of its columns are solvers.
    """

    metric: str = "cost"
    encoding: str | None = None
    decimal: str | None = None
    success: frozenset[str] = frozenset()
    columns: tuple[str, ...] = ()


def read_table(path: Path, hints: Hints, notes: list[str] | None = None) -> pd.DataFrame:
    """One row per solve, in the runner's columns. What a reader should know is added to `notes`."""
    remarks: list[str] = []
    try:
        table = one_row_per_solve(_read(path, hints, remarks), remarks)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if notes is not None:
        notes.extend(f"{from_system(path.name)}: {remark}" for remark in remarks)
    return table


def _read(path: Path, hints: Hints, notes: list[str]) -> pd.DataFrame:
    text, stem = read_text(path, hints.encoding), from_system(path.stem)
    if found := read_perprof(text):
        hints = replace(hints, success=hints.success or found.success)
        table = _interpret(found.sheet, " ", hints, found.solver or stem, notes)
        table["solved"] &= table["time"] < found.limit
        return table.assign(time=table["time"].clip(lower=found.least))
    rows, delimiter = rows_of(text)
    del text
    return _interpret(read_sheet(rows), delimiter, hints, stem, notes)


def _interpret(
    sheet: Sheet, delimiter: str, hints: Hints, stem: str, notes: list[str]
) -> pd.DataFrame:
    header, roles = sheet.header, roles_of(sheet.header)
    if "problem" not in roles and (
        0 in roles.values()
        or all(re.fullmatch(r"\d*[.,]\d+|inf|", cell, re.I) for cell in sheet.cells(0))
    ):
        raise ValueError(f"no column is called 'problem'. The header has: {', '.join(header)}")
    first = roles.setdefault("problem", 0)
    if sheet.last.cells[first].lower().rstrip(":") in _TOTALS:
        raise ValueError(f"line {sheet.last.line} looks like a total, not a problem. Delete it")

    layout = _layout(sheet, roles, hints, stem, notes)
    if not any(at.keys() & set(COST_COLUMNS) for at in layout.values()):
        raise ValueError(
            f"no column holds a cost ({', '.join(COST_COLUMNS)}). The header has: "
            + ", ".join(header)
        )
    if len(layout) > 1:
        check_size(len(sheet.lines), len(layout))
    sizes = {role: roles[role] for role in _SIZES if role in roles}
    numeric = [k for at in layout.values() for role, k in at.items() if role in _NUMBERS]
    figures = (cell for k in (*sizes.values(), *numeric) for cell in sheet.cells(k))
    mark = hints.decimal or cells.decimal_mark(figures, delimiter)

    shared = {"line": np.array(sheet.lines), "problem": sheet.column(first, _name)}
    shared |= {
        r: sheet.column(k, partial(cells.number, mark=mark), float) for r, k in sizes.items()
    }
    if "run" in roles:
        shared["run"] = sheet.column(roles["run"], str)
    parts = [
        _solves(sheet, shared | {"solver": unescape(solver)}, at, mark, hints)
        for solver, at in layout.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _layout(
    sheet: Sheet, roles: dict[str, int], hints: Hints, stem: str, notes: list[str]
) -> wide.Layout:
    own = {t: k for k, t in enumerate(sheet.header) if t in _OWN_NUMBERS + _OWN_FLAGS}
    if "solver" in roles:
        return {stem: roles | own}
    # A table with no solver column, but with costs by name, is one solver's.
    if roles.keys() & set(COST_COLUMNS) and not hints.columns:
        if unused := [repr(t) for k, t in enumerate(sheet.header) if t and k not in roles.values()]:
            notes.append(
                f"Read as the results of one solver, without {', '.join(unused)}. If those are "
                "solvers, name them with --columns."
            )
        return {stem: roles}
    taken = [roles[role] for role in ("problem", "run", *_SIZES) if role in roles]
    return wide.layout(sheet, taken, METRICS[hints.metric].columns[0], hints.columns, notes)


def _solves(
    sheet: Sheet, columns: dict[str, Any], at: dict[str, int], mark: str | None, hints: Hints
) -> pd.DataFrame:
    """at: the position of each role's column."""
    long = "problem" in at
    for role, k in at.items():
        if role in _NUMBERS + _OWN_NUMBERS:
            read = _cost if role in COST_COLUMNS else cells.number
            columns[role] = sheet.column(k, partial(read, mark=mark), float)
        elif role in _OWN_FLAGS:
            columns[role] = sheet.column(k, partial(cells.verdict, success=(), boolean=True), bool)
        elif role in ("solver", "status"):
            columns[role] = sheet.column(k, _name if role == "solver" else unescape)
    if "time" in at:
        columns["time"] *= seconds_per_unit(sheet.header[at["time"]], strict=long)
    if not long and "nfev" in at and "njev" not in at:
        columns["njev"] = 0.0
    table = pd.DataFrame(columns, copy=False)
    costs = table[[role for role in COST_COLUMNS if role in at]]
    if at.keys() & {"solved", "status"}:
        verdict = partial(cells.verdict, success=hints.success, boolean="solved" in at)
        solved = sheet.column(at["solved" if "solved" in at else "status"], verdict, bool)
    else:
        solved = _has_cost(costs, table["solver"])
    return table.assign(solved=~np.isinf(costs).any(axis=1) & solved)


def _name(cell: str) -> str:
    if not cell:
        raise ValueError("the name is missing")
    return unescape(cell)


def _cost(cell: str, mark: str | None) -> float:
    if (value := cells.number(cell, mark)) < 0:
        raise ValueError(f"the cost {cell} is negative. For a failure, leave it empty or write inf")
    return value


def _has_cost(costs: pd.DataFrame, solvers: pd.Series) -> Any:
    """Whether each row has the first of the costs that its solver reports at all."""
    given = costs.notna()
    first = given.groupby(solvers).transform("any").to_numpy().argmax(axis=1)
    return given.to_numpy()[np.arange(len(costs)), first]
