"""A picture of how a solve converged."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# Beyond this ratio of its largest to its smallest size, the objective gets a logarithmic axis.
_WIDE_RANGE = 1e3
_MOST_MARKERS = 60


def convergence(
    title: str,
    objective: ArrayLike,
    errors: dict[str, ArrayLike],
    path: str | PathLike[str] | None,
) -> Figure:
    """The objective above and the errors below, by iteration. With no path, pyplot keeps it."""
    figure: Any
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    else:
        figure = Figure(layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    values = np.asarray(objective, dtype=float)
    marker = "." if values.size <= _MOST_MARKERS else None
    top.plot(values, color="black", marker=marker)
    if values.size and values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
        top.set_yscale("log")
    top.set(title=title, ylabel="objective")
    for label, error in errors.items():
        # A logarithmic axis has no place for zero.
        positive = np.where(np.greater(error, 0), error, np.nan)
        if np.isfinite(positive).any():
            bottom.semilogy(positive, marker=marker, label=label)
    if bottom.lines:
        bottom.legend()
    bottom.set(xlabel="iteration", ylabel="error")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    if path is not None:
        figure.savefig(path)
    return figure
