"""The tables of docs/benchmark.md, from a results folder.

    python benchmarks/standings.py results/main [--parts] [--losses] [--natural FOLDER]

Every ratio is the time of `ancg-plus` over the other solver's, as a geometric mean over the
problems that both solve. A solver's "best f" counts the problems where it ends feasible at the
lowest objective of the run, whether or not it passes the test.
"""

import argparse
import zlib

import numpy as np

import cutest_runs
from cutest_runs.report.compare import objectives

OURS = "ancg-plus"
FAR_SLOWER = 10


def in_tuning_half(label):
    """By the name alone, so that a problem's sizes all fall in one half."""
    return zlib.crc32(label.split("[")[0].encode()) % 2 == 0


def solved_times(table):
    """A row for each problem and a column for each solver, empty where it failed."""
    wide = table.assign(time=table.time.where(table.solved))
    return wide.pivot(index="problem", columns="solver", values="time")


def lower_and_higher(table, solver, gtol):
    """The problems that both solve on which `ancg-plus` ends clearly lower, and clearly higher."""
    pair = table[table.solver.isin([OURS, solver])]
    higher = pair[objectives.judge(pair, gtol).higher]
    return [sorted(higher.problem[higher.solver == name]) for name in (solver, OURS)]


def ratio(times, solver):
    logs = np.log(times[OURS] / times[solver]).dropna()
    if logs.empty or solver == OURS:
        return ""
    mean = np.exp(logs.mean())
    return f"{mean:.0f}" if mean > 9.9 else f"{mean:#.2g}"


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

    def faster(solver):
        both = times[[OURS, solver]].dropna()
        return f"{(both[solver] < both[OURS]).sum()} of {len(both)}"

    def ends(solver):
        return " : ".join(str(len(names)) for names in lower_and_higher(table, solver, gtol))

    columns = {
        "solver": lambda s: f"`{s}`",
        "solved": lambda s: times[s].count(),
        "best f": lambda s: best[s],
        "false successes": lambda s: false[s],
        "ratio": lambda s: ratio(times, s),
    }
    if low_rank.any():
        columns[f"without the {low_rank.sum()} low-rank"] = lambda s: ratio(times[~low_rank], s)
    columns["it is faster on"] = lambda s: "" if s == OURS else faster(s)
    columns["we end lower : higher"] = lambda s: "" if s == OURS else ends(s)
    print_table(columns, [[cell(s) for cell in columns.values()] for s in solvers])
    missed = table[table.status == "inaccurate"].groupby("solver").size()
    if len(missed):
        counts = ", ".join(f"`{s}` {missed[s]}" for s in solvers if s in missed)
        print(f"Reported success at a point that does not count as solved: {counts}.\n")


def print_parts(table, times, solvers):
    problems = table.groupby("problem")
    suites, low_rank = problems.suite.first(), problems.low_rank.any()
    parts = {}
    if suites.nunique() > 1:
        for name in suites.dropna().unique():
            parts[f"`{name}`"] = times[suites == name]
            if low_rank[suites == name].any():
                parts[f"`{name}` without low rank"] = times[(suites == name) & ~low_rank]
    tuning = times.index.map(in_tuning_half)
    parts |= {"tuning half": times[tuning], "other half": times[~tuning]}
    print_table(
        ["solver", *(f"{title} ({len(part)})" for title, part in parts.items())],
        [[f"`{s}`", *(standing(part, s) for part in parts.values())] for s in solvers],
    )


def print_kept(times, solvers, natural):
    """How many of the problems that a solver solves in natural units it still solves."""
    rows = []
    for solver in (s for s in solvers if s in natural):
        before = natural[solver].dropna().index.intersection(times.index)
        kept = times.loc[before, solver].count()
        rows.append([f"`{solver}`", len(before), kept, f"{kept / max(1, len(before)):.1%}"])
    print_table(["solver", "solved in natural units", "of those, solved here", "share"], rows)


def print_failures(table, times):
    failed = table[(table.solver == OURS) & ~table.solved].sort_values("problem")
    failed = failed.assign(
        status=failed.status.mask(failed.false_success.fillna(False), "false success")
    )
    lost = failed.problem.map(times.notna().any(axis=1)).astype(bool)
    if lost.any():
        print_table(
            ["problem", f"how `{OURS}` ends", "gradient norm", "violation", "solved by"],
            [
                [
                    row.problem,
                    row.status,
                    *(f"{x:.0e}" if np.isfinite(x) else "" for x in (row.gnorm, row.violation)),
                    ", ".join(times.loc[row.problem].dropna().index),
                ]
                for row in failed[lost].itertuples()
            ],
        )
    for status, names in failed[~lost].groupby("status").problem:
        print(f"- Solved by none, and `{OURS}` ends as `{status}`: {', '.join(names)}.")


def print_losses(table, times, solvers, gtol):
    print_failures(table, times)
    others = times.drop(columns=OURS)
    behind = (times[OURS] / others.min(axis=1)).sort_values(ascending=False)
    if far := [
        f"{name} ({factor:.0f} times, `{others.loc[name].idxmin()}`)"
        for name, factor in behind[behind > FAR_SLOWER].items()
    ]:
        print(f"- The fastest other solver is over {FAR_SLOWER} times faster: {', '.join(far)}.")
    for solver in solvers[1:]:
        if higher := lower_and_higher(table, solver, gtol)[1]:
            print(f"- At a higher objective than `{solver}`: {', '.join(higher)}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", action="store_true", help="also by suite, and by half")
    parser.add_argument("--losses", action="store_true", help="also the problems that we lose")
    parser.add_argument(
        "--natural", metavar="FOLDER", help="for random units: the same problems in their own"
    )
    arguments = parser.parse_args()
    table = cutest_runs.read_results(arguments.folder)
    if OURS not in set(table.solver):
        parser.error(f"{arguments.folder} has no rows of {OURS}")
    settings = cutest_runs.read_metadata(arguments.folder)["settings"]
    gtol, everything = settings["gtol"], table.problem.nunique()
    table = table[table.groupby("problem").solver.transform("size") == table.solver.nunique()]
    if table.empty:
        parser.error(f"no problem in {arguments.folder} has a row of every solver yet")
    times = solved_times(table)
    solvers = list(times.count().sort_values(ascending=False, kind="stable").index)
    solvers.sort(key=lambda solver: solver != OURS)
    print(
        f"{len(times)} problems, of which some solver solves {times.notna().any(axis=1).sum()}, "
        f"in {settings['time_limit']:g} s each.\n"
    )
    if unfinished := everything - len(times):
        print(f"The run is unfinished: {unfinished} more have rows of only some solvers.\n")
    print_standings(table, times, solvers, gtol)
    if arguments.natural:
        print_kept(times, solvers, solved_times(cutest_runs.read_results(arguments.natural)))
    if arguments.parts:
        print_parts(table, times, solvers)
    if arguments.losses:
        print_losses(table, times, solvers, gtol)


if __name__ == "__main__":
    main()
