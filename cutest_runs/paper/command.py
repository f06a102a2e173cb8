"""`ancg paper`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..report.render.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--full", action="store_true", help="all 24 rows, not only the 8 with n = 100")
    add(
        "--out",
        type=Path,
        default=Path("results", "paper"),
        metavar="DIR",
        help="resumed if it exists; default results/paper",
    )


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    from ..report.render import latex
    from ..report.render.terminal import print_table
    from ..results import store
    from ..results.spreadsheet import replace_text, write_csv
    from . import comparison, families, solves, theory

    sizes, out = families.SIZES if args.full else families.SIZES[:1], args.out
    everything = [instance for name in families.FAMILIES for instance in families.suite(name)]
    instances = [instance for n in sizes for instance in everything if instance.n == n]
    with store.locked(out):
        console = Console(stderr=True)
        progress = solves.solve_all(instances, out)
        shown = console.is_terminal
        for _ in track(progress, "Solving", len(instances), console=console, disable=not shown):
            pass
        solved = solves.read_solves(out)
        rows = comparison.means(solved[solved["n"].isin(sizes)])
        rates = theory.measure_rates()
        tables = comparison.tables(rows) | {
            "Rows on which a ranking holds": comparison.rankings(rows),
            "Agreement with the published counts": comparison.checks(rows),
            "Order of local convergence": theory.rates_table(rates),
        }
        for title, table in tables.items():
            print(title)
            print_table(table)
        with store.writing(out):
            write_csv(rows, out / "tables.csv")
            markdown = [f"### {title}\n\n{_markdown(table)}" for title, table in tables.items()]
            replace_text(out / "tables.md", "\n".join(markdown))
            typeset = [f"% {title}\n{latex.render(table)}" for title, table in tables.items()]
            replace_text(out / "tables.tex", "\n".join(typeset))
            theory.plot_rates(rates, out / "local_order")
    print(f"Means of {families.INSTANCES} instances. Our seconds are process CPU time.")
    print(f"Tables (CSV, Markdown, LaTeX) and the plot local_order.png are in {out}")
    return 0


def _markdown(table: Table) -> str:
    rule = ["---", *["--:"] * (len(table.header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (table.header, rule, *table.rows))
