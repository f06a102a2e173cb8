"""`solve`: check the request, make attempts until the table asks for no more, and report."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .curvature.choice import with_curvature
from .findings import Allowance, Diagnosis, Pending
from .history import History
from .linalg.matrices import Vector
from .loop import Loop
from .messages import closing_message, print_diagnosis
from .methods import METHODS
from .methods.base import Duals, require
from .oracle import Oracle, Point, Stop
from .problem import Problem
from .result import Progress, Result
from .stopping.tolerances import DEFAULT_LEVEL, Tolerances, requested
from .strategy.outcome import attempts, outcome
from .strategy.request import Request
from .strategy.state import State
from .strategy.table import next_attempt
from .validation import as_vector, unknown

_LIMITS = ("gtol", "ctol", "max_iter", "max_time")


@cache
def _defaults(options: Any) -> Any:
    return options()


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
    verbose: print a line per iteration.
    log_diagnosis: with `verbose`, print `result.diagnosis` after a failure.
    options: the fields of the method's `Options`.

    A limit, Ctrl-C or a failure gives a `Result` at the best point, whose status says which,
    unless that point is a solution.
    """
    started = perf_counter()
    if not isinstance(problem, Problem):
        raise TypeError(f"solve takes a Problem, not {type(problem).__name__}; see also minimize")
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
    iterations = math.inf if max_iter is None else max_iter
    seconds = math.inf if max_time is None else max_time
    for label, limit in (("max_iter", iterations), ("max_time", seconds)):
        if not (type(limit) in (float, int) and limit >= 0):
            require(label, limit, "[]", 0)
    settings = kind.Options(**options) if options else _defaults(kind.Options)
    as_given = problem
    if kind.handles_constraints:
        problem = with_curvature(problem, settings.curvature)
    oracle = Oracle(problem, tolerances.gtol, started + seconds, tolerances.ctol, started)
    if (oracle.bounded or problem.m) and not kind.handles_constraints:
        raise ValueError(
            f"{problem.name} has {'constraints' if problem.m else 'bounds'}, which {name!r} does "
            "not support. Use method='ancg-plus'."
        )
    start = problem.x0.copy() if x0 is None else as_vector(x0, "x0", problem.n)
    if oracle.bounded:
        start = np.minimum(np.maximum(start, problem.lower), problem.upper)
    if multipliers is not None:
        multipliers = as_vector(multipliers, "multipliers", problem.m)
    if bound_multipliers is not None:
        bound_multipliers = as_vector(bound_multipliers, "bound_multipliers", problem.n)

    guess = Duals(multipliers, bound_multipliers)
    request = Request(oracle, name, settings, tolerances, start, guess)
    loop = Loop(tolerances, History(oracle, callback, verbose, report_start), iterations)
    # Trial points may overflow or leave the domain of f. That is handled, so it is no warning.
    with np.errstate(all="ignore"):
        result = _result(*_make_attempts(request, loop))
    result._pending = Pending(partial(_examine, as_given, start))
    if verbose and log_diagnosis:
        with suppress(KeyboardInterrupt):
            print_diagnosis(result, seconds)
    return result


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
    multipliers, values, lagrangian_gradient = best.duals(oracle.problem.m)
    made = attempts(state)
    route = tuple(name for name, _ in groupby(a.method for a in made)) if oracle.problem.m else ()
    # Twenty keywords would show in the time of a small solve.
    return Result(
        best.x, best.f, best.g, best.gnorm, stop.status, message, request.method,
        perf_counter() - oracle.started, history.nit, oracle.nfev, oracle.njev, oracle.nhev,
        oracle.nhvp, oracle.nsub, oracle.nfact, multipliers,
        oracle.bound_multipliers(best.x, lagrangian_gradient), values, best.violation,
        history.rows, route, history.barriers, made, acceptable,
    )  # fmt: skip
