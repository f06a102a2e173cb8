"""The closing message: why a solve ended, and which variables or constraints are concerned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from .findings import Allowance
from .linalg.matrices import Hessian, Matrix, Vector
from .methods.kkt import KktPoint
from .oracle import CHECK_ADVICE, Oracle, Point, Stop
from .problem import Problem
from .result import Result

_MESSAGES = {
    "converged": "Converged: {state}.",
    "max_iter": "Reached the iteration limit: {state}.{named} Raise max_iter to go on. {check}",
    "max_time": "Reached the time limit: {state}. Raise max_time to go on.",
    "no_progress": "Stopped with no further progress: {detail}; {state}.{named} The tolerance may "
    "be below the rounding error, or a derivative may be wrong. {check}",
    "unbounded": "The problem seems unbounded below: f fell to {fun:.3g}.{named}",
    "infeasible": "The problem seems infeasible: no nearby point violates the constraints less. "
    "The worst: {detail}. If it is feasible, try another start.",
    "not_finite": "{detail}{named} {hint}",
    "stopped": "Stopped by the callback: {state}.",
    "interrupted": "Interrupted: {state}.",
}
_AT_ROUNDING = (
    "Converged to the limit of rounding: {state}. That is above the absolute tolerance, but "
    "negligible beside the terms of the model, and no step gains any more."
)
_ROLES = {"unbounded": "Growing", "not_finite": "Concerned"}
_RUNAWAY = "f may have no minimum. Growing"
# A variable has run away once it is this many times its start.
_GROWTH = 1e15
# Where f is not finite, each of up to this many variables is moved by these multiples of its size.
_FEW, _MOVES = 200, (1.0, -1.0, 1e2, -1e2)
_NONE = np.zeros(0)
# A log does not go on after these: a success, or the user's wish to stop now.
_UNEXPLAINED = ("converged", "max_time", "stopped", "interrupted")
# A limit of fewer iterations than this, as in real-time control, is no sign of trouble.
EARLY = 30


def _named(problem: Problem, stop: Stop, role: str) -> str:
    def labels(kind: str, names: Sequence[str] | None, numbers: Sequence[int]) -> list[str]:
        return [f"{kind} {i if names is None else names[i]}" for i in numbers]

    found = labels("variable", problem.variable_names, stop.variables)
    if problem.constraints:
        found += labels("constraint", problem.constraints.names, stop.rows)
    return f" {role}: {', '.join(found)}." if found else ""


def _faults(matrix: Matrix) -> tuple[Any, Any]:
    """How many entries of each column, and of each row, are not finite."""
    (rows, columns), bad = matrix.pattern.shape, np.flatnonzero(~np.isfinite(matrix.data))
    row_of = np.searchsorted(matrix.pattern.indptr, bad, side="right") - 1
    return (
        np.bincount(matrix.pattern.indices[bad], minlength=columns) * 1.0,
        np.bincount(row_of, minlength=rows) * 1.0,
    )


def _remedies(problem: Problem, x: Vector) -> Vector:
    """1 for each variable that can make the objective finite by itself."""
    found = np.zeros(x.size)
    for i, move in product(range(x.size if x.size <= _FEW else 0), _MOVES):
        trial = x.copy()
        trial[i] += move * max(1.0, abs(x[i]))
        with suppress(ArithmeticError, ValueError, RuntimeError):
            if not found[i]:
                value = problem.objective(np.clip(trial, problem.lower, problem.upper))
                found[i] = math.isfinite(value)
    return found


def _find_not_finite(problem: Problem, x: Vector, stop: Stop) -> bool:
    """Blame what is not finite at x. True if that is a NaN derivative of finite values."""
    limits = problem.constraints
    if not np.isfinite(x).all():
        stop.blame(~np.isfinite(x) * 1.0, _NONE)
        return False
    c = limits.values(x) if limits else _NONE
    defined = math.isfinite(problem.objective(x))
    variables, rows, derivatives = np.zeros(x.size), ~np.isfinite(c) * 1.0, [_NONE]
    if defined or "gradient" in problem.given:
        derivatives.append(problem.gradient(x))
        variables += ~np.isfinite(derivatives[-1])
    if limits and ("jacobian" in problem.given or not rows.any()):
        jacobian = limits.jacobian(x)
        derivatives.append(jacobian.data)
        columns, more = _faults(jacobian)
        variables, rows = variables + columns, rows + more
    if not (defined or variables.any() or problem.last_failure):
        variables = _remedies(problem, x)
    defined = defined and bool(np.isfinite(c).all())
    second: Any = (limits or problem).hessian
    if defined and not variables.any() and second is not None:
        hessian = second(x, np.ones(c.size)) if limits else second(x)
        if isinstance(hessian, Hessian):
            derivatives.append(hessian.sparse.data)
            variables = _faults(hessian.sparse)[0]
    stop.blame(variables, rows)
    values = np.concatenate(derivatives)
    return defined and bool(np.isnan(values).any() or np.isfinite(values).all())


def _state(point: Point, constrained: bool) -> str:
    state = f"gradient norm {point.gnorm:.2e}"
    if constrained:
        state += f", violation {point.violation:.2e}, complementarity {point.complementarity:.2e}"
    return state


def success_message(point: Point, constrained: bool, acceptable: bool) -> str:
    text = _AT_ROUNDING if acceptable else _MESSAGES["converged"]
    return text.format(state=_state(point, constrained))


def closing_message(
    stop: Stop, point: Point, oracle: Oracle, start: Vector, acceptable: bool
) -> str:
    problem, hint = oracle.problem, ""
    if stop.status == "converged":
        return success_message(point, problem.constraints is not None, acceptable)
    state = _state(point, problem.constraints is not None)
    role = _ROLES.get(stop.status, "Furthest from optimal")
    growth = np.abs(point.x - start) / np.maximum(np.abs(start), 1.0)
    stuck = stop.status in ("no_progress", "max_iter") and not stop.final
    if stop.status == "not_finite":
        with suppress(ArithmeticError, ValueError, RuntimeError):
            hint = problem.not_finite_hint if _find_not_finite(problem, point.x, stop) else ""
        hint = problem.last_failure or hint
    elif stop.status == "unbounded" or (stuck and growth.max() > _GROWTH):
        role = _RUNAWAY if stuck else role
        stop.blame(growth, _NONE, math.sqrt(max(growth.max(), 1.0)))
    elif stuck and not (stop.variables or stop.rows):
        slope = point.duals(problem.m)[2]
        rows = np.abs(point.outside()) if isinstance(point, KktPoint) else _NONE
        stop.blame(np.abs(slope + oracle.bound_multipliers(point.x, slope)), rows, oracle.gtol)
    named = _named(problem, stop, role)
    parts = {"state": state, "detail": stop.detail, "named": named, "hint": hint}
    return _MESSAGES[stop.status].format(fun=point.f, check=CHECK_ADVICE, **parts).strip()


def print_diagnosis(result: Result, max_time: float = math.inf) -> bool:
    """End the log of a failure, within what is left of the solve's `max_time`. True if it did."""
    if result.status in _UNEXPLAINED or (result.status == "max_iter" and result.nit < EARLY):
        return False
    print(result._pending.get(result, Allowance(at_most=max_time - result.time)), flush=True)
    return True
