"""The quasi-Newton matrix beside IPOPT's limited-memory, as in docs/curvature.md.

    python benchmarks/first_order.py [SUITE ...] [--time-limit SECONDS] [--every K] [--out FOLDER]

Ratios are ours over IPOPT's, as geometric means over the problems that both solve. A gradient is
one of f with a Jacobian, and those that probes and differences take are counted. Time is CPU time.
"""

import argparse
from pathlib import Path

import numpy as np

import ancg_cutest
import cutest_runs
from cutest_runs.problems import engineering

SUITES = ["constrained", "constrained-large", "engineering"]
SOLVERS = {
    "gtol=1e-5": "ancg-plus[curvature=quasi-newton]",
    "default": "ancg-plus[curvature=quasi-newton,gtol=none]",
    "ipopt": "ipopt[hessian_approximation=limited-memory]",
}


def row(rows, ours):
    table = rows.set_index(["problem", "solver"])
    njev, time = (
        table[k].where(table.solved).unstack()[[ours, "ipopt"]] for k in ("njev", "cpu_time")
    )
    ratios = (np.log((v[ours] / v.ipopt).astype(float)).mean() for v in (njev, time))
    lost = (time.ipopt.notna() & time[ours].isna()).sum()
    false = rows.false_success[rows.solver == ours].sum()
    counts = rows.problem.nunique(), *time.count(), lost, int(false)
    return *counts, *(f"{np.exp(ratio):.2f}" for ratio in ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES)
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--every", type=int, default=1, help="take only each K-th problem")
    parser.add_argument("--out", type=Path, help="keep the results there, and resume from them")
    parser.add_argument("--default", action="store_true", help="also with our default test")
    arguments = parser.parse_args()
    solvers = {k: v for k, v in SOLVERS.items() if arguments.default or k != "default"}
    print("| suite | test | problems | we solve | IPOPT | only IPOPT | false | gradients | time |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for suite in arguments.suites:
        entries = engineering.suite() if suite == "engineering" else ancg_cutest.suite(suite)
        rows = cutest_runs.run(
            problems=list(entries)[:: arguments.every], solvers=solvers, progress=False,
            out=arguments.out and arguments.out / suite, time_limit=arguments.time_limit,
        )  # fmt: skip
        for ours in sorted(set(rows.solver) - {"ipopt"}, reverse=True):
            print(f"| `{suite}` | {ours} |", " | ".join(map(str, row(rows, ours))), "|")


if __name__ == "__main__":
    main()
