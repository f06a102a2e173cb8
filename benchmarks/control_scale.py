"""Time and peak memory beside IPOPT's, on a control problem with 1e4 to 1e6 variables.

It steers a Van der Pol oscillator to rest, with bounds on the force and on a state. Each solve has
its own process and one thread, and its CPU time includes building the derivatives. "Growth" is the
peak less what the process held after a tiny solve, which loads the solver's code.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from time import process_time

import casadi as ca
import numpy as np

FORMS = {"trapezoid": "whole-row MX expressions", "shooting": "a mapped Runge-Kutta step in MX"}
SOLVERS = ("ancg-plus", "ipopt")
DURATION, TINY = 10.0, 300


def rates(x, u):
    return ca.vertcat((1 - x[1, :] ** 2) * x[0, :] - x[1, :] + u, x[0, :])


def model(form, variables):
    """Written out here, so that IPOPT's process imports nothing of ours."""
    points = variables // 3
    stages, h = ca.MX.sym("stages", 3, points), DURATION / (points - 1)
    x, u = stages[:2, :], stages[2, :]
    if form == "trapezoid":
        slopes = rates(x, u)
        reached = x[:, :-1] + h / 2 * (slopes[:, :-1] + slopes[:, 1:])
    else:
        start, force = ca.SX.sym("start", 2), ca.SX.sym("force")
        slopes = [rates(start, force)]
        for fraction in (0.5, 0.5, 1.0):
            slopes.append(rates(start + fraction * h * slopes[-1], force))
        end = start + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
        reached = ca.Function("step", [start, force], [end]).map(points - 1)(x[:, :-1], u[:, :-1])
    lower, upper = np.tile([-0.25, -np.inf, -1], points), np.tile([np.inf, np.inf, 1], points)
    lower[:2] = upper[:2] = 0, 1
    nlp = {"x": ca.vec(stages), "f": h * ca.sumsqr(stages), "g": ca.vec(x[:, 1:] - reached)}
    return nlp, {"lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}


def peak_mib():
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(name, form, variables):
    nlpsol, options = ca.nlpsol, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    if name != "ipopt":
        from ancg_casadi import nlpsol

        options = {}
    for size in (TINY, variables):
        before, (nlp, data) = peak_mib(), model(form, size)
        started = process_time()
        solver = nlpsol("S", name, nlp, options)
        objective = float(solver(**data)["f"])
        seconds, stats = process_time() - started, solver.stats()
    return (
        f"{stats['return_status']} | {objective:.7g} | {stats['iter_count']} | {seconds:.2f} "
        f"| {peak_mib():.0f} | {peak_mib() - before:.0f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", nargs="+", type=float, default=[1e4, 1e5, 1e6])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS), help=str(FORMS))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    arguments = parser.parse_args()
    print(
        "| form | variables | solver | status | objective | iterations | seconds | peak (MiB) "
        "| growth (MiB) |\n|---|--:|---|---|--:|--:|--:|--:|--:|"
    )
    for form in arguments.forms:
        for variables in map(int, arguments.sizes):
            for name in arguments.solvers:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    try:
                        figures = process.submit(measure, name, form, variables).result()
                    except (BrokenProcessPool, MemoryError):
                        figures = "out of memory, or crashed | | | | |"
                print(f"| {form} | {variables:,} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
