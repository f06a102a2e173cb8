"""Our default `nlpsol` beside stock IPOPT, on the `engineering` suite or a folder of saved models.

Each solve has its own process and one thread, and is timed in CPU seconds: the best of several
runs where it is quick. "In all" is from the expressions to the answer. "Built" is a second solve
from the same start, with derivatives at hand and nothing else kept. A solve counts if the solver
reports success and its point violates nothing by more than IPOPT's default of 1e-4.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
import multiprocessing
import statistics
import zlib
from functools import partial
from pathlib import Path
from time import process_time

import casadi as ca
import numpy as np

import ancg_casadi
from ancg_bridge.precompile import fill_cache
from ancg_casadi import saved
from ancg_casadi.derivatives import tape
from ancg_casadi.derivatives.model import Model
from cutest_runs.problems import engineering

FEASIBLE, SAME_OBJECTIVE, OBJECTIVE_FLOOR = 1e-4, 1e-4, 1e-8
LARGE, REPEATS, REPEAT_SECONDS = 300, 5, 1.0
FIELDS = ("status", "solved", "objective", "violation", "iterations", "built", "in_all")
QUIET = {"print_time": False, "show_eval_warnings": False}


def ours(nlp, limit):
    return ancg_casadi.nlpsol("S", "ancg-plus", nlp, QUIET | {"max_time": limit})


def ipopt(nlp, limit):
    options = {"print_level": 0, "sb": "yes", "max_wall_time": limit}
    return ca.nlpsol("S", "ipopt", nlp, QUIET | {"ipopt": options})


def forget_analyses():
    """IPOPT analyses its matrix anew in each solve, so we must too."""
    keeping = Model.problem

    def problem(*arguments, **keywords):
        made = keeping(*arguments, **keywords)
        made.analyses.clear()
        return made

    Model.problem = problem


def load_solvers():
    """Load both solvers' code, before the processes fork."""
    fill_cache()
    tape.compile_loops()
    for make in (ours, ipopt):
        nlp, data = engineering.entry("hydro_cascade").build()
        make(nlp, 60.0)(**data)
    forget_analyses()


def judge(nlp, data, x):
    """The objective and the largest violation, by CasADi's own evaluation."""
    p = nlp.get("p", type(nlp["x"])(0, 1))
    f, g = ca.Function("judge", [nlp["x"], p], [nlp["f"], nlp["g"]])(x, data.get("p", ca.DM(0, 1)))
    x, g = x.full().ravel(), g.full().ravel()
    excess = np.concatenate([data["lbx"] - x, x - data["ubx"], data["lbg"] - g, g - data["ubg"]])
    return float(f), float(excess.max(initial=0.0))


def measure(make, build, limit, connection):
    nlp, data = build()
    in_all, built = [], []
    while len(in_all) < REPEATS and sum(in_all) < REPEAT_SECONDS:
        started = process_time()
        solver = make(nlp, limit)
        x = solver(**data)["x"]
        in_all.append(process_time() - started)
        stats = solver.stats()
        if not stats["success"]:
            break
        started = process_time()
        solver(**data)
        built.append(process_time() - started)
        del solver
    objective, violation = judge(nlp, data, x)
    solved = stats["success"] and violation <= FEASIBLE
    figures = (objective, violation, stats["iter_count"], min(built, default=math.nan), min(in_all))
    connection.send((stats["return_status"], solved, *figures))


def isolated(make, build, limit):
    """The `FIELDS` of one solver on one model, whatever becomes of its process."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=measure, args=(make, build, limit, writer))
    process.start()
    writer.close()
    try:
        # Two solves, and as long again for building.
        row = reader.recv() if reader.poll(3 * limit + 10) else ("Killed", False)
    except EOFError:
        row = ("Crashed", False)
    process.kill()
    process.join()
    return dict.fromkeys(FIELDS, math.nan) | dict(zip(FIELDS, row, strict=False))


def models(source):
    """A function that builds each model, by name."""
    if source == "engineering":
        return {entry.name: entry.build for entry in engineering.suite()}
    files = sorted(Path(source).glob(f"*{saved.SUFFIX}"))
    if not files:
        raise SystemExit(f"{source} is neither 'engineering' nor a folder of saved models")
    return {file.stem: partial(saved.read, file) for file in files}


def is_for_tuning(name):
    return zlib.crc32(name.encode()) % 2 == 0


def summary(label, rows):
    def ratio(key, chosen):
        ratios = [mine[key] / theirs[key] for _, _, mine, theirs in chosen]
        return f"{statistics.geometric_mean(ratios):.2f} ({len(ratios)})" if ratios else "-"

    wanted = [row for row in rows if row[3]["solved"]]
    both = [row for row in wanted if row[2]["solved"]]
    as_good = sum(
        mine["objective"] - theirs["objective"]
        <= SAME_OBJECTIVE * abs(theirs["objective"]) + OBJECTIVE_FLOOR
        for _, _, mine, theirs in both
    )
    print(
        f"| {label} | {len(rows)} | {sum(row[2]['solved'] for row in rows)} | {len(wanted)} "
        f"| {len(both)} | {as_good} | {ratio('built', [row for row in both if row[1] >= LARGE])} "
        f"| {ratio('in_all', both)} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", nargs="?", default="engineering", help="or a folder")
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="names that contain one of these")
    parser.add_argument("--tuning", action="store_true", help="only names with an even CRC-32")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    arguments = parser.parse_args()
    chosen = {
        name: build
        for name, build in models(arguments.source).items()
        if any(text in name for text in arguments.only or [""])
        and (is_for_tuning(name) or not arguments.tuning)
    }
    load_solvers()
    print(
        "Each pair is ours / IPOPT's.\n\n| model | n | status | objective | iterations "
        "| built (ms) | in all (ms) |\n|---|--:|---|--:|--:|--:|--:|"
    )
    rows = []
    for name, build in chosen.items():
        n = build()[1]["x0"].size
        a, b = (isolated(make, build, arguments.time_limit) for make in (ours, ipopt))
        rows.append((name, n, a, b))
        statuses = (
            "solved" if r["solved"] else r["status"].replace("Solve_Succeeded", "violated")
            for r in (a, b)
        )
        print(
            f"| {name} | {n} | {' / '.join(statuses)} "
            f"| {a['objective']:.7g} / {b['objective']:.7g} "
            f"| {a['iterations']} / {b['iterations']} "
            + "".join(f"| {1e3 * a[k]:.1f} / {1e3 * b[k]:.1f} " for k in ("built", "in_all")),
            end="|\n",
            flush=True,
        )
    print(
        "\nTimes are geometric means of ours over IPOPT's, on the models in brackets.\n\n"
        "| models | count | we solve | IPOPT solves | both | its objective or better "
        f"| time from {LARGE} variables, built | time in all |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    summary("all", rows)
    summary("tuning half", [row for row in rows if is_for_tuning(row[0])])
    summary("other half", [row for row in rows if not is_for_tuning(row[0])])


if __name__ == "__main__":
    main()
