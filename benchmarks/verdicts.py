"""Models that are infeasible or unbounded, and random ones that are neither, beside stock IPOPT.

Both solvers have default options. The random models are polynomial, and each has a feasible point
that was chosen first. Whoever calls one infeasible has met a local minimum of the violation.
"""

import argparse
import statistics
import zlib
from collections import Counter
from functools import partial

import casadi as ca
import numpy as np

import ancg_casadi
from cutest_runs.problems import engineering

INF = np.inf
INFEASIBLE, UNBOUNDED = "Infeasible_Problem_Detected", "Diverging_Iterates"
QUIET = {"print_time": False, "show_eval_warnings": False}
SECONDS = 20


def model(n, f, rows=lambda x: [], x0=0.0, box=(-INF, INF)):
    """`rows` gives triples of a lower limit, an expression and an upper limit."""
    x = ca.SX.sym("x", n)
    parts = rows(x)
    limits = [[v for part in parts for v in np.resize(part[k], part[1].numel())] for k in (0, 2)]
    nlp = {"x": x, "f": f(x), "g": ca.vertcat(ca.SX(0, 1), *(part[1] for part in parts))}
    return nlp, {"x0": x0, "lbx": box[0], "ubx": box[1], "lbg": limits[0], "ubg": limits[1]}


def linear_program(seed, n, feasible):
    """A positive sum of the rows contradicts the last one, or else a ray lowers f for ever."""
    random = np.random.default_rng(seed)
    a = random.integers(-3, 4, (n, n)) * (random.random((n, n)) < max(0.05, 4 / n)) + np.eye(n)
    cost, b = random.integers(-3, 4, n) * 1.0, random.integers(1, 6, n) * 1.0
    if feasible:
        a[:, 0], cost[0] = -abs(a[:, 0]), -1
    else:
        weights = random.integers(0, 3, n) + np.eye(n)[0]
        a, b = np.vstack([a, -weights @ a]), np.append(b, -weights @ b - 1)
    matrix = ca.sparsify(ca.DM(a))
    return model(n, lambda x: ca.dot(cost, x), lambda x: [(-INF, matrix @ x, b)], box=(0, INF))


def steering(n, reach, cost):
    """A damped cart with a bounded push is to end at `reach`."""

    def rows(z):
        x, v, u = ca.vertsplit(z, n)
        moved = x - ca.vertcat(0, x[:-1]) - v / n, v - ca.vertcat(0, v[:-1]) - (u - v**3) / n
        return [(0, ca.vertcat(*moved), 0), (reach, x[-1] + 0.1 * v[-1], INF)]

    limit = np.repeat([INF, INF, 1], n)
    return model(3 * n, cost, rows, box=(-limit, limit))


def spoilt(name, fault):
    """A sound engineering model with two more variables, and a fault in those or in its own."""
    nlp, data = engineering.entry(name).build()
    z, own = type(nlp["x"]).sym("z", 2), nlp["x"][0] + nlp["x"][-1]
    level = data["x0"][0] + data["x0"][-1]
    rows, lower, upper, gain = {
        "disc and line": ([z[0] + z[1], ca.sumsqr(z)], [3, -INF], [INF, 1], 0),
        "opposite rows": ([own, own], [level + 0.1 * (1 + abs(level)), -INF], [INF, level], 0),
        "free gain": ([z[0] - 2 * z[1]], [0], [0], z[0]),
    }[fault]
    more = {"x0": [0, 0], "lbx": [-INF] * 2, "ubx": [INF] * 2, "lbg": lower, "ubg": upper}
    nlp = {"x": ca.vertcat(nlp["x"], z), "f": nlp["f"] - gain, "g": ca.vertcat(nlp["g"], *rows)}
    return nlp, {key: np.append(data[key], more[key]) for key in more}


def planted(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 6), random.integers(1, 5)
    x, point = ca.SX.sym("x", int(n)), random.integers(-2, 3, n)

    def term():
        value = float(random.choice([-3, -2, -1, 1, 2, 3]))
        for i in random.integers(0, n, random.integers(1, 4)):
            value = value * x[int(i)]
        return value

    g = ca.vertcat(*(sum(term() for _ in range(random.integers(1, 4))) for _ in range(m)))
    values, kind = ca.evalf(ca.substitute(g, x, point)).full().ravel(), random.integers(0, 3, m)
    f = ca.sumsqr(x - random.integers(-3, 4, n)) if random.random() < 0.7 else term() + term()
    limits = {"lbg": np.where(kind == 1, -INF, values), "ubg": np.where(kind == 2, INF, values)}
    return {"x": x, "f": f, "g": g}, {"x0": random.integers(-3, 4, n), "lbx": -3, "ubx": 3} | limits


def _infeasible():
    squares, total = ca.sumsqr, ca.sum1
    small = {
        "two discs": (2, total, lambda x: [(-INF, squares(x), 1), (-INF, squares(x - 3), 1)]),
        "negative square": (3, total, lambda x: [(-1, squares(x), -1)], 1),
        "two spheres": (3, squares, lambda x: [(1, squares(x), 1), (4, squares(x), 4)], 0.5),
        "exponential": (2, squares, lambda x: [(-INF, ca.exp(x[0]) + x[1] ** 2, -0.5)]),
        "sine": (2, squares, lambda x: [(3, total(ca.sin(x)), 3)], 0.3),
        "product in a box": (3, total, lambda x: [(9, x[0] * x[1] * x[2], INF)], 1, (0, 2)),
        "all fixed": (2, squares, lambda x: [(3, x[0] * x[1], 3)], 1, ([1, 2], [1, 2])),
        "parabolas": (
            2,
            total,
            lambda x: [(1, x[1] - x[0] ** 2, INF), (-INF, x[1] + x[0] ** 2, 0)],
        ),
        "parallel planes": (4, squares, lambda x: [(1, total(x), 1), (1.001, total(x), 1.001)]),
        "budget": (50, squares, lambda x: [(60, total(x), 60)], 0, (0, 1)),
        "logarithm": (2, total, lambda x: [(2, total(ca.log(x)), INF), (-INF, total(x), 2)], 1),
        "pascals": (2, squares, lambda x: [(3e6, total(x), INF), (-INF, squares(x), 1e12)], 1e5),
        "microns": (2, total, lambda x: [(3e-6, total(x), INF), (-INF, total(x), 2e-6)], 1e-6),
        "no objective": (2, lambda x: 0, lambda x: [(1, squares(x), 1), (2, total(x), 2)], [1, 0]),
    }
    found = {name: partial(model, *arguments) for name, arguments in small.items()}
    for seed, n in enumerate((2, 3, 4, 5, 8, 12, 30, 100, 300)):
        found[f"linear, {n}"] = partial(linear_program, seed, n, False)
    for n in (10, 100, 1000):
        found[f"out of reach, {n}"] = partial(steering, n, 2, squares)
        found[f"out of reach, linear cost, {n}"] = partial(steering, n, 1, total)
    for k, entry in enumerate(engineering.suite()[::3]):
        fault = ("disc and line", "opposite rows")[k % 2]
        found[f"{entry.name}, {fault}"] = partial(spoilt, entry.name, fault)
    return found


def _unbounded():
    small = {
        "line": (2, lambda x: x[0] - x[1]),
        "saddle": (2, lambda x: x[0] ** 2 - x[1] ** 2, lambda x: [], 1),
        "cubic": (1, lambda x: x**3, lambda x: [], -1),
        "half line": (3, lambda x: ca.sumsqr(x[1:]) - x[0], lambda x: [], 1, (0, INF)),
        "parabola": (2, lambda x: -x[0], lambda x: [(0, x[1] - x[0] ** 2, 0)]),
        "above a parabola": (2, lambda x: -ca.sum1(x), lambda x: [(0, x[1] - x[0] ** 2, INF)]),
        "hyperbola": (2, lambda x: -x[0], lambda x: [(1, x[0] * x[1], 1)], 1),
        "cone": (3, lambda x: -x[0], lambda x: [(1, x[0] ** 2 - ca.sumsqr(x[1:]), INF)], [2, 1, 0]),
        "root": (2, lambda x: -x[1], lambda x: [(0, ca.sqrt(x[0]) - x[1], INF)], 1, (0, INF)),
        "concave": (20, lambda x: -ca.sumsqr(x), lambda x: [(0, ca.diff(x), 1)], 1),
        "cylinder": (3, ca.sum1, lambda x: [(1, ca.sumsqr(x[:2]), 1)], 1),
        "chain": (1000, ca.sum1, lambda x: [(0, ca.diff(x), 0)]),
    }
    found = {name: partial(model, *arguments) for name, arguments in small.items()}
    for seed, n in enumerate((2, 5, 12, 100, 300)):
        found[f"ray, {n}"] = partial(linear_program, seed, n, True)
    for entry in engineering.suite()[1::12]:
        found[f"{entry.name}, free gain"] = partial(spoilt, entry.name, "free gain")
    return found


MODELS = {INFEASIBLE: _infeasible(), UNBOUNDED: _unbounded()}


def endings(nlp, data):
    """Our status and iterations, and then IPOPT's."""
    ipopt = {"print_level": 0, "sb": "yes", "max_wall_time": SECONDS}
    found = []
    for solver in (
        ancg_casadi.nlpsol("S", "ancg-plus", nlp, QUIET | {"max_time": SECONDS}),
        ca.nlpsol("S", "ipopt", nlp, QUIET | {"ipopt": ipopt}),
    ):
        solver(**data)
        found += solver.stats()["return_status"], solver.stats()["iter_count"]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--planted", type=int, default=1500, help="how many random models")
    parser.add_argument("--tuning", action="store_true", help="only names with an even CRC-32")
    arguments = parser.parse_args()

    def chosen(names):
        return [v for v in names if not (arguments.tuning and zlib.crc32(str(v).encode()) % 2)]

    for verdict, models in MODELS.items():
        print(
            "| model | status | iterations | IPOPT's status | iterations |\n|---|---|--:|---|--:|"
        )
        rows = []
        for name in chosen(models):
            rows.append(row := endings(*models[name]()))
            print(f"| {name} | {' | '.join(map(str, row))} |", flush=True)
        ratios = [row[1] / max(row[3], 1) for row in rows]
        print(
            f"\n{verdict}: we say so on {sum(row[0] == verdict for row in rows)} of {len(rows)}, "
            f"and IPOPT on {sum(row[2] == verdict for row in rows)}. Iterations over IPOPT's: "
            f"median {statistics.median(ratios):.2f}; over both 100 and five times on "
            f"{sum(row[1] > max(100, 5 * row[3]) for row in rows)}.\n"
        )
    rows = [endings(*planted(seed)) for seed in chosen(range(arguments.planted))]
    ours, theirs = (Counter(row[k] for row in rows) for k in (0, 2))
    print("| status of a model with a feasible point | ours | IPOPT's |\n|---|--:|--:|")
    for status in ours | theirs:
        print(f"| {status} | {ours[status]} | {theirs[status]} |")


if __name__ == "__main__":
    main()
