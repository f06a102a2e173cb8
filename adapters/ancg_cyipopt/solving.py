"""Solve a `Problem` under IPOPT's options, and say how it went in cyipopt's terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import ancg_bridge
from ancg_bridge import Problem, Progress, Result, log
from ancg_bridge.linalg.matrices import Vector

from .options import Settings
from .reporting import ACCEPTABLE, CODES, INVALID_PROBLEM, LOGGER, STATUS_MESSAGES, Abort, Malformed


def finite_limits(
    lower: Vector, upper: Vector, what: str, settings: Settings
) -> tuple[Vector, Vector]:
    """Make infinite the limits that stand for none. As in IPOPT, equal ones always count."""
    if (crossed := np.flatnonzero(lower > upper)).size:
        i = crossed[0]
        sides = f"lower {lower.flat[i]:g} > upper {upper.flat[i]:g}"
        raise Malformed(INVALID_PROBLEM, f"crossed bounds on {what} {i}: {sides}")
    differ = lower != upper
    return (
        np.where(differ & (lower <= settings.no_lower_bound), -np.inf, lower),
        np.where(differ & (upper >= settings.no_upper_bound), np.inf, upper),
    )


def iterate(point: Progress | Result, sign: float) -> dict[str, Vector]:
    """With IPOPT's signs: grad f + J' mult_g - mult_x_L + mult_x_U = 0, also when maximising."""
    z = point.bound_multipliers
    return {
        "x": point.x.copy(),
        "g": point.constraint_values.copy(),
        "mult_g": sign * point.multipliers,
        "mult_x_L": sign * np.maximum(-z, 0.0),
        "mult_x_U": sign * np.maximum(z, 0.0),
    }


def violations(point: Progress, problem: Problem, sign: float) -> dict[str, Vector]:
    x, z, y, c = point.x, point.bound_multipliers, point.multipliers, point.constraint_values
    rows = problem.constraints
    low, high = (rows.lower, rows.upper) if rows else (c, c)
    slope = point.jac + z + (rows.jacobian(x).tocsr().T @ y if rows else 0.0)
    return {
        "x_L_violation": np.maximum(problem.lower - x, 0.0),
        "x_U_violation": np.maximum(x - problem.upper, 0.0),
        "compl_x_L": np.where(z < 0, problem.lower - x, 0.0) * z,
        "compl_x_U": np.where(z > 0, problem.upper - x, 0.0) * z,
        "grad_lag_x": sign * slope,
        "g_violation": np.maximum(np.maximum(low - c, c - high), 0.0),
        "compl_g": np.nan_to_num(np.where(y > 0, high, low) - c, posinf=0.0, neginf=0.0) * y,
    }


def call_intermediate(function: Callable[..., Any], point: Progress, sign: float) -> None:
    """With IPOPT's eleven figures. Those of the barrier are zero in a step that has none."""
    row = point.iteration
    mu, step_norm, dual_step_size, trials = point.barrier or (0.0, 0.0, 0.0, 0)
    try:
        verdict = function(
            int(row.kind == "restoration"), row.nit, sign * row.fun, row.violation, row.gnorm, mu,
            step_norm, row.gamma if point.barrier else 0.0, dual_step_size, row.step_size,
            int(trials),
        )  # fmt: skip
    except Exception as error:
        raise Abort(error) from None
    if verdict is not None and not verdict:
        raise StopIteration


@contextmanager
def raising_again() -> Iterator[None]:
    """An exception from a callback reaches the caller as it was raised."""
    try:
        yield
    except Abort as abort:
        raise abort.error from abort.error.__cause__


def run(problem: Problem, settings: Settings, **keywords: Any) -> Result:
    with raising_again():
        result = ancg_bridge.solve(problem, **settings.solve | keywords)
    if settings.print_message:
        print(result.message)
    if settings.log_file:
        Path(settings.log_file).write_text(log.table(result), encoding="utf-8")
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def information(result: Result, sign: float) -> dict[str, Any]:
    """cyipopt's `info`."""
    status = ACCEPTABLE if result.acceptable else CODES[result.status]
    return iterate(result, sign) | _ending(sign * result.fun, status, result.message)


def refusal(x: Vector, m: int, fault: Malformed) -> dict[str, Any]:
    """The `info` of a malformed problem, whose fault is also logged as an error."""
    LOGGER.error(fault.message)
    sizes = {"g": m, "mult_g": m, "mult_x_L": x.size, "mult_x_U": x.size}
    zeros = {key: np.zeros(size) for key, size in sizes.items()}
    return {"x": x, **zeros, **_ending(math.nan, fault.status, fault.message)}


def _ending(value: float, status: int, message: str) -> dict[str, Any]:
    ending = {"obj_val": value, "status": status, "status_msg": STATUS_MESSAGES[status]}
    return ending | {"message": message}
