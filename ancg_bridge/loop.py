"""The one loop: it owns the stopping test, limits, history and callbacks."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

from .linalg.matrices import Vector
from .log import print_iteration
from .messages import closing_message
from .methods.base import Method, Step
from .oracle import UNBOUNDED, Oracle, Point, Stop
from .result import Barrier, Iteration, Progress, Result

# Skips NamedTuple's constructor, which would show in the time of a small solve.
_row: Any = tuple.__new__


def _progress(oracle: Oracle, point: Point, nit: int) -> Progress:
    progress = Progress(point.x.copy(), point.f, point.g.copy(), point.gnorm, nit)
    multipliers, values, lagrangian_gradient = point.duals(oracle.problem.m)
    progress.multipliers, progress.constraint_values = multipliers.copy(), values.copy()
    progress.bound_multipliers = oracle.bound_multipliers(point.x, lagrangian_gradient)
    return progress


def run(
    name: str,
    method: Method,
    passes: Callable[[Point], bool],
    x0: Vector,
    max_iter: float,
    callback: Callable[[Progress], Any] | None,
    verbose: bool,
    report_start: bool,
) -> Result:
    oracle = method.oracle
    ctol, started = oracle.ctol, oracle.started
    watched = verbose or callback is not None
    constrained = oracle.problem.constraints is not None
    history: list[Iteration] = []
    barrier_history: dict[int, Barrier] = {}
    best: Any = None
    try:
        best = method.start(x0)
        step: Step | None = Step(best, "start", 0.0, math.nan)
        floor = -UNBOUNDED * max(1.0, abs(best.f))
        while step is not None:
            point, kind, step_size, gamma, earlier, barrier = step
            for passed in earlier:
                history.append(_row(Iteration, (len(history),) + passed))  # noqa: RUF005 (faster)
            nit = len(history)
            converged = passes(point)
            if converged or point.improves_on(best):
                best = point
            row = _row(Iteration, (
                nit, point.f, point.gnorm, perf_counter() - started, oracle.nfev, oracle.njev,
                oracle.nhvp, kind, step_size, gamma, point.violation,
            ))  # fmt: skip
            history.append(row)
            for back, values in enumerate(reversed(barrier)):
                barrier_history[nit - back] = _row(Barrier, values)
            if verbose:
                print_iteration(row, constrained, barrier_history.get(nit))
            if callback is not None and (nit or report_start):
                callback(_progress(oracle, point, nit))

            if point.f < floor and point.violation <= ctol:
                raise Stop("unbounded", point=point)
            if converged:
                step = method.escape(point) if nit < max_iter else None
            elif nit >= max_iter:
                raise Stop("max_iter")
            else:
                oracle.check_time()
                step = method.steps(point, 1 if watched else max_iter - nit)
        stop = Stop("converged")
    except Stop as reason:
        stop = reason.with_traceback(None)
        best = stop.point or best
    except StopIteration:
        stop = Stop("stopped")
    except KeyboardInterrupt:
        stop = Stop("interrupted")

    if best is not None and stop.status != "converged" and stop.point is None:
        best = method.best(best)
    best = best or Point(x0, math.nan, x0 * math.nan, math.nan)
    message = closing_message(stop, best, oracle, x0)
    if verbose:
        print(message)
    multipliers, values, lagrangian_gradient = best.duals(oracle.problem.m)
    # Twenty keywords would show in the time of a small solve, too.
    return Result(
        best.x, best.f, best.g, best.gnorm, stop.status, message, name, perf_counter() - started,
        max(len(history) - 1, 0), oracle.nfev, oracle.njev, oracle.nhev, oracle.nhvp, oracle.nsub,
        oracle.nfact, multipliers, oracle.bound_multipliers(best.x, lagrangian_gradient), values,
        best.violation, history, tuple(method.route), barrier_history,
    )  # fmt: skip
