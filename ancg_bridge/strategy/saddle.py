"""Look for negative curvature at a point that has passed the test."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..linalg.kernels import norm
from ..methods.base import Method
from ..methods.hessian import may_hide_curvature
from ..methods.kkt import KktPoint
from ..oracle import Point, Stop
from ..run import Run
from ..scaling.curvature import Magnitudes
from ..stopping.error import Error
from .request import Request

# Negative curvature is followed if it gains more than a slope of this share of the curvature would.
_SLOPE = 1e-7
# A step is along the constraints if it changes them by at most this share of what it could.
_TANGENT = 0.1


def _suspect(run: Run, point: Any, request: Request) -> bool:
    """A gtol asks for first order only, so it pays for no look at what the steps did not meet."""
    second_order = not request.tolerances.is_absolute
    return run.method.may_be_saddle or (second_order and may_hide_curvature(run.oracle, point))


def _looking_method(run: Run, point: Any, request: Request) -> Method | None:
    """With constraints only the method of multipliers can look, and only from its own point."""
    if not run.oracle.problem.m:
        return run.method
    matrix = run.oracle.quasi_newton
    if matrix and not (matrix.has_objective or point.g.any()):
        return None
    if run.plan.method == "interior" and not (
        request.methods[1:] and _suspect(run, point, request)
    ):
        return None
    if run.plan.method == "lagrangian" and run.is_set_up and point is run.point:
        return run.method
    from ..methods.lagrangian import AugmentedLagrangian

    return AugmentedLagrangian(run.oracle, request.options, point.y)


def _is_tangent(point: KktPoint, lower: Point) -> bool:
    """Under a weak penalty, a merit function also curves down across the constraints."""
    jacobian, step, prices = point.jacobian.tocsr(), lower.x - point.x, np.abs(point.y)
    across = prices @ np.abs(jacobian @ step)
    return bool(across <= _TANGENT * (prices @ (abs(jacobian) @ np.abs(step))))


def leave_saddle(run: Run, point: Any, error: Error | None, request: Request) -> Point | None:
    """A point down the negative curvature, or None."""
    if (method := _looking_method(run, point, request)) is None:
        return None
    oracle, gtol = method.oracle, method.oracle.gtol
    if error:
        # A method ignores any gain that its gtol explains, and in small units that is all.
        curvature = error.curvature or Magnitudes(run.oracle, point)
        slope = _SLOPE * (norm(curvature.diagonal) + norm(curvature.terms))
        oracle.gtol = min(gtol, max(point.gnorm, slope)) or gtol
    oracle.count_from(run.oracle)
    try:
        if method is not run.method:
            method.start(point.x)
        step = method.escape(point)
    except Stop as stop:
        if stop.status != "not_finite":
            raise
        step = None
    finally:
        oracle.gtol = gtol
        run.oracle.count_from(oracle)
    if step is None or not run.oracle.problem.m:
        return step and step.point
    # A lower f counts too, but not after a quasi-Newton solve, most of which get a look.
    gains = step.point.f < point.f and not run.oracle.quasi_newton
    return step.point if gains or _is_tangent(point, step.point) else None
