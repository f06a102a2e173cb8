"""The tables of docs/benchmark.md, from a results folder.

    python benchmarks/standings.py results/main [--parts] [--losses]

Every ratio is the time of `ancg-plus` over the other solver's, as a geometric mean over the
problems that both solve. A solver's "best f" counts the problems where it ends feasible at the
lowest objective of the run, whether or not it passes the test.
"""

import argparse
import zlib

import numpy as np

import cutest_runs
from cutest_runs.report import objectives

OURS = "ancg-plus"


def in_tuning_half(label):
    """By the name alone, so that a problem's sizes all fall in one half."""
    return zlib.crc32(label.split("[")[0].encode()) % 2 == 0


def by_solver(table, values, where):
    """A row for each problem and a column for each solver, empty unless `where`."""
    wide = table.assign(value=values.where(where))
    return wide.pivot(index="problem", columns="solver", values="value")


def lower_and_higher(table, solver, gtol):
    """On how many problems that both solve `ancg-plus` ends clearly lower, and clearly higher."""
    pair = table[table.solver.isin([OURS, solver])]
    higher = objectives.judge(pair, gtol).higher.groupby(pair.solver).sum()
    return f"{higher[solver]} : {higher[OURS]}"


def ratio(times, solver):
    logs = np.log(times[OURS] / times[solver]).dropna()
    return f"{np.exp(logs.mean()):.2g}" if len(logs) and solver != OURS else ""


def standing(times, solver):
    count, relative = times[solver].count(), ratio(times, solver)
    return f"{count} ({relative})" if relative else count


def print_table(header, rows):
    for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def print_standings(table, times, solvers, gtol):
    low_rank = table.groupby("problem").low_rank.any()
    best = objectives.judge(table, gtol).best.groupby(table.solver).sum()
    false = table.groupby("solver").false_success.sum()
    columns = {
        "solver": lambda s: f"`{s}`",
        "solved": lambda s: times[s].count(),
        "best f": lambda s: best[s],
        "false successes": lambda s: false[s],
        "ratio": lambda s: ratio(times, s),
    }
    if low_rank.any():
        columns[f"without the {low_rank.sum()} low-rank"] = lambda s: ratio(times[~low_rank], s)
    columns["we end lower : higher"] = lambda s: (
        "" if s == OURS else lower_and_higher(table, s, gtol)
    )
    print_table(columns, [[cell(s) for cell in columns.values()] for s in solvers])


def print_parts(table, times, solvers):
    suites, tuning = table.groupby("problem").suite.first(), times.index.map(in_tuning_half)
    parts = {f"`{name}`": times[suites == name] for name in table.suite.unique()}
    parts = parts if len(parts) > 1 else {}
    parts |= {"tuning half": times[tuning], "other half": times[~tuning]}
    print_table(
        ["solver", *(f"{title} ({len(part)})" for title, part in parts.items())],
        [[f"`{s}`", *(standing(part, s) for part in parts.values())] for s in solvers],
    )


def print_losses(table, times):
    failed = table[(table.solver == OURS) & ~table.solved].fillna({"false_success": False})
    print_table(
        ["problem", "status", "gradient norm", "violation", "solved by"],
        [
            [
                row.problem,
                "false success" if row.false_success else row.status,
                f"{row.gnorm:.0e}",
                f"{row.violation:.0e}",
                ", ".join(times.loc[row.problem].dropna().index) or "none",
            ]
            for row in failed.itertuples()
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", action="store_true", help="also by suite, and by half")
    parser.add_argument("--losses", action="store_true", help="also the problems that we lose")
    arguments = parser.parse_args()
    table = cutest_runs.read_results(arguments.folder)
    if OURS not in set(table.solver):
        parser.error(f"{arguments.folder} has no rows of {OURS}")
    times = by_solver(table, table.time, table.solved)
    solvers = list(times.count().sort_values(ascending=False, kind="stable").index)
    solvers.sort(key=lambda solver: solver != OURS)
    print(f"{len(times)} problems, of which some solver solves {times.notna().any(axis=1).sum()}\n")
    gtol = cutest_runs.read_metadata(arguments.folder)["settings"]["gtol"]
    print_standings(table, times, solvers, gtol)
    if arguments.parts:
        print_parts(table, times, solvers)
    if arguments.losses:
        print_losses(table, times)


if __name__ == "__main__":
    main()
