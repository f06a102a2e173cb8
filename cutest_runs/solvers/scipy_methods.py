"""SciPy's methods, with every stopping rule but the runner's test and time limit turned off."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning, minimize

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from ..settings import Settings
from . import scipy_constraints
from .curvature import assembled, products
from .watch import Outcome, Run, Watch

_MANY = 2**31 - 1
_TRUST_REGION = {"maxiter": _MANY, "max_trust_radius": 1e20}
_OPTIONS: dict[str, dict[str, Any]] = {
    "trust-ncg": _TRUST_REGION,
    "trust-krylov": _TRUST_REGION,
    "trust-exact": _TRUST_REGION,
    "bfgs": {"maxiter": _MANY, "norm": 2},
    "newton-cg": {"maxiter": _MANY, "xtol": 0.0},
    "l-bfgs-b": {"maxiter": _MANY, "maxfun": _MANY, "maxls": 100, "ftol": 0.0, "gtol": 0.0},
    "tnc": {"maxfun": _MANY, "ftol": 0.0, "xtol": 0.0, "gtol": 0.0},
    "slsqp": {"maxiter": _MANY, "ftol": 1e-20},
    "trust-constr": {"maxiter": _MANY, "gtol": 0.0, "xtol": 1e-15, "barrier_tol": 1e-15},
}
# These are left at SciPy's defaults where a solver is to stop by itself.
_TOLERANCES = ("gtol", "ftol", "xtol", "barrier_tol", "norm")
# Their `gtol` is the runner's test. The others have another norm or no such test.
_TESTS_ITSELF = ("trust-ncg", "trust-krylov", "trust-exact", "bfgs")
_SECOND_ORDER = {
    "trust-ncg": ("nhev", "nhvp"),
    "trust-krylov": ("nhev", "nhvp"),
    "newton-cg": ("nhev", "nhvp"),
    "trust-constr": ("nhev", "nhvp"),
    "trust-exact": ("nhev",),
}


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    own_test = {"gtol": settings.gtol} if name in _TESTS_ITSELF else {}
    chosen = _OPTIONS[name] | own_test
    if settings.own_tolerances:
        chosen = {key: value for key, value in chosen.items() if key not in _TOLERANCES}
    options = chosen | options
    metrics = _SECOND_ORDER.get(name, ())
    bounds = Bounds(problem.lower, problem.upper) if problem.has_bounds else None
    x0 = np.clip(problem.x0, problem.lower, problem.upper)

    def run(watch: Watch) -> Outcome:
        iterations = 0

        def count(intermediate_result: Any) -> None:
            nonlocal iterations
            iterations += 1
            if name == "trust-constr":
                iterations = intermediate_result.nit - 1
                watch.iterate(
                    intermediate_result.x, intermediate_result.v[0] if problem.m else None
                )

        keywords: dict[str, Any] = {"x0": x0.copy(), "method": name, "bounds": bounds}
        keywords["options"] = dict(options)
        keywords["callback"] = (lambda x: count(x)) if name == "tnc" else count
        keywords |= _derivatives(name, watch)
        if name.startswith("trust") or problem.m:
            keywords["fun"] = _without_nan(watch.objective)
        else:
            keywords |= _walled(watch.objective, keywords["jac"])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
                with watch:
                    result = minimize(**keywords)
        except OptimizeWarning as warning:
            raise ValueError(str(warning)) from None
        except (ValueError, ArithmeticError) as error:
            if not watch.njev:
                raise
            # SciPy's linear algebra raises when it meets a NaN; the best point still stands.
            return Outcome(watch.x, "error", repr(error), watch.counts(*metrics), watch.multipliers)
        if watch.status:
            outcome = watch.halted(*metrics)
            # A line-search method is halted within the iteration that found the point.
            outcome.counts["nit"] = iterations + (name != "trust-constr" and watch.njev > 1)
            return outcome
        counts = watch.counts(*metrics) | {"nit": result.get("nit", 0)}
        multipliers = watch.multipliers
        if name == "slsqp" and problem.m and "multipliers" in result:
            multipliers = scipy_constraints.slsqp_multipliers(problem, result.multipliers)
        claimed = result.success and (own_test or settings.own_tolerances)
        status = "converged" if claimed else "no_progress"
        return Outcome(result.x, status, str(result.message), counts, multipliers)

    return run


def _without_nan(objective: Callable[[Vector], float]) -> Callable[[Vector], float]:
    """SciPy's trust regions shrink after an infinite value, but retry a NaN for ever."""

    def comparable(x: Vector) -> float:
        value = objective(x)
        return value if value == value else math.inf

    return comparable


def _walled(
    objective: Callable[[Vector], float], gradient: Callable[[Vector], Vector]
) -> dict[str, Any]:
    """SciPy's line searches give up at a value that is not finite, but back off from a high one."""
    lowest, outside = math.inf, False

    def fun(x: Vector) -> float:
        nonlocal lowest, outside
        value = objective(x)
        if outside := not value < math.inf:
            return lowest + max(1.0, abs(lowest))
        if value < lowest:
            lowest = value
        return value

    def jac(x: Vector) -> Vector:
        result = gradient(x)
        return np.where(np.isfinite(result), result, 0.0) if outside else result

    return {"fun": fun, "jac": jac}


def _derivatives(name: str, watch: Watch) -> dict[str, Any]:
    problem = watch.problem
    if problem.m:
        return (scipy_constraints.slsqp if name == "slsqp" else scipy_constraints.trust)(watch)

    def dense_hessian(x: Vector) -> Vector:
        watch.nhev += 1
        hessian = watch.aside(assembled(problem, x).toarray)
        # trust-exact asks at trial points too, and would raise on one that it is about to reject.
        return hessian if math.isfinite(hessian.sum()) else np.eye(problem.n)

    tested = name not in (*_TESTS_ITSELF, "trust-constr")
    keywords: dict[str, Any] = {"jac": watch.tested_gradient if tested else watch.gradient}
    if name == "trust-constr":
        keywords["jac"] = scipy_constraints.counted_gradient(watch)
    if name == "trust-exact":
        keywords["hess"] = dense_hessian
    elif name in _SECOND_ORDER:
        keywords["hessp"] = products(watch)
    return keywords
