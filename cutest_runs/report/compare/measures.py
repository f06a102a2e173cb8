"""Profiles and means: pure functions of a matrix of costs, in which inf is a failure."""

from __future__ import annotations

import numpy as np

from .comparison import Costs, Grid


def ratios(costs: Grid) -> Grid:
    """Each cost over the least on its problem. A failure's ratio is inf, even if all fail."""
    best = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(best), best, 1.0)


def distribution(values: Grid) -> tuple[Grid, Grid]:
    """The finite values in order, and the share of all problems at or below each.

    Of one solver's ratios this is its performance profile; of its costs, its data profile.
    """
    steps, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return steps, np.cumsum(counts) / values.size


def simplex_gradients(costs: Grid, sizes: Grid) -> Grid:
    """Evaluations in Moré and Wild's unit: the n + 1 that one differenced gradient takes."""
    return costs / (sizes[:, None] + 1)


def shifted_means(costs: Costs) -> Grid:
    """The shifted geometric mean over all problems, with `penalty` for each failure."""
    charged = np.where(np.isfinite(costs.values), costs.values, costs.penalty)
    return costs.metric.shift * np.expm1(np.log1p(charged / costs.metric.shift).mean(axis=0))


def head_to_head(costs: Grid) -> tuple[Grid, Grid]:
    """The geometric mean of solver i's cost over solver j's where both solve, and how often."""
    solved = np.isfinite(costs).astype(float)
    sums = np.log(np.where(solved, costs, 1.0)).T @ solved
    both = solved.T @ solved
    with np.errstate(invalid="ignore"):
        return np.exp((sums - sums.T) / both), both.astype(int)
