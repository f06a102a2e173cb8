"""Where the time of a constrained solve through `nlpsol` goes, and what its set-up costs.

The model is the pendulum of examples/mpc_loop.py, from a cold start. The set-up is the first call
with `nlpsol` itself, less a later call. Derivatives are the times in `stats()`. The factor, with
its solves, is timed in a run of its own, since that needs Python between the calls.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import runpy
import statistics
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import casadi as ca

import ancg_casadi
from ancg_bridge.linalg.factors.ldl import LdlFactor

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "mpc_loop.py"))
PARTS = ("f", "g", "grad_f", "jac_g", "hess_l", "grad")
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def pendulum(horizon):
    """The example's model, with its stages mapped: a loop over 33,000 of them takes minutes."""
    stages, measured = ca.SX.sym("stages", 3, horizon), ca.SX.sym("measured", 2)
    state, torque = ca.SX.sym("state", 2), ca.SX.sym("torque")
    advance = ca.Function("advance", [state, torque], [EXAMPLE["advance"](state, torque)])
    reached = advance.map(horizon)(ca.horzcat(measured, stages[1:, :-1]), stages[0, :])
    cost = ca.sum2(ca.DM([0.01, 10, 0.1]).T @ stages**2)
    nlp = {"x": ca.vec(stages), "p": measured, "f": cost, "g": ca.vec(stages[1:, :] - reached)}
    limits = ca.repmat(ca.DM([EXAMPLE["MAX_TORQUE"], ca.inf, EXAMPLE["MAX_SPEED"]]), horizon)
    return nlp, {
        "p": ca.DM([0.5, 0]),
        "lbx": -limits,
        "ubx": limits,
        "lbg": ca.DM(0),
        "ubg": ca.DM(0),
    }


def seconds(function, *arguments, **keywords):
    started = perf_counter()
    value = function(*arguments, **keywords)
    return perf_counter() - started, value


def in_the_factor(nlp, data):
    spent, pointers, factorise, solve = [], LdlFactor.pointers, LdlFactor.factorise, LdlFactor.solve

    def timed(function):
        def call(*arguments):
            time, value = seconds(function, *arguments)
            spent.append(time)
            return value

        return call

    def timed_pointers(factor, b):
        return (found := pointers(factor, b)) and [timed(routine.run) for routine in found]

    with patch.multiple(
        LdlFactor, pointers=timed_pointers, factorise=timed(factorise), solve=timed(solve)
    ):
        ancg_casadi.nlpsol("S", "ancg-plus", nlp)(**data)
    return sum(spent)


def first_and_later(nlpsol, name, nlp, data, options, repeats):
    building, solver = seconds(nlpsol, "S", name, nlp, options)
    first, *later = (seconds(solver, **data)[0] for _ in range(1 + repeats))
    return building + first, later, solver.stats()


def measure(nlp, data, repeats):
    first, later, stats = first_and_later(ancg_casadi.nlpsol, "ancg-plus", nlp, data, {}, repeats)
    theirs = first_and_later(ca.nlpsol, "ipopt", nlp, data, QUIET, 0)[0]
    total, derivatives = later[-1], sum(stats[f"t_wall_nlp_{part}"] for part in PARTS)
    return (
        first - later[0],
        total,
        derivatives / total,
        in_the_factor(nlp, data) / total,
        first / theirs,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("horizons", nargs="*", type=int, default=[3, 100, 3_000, 33_000])
    print(
        "| n | set-up (ms) | a later solve (ms) | derivatives | factor | rest "
        "| set-up and first solve, over IPOPT's |\n|--:|--:|--:|--:|--:|--:|--:|"
    )
    for horizon in parser.parse_args().horizons:
        nlp, data = pendulum(horizon)
        turns, repeats = (15, 10) if horizon < 1_000 else (3 if horizon < 10_000 else 1, 1)
        rows = [measure(nlp, data, repeats) for _ in range(turns)]
        setup, total, derivatives, factor, ratio = map(statistics.median, zip(*rows, strict=True))
        print(
            f"| {3 * horizon:,} | {1e3 * setup:,.1f} | {1e3 * total:,.1f} | {derivatives:.0%} "
            f"| {factor:.0%} | {1 - derivatives - factor:.0%} | {ratio:.2f} |",
            flush=True,
        )
