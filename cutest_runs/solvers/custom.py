"""A user's solver: any function of a `Problem`."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

from ancg_bridge import Problem

from ..settings import Settings
from .watch import Outcome, Run, Watch


def keywords(
    function: Callable[..., Any], settings: Settings, options: dict[str, Any]
) -> dict[str, Any]:
    """The options, and those of the experiment's settings that the function names."""
    signature = inspect.signature(function)
    offered = {"gtol": settings.gtol, "max_time": settings.time_limit, "seed": settings.seed}
    gtol = signature.parameters.get("gtol")
    if settings.own_tolerances and gtol is not None and gtol.default is not gtol.empty:
        del offered["gtol"]
    chosen = {key: offered[key] for key in offered if key in signature.parameters} | options
    try:
        signature.bind(None, **chosen)
    except TypeError as error:
        raise ValueError(f"cannot call it with a problem and {chosen}: {error}") from None
    return chosen


def prepare(
    function: Callable[..., Any], problem: Problem, settings: Settings, options: dict[str, Any]
) -> Run:
    chosen = keywords(function, settings, options)

    def run(watch: Watch) -> Outcome:
        watched = _watched(problem, watch)
        with watch:
            answer = function(watched, **chosen)
        outcome = watch.halted() if watch.status else _outcome(answer)
        counted = {key: count for key, count in watch.counts("nhev", "nhvp").items() if count}
        if counted:
            # SciPy reports products as `nhev`, and only the solver sees those with a matrix.
            outcome.counts = {k: v for k, v in outcome.counts.items() if k in ("nit", "nhvp") and v}
        outcome.counts |= counted
        return outcome

    return run


def _watched(problem: Problem, watch: Watch) -> Problem:
    """A copy that counts calls and enforces the time limit, with arrays that are its own."""

    def counting(function: Any, metric: str) -> Any:
        def call(*vectors: Any) -> Any:
            if perf_counter() > watch.deadline:
                watch.halt("max_time")
            setattr(watch, metric, getattr(watch, metric) + 1)
            return function(*vectors)

        return function and call

    watched = copy.copy(problem)
    watched.x0, watched.lower, watched.upper = (
        vector.copy() for vector in (problem.x0, problem.lower, problem.upper)
    )
    watched.objective, watched.gradient = watch.objective, watch.gradient
    watched.hvp, watched.hessian = counting(problem.hvp, "nhvp"), counting(problem.hessian, "nhev")
    if problem.constraints is not None:
        watched.constraints = own = copy.copy(problem.constraints)
        own.lower, own.upper = own.lower.copy(), own.upper.copy()
        own.hvp, own.hessian = counting(own.hvp, "nhvp"), counting(own.hessian, "nhev")
    return watched


def _outcome(answer: Any) -> Outcome:
    """Read a point, or a dictionary or object with `x` and whatever else it offers."""

    def part(name: str, default: Any = None) -> Any:
        if isinstance(answer, Mapping):
            return answer.get(name, default)
        return getattr(answer, name, default)

    metrics = ("nit", "nfev", "njev", "nhev", "nhvp")
    counts = {name: int(part(name)) for name in metrics if part(name) is not None}
    status = "converged" if part("success") else "no_progress"
    return Outcome(part("x", answer), status, str(part("message", "")), counts, part("multipliers"))
