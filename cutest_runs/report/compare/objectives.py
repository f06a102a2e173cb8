"""Compare the objective values at which solves end, without rewarding infeasibility.

A point that violates constraints can be below the optimum by its `objective_slack`, the sum of
|multiplier| times violation. One that stops just inside its bounds is above by its
`objective_gap`. So each solve brackets its optimum, and only the brackets are compared.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

# Beyond this, relative to max(1, |f|), two solves are taken to have found different solutions.
HIGHER_TOLERANCE = 1e-3
# Within this, a solve has reached the best known objective.
BEST_TOLERANCE = 1e-6
# The runner's default, for tables that do not say what violation they allowed.
FEASIBILITY_TOLERANCE = 1e-5


def numbers(table: pd.DataFrame, column: str) -> Any:
    """A column as floats, with NaN for whatever is absent."""
    if column not in table:
        return np.full(len(table), np.nan)
    return table[column].to_numpy(float, na_value=np.nan)


def judge(table: pd.DataFrame, gtol: float | None = None) -> pd.DataFrame:
    """Two Boolean columns for the rows of a results table, against the other rows of each problem.

    higher: it passed the test, at a higher objective than another solve that did.
    best: it is feasible to `gtol` and at the best known objective, whether or not it passed.
    To compare two solvers alone, give only their rows.
    """
    fun, violation = numbers(table, "fun"), numbers(table, "violation")
    low = fun - np.nan_to_num(numbers(table, "objective_gap"))
    high = fun + np.nan_to_num(numbers(table, "objective_slack"))
    problems = pd.factorize(table["problem"])[0]

    def above_least(among: Any, tolerance: float) -> Any:
        least = np.full(len(table), np.nan)
        np.fmin.at(least, problems[among], high[among])
        least = least[problems]
        with np.errstate(invalid="ignore"):
            return low - least > tolerance * np.maximum(1, np.abs(least))

    solved = table["solved"].to_numpy(bool, na_value=False)
    unconstrained = np.isnan(violation) & (numbers(table, "m") == 0)
    feasible = solved | unconstrained | (violation <= (gtol or FEASIBILITY_TOLERANCE))
    feasible &= np.isfinite(fun)
    verdicts = {
        "higher": solved & above_least(solved, HIGHER_TOLERANCE),
        "best": feasible & ~above_least(feasible, BEST_TOLERANCE),
    }
    return pd.DataFrame(verdicts, index=table.index)
