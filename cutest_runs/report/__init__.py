"""Profiles, tables and a web page from one table of results."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from .compare.comparison import Comparison

__all__ = ["print_summary", "write_report"]


def write_report(
    table: pd.DataFrame,
    out_dir: str | Path,
    histories: Mapping[tuple[str, str], Mapping[str, Any]] | None = None,
    metadata: Mapping[str, Any] | None = None,
    **options: Any,
) -> list[Path]:
    """Write the figures, the LaTeX tables and `report.html`, and return their paths.

    table: one row per solve, with `problem`, `solver`, `solved` and at least one cost.
    histories, metadata: as `read_histories` and `read_metadata` give them.
    options: metric, virtual_best, max_ratio, max_budget, log_base and number_format.
    """
    return write_files(compared(table, metadata, **options), out_dir, histories, metadata)


def print_summary(
    table: pd.DataFrame, metadata: Mapping[str, Any] | None = None, **options: Any
) -> None:
    """Print one line per solver: how many problems it solved, and at what cost."""
    from .render import terminal

    terminal.print_comparison(compared(table, metadata, **options))


def compared(table: pd.DataFrame, metadata: Mapping[str, Any] | None, **options: Any) -> Comparison:
    from .compare.comparison import compare
    from .compare.options import Options
    from .compare.virtual_best import with_virtual_best

    comparison = compare(table, metadata, Options(**options))
    return with_virtual_best(comparison) if comparison.options.virtual_best else comparison


def write_files(
    comparison: Comparison,
    out_dir: str | Path,
    histories: Mapping[tuple[str, str], Mapping[str, Any]] | None,
    metadata: Mapping[str, Any] | None,
) -> list[Path]:
    from .render import figures, latex, page

    folder = Path(out_dir)
    folder.mkdir(parents=True, exist_ok=True)
    return [
        *figures.write_figures(comparison, folder),
        *latex.write_tables(comparison, folder),
        page.write_page(comparison, folder, histories or {}, metadata or {}),
    ]
