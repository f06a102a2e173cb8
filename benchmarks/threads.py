"""How much faster two threads are than one: on independent solves, and within one large solve.

Each case takes turns with one thread and with two. A figure is the median of the ratios of their
wall times. "Busy cores" is the CPU time over the wall time with two, which other work would lower.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import runpy
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter, process_time

import casadi as ca
import numpy as np

import ancg_bridge
import ancg_casadi

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "mpc_loop.py"))
SOLVES = 200


def independent(horizon):
    """Cold solves of the pendulum of the MPC example, from different states or starts."""
    nlp, bounds = EXAMPLE["model"](horizon)
    solver, data = (
        ancg_casadi.nlpsol("S", "ancg-plus", nlp),
        {k: ca.DM(v) for k, v in bounds.items()},
    )
    states = np.random.default_rng(0).uniform(-0.5, 0.5, (2, SOLVES))
    problem = ancg_casadi.problem(**nlp, **bounds, p0=[0.5, 0])
    maps = {1: solver.map(SOLVES), 2: solver.map(SOLVES, "thread", 2)}

    def in_a_pool(threads):
        with ThreadPoolExecutor(threads) as pool:
            return np.hstack(
                list(pool.map(lambda p: solver(p=ca.DM(p), **data)["x"].full(), states.T))
            )

    label = f"{SOLVES} solves, n = {3 * horizon:,}"
    yield f"{label}, ThreadPoolExecutor", in_a_pool
    yield f"{label}, map", lambda threads: maps[threads](p=states, **data)["x"].full()
    yield (
        f"multistart, n = {3 * horizon:,}",
        lambda threads: ancg_bridge.multistart(problem, workers=threads)[0].x,
    )


def plate(side):
    """Heat a nonlinear plate to a target, with bounded sources."""
    heat, source = ca.SX.sym("heat", side, side), ca.SX.sym("source", side - 2, side - 2)
    inner = heat[1:-1, 1:-1]
    flow = heat[2:, 1:-1] + heat[:-2, 1:-1] + heat[1:-1, 2:] + heat[1:-1, :-2] - 4 * inner
    balance = flow + (source - ca.exp(inner)) * (5 / side) ** 2
    cost = ca.sumsqr(heat - 1) + 0.01 * ca.sumsqr(source)
    return ancg_casadi.problem([heat, source], cost, g=balance, lbg=0, ubg=0, lbx=0, ubx=2.5)


def large(side, horizon):
    nlp, bounds = EXAMPLE["model"](horizon)
    chain = ancg_casadi.problem(**nlp, **bounds, p0=[0.5, 0])
    for name, problem in (("plate", plate(side)), ("pendulum", chain)):
        solvers = {threads: ancg_bridge.Solver(problem, threads=threads) for threads in (1, 2)}
        yield f"one solve, {name}, n = {problem.n:,}", lambda k, s=solvers: s[k].solve().x


def timed(work, threads):
    wall, cpu = perf_counter(), process_time()
    answer = work(threads)
    return perf_counter() - wall, process_time() - cpu, answer


def compare(label, work, turns):
    work(2)
    rows = [(timed(work, 1), timed(work, 2)) for _ in range(turns)]
    seconds = statistics.median(one[0] for one, _ in rows)
    gain = statistics.median(one[0] / two[0] for one, two in rows)
    busy = statistics.median(two[1] / two[0] for _, two in rows)
    same = all(np.array_equal(one[2], two[2]) for one, two in rows)
    print(
        f"| {label} | {seconds:.2f} | {gain:.2f} | {busy:.2f} | {'yes' if same else 'no'} |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--horizons", nargs="*", type=int, default=[10, 100, 300])
    parser.add_argument(
        "--large", nargs=2, type=int, default=[70, 10_000], metavar=("SIDE", "HORIZON")
    )
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    print("| work | one thread (s) | two are faster by | busy cores | same digits |")
    print("|---|--:|--:|--:|---|")
    for cases in (*map(independent, arguments.horizons), large(*arguments.large)):
        for case in cases:
            compare(*case, arguments.turns)
