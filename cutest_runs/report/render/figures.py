"""Profiles as PNG and PDF. Dashes and markers tell the curves apart without colour."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..compare.comparison import METRICS, Comparison, Costs, Grid
from ..compare.measures import distribution, ratios, simplex_gradients
from ..text import one_line

# Seven colours, five dashes and twelve markers: no two of the first 420 styles are the same.
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#aa4499", "#b8860b", "#666666")
DASHES = ((), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (2.5, 1.5))
_MARKERS = "os^DvP*X<>hp"
_MARKS_PER_CURVE = 5
_LEGEND_ROWS = 20
# A curve keeps at most this many steps, which is finer than print can show.
_MOST_STEPS = 5000


def style(i: int) -> dict[str, Any]:
    """The line and marker of solver i, the same in every figure."""
    colour, dashes = COLOURS[i % len(COLOURS)], DASHES[i % len(DASHES)]
    marker = _MARKERS[i % len(_MARKERS)]
    return {
        "color": colour,
        "linestyle": (0, dashes) if dashes else "-",
        "linewidth": 1.3,
        "marker": marker,
        "markersize": 8 if marker == "*" else 5.5,
        "markerfacecolor": "white" if i % 2 else colour,
    }


@contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved as `stem`.png and `stem`.pdf, whatever the user's Matplotlib style."""
    # Many journals refuse Matplotlib's default Type 3 fonts.
    settings: Any = {"pdf.fonttype": 42, "font.size": 9}
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(settings)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height))
        yield figure
        figure.savefig(f"{stem}.png", dpi=160, bbox_inches="tight")
        figure.savefig(f"{stem}.pdf", bbox_inches="tight", metadata={"CreationDate": None})


def write_figures(comparison: Comparison, folder: Path) -> list[Path]:
    # A figure from an earlier table must not pass for part of this report.
    kinds = ("profile", "data_profile", "more_wild")
    for kind, key, suffix in product(kinds, METRICS, ("png", "pdf")):
        (folder / f"{kind}_{key}.{suffix}").unlink(missing_ok=True)
    stems = []
    for key, costs in comparison.costs.items():
        title = costs.metric.title
        stems.append(folder / f"profile_{key}")
        _draw(stems[-1], comparison, costs, ratios(costs.values), f"{title} / best solver's", 1.0)
        if costs is comparison.main:
            stems.append(folder / f"data_profile_{key}")
            _draw(stems[-1], comparison, costs, costs.values, f"budget ({costs.metric.unit})", None)
        if key == "evaluations" and not np.isnan(comparison.sizes).any():
            stems.append(folder / f"more_wild_{key}")
            budgets = simplex_gradients(costs.values, comparison.sizes)
            _draw(stems[-1], comparison, costs, budgets, "budget (evaluations / (n + 1))", None)
    return [stem.with_suffix(suffix) for stem in stems for suffix in (".png", ".pdf")]


def _draw(
    stem: Path, comparison: Comparison, costs: Costs, values: Grid, label: str, low: float | None
) -> None:
    """Draw the distribution of each column of `values`, from `low` or from the least value."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.ones(1)
    options, of_ratios = comparison.options, low is not None
    end = options.max_ratio if of_ratios else options.max_budget
    low = low or min(float(finite.min()) / 1.2, (end or math.inf) / 2)
    span = 1.05 * max(math.log(finite.max()) - math.log(low), math.log(2))
    high = end or low * math.exp(span)
    span = math.log(high / low)
    solved = np.isfinite(values).sum(axis=0)
    with drawing(stem, 6, 3.9) as figure:
        axes = figure.add_subplot(xscale="log", xlim=(low, high), ylim=(-0.01, 1.02))
        lines, names = [], []
        # The legend lists the curves as they end, from the top.
        for rank, j in enumerate(np.argsort(-solved, kind="stable")):
            steps, shares = distribution(values[:, j])
            shares = np.r_[0.0, shares]
            # Each curve has its markers at other places, so equal curves stay visible.
            places = (np.arange(_MARKS_PER_CURVE) + (rank + 0.5) / len(solved)) / _MARKS_PER_CURVE
            marks = low * np.exp(span * places)
            shown = steps[steps < high]
            x = np.unique(
                np.r_[low, shown[:: len(shown) // _MOST_STEPS + 1], shown[-1:], marks, high]
            )
            y = shares[np.searchsorted(steps, x, side="right")]
            look = style(comparison.solvers.index(costs.solvers[j]))
            axes.plot(x, y, drawstyle="steps-post", markevery=[], **look)
            lines += axes.plot([], [], **look)
            look["linestyle"] = ""
            axes.plot(marks, y[np.searchsorted(x, marks)], zorder=3, **look)
            names.append(textwrap.fill(f"{one_line(costs.solvers[j])[:90]} ({solved[j]})", 32))
        base = options.log_base or (2 if of_ratios and span < math.log(100) else 10)
        axes.set_xscale("log", base=base)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        narrow = span < math.log(10) and base == 10
        axes.xaxis.set_minor_formatter("{x:g}" if narrow else NullFormatter())
        axes.set(xlabel=label, ylabel=f"share of {len(values):,} problems solved")
        axes.grid(color="0.9", linewidth=0.6)
        legend = axes.legend(
            lines,
            [""] * len(lines),
            title="solver (solved)",
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1.01, 1.02),
            frameon=False,
            handlelength=4,
            ncols=math.ceil(len(lines) / _LEGEND_ROWS),
        )
        # Set afterwards, since Matplotlib may drop a label that starts with an underscore.
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
        notes = "\n".join(textwrap.fill(one_line(note), 110) for note in costs.notes)
        axes.text(0, -0.17, notes, transform=axes.transAxes, va="top", fontsize=7, parse_math=False)
