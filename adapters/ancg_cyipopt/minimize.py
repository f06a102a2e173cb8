"""cyipopt's `minimize_ipopt`: SciPy's arguments, with IPOPT's options and results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.scipy_style.constraints import listed
from ancg_bridge.scipy_style.interface import adapt_callback, read_problem, split
from ancg_bridge.validation import as_scalar, as_vector, unknown

from . import options as own_options
from . import solving
from .reporting import SOLVED, Abort, CyIpoptEvaluationError, Malformed

_SCIPY_NAMES = {"disp": "print_level", "maxiter": "max_iter"}


def _bound(function: Any, args: Any, kwargs: Mapping[str, Any], sign: float = 1.0) -> Any:
    """With its extra arguments. Anything else, such as `jac=True`, is left as it is."""
    if not callable(function):
        return function

    def call(*vectors: Vector) -> Any:
        try:
            value = function(*vectors, *args, **kwargs)
        except CyIpoptEvaluationError:
            raise
        except Exception as error:
            raise Abort(error) from None
        return value if sign > 0 else _negated(value)

    return call


def _negated(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_negated, value))
    return -(value if sp.issparse(value) else np.asarray(value))


def _from_lower_triangle(hessian: Any) -> Any:
    """IPOPT reads no more of a Hessian, so some programs fill in no more."""
    if not callable(hessian):
        return hessian

    def symmetric(*vectors: Vector) -> Any:
        h = hessian(*vectors)
        if sp.issparse(h):
            return sp.tril(h) + sp.tril(h, -1).T
        square = np.ndim(h) == 2 and len(h) == len(h[0])
        return np.where(np.tri(len(h), dtype=bool), h, np.transpose(h)) if square else h

    return symmetric


def _read_constraint(item: Any, label: str, settings: own_options.Settings) -> Any:
    """A dictionary may also have "hess" and "kwargs", and its "jac" may be True."""
    if not isinstance(item, Mapping):
        if not (hasattr(item, "lb") and hasattr(item, "ub")):
            return item
        low, high = np.broadcast_arrays(np.asarray(item.lb, float), np.asarray(item.ub, float))
        lb, ub = solving.finite_limits(low, high, f"{label}, row", settings)
        if hasattr(item, "A"):
            return SimpleNamespace(A=item.A, lb=lb, ub=ub)
        item = vars(item)
    elif (kind := str(item.get("type")).lower()) in ("eq", "ineq"):
        lb, ub = np.zeros(1), np.full(1, 0.0 if kind == "eq" else np.inf)
    else:
        raise unknown(f"type of {label}", item.get("type"), ["eq", "ineq"])
    extra = item.get("args", ()), item.get("kwargs", {})
    fun, jac, hess = (_bound(item.get(key), *extra) for key in ("fun", "jac", "hess"))
    fun, jac = split(fun) if jac is True else (fun, jac)
    return SimpleNamespace(fun=fun, jac=jac, hess=_from_lower_triangle(hess), lb=lb, ub=ub)


def _read_bounds(bounds: Any, x0: Vector) -> tuple[Vector, ...]:
    """x0 and both sides, broadcast together. None and NaN are no bound."""
    try:
        if hasattr(bounds, "lb"):
            sides = [np.asarray(side, dtype=float) for side in (bounds.lb, bounds.ub)]
        else:
            sides = list(np.array([None, None] if bounds is None else bounds, float, ndmin=2).T)
        lower, upper = sides
        x0, lower, upper = np.broadcast_arrays(x0, lower, upper)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a Bounds object or {x0.size} (low, high) pairs of numbers"
        ) from None
    return x0, np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _read_options(options: Mapping[Any, Any], tol: Any) -> own_options.Settings:
    given = {key.decode() if isinstance(key, bytes) else key: v for key, v in options.items()}
    given.pop("eps", None)  # Finite differences choose their own steps.
    defaults: dict[str, Any] = {"print_level": 0}
    defaults |= {new: int(given.pop(old)) for old, new in _SCIPY_NAMES.items() if old in given}
    if tol is not None:
        defaults["tol"] = as_scalar(tol, "tol")
        if not defaults["tol"] > 0:
            raise ValueError(f"tol must be positive, not {tol!r}")
    return own_options.read(dict(own_options.checked(*pair) for pair in (defaults | given).items()))


def _with_keywords(function: Any, kwargs: Mapping[str, Any]) -> Any:
    return partial(function, **kwargs) if callable(function) and kwargs else function


def _for_scipy(item: Any) -> Any:
    if not isinstance(item, Mapping):
        return item
    kwargs = item.get("kwargs", {})
    return {key: _with_keywords(value, kwargs) for key, value in item.items() if key != "kwargs"}


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[Any, Any] | None = None,
) -> scipy.optimize.OptimizeResult:
    """Minimise `fun`, with the arguments of `scipy.optimize.minimize`.

    kwargs: further keywords for `fun` and its derivatives.
    method: one of SciPy's, which then does the work.
    tol, options: IPOPT's, and SciPy's `maxiter` and `disp`.
    The result's `status` and `message` are IPOPT's, and `info` is that of `Problem.solve`.
    """
    for name, mapping in (("kwargs", kwargs), ("options", options)):
        if not (mapping is None or isinstance(mapping, Mapping)):
            raise ValueError(f"{name} must be a dictionary, not {mapping!r}")
    args, kwargs = args if isinstance(args, tuple) else (args,), kwargs or {}
    start, lower, upper = _read_bounds(bounds, as_vector(x0, "x0"))
    if method is not None:
        fun, jac, hess, hessp = (_with_keywords(f, kwargs) for f in (fun, jac, hess, hessp))
        box = None if bounds is None else scipy.optimize.Bounds(lower, upper)
        rows = [_for_scipy(item) for item in listed(constraints)]
        return scipy.optimize.minimize(
            fun, start, args, method, jac, hess, hessp, box, rows, tol, callback, options
        )

    settings = _read_options(options or {}, tol)
    sign = -1.0 if settings.maximise else 1.0
    if settings.hessian == "limited-memory":
        hess = hessp = None
    fun, jac, hess, hessp = (_bound(f, args, kwargs, sign) for f in (fun, jac, hess, hessp))
    try:
        box = scipy.optimize.Bounds(*solving.finite_limits(lower, upper, "variable", settings))
        rows = [
            _read_constraint(item, f"constraints[{i}]", settings)
            for i, item in enumerate(listed(constraints))
        ]
    except Malformed as fault:
        return _result(solving.refusal(start.copy(), 0, fault), nfev=0, njev=0, nit=0)
    with solving.raising_again():
        problem = read_problem(fun, start, (), jac, _from_lower_triangle(hess), hessp, box, rows)
    result = solving.run(problem, settings, callback=callback and adapt_callback(callback))
    info = solving.information(result, sign)
    return _result(info, nfev=result.nfev, njev=result.njev, nit=result.nit)


def _result(info: dict[str, Any], **counts: int) -> scipy.optimize.OptimizeResult:
    return scipy.optimize.OptimizeResult(
        x=info["x"], fun=info["obj_val"], success=info["status"] == SOLVED, status=info["status"],
        message=info["status_msg"], info=info, **counts,
    )  # fmt: skip
