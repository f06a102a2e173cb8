"""`ancg report`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_TABLE = "report.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", type=Path, metavar="DIR|FILE.csv", help="several are merged")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: the results folder if it is reported whole, otherwise results/report",
    )
    add("--solvers", metavar="A,B", help="compare only these, with ratios against the first")
    add = parser.add_argument_group("a subset of the problems").add_argument
    add("--problems", metavar="A,B*|@FILE", help="keep these problems or suites")
    add("--exclude", metavar="A,B*|@FILE", help="leave these out")
    for size, what in (("n", "variables"), ("m", "constraints")):
        add(f"--min-{size}", type=int, metavar="K", help=f"at least this many {what}")
        add(f"--max-{size}", type=int, metavar="K", help=f"at most this many {what}")
    add("--common", action="store_true", help="keep only problems that every solver was run on")
    add = parser.add_argument_group("figures and tables").add_argument
    add("--virtual-best", action="store_true", help="add the best solve of each problem")
    add("--max-ratio", type=float, metavar="R", help="where performance profiles end")
    add("--max-budget", type=float, metavar="B", help="where data profiles end")
    add("--log-base", type=int, choices=[2, 10], help="of the profiles' axes")
    add("--number-format", metavar="SPEC", help="for costs and ratios, such as .2f or .1e")
    add = parser.add_argument_group("for CSV files that do not say").add_argument
    add(
        "--metric",
        choices=["time", "evaluations", "products", "iterations"],
        help="what the cells of a wide table measure; also the main metric",
    )
    add("--columns", metavar="A,B", help="the columns of a wide table that are solvers")
    add("--success", metavar="A,B", help="the statuses that mean solved")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="a legacy code page, such as cp1252")


def run(args: argparse.Namespace) -> int:
    from .render.terminal import any_letters

    try:
        with any_letters():
            _report(args)
        return 0
    except MemoryError:
        pass  # Leaving the handler frees the tables, which the message may need.
    raise ValueError(
        "there is not enough memory for this report. The largest takes about 1 GiB; "
        "free some, or report fewer results"
    )


def _report(args: argparse.Namespace) -> None:
    from ..labels import listed
    from ..results.spreadsheet import write_csv
    from . import compared, write_files
    from .compare.options import Options
    from .read.foreign import Hints
    from .read.sources import gather
    from .render import tables, terminal
    from .text import from_system

    options = {name: getattr(args, name) for name in Options.__dataclass_fields__}
    words = from_system(args.success or "").lower().split(",")
    success = frozenset(filter(None, map(str.strip, words)))
    columns = tuple(listed(from_system(args.columns))) if args.columns else ()
    hints = Hints(args.metric or "cost", args.encoding, args.decimal, success, columns)
    everything, histories, metadata = gather(args.sources, hints)
    table = _chosen(everything, args)
    first, *others = args.sources
    whole = first.is_dir() and not (others or args.common) and table is everything
    out = args.out or (first if whole else Path("results", "report"))
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file; the report needs a folder")

    comparison = compared(table, metadata, **options)
    terminal.print_comparison(comparison)
    if "status" in table and not comparison.solved.all():
        terminal.print_table(tables.statuses(comparison))
    if others and "time" in table:
        print("Times from different sources compare only if they were taken on the same machine.")
    written = write_files(comparison, out, histories, metadata)
    if not whole and (out / _TABLE).resolve() not in [path.resolve() for path in args.sources]:
        write_csv(table, out / _TABLE)
    print(f"Report: {written[-1]}, with figures and LaTeX tables beside it")


def _chosen(table: pd.DataFrame, args: argparse.Namespace) -> pd.DataFrame:
    from .read import subset

    kept = subset.matching(table, args.problems) if args.problems else None
    if args.exclude:
        others = ~subset.matching(table, args.exclude)
        kept = others if kept is None else kept & others
    table = table if kept is None else table[kept]
    table = subset.of_size(table, "n", args.min_n, args.max_n)
    table = subset.of_size(table, "m", args.min_m, args.max_m)
    if table.empty:
        raise ValueError("there are no results to report for these problems")
    table = subset.of_solvers(table, args.solvers) if args.solvers else table
    return subset.common(table) if args.common else table
