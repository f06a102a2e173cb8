"""Closed MPC loops that come to rest, saturate, or sit on their bounds, beside stock IPOPT.

Both solvers have default options and see the same states, which our inputs produce. A cold
loop starts each solve from zero, a primal one from its own last x, and a warm one from its last
multipliers too. A step fails unless the solver reports success at IPOPT's objective or better.
"""

import argparse
import zlib
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np

import ancg_casadi

INF = np.inf
STARTS = {"cold": (), "primal": ("x",), "warm": ("x", "lam_x", "lam_g")}
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
# IPOPT relaxes each bound by 1e-8, and ends about 1e-8 from it. Steep prices magnify both.
SAME_OBJECTIVE = 1e-5


class Plant(NamedTuple):
    """floor: a soft lower limit on the first state, with a linear and a quadratic price.

    error: added to each measurement. pinned: the measured state is a variable, held by a row.
    """

    move: Callable
    cost: Callable
    first: list
    states: tuple = (-INF, INF)
    inputs: tuple = (0, 1)
    horizon: int = 15
    steps: int = 50
    floor: tuple | None = None
    error: float = 0.0
    pinned: bool = False


def tank(x, u):
    return 0.5 * x + u


def room(x, u):
    return 0.9 * x + 0.1 * (22 + 20 * u)


def car(x, u):
    return ca.vertcat(x[0] + 0.2 * x[1] + 0.02 * u, x[1] + 0.2 * u)


def pendulum(x, u):
    return x + 0.3 * ca.vertcat(x[1], u - ca.sin(x[0]) - 1.5 * x[1])


def oscillator(x, u):
    return x + 0.2 * ca.vertcat(x[1], (1 - x[0] ** 2) * x[1] - x[0] + u)


def cascade(x, u):
    return ca.vertcat(0.4 * x[0] + u, 0.5 * x[1] + 0.6 * x[0], 0.3 * x[2] + 0.5 * x[1])


def reactor(x, u):
    rate = 0.4 * x[0] * x[1]
    return ca.vertcat(0.6 * x[0] - 0.2 * rate + 0.3 * u, 0.7 * x[1] + 0.1 * rate)


def vessel(x, u):
    """Pascals, and a valve in kg/s."""
    return x + 0.3 * (1e5 - x) + 2e6 * u


def squares(x, u):
    return ca.sumsqr(x) + 0.1 * u**2


def priced(x, u):
    return ca.sumsqr(x) + u


def towards(target):
    return lambda x, u: (x[0] - target) ** 2 + 0.1 * u**2


PLANTS = {
    "tank at rest": Plant(tank, squares, [1], pinned=True, steps=80),
    "tank, linear price": Plant(tank, priced, [1], steps=80),
    "tank, zero bounds": Plant(tank, squares, [1], (0, INF), (0, INF), steps=80),
    "tank, all linear": Plant(tank, lambda x, u: x + 2 * u, [3], (0, INF), (0, INF)),
    "tank, saturated": Plant(tank, towards(5), [0], (0, 10)),
    "tank, below empty": Plant(tank, priced, [1e-3], (0, 10), error=-5e-9, pinned=True),
    "room, soft squares": Plant(room, lambda x, u: u**2, [17], floor=(20, 0, 100), horizon=20),
    "room, soft linear": Plant(room, lambda x, u: u, [15], floor=(20, 1e3, 0), horizon=20),
    "room, too cold": Plant(room, lambda x, u: u, [15], floor=(50, 10, 1)),
    "car at a stop line": Plant(car, towards(1), [-1, 0], ([-9, 0], [0, 5]), (-1, 1), 10),
    "car parks": Plant(car, squares, [-3, 0], (-9, 9), (-1, 1), steps=120),
    "car at top speed": Plant(car, towards(99), [0, 0], (-INF, [INF, 2]), (-1, 1), error=3e-9),
    "pendulum at rest": Plant(pendulum, squares, [0.5, 0], inputs=(-1, 1), steps=200),
    "pendulum, one-sided": Plant(pendulum, squares, [0.1, 0], inputs=(0, INF), steps=150),
    "pendulum, linear price": Plant(pendulum, priced, [0, 0], pinned=True, steps=10),
    "pendulum, saturated": Plant(pendulum, towards(1), [0, 0], inputs=(-0.3, 0.3)),
    "oscillator": Plant(oscillator, squares, [1, 0], inputs=(-1, 1), steps=150, pinned=True),
    "empty battery": Plant(
        lambda x, u: x - 0.5 * u, lambda x, u: (u - 1) ** 2, [2], (0, 10), error=-5e-9
    ),
    "full battery": Plant(lambda x, u: x + 0.5 * u, lambda x, u: -u, [7], (0, 10), error=5e-9),
    "cascade drains": Plant(cascade, priced, [1, 2, 3], (0, INF), (0, INF), steps=80),
    "cascade, soft level": Plant(cascade, priced, [1, 0, 0], (0, 9), floor=(0.1, 50, 0)),
    "reactor washes out": Plant(reactor, priced, [1, 1], (0, INF), steps=100, pinned=True),
    "reactor, full feed": Plant(reactor, lambda x, u: -x[0], [0, 1], (0, 5), steps=80),
    "vessel, valve shut": Plant(
        vessel, lambda x, u: 1e-8 * (x - 9e4) ** 2 + u, [3e5], (0, 1e6), (0, 0.05)
    ),
}


def transcribe(plant):
    """The model and its bounds. The first variable is the first input."""
    size, n = len(plant.first), plant.horizon
    u, x, p = ca.SX.sym("u", n), ca.SX.sym("x", size, n), ca.SX.sym("p", size)
    now = ca.SX.sym("now", size) if plant.pinned else p
    variables = [(u, *plant.inputs), (ca.vec(x), *(np.resize(b, size * n) for b in plant.states))]
    rows = [(x[:, k] - plant.move(x[:, k - 1] if k else now, u[k]), 0, 0) for k in range(n)]
    f = sum(plant.cost(x[:, k], u[k]) for k in range(n))
    if plant.pinned:
        variables.append((now, *plant.states))
        rows.append((now - p, 0, 0))
    if plant.floor:
        (level, linear, quadratic), slack = plant.floor, ca.SX.sym("slack", n)
        variables.append((slack, 0, INF))
        rows.append((x[0, :].T + slack, level, INF))
        f += linear * ca.sum1(slack) + quadratic * ca.sumsqr(slack)
    nlp, bounds = {"p": p, "f": f}, {}
    for key, parts in (("x", variables), ("g", rows)):
        nlp[key] = ca.vertcat(*(part[0] for part in parts))
        for side, name in ((1, f"lb{key}"), (2, f"ub{key}")):
            bounds[name] = np.concatenate([np.resize(v[side], v[0].numel()) for v in parts])
    return nlp, bounds


def run(plant, start):
    """Our failed steps and iterations, and then IPOPT's."""
    nlp, bounds = transcribe(plant)
    ours = ancg_casadi.nlpsol("S", "ancg-plus", nlp, {"max_iter": 3000})
    solvers = ours, ca.nlpsol("S", "ipopt", nlp, QUIET)
    state, guesses, totals = np.array(plant.first, float), [{}, {}], np.zeros((2, 2), int)
    for _ in range(plant.steps):
        found = [
            solver(p=state + plant.error, **bounds, **guess)
            for solver, guess in zip(solvers, guesses, strict=True)
        ]
        guesses = [{f"{key}0": solution[key] for key in STARTS[start]} for solution in found]
        (f, best), stats = (float(v["f"]) for v in found), [solver.stats() for solver in solvers]
        prices = float(ca.norm_1(found[1]["lam_x"]) + ca.norm_1(found[1]["lam_g"]))
        higher = stats[1]["success"] and f > best + SAME_OBJECTIVE * (1 + abs(best)) + 1e-6 * prices
        totals += [[not s["success"], s["iter_count"]] for s in stats]
        totals[0, 0] += stats[0]["success"] and higher
        state = plant.move(ca.DM(state), found[0]["x"][0]).full().ravel()
        state = np.clip(state, *plant.states)
    return totals.ravel().tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", metavar="TEXT", help="names that contain this")
    parser.add_argument("--tuning", action="store_true", help="only names with an even CRC-32")
    arguments = parser.parse_args()
    print("Each pair is ours / IPOPT's.\n\n| loop | start | failed steps | iterations |")
    print("|---|---|--:|--:|")
    rows = []
    for name, start in product(PLANTS, STARTS):
        if arguments.only in name and not (arguments.tuning and zlib.crc32(name.encode()) % 2):
            rows.append(row := run(PLANTS[name], start))
            print(f"| {name} | {start} | {row[0]} / {row[2]} | {row[1]} / {row[3]} |", flush=True)
    failed, steps, their_failed, their_steps = np.transpose(rows)
    print(
        f"\n{len(rows)} loops: {failed.sum()} failed steps (IPOPT {their_failed.sum()}), "
        f"{steps.sum()} iterations ({their_steps.sum()}), more than IPOPT in "
        f"{(steps > their_steps).sum()}, and at worst {(steps / their_steps).max():.2f} of its."
    )


if __name__ == "__main__":
    main()
