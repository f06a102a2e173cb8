"""Read a results table from another tool, long (a row per solve) or wide (a column per solver)."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..results.spreadsheet import unescape
from . import cells
from .comparison import COST_COLUMNS, MAX_SOLVERS, METRICS
from .delimited import Row, read_rows

# Where a file has several names for one column, the earliest here is used.
_NAMES = {
    "problem": "problem problemname prob instance instancename name model testcase case",
    "solver": "solver solvername method algorithm algo alg optimizer optimiser",
    "solved": "solved success converged ok",
    "status": "status exitstatus returnstatus termination exitflag exit flag result outcome",
    "n": "n nvar nvars dim dimension size variables",
    "m": "m ncon constraints",
    "fun": "fun f fval obj objective objectivevalue",
    "time": "time seconds runtime walltime elapsed elapsedtime solvetime cputime cpu secs t",
    "cost": "cost",
    "nfev": "nfev nf fevals nevalobj funccount evaluations evals",
    "njev": "njev ngev ng gevals nevalgrad",
    "nhev": "nhev nevalhess",
    "nhvp": "nhvp hvp hvps nevalhprod products",
    "nit": "nit iter iters niter iterations",
}
_KNOWN = {name for names in _NAMES.values() for name in names.split()}
_SECONDS = {"": 1, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60}
_UNIT = re.compile(rf"\s*[(\[](.*)[)\]]$|[ _/]({'|'.join(filter(None, _SECONDS))})$")
_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "geomean"}
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Hints:
    """What a file cannot always say for itself. `metric` is what a wide table holds."""

    metric: str = "cost"
    encoding: str | None = None
    decimal: str | None = None
    success: frozenset[str] = frozenset()


def read_table(path: Path, hints: Hints) -> pd.DataFrame:
    """One row per solve, in the runner's columns."""
    try:
        rows, delimiter = read_rows(path, hints.encoding)
        header, body = _header_and_body(rows)
        return _interpret(header, body, delimiter, hints, path.stem)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _name_and_unit(title: str) -> tuple[str, str]:
    title = title.lower()
    unit = _UNIT.search(title)
    name = re.sub(r"[\W_]", "", title[: unit.start()] if unit else title)
    return name, (unit[1] or unit[2] or "") if unit else ""


def _header_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Pass over titles and comments, and check that every row fits the header."""
    if not rows:
        raise ValueError("it is empty")
    start = _header_position(rows[:_HEADER_WITHIN])
    header = rows[start].cells
    width = max(i for i, cell in enumerate(header) if cell) + 1
    body = []
    for row in rows[start + 1 :]:
        short = len(row.cells) < width
        comment = row.cells[0].startswith("#" if short else "# ")
        if comment or row.cells == header:
            continue
        if short or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header (line "
                f"{rows[start].line}) has {width}. Look for a note, a cut-off row, an open quote, "
                "or a delimiter inside a cell without quotes"
            )
        body.append(row)
    if not body:
        raise ValueError("it has a header but no results")
    return header[:width], body


def _header_position(rows: list[Row]) -> int:
    """The row with the most known column names; failing that, the first as wide as the table."""
    usual = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    scores = {
        i: len({_name_and_unit(cell)[0] for cell in row.cells} & _KNOWN)
        for i, row in enumerate(rows)
        if any(row.cells[1:])
    }
    if not scores:
        raise ValueError("it has one column only; a table needs problems and their costs")
    # In a row of results, a solver's name or a status may happen to be a known word.
    numeric = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.I)
    titles = [i for i in scores if not any(map(numeric.fullmatch, rows[i].cells))]
    end = min(scores.keys() - titles, default=len(rows))
    above = [i for i in titles if i < end]
    if above:
        return max(
            above, key=lambda i: (len(rows[i].cells) >= usual - 1, scores[i], _filled(rows[i]))
        )
    if _name_and_unit(rows[end].cells[0])[0] in _NAMES["problem"].split():
        return end
    raise ValueError(f"line {rows[end].line} holds results, but no header comes before it")


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells[1:]))


def _roles(header: list[str]) -> dict[str, int]:
    titles = [title.lower() for title in header if title]
    if repeated := [title for title, count in Counter(titles).items() if count > 1]:
        raise ValueError(f"the header has the column {repeated[0]!r} more than once")
    names = [_name_and_unit(title)[0] for title in header]
    return {
        role: found[0]
        for role, known in _NAMES.items()
        if (found := [names.index(name) for name in known.split() if name in names])
    }


def _interpret(
    header: list[str], body: list[Row], delimiter: str, hints: Hints, stem: str
) -> pd.DataFrame:
    roles = _roles(header)
    # A table with no solver column, but with costs by name, is one solver's.
    long = "solver" in roles or bool(roles.keys() & set(COST_COLUMNS))
    measured = all(re.fullmatch(r"\d*[.,]\d+|inf|", row.cells[0], re.I) for row in body)
    if "problem" not in roles and (0 in roles.values() or measured):
        raise ValueError(f"no column is called 'problem'. The header has: {', '.join(header)}")
    first = roles.setdefault("problem", 0)
    if body[-1].cells[first].lower().rstrip(":") in _TOTALS:
        raise ValueError(f"line {body[-1].line} looks like a total, not a problem. Delete it")

    def column(k: int, convert: Callable[[str], Any]) -> list[Any]:
        values, convert = [], cache(convert)
        for row in body:
            try:
                values.append(convert(row.cells[k]))
            except ValueError as error:
                raise ValueError(f"line {row.line}, column {header[k]!r}: {error}") from None
        return values

    if long:
        numeric = {
            role: roles[role] for role in ("n", "fun", "nhev", *COST_COLUMNS) if role in roles
        }
    else:
        numeric = {"n": roles["n"]} if "n" in roles else {}
    described = (first, roles.get("n"), roles.get("m"))
    solvers = [] if long else [k for k, title in enumerate(header) if title and k not in described]
    if len(solvers) > MAX_SOLVERS:
        raise ValueError(f"it has {len(solvers)} solver columns, and the limit is {MAX_SOLVERS}")
    if not (solvers or numeric.keys() & set(COST_COLUMNS)):
        raise ValueError(
            f"no column holds a cost ({', '.join(COST_COLUMNS)}). The header has: "
            + ", ".join(header)
        )
    figures = (row.cells[k] for k in (*numeric.values(), *solvers) for row in body)
    mark = hints.decimal or cells.decimal_mark(figures, delimiter)
    cost = partial(_cost, mark=mark)

    table = pd.DataFrame({"line": [row.line for row in body], "problem": column(first, _name)})
    for role, k in numeric.items():
        table[role] = column(k, cost if role in COST_COLUMNS else partial(cells.number, mark=mark))
    if not long:
        role = METRICS[hints.metric].columns[0]
        parts = [table.assign(solver=_name(header[k]), **{role: column(k, cost)}) for k in solvers]
        table = pd.concat(parts, ignore_index=True)
        table = table.assign(**dict.fromkeys(METRICS[hints.metric].columns[1:], 0.0))
        return _distinct(table.assign(solved=np.isfinite(table[role])))

    table["solver"] = column(roles["solver"], _name) if "solver" in roles else stem
    if "time" in roles:
        if (unit := _name_and_unit(header[roles["time"]])[1]) not in _SECONDS:
            raise ValueError(f"the unit of {header[roles['time']]!r} is not s, ms, us or min")
        table["time"] *= _SECONDS[unit]
    if "status" in roles:
        table["status"] = column(roles["status"], unescape)
    costs = table[[role for role in COST_COLUMNS if role in table]]
    if roles.keys() & {"solved", "status"}:
        verdict = partial(cells.verdict, success=hints.success, boolean="solved" in roles)
        solved = column(roles["solved" if "solved" in roles else "status"], verdict)
    else:
        solved = _has_cost(costs, table["solver"])
    return _distinct(table.assign(solved=~np.isinf(costs).any(axis=1) & np.array(solved)))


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


def _distinct(table: pd.DataFrame) -> pd.DataFrame:
    """Tell apart the sizes of a problem, and refuse two results for one solve."""
    key = ["problem", "solver"]
    if "n" in table:
        sized = (table.groupby("problem")["n"].transform("nunique") > 1) & table["n"].notna()
        if sized.any():
            table.loc[sized, "problem"] += table["n"][sized].map("[n={:.0f}]".format)
    if (again := table.duplicated(key)).any():
        problem, solver = table[again].iloc[0][key]
        lines = table["line"][(table["problem"] == problem) & (table["solver"] == solver)].tolist()
        raise ValueError(
            f"lines {lines[0]} and {lines[1]} both give {solver!r} a result for {problem!r}. "
            "Keep one, or give them different names"
        )
    order = [name for name in ("problem", "n", "solver", "solved", "status") if name in table]
    return table[order + [name for name in table if name not in (*order, "line")]]
