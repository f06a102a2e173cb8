"""Where the time of `ancg-plus` goes on `large`. Takes under a minute.

Linear algebra is CG, factorisations with their orderings, Lanczos, and products with the Hessian.
The vector operations of the line search count as outside it, and so do the timers. Every solve goes
through Python, because compiled code cannot be timed from inside. So the last share is an upper
bound.
"""

from collections import Counter
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import ancg_cutest
from ancg_bridge import solve
from ancg_bridge.linalg.factors import planning
from ancg_bridge.linalg.kernels import write_diagonal
from ancg_bridge.methods.plus import stepper
from ancg_bridge.methods.plus.newton import NewtonSystem
from ancg_bridge.methods.plus.step import take_steps
from ancg_bridge.oracle import Curvature

PARTS = ("derivatives", "linear algebra", "outside both")
spent = Counter()


def time_calls(owner, name, part):
    """Charge the time in `owner.name` to `part`, less what the calls inside it are charged."""
    function = getattr(owner, name)

    def timed(*arguments, **keywords):
        before = spent["all"]
        started = perf_counter()
        result = function(*arguments, **keywords)
        own = perf_counter() - started - (spent["all"] - before)
        spent[part] += own
        spent["all"] += own
        return result

    setattr(owner, name, timed)


def seconds(entry):
    """The time in each part, in the fastest of a few solves."""
    problem = entry.load()
    for name in ("objective", "gradient", "hessian"):
        time_calls(problem, name, "derivatives")
    runs = []
    while len(runs) < 2 or (len(runs) < 20 and sum(map(sum, runs[1:])) < 0.1):
        spent.clear()
        total = solve(problem, max_iter=None, max_time=10).time
        runs.append((spent[PARTS[0]], spent[PARTS[1]], total - spent["all"]))
    return min(runs, key=sum)


def solving_in_python(state, hooks, work, system, *limits):
    if system is not None:
        write_diagonal(system.h, work.diagonal)
    return take_steps(state, hooks, work, None, *limits)


if __name__ == "__main__":
    stepper.take_steps = solving_in_python
    for owner, name in (
        (NewtonSystem, "solve"),
        (NewtonSystem, "is_definite"),
        (planning, "plan"),
        (Curvature, "call"),
        (Curvature, "__call__"),
    ):
        time_calls(owner, name, "linear algebra")
    with threadpool_limits(1):
        table = np.array([seconds(entry) for entry in ancg_cutest.suite("large")])
    shares = table / table.sum(axis=1, keepdims=True)
    print(f"| share of | {' | '.join(PARTS)} |\n|---|--:|--:|--:|")
    for title, row in (
        ("the suite's total time", table.sum(axis=0) / table.sum()),
        ("a problem's time, on average", shares.mean(axis=0)),
    ):
        print(f"| {title} | {' | '.join(f'{share:.0%}' for share in row)} |")
