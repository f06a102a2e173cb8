"""The report's tables as plain text, ready for the terminal, LaTeX or the page."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..compare import measures
from ..compare.comparison import Comparison, Costs, Grid
from ..compare.objectives import BEST_TOLERANCE, HIGHER_TOLERANCE
from ..text import Format, formatted, number, one_format

HIGHER = (
    "a solve passed the test at a higher objective than another, by over "
    f"{HIGHER_TOLERANCE:g} max(1, |f|) and what their violations explain"
)
# Free text in a status column could give a row for each solve.
_MOST_STATUSES = 30


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def _format(comparison: Comparison, values: Grid, uniform: bool) -> Format:
    if spec := comparison.options.number_format:
        return formatted(spec)
    return one_format(values) if uniform else number


def summary(comparison: Comparison, costs: Costs, uniform: bool = False) -> Table:
    """A line for every solver, with dashes where it lacks the metric.

    uniform: give all costs and ratios one format, rather than three significant digits each.
    """
    metric, total = costs.metric, len(comparison.problems)
    figures = {
        f"mean {metric.unit}": measures.shifted_means(costs),
        "ratio": measures.head_to_head(costs.values)[0][:, 0],
    }
    notes = [
        f"mean: geometric, shifted by {metric.shift:g}; a failure counts {number(costs.penalty)}.",
        f"ratio: {metric.title} relative to {costs.solvers[0]} where both solve (geometric mean).",
    ]
    if low_rank := comparison.low_rank.sum():
        others = costs.values[~comparison.low_rank]
        figures["ratio without low rank"] = measures.head_to_head(others)[0][:, 0]
        notes.append(
            f"without low rank: leaves out the problems ({low_rank}) whose Hessian is sparse plus "
            "low rank. ancg gets it in that form, and solvers that need a matrix get it multiplied "
            "out."
        )
    show = _format(comparison, np.array(list(figures.values())), uniform)

    def spread(cells: Iterable[str]) -> list[str]:
        by_solver = dict(zip(costs.solvers, cells, strict=True))
        return [by_solver.get(name, "-") for name in comparison.solvers]

    columns = {
        "solver": comparison.solvers,
        "solved": [f"{count}/{total}" for count in comparison.solved.sum(axis=0)],
        "wins": spread(map(str, (measures.ratios(costs.values) == 1).sum(axis=0))),
        **{title: spread(map(show, values)) for title, values in figures.items()},
    }

    def count(title: str, marked: Grid, meaning: str) -> None:
        columns[title] = list(map(str, marked.sum(axis=0)))
        notes.append(f"{title}: {meaning}.")

    if comparison.best.any():
        meaning = f"feasible and within {BEST_TOLERANCE:g} max(1, |f|) of the best known objective"
        count("best f", comparison.best, f"{meaning}, whether or not it passed the test")
    if comparison.worse.any():
        count("higher f", comparison.worse, HIGHER)
    if comparison.false_success is not None:
        meaning = "the solver reported success at a point that is clearly no solution"
        count("false successes", comparison.false_success, meaning)
    return Table(list(columns), list(zip(*columns.values(), strict=True)), notes)


def head_to_head(comparison: Comparison, costs: Costs, uniform: bool = False) -> Table:
    ratios, both = measures.head_to_head(costs.values)
    show = _format(comparison, ratios, uniform)
    rows = [
        [name, *("" if i == j else f"{show(r)} ({both[i, j]})" for j, r in enumerate(ratios[i]))]
        for i, name in enumerate(costs.solvers)
    ]
    note = (
        f"The row's {costs.metric.title} over the column's: the geometric mean on the problems "
        "that both solve, and their number. Below 1, the row is ahead."
    )
    return Table(["", *costs.solvers], rows, [note])


def statuses(comparison: Comparison) -> Table:
    """How often each solver ended in each way, the commonest first."""
    # The virtual best solver comes last, and has no status of its own.
    real = slice(-1 if comparison.options.virtual_best else None)
    outcomes = comparison.status[:, real].copy()
    outcomes[(outcomes == "") & comparison.solved[:, real]] = "solved"
    outcomes[outcomes == ""] = "failed"
    codes, names = pd.factorize(outcomes.ravel())
    order = np.argsort(-np.bincount(codes), kind="stable")
    ranks = np.minimum(np.argsort(order), _MOST_STATUSES)[codes].reshape(outcomes.shape)
    labels = [*names[order[:_MOST_STATUSES]], "(others)"][: len(names)]
    rows = [[name, *map(str, (ranks == k).sum(axis=0))] for k, name in enumerate(labels)]
    return Table(["status", *comparison.solvers[real]], rows)


def per_problem(comparison: Comparison, costs: Costs, uniform: bool = False) -> Table:
    worse = comparison.worse[:, [comparison.solvers.index(name) for name in costs.solvers]]
    show = _format(comparison, costs.measured, uniform)
    columns = (comparison.problems, comparison.sizes, costs.measured, worse)
    rows = [
        (name, number(n), *(show(c) + "*" * int(f) for c, f in zip(spent, flags, strict=True)))
        for name, n, spent, flags in zip(*columns, strict=True)
    ]
    note = f"In {costs.metric.unit}. A dash is a failure. *: {HIGHER}."
    return Table(["problem", "n", *costs.solvers], rows, [note])
