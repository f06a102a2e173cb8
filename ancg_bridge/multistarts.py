"""`multistart`: solve from many starts, and list the distinct minima."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .driver import check_problem, check_start
from .jit.native import is_native
from .linalg.kernels import largest
from .linalg.matrices import Vector
from .linalg.threads import cores
from .methods.base import Duals
from .problem import Problem
from .resolving import Resolver
from .result import Result
from .solver import Solver
from .validation import whole_number

# A variable that lacks a bound is sampled within this many times its size of x0.
_AROUND = 2.0
# So is one whose box is more than this many times its size: such bounds stand for none.
_LOOSE = 1e4
# Two solutions are the same if each variable agrees to the first share of its size. If f agrees
# to _LEVEL, the second will do: x is only known that well where the curvature vanishes.
_SAME, _SAME_IF_LEVEL, _LEVEL = 1e-4, 1e-2, 1e-8


def _region(problem: Problem, x0: Vector) -> tuple[Vector, Vector]:
    size = np.maximum(np.abs(x0), 1.0 if problem.typical_x is None else problem.typical_x)
    with np.errstate(over="ignore"):
        reach = np.where(problem.upper - problem.lower <= _LOOSE * size, np.inf, _AROUND * size)
    return np.maximum(problem.lower, x0 - reach), np.minimum(problem.upper, x0 + reach)


def _latin_hypercube(low: Vector, high: Vector, count: int, seed: int) -> Vector:
    """Each variable has one point in each of `count` equal parts of its range (McKay, 1979)."""
    random = np.random.default_rng(seed)
    parts = random.permuted(np.tile(np.arange(count), (low.size, 1)), axis=1).T
    return np.clip(low + (high - low) * (parts + random.random(parts.shape)) / count, low, high)


def _same(a: Result, b: Result, width: Vector) -> bool:
    """A wide region is no reason to take minima near zero for one."""
    size = np.minimum(width, np.maximum(np.maximum(np.abs(a.x), np.abs(b.x)), 1.0))
    distance = largest((a.x - b.x) / np.where(size > 0, size, 1.0))
    level = abs(a.fun - b.fun) <= _LEVEL * max(abs(a.fun), 1.0)
    return distance <= (_SAME_IF_LEVEL if level else _SAME)


def _distinct(results: list[Result], width: Vector) -> list[Result]:
    minima: list[Result] = []
    for result in sorted((r for r in results if r.success), key=lambda r: r.fun):
        if not any(_same(result, other, width) for other in minima):
            minima.append(result)
    return minima


def _best_failure(results: list[Result], ctol: float) -> Result:
    def rank(result: Result) -> tuple[bool, float, float]:
        undefined = result.status == "not_finite" or not math.isfinite(result.fun)
        return undefined, max(result.violation, ctol), result.fun

    return min(results, key=rank)


def _default_workers(solver: Resolver, problem: Problem, callback: Any) -> int:
    """Python's functions hold the GIL, and may not expect threads. Logs would be interleaved."""
    orders, rows = solver.orders, problem.constraints
    functions = [problem.objective, *([rows.values] if rows else [])]
    compiled = all(map(is_native, functions))
    watched = callback or orders.callback or orders.verbose
    return max(cores() // orders.threads, 1) if compiled and not watched else 1


def _in_threads(work: Callable[[], None], workers: int, halt: threading.Event) -> None:
    """This thread works too, so that Ctrl-C reaches a solve."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(workers) as pool:
        others = [pool.submit(work) for _ in range(workers - 1)]
        try:
            work()
            for other in others:
                other.result()
        finally:
            halt.set()


def search(
    solver: Resolver, problem: Problem, x0: Vector, guess: Duals, starts: int, seed: int,
    workers: int | None, max_time: float | None = None, callback: Any = None,
) -> list[Result]:  # fmt: skip
    """`multistart` with a solver at hand, and a problem from its `within`. `guess` goes with x0."""
    starts, seed = whole_number("starts", starts), whole_number("seed", seed, 0)
    if workers is None:
        workers = _default_workers(solver, problem, callback)
    workers = min(whole_number("workers", workers), starts)
    if not np.isfinite(x0).all():
        return [solver.run(problem, x0, guess, perf_counter(), max_time, callback)]
    deadline = perf_counter() + (solver.orders.max_time if max_time is None else max_time)
    low, high = _region(problem, x0)
    points = [x0, *np.ascontiguousarray(_latin_hypercube(low, high, starts - 1, seed))]
    found: dict[int, Result] = {}
    numbers, halt = iter(range(starts)), threading.Event()

    def solve_from(k: int) -> None:
        left, duals = max(deadline - perf_counter(), 0.0), Duals() if k else guess
        try:
            found[k] = result = solver.run(
                problem, points[k], duals, perf_counter(), left, callback
            )
        except (ArithmeticError, ValueError):
            if not k:  # Otherwise the sample lies outside the model's domain.
                raise
            return
        if result.status in ("interrupted", "stopped", "max_time"):
            halt.set()

    def work() -> None:
        try:
            while not halt.is_set() and (k := next(numbers, None)) is not None:
                solve_from(k)
        except BaseException:
            halt.set()
            raise

    solve_from(next(numbers))  # Alone, since it may build derivatives, or show a fault.
    try:
        _in_threads(work, workers, halt)
    except KeyboardInterrupt:
        halt.set()
    results = [found[k] for k in sorted(found)]
    ctol = solver.orders.tolerances.ctol
    return _distinct(results, high - low) or [_best_failure(results, ctol)]


def multistart(
    problem: Problem,
    starts: int = 32,
    seed: int = 0,
    workers: int | None = None,
    *,
    x0: ArrayLike | None = None,
    method: str = "ancg-plus",
    **options: Any,
) -> list[Result]:
    """The distinct local minima that solves from several starts find, the lowest first.

    The first start is x0. The others fill the box, or lie around x0 where that has no bounds.
    If no solve succeeds, the list has the best failure alone.

    seed: chooses the starts. The results do not depend on `workers`.
    workers: the threads. By default one for each core if the model is compiled, and else one.
    options: those of `Solver`. `max_time` is for all solves together; it, Ctrl-C or a callback's
        StopIteration ends the search with the minima so far.
    """
    check_problem(problem, "multistart")
    solver = Solver(problem, method, **options)
    problem = solver.within()
    return search(solver, problem, *check_start(problem, x0, None, None), starts, seed, workers)
