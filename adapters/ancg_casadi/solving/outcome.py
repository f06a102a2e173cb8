"""What `Program` makes of a result: IPOPT's acceptable level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ancg_bridge import Problem, Result
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.units.error import of_result

from .options import Settings


def inside(problem: Problem) -> Vector:
    """The start, kept a hundredth away from each bound, as IPOPT keeps it."""
    lower, upper = problem.lower, problem.upper
    with np.errstate(invalid="ignore"):
        margins = [0.01 * np.minimum(np.maximum(1, abs(b)), upper - lower) for b in (lower, upper)]
        return np.fmin(np.fmax(problem.x0, lower + margins[0]), upper - margins[1])


def _acceptable(problem: Problem, result: Result, tolerance: float) -> Result | None:
    """The result with a new message, if its error in the model's own scales is small enough."""
    if result.violation > tolerance or not (error := of_result(problem, result)) <= tolerance:
        return None
    message = (
        f"Solved to the acceptable level: gradient norm {result.gnorm:.2e}, which is a relative "
        f"error of {error:.2e}."
    )
    return replace(result, message=message)


def judged(problem: Problem, result: Result, settings: Settings) -> tuple[Result, str]:
    """The result, perhaps with a better message, and its status, which may be "acceptable"."""
    options = settings.solve
    if result.success and options.get("gtol") is None:
        reached = max(result.gnorm, 0.0 if "ctol" in options else result.violation)
        if reached > options.get("absolute_tol", reached):
            return result, "acceptable"
    elif result.status == "no_progress" and settings.acceptable_tol:
        accepted = _acceptable(problem, result, settings.acceptable_tol)
        if accepted:
            if options.get("verbose"):
                print(accepted.message)
            return accepted, "acceptable"
    return result, result.status
