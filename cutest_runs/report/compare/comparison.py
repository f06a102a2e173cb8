"""Arrange a results table as matrices of problems by solvers. Every output starts from these."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import objectives
from .options import Options

Grid = NDArray[Any]

MAX_SOLVERS = 100
MAX_CELLS = 1_000_000


class Metric(NamedTuple):
    """A cost is the sum of `columns`. `floor` stands in for 0, and `shift` is for the mean."""

    title: str
    unit: str
    columns: tuple[str, ...]
    floor: float
    shift: float


METRICS = {
    "time": Metric("time", "seconds", ("time",), 1e-6, 0.01),
    "cost": Metric("cost", "cost", ("cost",), 1e-6, 1),
    "evaluations": Metric("evaluations", "evaluations", ("nfev", "njev"), 1, 10),
    "products": Metric("Hessian products", "Hessian products", ("nhvp",), 1, 10),
    "iterations": Metric("iterations", "iterations", ("nit",), 1, 10),
}
COST_COLUMNS = [column for metric in METRICS.values() for column in metric.columns]


@dataclass(frozen=True)
class Costs:
    """`values` has a column for each of `solvers`, and inf where that solver failed.

    `measured` is the same before zeros are raised. `penalty` is what a failure counts in a mean.
    """

    metric: Metric
    solvers: list[str]
    values: Grid
    measured: Grid
    penalty: float
    notes: list[str]


@dataclass(frozen=True)
class Comparison:
    """Grids have a row per problem and a column per solver. `sizes` is NaN where n is unknown.

    worse, best: the verdicts `higher` and `best` of `objectives.judge`.
    false_success: None unless the run had some, or looked for them. low_rank: one for each problem.
    """

    problems: list[str]
    solvers: list[str]
    sizes: Grid
    solved: Grid
    status: Grid
    objective: Grid
    violation: Grid
    worse: Grid
    best: Grid
    false_success: Grid | None
    low_rank: Grid
    costs: dict[str, Costs]
    notes: list[str]
    options: Options

    @property
    def main(self) -> Costs:
        """The costs to show where there is room for one metric only."""
        chosen = self.costs.get(self.options.metric or "")
        return chosen or max(self.costs.values(), key=lambda costs: len(costs.solvers))


def check_size(problems: int, solvers: int) -> None:
    if solvers > MAX_SOLVERS or problems * solvers > MAX_CELLS:
        raise ValueError(
            f"{problems:,} problems by {solvers:,} solvers is past the limit of a report "
            f"({MAX_SOLVERS} solvers, {MAX_CELLS:,} results)"
        )


def compare(
    table: pd.DataFrame, metadata: Mapping[str, Any] | None = None, options: Options | None = None
) -> Comparison:
    """metadata: the run's `settings`, and any `notes` on how the table was read."""
    _check(table)
    metadata, options = metadata or {}, options or Options()
    settings = metadata.get("settings", {})
    rows, problems = pd.factorize(table["problem"].astype(str))
    columns, solvers = pd.factorize(table["solver"].astype(str))
    shape = (len(problems), len(solvers))
    check_size(*shape)

    def spread(values: Any, absent: Any, dtype: type) -> Grid:
        grid: Grid = np.full(shape, absent, dtype=dtype)
        grid[rows, columns] = values
        return grid

    def numbers(column: str) -> Grid:
        return spread(objectives.numbers(table, column), np.nan, float)

    solved = spread(table["solved"].to_numpy(bool, na_value=False), False, bool)
    status = table["status"].fillna("").astype(str) if "status" in table else ""
    names = list(solvers)
    notes = list(metadata.get("notes", ())) + [
        f"{name} has no result for {absent} of {shape[0]} problems, which count as its failures."
        for name, absent in zip(names, shape[0] - np.bincount(columns), strict=True)
        if absent
    ]
    costs, gaps = {}, {}
    for key, metric in METRICS.items():
        given = {column: numbers(column) for column in metric.columns if column in table}
        if parts := [grid for grid in given.values() if not np.isnan(grid).all()]:
            spent = np.sum(parts, axis=0)
            costs[key] = _costs(metric, spent, solved, names)
            gaps[key] = np.argwhere(solved & np.isnan(spent))[:1]
    costs = {key: found for key, found in costs.items() if found.solvers}
    if not costs:
        if solved.any():
            raise ValueError(f"no solver has a cost for all its solves ({', '.join(COST_COLUMNS)})")
        costs["time"] = _costs(METRICS["time"], numbers("time"), solved, names)
    if "products" in costs:
        # Fewer products than Hessians: the steps came from factorisations, which cost no product.
        direct = (solved & (numbers("nhvp") < numbers("nhev"))).sum(axis=0)
        costs["products"].notes.extend(
            f"This flatters {name}: in {count} of its solves it factorised Hessians instead."
            for name, count in zip(names, direct, strict=True)
            if count and name in costs["products"].solvers
        )
    verdicts = objectives.judge(table, settings.get("gtol"))
    false_success = numbers("false_success") == 1
    looked = settings.get("rescale") is not None or false_success.any()
    comparison = Comparison(
        problems=list(problems),
        solvers=names,
        sizes=np.fmax.reduce(numbers("n"), axis=1),
        solved=solved,
        status=spread(status, "not run", object),
        objective=numbers("fun"),
        violation=numbers("violation"),
        worse=spread(verdicts["higher"], False, bool),
        best=spread(verdicts["best"], False, bool),
        false_success=false_success if looked else None,
        low_rank=(numbers("low_rank") == 1).any(axis=1),
        costs=costs,
        notes=notes,
        options=options,
    )
    if (solved & (comparison.violation > 0) & np.isnan(numbers("objective_slack"))).any():
        notes.append(
            "Some results have a violation but no multipliers, so the comparison of objectives "
            "cannot allow for what they gain by it."
        )
    main = comparison.main.metric
    for key, first in gaps.items():
        if METRICS[key] is main:
            break
        notes.extend(
            f"The summary is of {main.title}. It drops {METRICS[key].title}, since {names[j]} has "
            f"none for {problems[i]}, which it solved."
            for i, j in first
        )
    return comparison


def _check(table: pd.DataFrame) -> None:
    if missing := [name for name in ("problem", "solver", "solved") if name not in table]:
        raise ValueError(f"the results table has no column {' or '.join(map(repr, missing))}")
    if table.empty:
        raise ValueError("there are no results to report")
    if not table["solved"].dropna().isin([True, False]).all():
        raise ValueError("the column 'solved' must hold True or False")
    if table[["problem", "solver"]].isna().any(axis=None):
        raise ValueError("a row of the results table has no problem or no solver")
    if (again := table[["problem", "solver"]].astype(str).duplicated()).any():
        row = table[again].iloc[0]
        raise ValueError(f"{row['solver']!r} has more than one result for {row['problem']!r}")


def _costs(metric: Metric, spent: Grid, solved: Grid, solvers: list[str]) -> Costs:
    if (solved & (spent < 0)).any():
        raise ValueError(f"a solve has a negative cost ({metric.title})")
    lacking = (solved & np.isnan(spent)).sum(axis=0)
    # Some tools write 0 for what they never do. That must not rank them first.
    never = solved.any(axis=0) & ~(spent > 0).any(axis=0)
    never &= metric is METRICS["products"]
    keep = ~((lacking > 0) | never)
    left_out = [
        f"{solvers[j]} (none for {lacking[j]} of its solves)"
        if 0 < lacking[j] < solved[:, j].sum()
        else solvers[j]
        for j in np.flatnonzero(~keep)
    ]
    notes = [f"Left out, having no {metric.title}: {', '.join(left_out)}."] if left_out else []

    spent = spent[:, keep]
    measured = np.where(solved[:, keep], spent, np.inf)
    # The floor never passes a real cost, so 0 is never ranked behind one.
    least = measured.min(axis=1, keepdims=True, initial=metric.floor, where=measured > 0)
    values = np.where(measured == 0, least, measured)
    # Doubled, so that failing never beats even the slowest success.
    penalty = 2 * float(spent[np.isfinite(spent)].max(initial=0)) or metric.floor
    kept = [solvers[j] for j in np.flatnonzero(keep)]
    return Costs(metric, kept, values, measured, penalty, notes)
