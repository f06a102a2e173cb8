"""Reduce a table that was read to one row for each problem and solver."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..compare.comparison import COST_COLUMNS

_SOLVE = ["problem", "solver"]


def one_row_per_solve(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Tell apart the sizes of a problem, take medians over runs, and refuse other duplicates."""
    if "n" in table:
        sized = (table.groupby("problem")["n"].transform("nunique") > 1) & table["n"].notna()
        if sized.any():
            table.loc[sized, "problem"] += table["n"][sized].map("[n={:.0f}]".format)
    key = [*_SOLVE, "run"] if "run" in table else _SOLVE
    if (again := table.duplicated(key)).any():
        row = table[again].iloc[0]
        lines = table["line"][(table[key] == row[key]).all(axis=1)].tolist()
        raise ValueError(
            f"lines {lines[0]} and {lines[1]} both give {row['solver']!r} a result for "
            f"{row['problem']!r}. Keep one, give them different names, or number them in a "
            "column called 'run'"
        )
    if "run" in table and table.duplicated(_SOLVE).any():
        table = _medians(table)
        notes.append("Each cost is the median over the runs, in which a failure is infinite.")
    order = [name for name in ("problem", "n", "solver", "solved", "status") if name in table]
    return table[order + [name for name in table if name not in (*order, "line", "run")]]


def _medians(table: pd.DataFrame) -> pd.DataFrame:
    """A solve counts if most of its runs do. Its status and objective are the middle run's."""
    solve = table.groupby(_SOLVE, sort=False).ngroup().to_numpy()
    counts = np.bincount(solve)
    starts = np.cumsum(counts) - counts
    below, above = starts + (counts - 1) // 2, starts + counts // 2
    solved = table["solved"].to_numpy()
    costs = {name: table[name].to_numpy() for name in COST_COLUMNS if name in table}
    first = next(iter(costs.values()))
    middle = table.iloc[np.lexsort((first, ~solved, solve))[above]].reset_index(drop=True)
    for name, values in costs.items():
        ordered = values[np.lexsort((values, ~solved, solve))]
        median = (ordered[below] + ordered[above]) / 2
        middle[name] = np.where(middle["solved"], median, middle[name])
    return middle
