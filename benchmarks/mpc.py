"""The time per warm re-solve of an MPC loop, beside IPOPT and Fatrop.

The pendulum is that of examples/mpc_loop.py, with shifted guesses. The reactor is a scenario tree
with collocation, of the size and kind that do-mpc builds, and like do-mpc it does not shift.
Every solver sees the same measured states, and starts from its own last solution and multipliers.
IPOPT and Fatrop are shown with the fastest of several warm-start settings that solves every step.
The solvers take turns at the loop. Times, and ratios within a turn, are medians over the turns.
CasADi's Fatrop has no option to start from the multipliers, so it gets the variables only.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import itertools
import runpy
import statistics
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import NamedTuple

import casadi as ca
import numpy as np

import ancg_casadi
from cutest_runs.problems.engineering.building import Builder
from cutest_runs.problems.engineering.processes import exothermic_tank
from cutest_runs.problems.engineering.transcription import dynamics, radau, runge_kutta

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "mpc_loop.py"))
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
WARM = QUIET["ipopt"] | {"warm_start_init_point": "yes"}
WARM |= {
    f"warm_start_{what}": 1e-9
    for what in ("bound_push", "bound_frac", "slack_bound_push", "mult_bound_push")
}
BARRIERS = (1e-2, 1e-4, 1e-6, 1e-9)
TURNS, TURN_SECONDS = 25, 10.0
HEADER = (
    "| model | n | solver | solved | set-up and first solve (ms) | median re-solve (ms) "
    "| over IPOPT's | slowest (ms) | median iterations | largest relative difference in f |\n"
    "|---|--:|---|--:|--:|--:|--:|--:|--:|--:|"
)


class Loop(NamedTuple):
    """data: the bounds and the first guess. guess: from a solution to the next step's start."""

    nlp: dict
    data: dict
    parameters: list
    guess: Callable[[dict], dict]


class Run(NamedTuple):
    first: float
    seconds: list
    iterations: list
    objectives: np.ndarray
    solved: int

    @property
    def median(self):
        return statistics.median(self.seconds)

    def rank(self):
        return -self.solved, self.median


def unshifted(solution):
    return {"x0": solution["x"], "lam_x0": solution["lam_x"], "lam_g0": solution["lam_g"]}


def pendulum(horizon, steps):
    def shifted(solution):
        vectors = zip(unshifted(solution).items(), (3, 3, 2), strict=True)
        return {key: EXAMPLE["shifted"](vector, width) for (key, vector), width in vectors}

    nlp, bounds = EXAMPLE["model"](horizon)
    loop = EXAMPLE["closed_loop"](ca.nlpsol("S", "ipopt", nlp, QUIET), bounds, steps)
    return Loop(nlp, bounds, [state for state, _ in loop], shifted)


def reactor(horizon, steps):
    """Nine scenarios side by side in each stage, in the order that Fatrop needs."""
    scenarios = ca.DM(list(itertools.product([0.85, 1, 1.15], [-2, 0, 2]))).T
    rhs = dynamics(2, 3, lambda a, t, u, activity, bias: exothermic_tank(a, t, u + bias, activity))
    model, measured, state = Builder(), ca.SX.sym("measured", 3), np.array([0.8, 330, 300])
    limits = {"guess": state[:2], "lower": [0, 280], "upper": [1, 400]}
    x, cost, rows, count = ca.repmat(measured, 1, 9), 0, [], 0
    for k in range(horizon):
        coolant = model.variable(1, 9 if k else 1, 300, 270, 330) * ca.DM.ones(1, 9)
        end = radau(model, rhs, x[:2, :], ca.vertcat(coolant, scenarios), 0.1, **limits)
        excess = model.variable(1, 9, lower=0)
        model.within(end[1, :] - excess, upper=352)
        cost += 100 * ca.sumsqr(end[0, :] - 0.45) + 10 * ca.sum2(excess)
        cost += 0.01 * ca.sumsqr(coolant - x[2, :])
        x = model.variable(3, 9, state)
        model.equal(x - ca.vertcat(end, coolant))
        within_stage = 3 * end.numel() + excess.numel()
        rows += np.roll(count + np.arange(within_stage + x.numel()), x.numel()).tolist()
        count = len(rows)
    nlp, data = model.minimise(cost / 9)
    nlp |= {"g": nlp["g"][rows], "p": measured}
    data |= {"lbg": data["lbg"][rows], "ubg": data["ubg"][rows]}

    solver, plant = ca.nlpsol("S", "ipopt", nlp, QUIET), runge_kutta(rhs, substeps=10)
    states, guess = [], {}
    for bias in np.random.default_rng(0).normal(0, 0.5, steps):
        states.append(state)
        solution = solver(**data | guess, p=state)
        coolant, guess = float(solution["x"][0]), {"x0": solution["x"]}
        state = np.append(plant(state[:2], [coolant, 1.0, bias], 0.1).full(), coolant)
    return Loop(nlp, data, states, unshifted)


def run(nlpsol, name, options, loop):
    # As DM, so that nobody is timed on converting the same arrays at every step.
    data = {key: ca.DM(value) for key, value in loop.data.items()}
    started = process_time()
    solver = nlpsol("mpc", name, loop.nlp, options | {"print_time": False})
    building, rows = process_time() - started, []
    for p in map(ca.DM, loop.parameters):
        started = process_time()
        solution = solver(**data, p=p)
        seconds, stats = process_time() - started, solver.stats()
        rows.append((seconds, stats["iter_count"], float(solution["f"]), stats["success"]))
        data |= {key: ca.DM(value) for key, value in loop.guess(solution).items()}
    seconds, iterations, objectives, solved = zip(*rows, strict=True)
    return Run(
        building + seconds[0], seconds[1:], iterations[1:], np.array(objectives), sum(solved)
    )


def in_turns(setups, loop):
    """The runs of each setup. A machine's speed drifts, which turns spread over all of them."""
    turns, end = [], process_time() + TURN_SECONDS
    while len(turns) < TURNS and process_time() < end:
        turns.append([run(*setup, loop) for setup in setups])
    return list(zip(*turns, strict=True))


def typical(runs):
    return sorted(runs, key=Run.rank)[len(runs) // 2]


def compare(label, loop, fatrop=True):
    """fatrop: whether the model has the order of stages that Fatrop needs."""
    barriers = [*({"mu_init": mu} for mu in BARRIERS), {"mu_strategy": "adaptive"}]
    settings = {"ipopt": [{"ipopt": WARM | barrier} for barrier in barriers]}
    if fatrop and ca.has_nlpsol("fatrop"):
        equal = np.broadcast_to(loop.data["lbg"] == loop.data["ubg"], loop.nlp["g"].numel())
        common = {"structure_detection": "auto", "equality": equal.tolist()}
        warm = {"print_level": 0, "bound_push": 1e-7, "bound_frac": 1e-7}
        settings["fatrop"] = [common | {"fatrop": warm | {"mu_init": mu}} for mu in BARRIERS]
    setups = []
    for name, choices in settings.items():
        tried = in_turns([(ca.nlpsol, name, options) for options in choices], loop)
        best = min(zip(tried, choices, strict=True), key=lambda pair: typical(pair[0]).rank())
        setups.append((ca.nlpsol, name, best[1]))
    setups.append((ancg_casadi.nlpsol, "ancg-plus", {}))
    run(*setups[-1], loop)  # Loads the compiled loops.
    runs = in_turns(setups, loop)
    ipopt = typical(runs[0])
    for (_, name, _), turns in zip(setups, runs, strict=True):
        found = typical(turns)
        ratio = statistics.median(a.median / b.median for a, b in zip(turns, runs[0], strict=True))
        print(
            f"| {label} | {loop.nlp['x'].numel():,} | {name} "
            f"| {found.solved} of {len(loop.parameters)} | {1e3 * found.first:.0f} "
            f"| {1e3 * found.median:.2f} | {ratio:.2f} "
            f"| {1e3 * max(found.seconds):.2f} | {statistics.median(found.iterations):.0f} "
            f"| {abs(found.objectives / ipopt.objectives - 1).max():.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pendulum", nargs="*", type=int, default=[10, 30, 100], metavar="HORIZON")
    parser.add_argument("--reactor", nargs="*", type=int, default=[6, 36], metavar="HORIZON")
    arguments = parser.parse_args()
    print(HEADER)
    for horizon in arguments.pendulum:
        compare(f"pendulum, horizon {horizon}", pendulum(horizon, steps=60))
    for horizon in arguments.reactor:
        compare(f"reactor, horizon {horizon}", reactor(horizon, steps=20))
