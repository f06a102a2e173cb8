"""A program's calls of cyipopt, each made with the real cyipopt and with ours. See docs/cyipopt.md.

    python benchmarks/cyipopt_clients.py LOG --client NAME [--first] [-m] -- SCRIPT [ARGS ...]
    python benchmarks/cyipopt_clients.py LOG

The first adds a line to LOG for each solve, and the second prints its table. Both solvers get the
same callbacks and options, with no output and 15 s. A time is the least CPU time of up to three
solves, with the callbacks and the set-up. The program goes on from our solution. It needs cyipopt,
and `ancg compile` should have run.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import ancg_cyipopt
from cutest_runs.scripts.running import run_main

QUIET = {"print_level": 0, "sb": "yes", "max_cpu_time": 15.0}
REPEATS, LONG = 3, 3.0
SUCCESSES = (0, 1, 6)
SAME = 1e-4


def timed(solve):
    times = []
    while len(times) < REPEATS and sum(times) < LONG:
        started = process_time()
        info = solve()
        times.append(process_time() - started)
    return info, min(times)


def stand_between(arguments):
    import cyipopt

    real_problem, real_minimize = cyipopt.Problem, cyipopt.minimize_ipopt
    cyipopt.CyIpoptEvaluationError = type(
        "Either", (cyipopt.CyIpoptEvaluationError, ancg_cyipopt.CyIpoptEvaluationError), {}
    )

    def compare(theirs, ours, read=lambda info: info):
        name = os.environ.get("PYTEST_CURRENT_TEST", Path(arguments.command[0]).stem)
        record = {"client": arguments.client, "example": name.split("/")[-1].split(" (")[0]}
        for who, solve in (("ipopt", theirs), ("ours", ours)):
            found, record[f"{who}_time"] = timed(solve)
            record[f"{who}_status"] = read(found)["status"]
            record[f"{who}_f"] = read(found)["obj_val"]
        with arguments.log.open("a") as log:
            print(json.dumps(record), file=log)
        if arguments.first:
            sys.exit()
        return found

    class Both:
        def __init__(self, n, m, problem_obj=None, lb=None, ub=None, cl=None, cu=None):
            self.__model = n, m, self if problem_obj is None else problem_obj, lb, ub, cl, cu
            self.__options, self.__scaling = {}, None

        def add_option(self, name, value):
            self.__options[name] = value

        def set_problem_scaling(self, *factors, **named):
            self.__scaling = factors, named

        def solve(self, x, lagrange=(), zl=(), zu=()):
            def solve_with(kind):
                _, m, callbacks, *_ = self.__model
                # CVXPY does this before a solve, and IPOPT's first derivatives rely on it.
                callbacks.objective(np.array(x, dtype=float))
                if m:
                    callbacks.constraints(np.array(x, dtype=float))
                self.__running = problem = kind(*self.__model)
                for name, value in (self.__options | QUIET).items():
                    problem.add_option(name, value)
                if self.__scaling:
                    problem.set_problem_scaling(*self.__scaling[0], **self.__scaling[1])
                return problem.solve(x, lagrange, zl, zu)[1]

            info = compare(
                lambda: solve_with(real_problem), lambda: solve_with(ancg_cyipopt.Problem)
            )
            return info["x"], info

        def close(self):
            self.__running.close()

        def get_current_iterate(self, scaled=False):
            return self.__running.get_current_iterate(scaled)

        def get_current_violations(self, scaled=False):
            return self.__running.get_current_violations(scaled)

    def minimize(*given, options=None, **named):
        def solve_with(function):
            cyipopt.Problem = real_problem
            try:
                return function(*given, options=(options or {}) | QUIET, **named)
            finally:
                cyipopt.Problem = Both

        solves = (lambda f=f: solve_with(f) for f in (real_minimize, ancg_cyipopt.minimize_ipopt))
        return compare(*solves, read=lambda result: result.info)

    cyipopt.Problem, cyipopt.minimize_ipopt = Both, minimize


def print_table(log):
    """An example counts once, however many solves it makes."""
    solves = pd.read_json(log, lines=True)
    ipopt, ours = (solves[f"{who}_status"].isin(SUCCESSES) for who in ("ipopt", "ours"))
    gap = ((solves.ours_f - solves.ipopt_f) / solves.ipopt_f.abs().clip(lower=1))[ipopt & ours]
    solves = solves.assign(ipopt=ipopt, ours=ours, higher=gap > SAME, lower=gap < -SAME)
    print("| client | examples | solves | IPOPT solves | we do | we end lower : higher | time |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for client, rows in solves.groupby("client", sort=False):
        times = rows[rows.ipopt & rows.ours].groupby("example")[["ours_time", "ipopt_time"]].sum()
        ratio = np.exp(np.log(times.ours_time / times.ipopt_time).mean())
        counts = rows.example.nunique(), len(rows), rows.ipopt.sum(), rows.ours.sum()
        ends = f"{rows.lower.sum()} : {rows.higher.sum()}"
        print("|", " | ".join(map(str, (client, *counts, ends, f"{ratio:.2f}"))), "|")
    for title, chosen in (("Only IPOPT solves", ipopt & ~ours), ("We end higher", solves.higher)):
        if names := sorted(set(solves.example[chosen.eq(True)])):
            print(f"\n{title}: {', '.join(names)}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=lambda path: Path(path).resolve())
    cut = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    parser.add_argument("--client", default="program", help="its name in the table")
    parser.add_argument("--first", action="store_true", help="end the program at its first solve")
    parser.add_argument("-m", dest="as_module", action="store_true")
    arguments = parser.parse_args(sys.argv[1:cut])
    arguments.command = sys.argv[cut + 1 :]
    if not arguments.command:
        return print_table(arguments.log)
    stand_between(arguments)
    return run_main(arguments.command[0], arguments.command[1:], arguments.as_module)


if __name__ == "__main__":
    sys.exit(main())
