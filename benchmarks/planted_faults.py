"""Plant one fault in each `engineering` model, of each of four kinds, and see if it is named.

The seed picks the place and the form of each fault. Times are the process's CPU time, side by side
in one run and after a warm-up: the sound model's solve with its set-up, and the diagnosis alone.
"""

import argparse
import statistics
import zlib
from time import process_time
from typing import NamedTuple

import casadi as ca
import numpy as np

import ancg_casadi
from cutest_runs.problems import engineering

INF = np.inf
MOST_ITEMS, MOST_TIMES = 10, 10
QUIET = {"max_iter": 500, "max_time": 120, "show_eval_warnings": False}


class Fault(NamedTuple):
    """The findings of this `kind` must have all `rows` and `variables`, and `words` in a text."""

    form: str
    kind: str
    rows: tuple = ()
    variables: tuple = ()
    words: str = ""


class Planter:
    """A copy of a model to spoil. `solution` is the sound one's x."""

    def __init__(self, nlp, data, solution, random):
        self.nlp, self.data = dict(nlp), {key: v.copy() for key, v in data.items()}
        self.x, self.solution, self.random = nlp["x"], solution, random
        self.start = np.clip(data["x0"], data["lbx"], data["ubx"])
        self.free = np.flatnonzero(data["lbx"] < data["ubx"])
        self.equalities = np.flatnonzero(data["lbg"] == data["ubg"])

    def pick(self, among, count=1):
        return self.random.choice(among, count, replace=False).tolist()

    def size(self, j):
        return max(abs(self.solution[j]), abs(self.start[j]), 0.1)

    def row(self, expression, lower, upper):
        self.nlp["g"] = ca.vertcat(self.nlp["g"], expression)
        self._append(lbg=lower, ubg=upper)
        return self.data["lbg"].size - 1

    def variable(self, start=0.0, lower=-INF):
        self.nlp["x"] = ca.vertcat(self.nlp["x"], symbol := type(self.x).sym("z"))
        self._append(x0=start, lbx=lower, ubx=INF)
        return symbol, self.data["x0"].size - 1

    def _append(self, **values):
        self.data |= {key: np.append(self.data[key], value) for key, value in values.items()}


def opposite_rows(p):
    i, j = p.pick(p.free, 2)
    total, level = (v[i] / p.size(i) + v[j] / p.size(j) for v in (p.x, p.solution))
    rows = p.row(total, level + 0.1, INF), p.row(total, -INF, level)
    return Fault("opposite rows", "conflict", rows[:1])


def disc_and_line(p):
    u, v = ((p.x[j] - p.solution[j]) / p.size(j) for j in p.pick(p.free, 2))
    p.row(u**2 + v**2, -INF, 0.01)
    return Fault("disc and line", "conflict", (p.row(u + v, 0.2, INF),))


def beyond_bounds(p):
    if (bounded := np.flatnonzero(np.isfinite(p.data["lbx"]))).size < 3:
        return opposite_rows(p)
    chosen = p.pick(bounded, 3)
    total = sum((p.x[j] - p.data["lbx"][j]) / p.size(j) for j in chosen)
    return Fault("a sum below its bounds", "conflict", (p.row(total, -INF, -0.1),))


def contradiction(p):
    if not p.equalities.size:
        return disc_and_line(p)
    (i,) = p.pick(p.equalities)
    row = p.nlp["g"][i]
    slope = ca.Function("slope", [p.x], [ca.gradient(row, p.x)])(p.solution).full().ravel()
    level = p.data["lbg"][i] + 0.01 * abs(slope) @ np.maximum(abs(p.solution), 0.1)
    return Fault("an equality with two values", "conflict", (p.row(row, level, level),))


def pinned(p):
    """All variables of a short equality are fixed by their bounds, and one at a wrong value."""
    slopes = ca.Function("J", [p.x], [ca.jacobian(p.nlp["g"], p.x)])(p.solution).sparse().tocsr()
    short = p.equalities[np.diff(slopes.indptr)[p.equalities] < MOST_ITEMS]
    if not short.size:
        return beyond_bounds(p)
    row = slopes[p.pick(short)]
    effects = abs(row.data) * [p.size(j) for j in row.indices]
    values, j = p.solution[row.indices], row.indices[effects.argmax()]
    values[effects.argmax()] += 0.05 * p.size(j)
    p.data["lbx"][row.indices] = p.data["ubx"][row.indices] = values
    return Fault("a variable fixed at a wrong value", "conflict", (), (j,))


def _in_a_row(form, term, words):
    def plant(p):
        # A start on a bound is moved off it, and the fault with it.
        inside = np.flatnonzero((p.data["lbx"] < p.start) & (p.start < p.data["ubx"]))
        (i,) = p.pick(p.data["lbg"].size)
        if inside.size and words.startswith("log"):
            (j,) = p.pick(inside)
            offset = (p.x[j] - p.start[j]) / p.size(j) / 1e3
        else:
            offset, j = p.variable()
        rows = ca.vertsplit(p.nlp["g"], [0, i, i + 1, p.nlp["g"].numel()])
        p.nlp["g"] = ca.vertcat(rows[0], rows[1] + 1e-3 * term(offset), rows[2])
        return Fault(form, "not_finite", (i,), (j,), words)

    return plant


def norm_in_objective(p):
    (a, i), (b, j) = p.variable(), p.variable()
    p.nlp["f"] = p.nlp["f"] + ca.norm_2(ca.vertcat(a, b))
    return Fault("a norm at 0 in f", "not_finite", (), (i, j), "sqrt of 0 in the derivative")


def free_gain(p):
    (a, i), (b, j) = p.variable(), p.variable()
    p.row(a - 2 * b, 0, 0)
    p.nlp["f"] = p.nlp["f"] - a
    return Fault("a free gain", "unbounded", (), (i, j))


def wrong_sign(p):
    """A slack on one of the model's variables that is paid for, where it should cost."""
    (j,), (slack, k) = p.pick(p.free), p.variable(lower=0.0)
    p.row(p.x[j] - slack, -INF, p.solution[j])
    p.nlp["f"] = p.nlp["f"] - slack
    return Fault("a slack with the wrong sign", "unbounded", (), (k,))


def curved_gain(p):
    (j,), (a, i), (b, k) = p.pick(p.free), p.variable(1.0), p.variable(1.0)
    p.row(b - a**2 - p.x[j] / p.size(j), 0, INF)
    p.nlp["f"] = p.nlp["f"] - a
    return Fault("a gain along a curve", "unbounded", (), (i, k))


def _combination(form, count):
    def plant(p):
        if p.equalities.size < count:
            return only_a_sum(p)
        rows, weights = p.pick(p.equalities, count), p.random.uniform(0.5, 2, count)
        level = weights @ p.data["lbg"][rows]
        new = p.row(ca.dot(ca.DM(weights), p.nlp["g"][rows]), level, level)
        return Fault(form, "dependent", (new,))

    return plant


def only_a_sum(p):
    (j,), (a, i), (b, k) = p.pick(p.free), p.variable(), p.variable()
    p.row(a + b - p.x[j], 0, 0)
    return Fault("two variables, of which only the sum counts", "undetermined", (), (i, k))


def unused(p):
    return Fault("a variable in nothing", "undetermined", (), (p.variable(1.0)[1],))


FORMS = {
    "infeasible": [opposite_rows, disc_and_line, beyond_bounds, contradiction, pinned],
    "NaN or inf": [
        _in_a_row("the log of a negative number", lambda v: ca.log(v - 5), "log of -"),
        _in_a_row("a root at 0", ca.sqrt, "sqrt of 0 in the derivative"),
        _in_a_row("a division by 0", lambda v: 2 / v, "/ 0"),
        norm_in_objective,
    ],
    "unbounded": [free_gain, wrong_sign, curved_gain],
    "dependent or undetermined": [
        _combination("a repeated equality", 1),
        _combination("a sum of three equalities", 3),
        only_a_sum,
        unused,
    ],
}


def items(diagnosis):
    rows, variables = (diagnosis.constraints, diagnosis.bounds) if diagnosis else ((), ())
    return {("row", i) for i in rows} | {("variable", j) for j in variables}


def is_named(fault, diagnosis, own):
    """Among few enough items, apart from its `own`: those that the sound model has too."""
    found = [f for f in (diagnosis.findings if diagnosis else ()) if f.kind == fault.kind]
    return (
        len(items(diagnosis) - own) <= MOST_ITEMS
        and set(fault.rows) <= {i for finding in found for i in finding.constraints}
        and set(fault.variables) <= {j for finding in found for j in finding.bounds}
        and any(fault.words in finding.text for finding in found)
    )


def timed(function):
    started = process_time()
    return function(), process_time() - started


def solve(nlp, data):
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp, QUIET)
    return solver(**data)["x"].full().ravel(), solver.stats()


class Outcome(NamedTuple):
    """The times are multiples of the sound model's solve."""

    fault: Fault
    status: str
    diagnosis: object
    named: bool
    solving: float
    diagnosing: float


def outcomes(entry, seed, kinds=tuple(FORMS)):
    nlp, data = entry.build()
    (solution, stats), sound = timed(lambda: solve(nlp, data))
    own = items(stats["diagnosis"])
    for kind in kinds:
        random = np.random.default_rng([seed, zlib.crc32(f"{entry.name} {kind}".encode())])
        planter = Planter(nlp, data, solution, random)
        fault = FORMS[kind][random.integers(len(FORMS[kind]))](planter)
        (_, stats), solving = timed(lambda p=planter: solve(p.nlp, p.data))
        diagnosis, seconds = timed(lambda s=stats: s["diagnosis"])
        named, times = is_named(fault, diagnosis, own), (solving / sound, seconds / sound)
        yield kind, Outcome(fault, stats["status"], diagnosis, named, *times)


def summary(kind, rows):
    named = [row for row in rows if row.named]
    times = [row.diagnosing for row in rows]
    cells = (
        kind, len(rows), len(named), sum(row.diagnosing <= MOST_TIMES for row in named),
        sum(row.solving + row.diagnosing <= MOST_TIMES for row in named),
        f"{statistics.median(times):.2g}", f"{max(times):.2g}",
    )  # fmt: skip
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help="by default, the whole suite")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--kind", action="append", choices=list(FORMS))
    parser.add_argument("--explain", action="store_true", help="print the diagnosis of each miss")
    arguments = parser.parse_args()
    kinds = arguments.kind or list(FORMS)
    for name in ("fastest_slide", "reformer_equilibrium"):
        list(outcomes(engineering.entry(name, {"N": 10}), 0))

    results = {kind: [] for kind in kinds}
    print("| model | fault | status | named | its solve | diagnosis |\n|---|---|---|---|--:|--:|")
    for entry in list(map(engineering.entry, arguments.models)) or engineering.suite():
        for kind, row in outcomes(entry, arguments.seed, kinds):
            results[kind].append(row)
            named = row.named
            print(
                f"| {entry.name} | {row.fault.form} | {row.status} | {'yes' if named else 'NO'} | "
                f"{row.solving:.2g} | {row.diagnosing:.2g} |",
                flush=True,
            )
            if arguments.explain and not named:
                print(row.fault, row.diagnosis)
    print(
        f"\n| kind | planted | named | and within {MOST_TIMES} times | with its solve, too "
        "| median time | worst time |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    results["all"] = [row for rows in results.values() for row in rows]
    for kind, rows in results.items():
        print(summary(kind, rows))


if __name__ == "__main__":
    main()
