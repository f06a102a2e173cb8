"""`minimize` and `scipy_method`: SciPy's calling conventions."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..driver import solve
from ..linalg.matrices import Vector
from ..problem import Problem
from ..result import Progress
from ..validation import as_vector

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_STATUS_CODES = {
    "converged": 0,
    "max_iter": 1,
    "no_progress": 2,
    "not_finite": 3,
    "max_time": 4,
    "unbounded": 5,
    "infeasible": 6,
    "interrupted": 98,
    "stopped": 99,
}
_SCIPY_NAMES = {"maxiter": "max_iter", "maxtime": "max_time", "disp": "verbose"}
_DIFFERENCES = (None, False, "2-point", "3-point", "cs")


def split(both: Callable[[Vector], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """An objective and a gradient from a function that returns both, with one call per point."""
    # A line search may accept the trial before its last.
    recent: dict[bytes, tuple[Any, Vector]] = {}

    def at(x: Vector) -> tuple[Any, Vector]:
        key = x.tobytes()
        if key not in recent:
            pair = both(x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError("with jac=True, fun must return (value, gradient)")
            if len(recent) > 1:
                del recent[next(iter(recent))]
            recent[key] = (np.array(pair[0]), copy.deepcopy(pair[1]))
        return recent[key]

    return (lambda x: at(x)[0]), (lambda x: at(x)[1])


def adapt_callback(callback: Callable[..., Any]) -> Callable[[Progress], Any]:
    from scipy.optimize import OptimizeResult

    try:
        parameters = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError):
        parameters = set()
    if parameters == {"intermediate_result"}:
        return lambda progress: callback(intermediate_result=OptimizeResult(progress._asdict()))
    return lambda progress: callback(progress.x)


def read_problem(
    fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any
) -> Problem:
    """From these arguments of `scipy.optimize.minimize`."""
    from scipy.optimize import HessianUpdateStrategy

    from .constraints import read_bounds, read_constraints

    extra = args if isinstance(args, tuple) else (args,)

    def bind(function: Any, name: str) -> Any:
        if callable(function):
            return (lambda *given: function(*given, *extra)) if extra else function
        named = function is None or isinstance(function, bool | str)
        if isinstance(function, HessianUpdateStrategy) or (named and function in _DIFFERENCES):
            return None
        raise ValueError(f"{name} must be callable, not {function!r}")

    objective = bind(fun, "fun")
    if objective is None:
        raise ValueError(f"fun must be callable, not {fun!r}")
    objective, gradient = split(objective) if jac is True else (objective, bind(jac, "jac"))
    start = as_vector(x0, "x0")
    lower, upper = read_bounds(bounds, start.size)
    parts = (objective, start, gradient, bind(hessp, "hessp"))
    keywords = {"hessian": bind(hess, "hess"), "lower": lower, "upper": upper}
    problem = Problem(*parts, **keywords)
    if (stacked := read_constraints(constraints, problem)) is not None:
        problem = Problem(*parts, constraints=stacked, **keywords)
    return problem


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = "ancg-plus",
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise `fun`, with the arguments of `scipy.optimize.minimize`.

    `tol` is `gtol`. `options` takes the keywords of `solve`, and SciPy's `maxiter` and `disp`.
    The result has the fields of `Result` but its history; `status` is SciPy's kind of integer,
    and `reason` is our status word.
    """
    from scipy.optimize import OptimizeResult

    problem = read_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    settings = {_SCIPY_NAMES.get(key, key): value for key, value in (options or {}).items()}
    if tol is not None:
        settings.setdefault("gtol", tol)
    if callback is not None:
        settings["callback"] = adapt_callback(callback)
    result = solve(problem, method or "ancg-plus", **settings)

    fields = {key: value for key, value in vars(result).items() if "history" not in key}
    return OptimizeResult(
        fields,
        success=result.success,
        status=_STATUS_CODES[result.status],
        reason=result.status,
    )


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    method: str = "ancg-plus",
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method` to `scipy.optimize.minimize`. The option "method" picks ours."""
    return minimize(
        fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
    )
