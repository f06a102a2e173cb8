"""`solve`: check the request, choose the method, and start the loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .loop import run
from .methods import METHODS
from .methods.base import Duals, Method, require
from .oracle import Oracle
from .problem import Problem
from .result import Progress, Result
from .units.method import UnitFree
from .validation import as_vector, unknown

_LIMITS = ("gtol", "ctol", "max_iter", "max_time")


@cache
def _defaults(options: Any) -> Any:
    return options()


@cache
def _router() -> Callable[[Oracle, Any, Duals], Method]:
    """Imported on first use, as a problem with no constraints needs none of it."""
    from .methods.routing import constrained_method

    return constrained_method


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
    absolute_tol: float = 1e-5,
    multipliers: ArrayLike | None = None,
    bound_multipliers: ArrayLike | None = None,
    verbose: bool = False,
    report_start: bool = False,
    **options: Any,
) -> Result:
    """Minimise `problem` from `x0` (by default its own start), moved into the bounds.

    gtol: bounds the 2-norm of the gradient (of the Lagrangian), projected onto the bounds.
    ctol: bounds each constraint's violation and complementarity; by default `gtol`.
    absolute_tol: what the default test asks of both in the model's own units.
    max_iter, max_time: limits in iterations and seconds; None is no limit.
    callback: gets a `Progress` after each iteration, and may raise StopIteration.
    report_start: also give the callback the start, as iteration 0.
    multipliers, bound_multipliers: a warm start for those of the constraints and of the bounds.
    verbose: print a line per iteration.
    options: the fields of the method's `Options`.

    A limit, Ctrl-C or a failure gives a `Result` at the best point, whose status says which.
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
    unit_free, exact_ctol = gtol is None and kind.handles_constraints, ctol is not None
    if gtol is None:
        require("absolute_tol", absolute_tol, "[]", 0)
        gtol = absolute_tol
    ctol = gtol if ctol is None else ctol
    iterations = math.inf if max_iter is None else max_iter
    seconds = math.inf if max_time is None else max_time
    for label, limit in zip(_LIMITS, (gtol, ctol, iterations, seconds), strict=True):
        if not (type(limit) in (float, int) and limit >= 0):
            require(label, limit, "[]", 0)
    oracle = Oracle(problem, float(gtol), started + seconds, float(ctol), started)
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

    settings = kind.Options(**options) if options else _defaults(kind.Options)
    guess = Duals(multipliers, bound_multipliers)

    def build(oracle: Oracle, guess: Duals) -> Method:
        return _router()(oracle, settings, guess) if problem.m else kind(oracle, settings)

    stepper: Method
    if unit_free:
        stepper = layer = UnitFree(oracle, settings, build, guess, exact_ctol)
        passes = layer.passes
    else:
        stepper = build(oracle, guess)
        passes = stepper.oracle.certifies
    # Trial points may overflow or leave the domain of f. That is handled, so it is no warning.
    with np.errstate(all="ignore"):
        return run(name, stepper, passes, start, iterations, callback, verbose, report_start)
