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
    add("--common", action="store_true", help="keep only problems that every solver was run on")
    add = parser.add_argument_group("for CSV files that do not say").add_argument
    add(
        "--metric",
        choices=["time", "evaluations", "products", "iterations"],
        help="what the cells of a wide table measure",
    )
    add("--success", metavar="A,B", help="the statuses that mean solved")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="a legacy code page, such as cp1252")


def run(args: argparse.Namespace) -> int:
    from ..results.spreadsheet import write_csv
    from . import print_summary, write_report
    from .foreign import Hints
    from .sources import gather

    words = (args.success or "").lower().split(",")
    success = frozenset(filter(None, map(str.strip, words)))
    hints = Hints(args.metric or "cost", args.encoding, args.decimal, success)
    table, histories, metadata = gather(args.sources, hints)
    table = _chosen(table, args.solvers, args.common)
    first, *others = args.sources
    whole = first.is_dir() and not (others or args.solvers or args.common)
    out = args.out or (first if whole else Path("results", "report"))
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file; the report needs a folder")

    print_summary(table)
    if others and "time" in table:
        print("Times from different sources compare only if they were taken on the same machine.")
    written = write_report(table, out, histories, metadata)
    if not whole and (out / _TABLE).resolve() not in [path.resolve() for path in args.sources]:
        write_csv(table, out / _TABLE)
    print(f"Report: {written[-1]}, with figures and LaTeX tables beside it")
    return 0


def _chosen(table: pd.DataFrame, solvers: str | None, common: bool) -> pd.DataFrame:
    if solvers:
        from ancg_bridge.validation import unknown

        from ..labels import listed

        known = list(table["solver"].unique())
        order = {name: i for i, name in enumerate(listed(solvers))}
        for name in order:
            if name not in known:
                raise unknown("solver", name, known)
        table = table[table["solver"].isin(order)]
        table = table.sort_values("solver", key=lambda names: names.map(order), kind="stable")
    if common:
        entrants = table.groupby("problem")["solver"].transform("size")
        table = table[entrants == table["solver"].nunique()]
        if table.empty:
            raise ValueError("no problem was run by every solver")
    return table
