"""`solve`: check the request, make attempts until the table asks for no more, and report."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .curvature.choice import with_curvature
from .findings import Allowance, Diagnosis, Pending
from .history import History
from .linalg.matrices import Vector
from .linalg.threads import allowed
from .loop import Loop
from .messages import closing_message, print_diagnosis, success_message
from .methods import METHODS
from .methods.base import Duals, require
from .oracle import Oracle, Point, Reserve, Stop
from .problem import Problem
from .result import Attempt, Progress, Result, Status
from .stopping.tolerances import DEFAULT_LEVEL, Tolerances, requested
from .strategy.outcome import attempts, outcome
from .strategy.request import Request
from .strategy.state import State
from .strategy.table import next_attempt
from .validation import as_vector, unknown, whole_number

_LIMITS = ("gtol", "ctol", "max_iter", "max_time", "threads")


@cache
def _defaults(options: Any) -> Any:
    return options()


class Orders(NamedTuple):
    """The checked keywords of `solve` that are not data. `options` are those of the method."""

    method: str
    options: Any
    tolerances: Tolerances
    max_iter: float
    max_time: float
    callback: Callable[[Progress], Any] | None
    threads: int
    verbose: bool
    report_start: bool
    log_diagnosis: bool


def limit(name: str, value: float | None) -> float:
    if value is None:
        return math.inf
    if not (type(value) in (float, int) and value >= 0):
        require(name, value, "[]", 0)
    return value


def check_orders(
    method: str = "ancg-plus", gtol: float | None = None, max_iter: int | None = 10_000,
    max_time: float | None = None, callback: Callable[[Progress], Any] | None = None,
    ctol: float | None = None, absolute_tol: float = DEFAULT_LEVEL,
    tolerances: Tolerances | None = None, threads: int = 1, verbose: bool = False,
    report_start: bool = False, log_diagnosis: bool = True, **options: Any,
) -> Orders:  # fmt: skip
    name = str(method).lower()
    if name not in METHODS:
        raise unknown("method", method, METHODS)
    kind = METHODS[name]
    for option in options:
        if option not in kind.Options.__dataclass_fields__:
            known = [*kind.Options.__dataclass_fields__, *_LIMITS, "verbose"]
            raise unknown(f"{name} option", option, known)
    tolerances = tolerances or requested(gtol, ctol, absolute_tol)
    if not kind.handles_constraints:
        tolerances = tolerances.made_absolute()
    limits = limit("max_iter", max_iter), limit("max_time", max_time)
    settings = kind.Options(**options) if options else _defaults(kind.Options)
    threads = whole_number("threads", threads)
    return Orders(
        name, settings, tolerances, *limits, callback, threads, verbose, report_start, log_diagnosis
    )


def check_problem(problem: Problem, taker: str) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"{taker} takes a Problem, not {type(problem).__name__}; see also minimize")


def solve(
    problem: Problem,
    method: str = "ancg-plus",
    x0: ArrayLike | None = None,
    gtol: float | None = None,
    max_iter: int | None = 10_000,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    *,
    ctol: float | None = None,
    absolute_tol: float = DEFAULT_LEVEL,
    tolerances: Tolerances | None = None,
    multipliers: ArrayLike | None = None,
    bound_multipliers: ArrayLike | None = None,
    threads: int = 1,
    verbose: bool = False,
    report_start: bool = False,
    log_diagnosis: bool = True,
    **options: Any,
) -> Result:
    """Minimise `problem` from `x0` (by default its own start), moved into the bounds.

    gtol: bounds the 2-norm of the gradient (of the Lagrangian), projected onto the bounds.
    ctol: bounds each constraint's violation and complementarity; by default `gtol`.
    absolute_tol: what the default test asks of both in the model's own units.
    tolerances: both levels of the test in full, in place of those three. For adapters.
    max_iter, max_time: limits in iterations and seconds; None is no limit.
    callback: gets a `Progress` after each iteration, and may raise StopIteration.
    report_start: also give the callback the start, as iteration 0.
    multipliers, bound_multipliers: a warm start for those of the constraints and of the bounds.
    threads: how many may share a large factorisation or evaluation.
    verbose: print a line per iteration.
    log_diagnosis: with `verbose`, print `result.diagnosis` after a failure.
    options: the fields of the method's `Options`.

    A limit, Ctrl-C or a failure gives a `Result` at the best point, whose status says which,
    unless that point is a solution.
    """
    started = perf_counter()
    check_problem(problem, "solve")
    orders = check_orders(
        method, gtol, max_iter, max_time, callback, ctol, absolute_tol, tolerances, threads,
        verbose, report_start, log_diagnosis, **options,
    )  # fmt: skip
    return carry_out(
        orders, problem, *check_start(problem, x0, multipliers, bound_multipliers), started
    )


def check_start(
    problem: Problem, x0: Any, multipliers: Any, of_bounds: Any
) -> tuple[Vector, Duals]:
    """Copies, with x0 moved into the bounds."""
    start = problem.x0 if x0 is None else as_vector(x0, "x0", problem.n)
    if multipliers is not None:
        multipliers = as_vector(multipliers, "multipliers", problem.m)
    if of_bounds is not None:
        of_bounds = as_vector(of_bounds, "bound_multipliers", problem.n)
    start = np.minimum(np.maximum(start, problem.lower), problem.upper)
    return start, Duals(multipliers, of_bounds)


def carry_out(
    orders: Orders, problem: Problem, start: Vector, guess: Duals, started: float,
    reserve: Reserve | None = None,
) -> Result:  # fmt: skip
    """A solve whose arguments have been checked, and whose clock has `started`."""
    name, options, tolerances, max_iter, seconds, callback, threads, verbose, *_ = orders
    as_given, general = problem, METHODS[name].handles_constraints
    if general:
        problem = with_curvature(problem, options.curvature)
    oracle = Oracle(problem, tolerances.gtol, started + seconds, tolerances.ctol, started)
    oracle.reserve = reserve
    if not general and (oracle.bounded or problem.m):
        raise ValueError(
            f"{problem.name} has {'constraints' if problem.m else 'bounds'}, which {name!r} does "
            "not support. Use method='ancg-plus'."
        )
    request = Request(oracle, name, options, tolerances, start, guess)
    loop = Loop(tolerances, History(oracle, callback, verbose, orders.report_start), max_iter)
    outer = allowed.set(threads)
    try:
        # Trial points may overflow or leave the domain of f. That is handled, so it is no warning.
        with np.errstate(all="ignore"):
            result = _result(*_make_attempts(request, loop))
    finally:
        allowed.reset(outer)
        # These refer back to the oracle, which would keep their arrays until Python collects it.
        oracle.known, oracle.kept, oracle.reserve = None, (None, None), None
    put_off_diagnosis(result, as_given, start)
    if verbose and orders.log_diagnosis:
        with suppress(KeyboardInterrupt):
            print_diagnosis(result, seconds)
    return result


def put_off_diagnosis(result: Result, problem: Problem, start: Vector) -> None:
    result._pending = Pending(partial(_examine, problem, start))


def _examine(problem: Problem, start: Vector, result: Result, allowance: Allowance) -> Diagnosis:
    from .diagnosis.case import Case
    from .diagnosis.examine import examine

    return examine(Case(problem, result, start, solve), allowance)


def _make_attempts(request: Request, loop: Loop) -> tuple[State, Stop]:
    state, interruption = State(request, loop), None
    try:
        plan = request.first_plan()
        attempt: Any = plan, plan.budget
        while attempt:
            state.make(*attempt)
            attempt = next_attempt(state)
    except Stop as stop:
        interruption = stop.with_traceback(None)
    except KeyboardInterrupt:
        interruption = Stop("interrupted")
    return state, outcome(state, interruption)


def _result(state: State, stop: Stop) -> Result:
    request, history = state.request, state.history
    oracle, x0 = request.users, request.x0
    best = stop.point or request.first or Point(x0, math.nan, x0 * math.nan, math.nan)
    acceptable = stop.status == "converged" and not state.incumbent.verdict.absolute
    message = closing_message(stop, best, oracle, x0, acceptable)
    if history.verbose:
        print(message)
    made = attempts(state)
    route = tuple(name for name, _ in groupby(a.method for a in made)) if oracle.problem.m else ()
    ending = stop.status, message, request.method
    return _report(oracle, history, best, ending, route, made, acceptable)


def converged(
    orders: Orders, oracle: Oracle, history: History, best: Point, only: Attempt
) -> Result:
    """The result of a constrained solve whose `only` attempt has solved it."""
    ending: Any = "converged", success_message(best, True, False), orders.method
    return _report(oracle, history, best, ending, (only.method,), [only], False)


def _report(
    oracle: Oracle, history: History, best: Point, ending: tuple[Status, str, str],
    route: tuple[str, ...], made: list[Attempt], acceptable: bool,
) -> Result:  # fmt: skip
    """ending: the status, the message and the method."""
    multipliers, values, lagrangian_gradient = best.duals(oracle.problem.m)
    # Twenty keywords would show in the time of a small solve.
    return Result(
        best.x, best.f, best.g, best.gnorm, *ending,
        perf_counter() - oracle.started, history.nit, oracle.nfev, oracle.njev, oracle.nhev,
        oracle.nhvp, oracle.nsub, oracle.nfact, multipliers,
        oracle.bound_multipliers(best.x, lagrangian_gradient), values, best.violation,
        history.rows, route, history.barriers, made, acceptable,
    )  # fmt: skip
