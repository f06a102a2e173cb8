"""The virtual best solver: what one would get by knowing whom to call for each problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .comparison import Comparison, Grid

VIRTUAL_BEST = "virtual best"


def with_virtual_best(comparison: Comparison) -> Comparison:
    """Add a solver that has the least cost on each problem. No other figure changes."""
    if VIRTUAL_BEST in comparison.solvers:
        raise ValueError(f"a solver is already called {VIRTUAL_BEST!r}")

    def beside(grid: Grid, column: Any) -> Grid:
        return np.column_stack([grid, np.broadcast_to(column, len(grid))])

    costs = {
        key: replace(
            found,
            solvers=[*found.solvers, VIRTUAL_BEST],
            values=beside(found.values, found.values.min(axis=1)),
            measured=beside(found.measured, found.measured.min(axis=1)),
        )
        for key, found in comparison.costs.items()
    }
    false_success = comparison.false_success
    return replace(
        comparison,
        solvers=[*comparison.solvers, VIRTUAL_BEST],
        solved=beside(comparison.solved, comparison.solved.any(axis=1)),
        status=beside(comparison.status, ""),
        objective=beside(comparison.objective, np.nan),
        violation=beside(comparison.violation, np.nan),
        worse=beside(comparison.worse, False),
        best=beside(comparison.best, comparison.best.any(axis=1)),
        false_success=None if false_success is None else beside(false_success, False),
        costs=costs,
    )
