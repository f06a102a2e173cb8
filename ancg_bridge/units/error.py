"""How far a point is from a solution, by a measure that has no units."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from ..problem import Problem
from ..result import Result
from .newton import newton_step
from .relative import STEP_WEIGHT, add_prices, row_errors, variable_errors
from .sizes import Bends, bends

# An error below this is that of rounding.
ROUNDING = 50 * EPS
# A long Newton step is excused if its decrement is smaller than the error by this factor.
_DECREMENT_ALONE = 1e2
# Differences that all vanish mean a constant objective, unless noise could hide a slope this large.
_FAINT = 1e-5
_NONE = np.zeros(0)


class Error(NamedTuple):
    """The worst error of each kind, those of each variable and row, and what they rest on.

    optimality: of stationarity and complementarity. violation: relative to the row's terms.
    doubt: what the noise in finite differences could add. gain: what the Newton step promises.
    flat: whether there may be a variable that the local model does not depend on.
    """

    optimality: float
    violation: float
    doubt: float
    gain: float
    flat: bool
    variables: Vector
    rows: Vector
    energy: float
    fall: float
    bends: Bends | None

    @property
    def worst(self) -> float:
        return max(self.optimality, self.violation)


def measure(
    oracle: Oracle, point: Point, start: Vector, fall: float, aim: float, curved: bool = True
) -> Error:
    """The error of `point`, resolved down to `aim`, in a solve that has lowered f by `fall`.

    Without `curved` no Hessian is evaluated, and the errors may come out too large.
    """
    x, g, r, terms = point.x, point.g, point.g, np.abs(point.g)
    box = oracle.lower, oracle.upper
    kkt = point if isinstance(point, KktPoint) else None
    if kkt is not None:
        (pattern, data), y = kkt.jacobian, kkt.y
        if add_prices(pattern.indptr, pattern.indices, data, y, x, g, *box, terms):
            r = kkt.residual
        else:
            y = np.zeros(y.size)
    hessian, bend, noise = None, _NONE, _NONE
    if curved:
        hessian = bends(oracle, point)
        bend, terms = hessian.diagonal, terms + hessian.terms
    if not oracle.exact_gradient:
        _, steps, level, _ = oracle.measured(x)
        noise = np.where(steps > 0, level / steps, 0.0)

    errors, room = np.empty(x.size), np.empty(x.size)
    energy, optimality, doubt, flat = variable_errors(
        x, g, r, *box, terms, bend, noise, start, fall, kkt is not None, errors, room
    )
    rows, violation, gain = _NONE, 0.0, math.inf
    if kkt is not None:
        rows, limits = np.empty(y.size), kkt.limits
        violation, complementarity = row_errors(
            pattern.indptr, pattern.indices, data, kkt.c, y, limits.lower, limits.upper, x, start,
            bend, energy, aim, rows,
        )  # fmt: skip
        optimality = max(optimality, complementarity)
        if noise.size and not g.any() and noise.max() > _FAINT:
            doubt = 1.0
    elif noise.size and not terms.any() and oracle.blind(point):
        doubt = 1.0
    elif hessian is not None and optimality > ROUNDING:
        d = newton_step(g, hessian, room, energy * (aim / _DECREMENT_ALONE) ** 2)
        gain = abs(float(g @ d)) / 2
        if (whole := _DECREMENT_ALONE * math.sqrt(gain / energy)) > max(optimality, ROUNDING):
            whole = min(whole, STEP_WEIGHT * float(np.abs(d / np.maximum(np.abs(x), 1.0)).max()))
        # The gain says nothing of a variable that the Newton step has left out.
        gain = max(gain, optimality * optimality * energy / 2)
        optimality = max(optimality, whole)
    return Error(optimality, violation, doubt, gain, flat, errors, rows, energy, fall, hessian)


def of_result(problem: Problem, result: Result) -> float:
    """The worst error at the end of any solve."""
    oracle, x = Oracle(problem, 0.0, math.inf), result.x
    point = Point(x, result.fun, result.jac, result.gnorm)
    if problem.constraints is not None:
        jacobian, c = problem.constraints.jacobian(x), result.constraint_values
        point = KktPoint(oracle, x, result.fun, result.jac, c, jacobian, result.multipliers)
    fall = abs(result.history[0].fun - result.fun)
    with np.errstate(all="ignore"):
        error = measure(oracle, point, problem.x0, fall, math.sqrt(EPS))
    return max(error.worst, error.doubt)
