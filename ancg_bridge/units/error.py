"""How far a point is from a solution, by a measure that has no units.

With r the gradient of the Lagrangian and H its Hessian, let

    terms = |g| + |J|' |y| + |H| |x|    what r is the sum of
    energy = |x| . terms                what the Lagrangian's changes are measured against

A variable is settled if r_i is small beside terms_i, if it is as good as on a bound, or if little
is to be gained from it: r_i^2 / H_ii beside the energy, which is the Newton decrement of one
variable. Without constraints the whole Newton step is tested too, since a valley hides from these.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Matrix, Vector
from ..methods.kkt import KktPoint, add_transposed
from ..oracle import Oracle, Point
from ..problem import Problem
from ..result import Result
from .sizes import Bends, bends, entry_rows

# An error below this is that of rounding.
ROUNDING = 50 * EPS
# A gain counts as small only along with a short step, or one variable's large terms would excuse
# another. The relative step enters the error with this weight...
_STEP_WEIGHT = 1e-3
# ...unless the gain is smaller still by these factors, for one variable and for all together.
_ONE_GAIN, _WHOLE_GAIN = 1e5, 1e2
# Where a solution is at zero its terms vanish, so these shares of their earlier sizes stand in.
_OF_FALL, _OF_START = 1e-6, 1e-3
# The rounding that the largest variable leaves in the others, with a margin.
_LEAKAGE = 1e-15
_CG_STEPS = 40
_TINY = 1e-300


class Past(NamedTuple):
    """The largest |x| so far, and how far f has fallen."""

    size: Vector
    fall: float


class Error(NamedTuple):
    """The errors of each variable and row, and the worst of each kind.

    optimality: of stationarity and complementarity. violation: relative to the row's terms.
    gain: the fall in f that the local model promises. doubt: what the noise in differences adds.
    """

    optimality: float
    violation: float
    gain: float
    doubt: float
    variables: Vector
    rows: Vector
    energy: float
    fall: float
    bends: Bends | None

    @property
    def worst(self) -> float:
        return max(self.optimality, self.violation)


def _newton_step(hessian: Bends, r: Vector, free: Any, enough: float) -> Vector:
    """CG with the diagonal as preconditioner, until less than `enough` can be left to gain."""
    inverse = np.where(free & (hessian.diagonal > 0), 1 / hessian.diagonal, 0.0)
    shift, d = ROUNDING * hessian.diagonal, np.zeros(r.size)
    p = inverse * r
    left = float(r @ p)
    for _ in range(min(2 * r.size, _CG_STEPS)):
        if not left > ROUNDING * enough:
            break
        product = hessian.times(p) + shift * p
        bend = float(p @ product)
        if not bend:
            break
        d += left / abs(bend) * p
        if bend < 0:
            break
        r = r - left / bend * product
        z = inverse * r
        left, before = float(r @ z), left
        p = z + left / before * p
    return d


class _Local:
    """The local model: the gradient `r` of the Lagrangian, its terms, and its Hessian."""

    def __init__(self, oracle: Oracle, point: Any, past: Past, curved: bool) -> None:
        self.oracle, self.point, self.past = oracle, point, past
        x, self.r, self.terms = point.x, point.g, np.abs(point.g)
        self.size = size = np.abs(x)
        # Where f is stationary by itself, zero multipliers are right, whatever the method's are.
        self.priced = isinstance(point, KktPoint) and bool(self.terms.any())
        if isinstance(point, KktPoint):
            self.jacobian = Matrix(point.jacobian.pattern, np.abs(point.jacobian.data))
        if self.priced:
            self.r = point.residual
            self.terms = add_transposed(self.terms, self.jacobian, np.abs(point.y))
        self.hessian = bends(oracle, point) if curved else None
        if self.hessian is not None:
            self.terms += self.hessian.terms
        self.slope = np.abs(self.r)
        self.room = np.where(self.r > 0, x - oracle.lower, oracle.upper - x)
        self.free = self.room > 0
        self.energy = max(float(size @ (self.terms * self.free)), _OF_FALL * past.fall, _TINY)

    def relative(self, slope: Vector) -> Vector:
        """The error that these slopes stand for, for each variable."""
        errors = slope / (self.terms + _TINY)
        if self.hessian is not None:
            step = slope / self.hessian.diagonal
            gain = np.sqrt(slope * step / self.energy)
            short = np.fmin(_STEP_WEIGHT * step / np.maximum(self.size, 1.0), _ONE_GAIN * gain)
            errors = np.fmin(errors, np.maximum(gain, short))
        return errors

    def climbing(self) -> Vector:
        """Near zero, as x log x shows, curvature may last only for a sliver of the way out."""
        slope = self.slope * (self.r * self.point.x < 0)
        whole_way = _STEP_WEIGHT * slope * np.minimum(self.room, 1.0) / self.energy
        return np.minimum(slope / (self.terms + _TINY), whole_way)

    def barrier(self, known: Vector) -> Vector:
        """A barrier keeps x off its bounds and leaves multipliers that should be zero.

        This is the share of the energy that each costs, for variables of these sizes.
        """
        reach = np.fmin(self.room, np.where(known > 0, known / _STEP_WEIGHT, np.inf))
        return self.slope * reach / self.energy

    def rows(self, size: Vector) -> tuple[Vector, float]:
        """Each row's relative violation, and the largest relative error in complementarity."""
        (pattern, slopes), point = self.jacobian, self.point
        c, y, limits = point.c, point.y, point.limits
        terms = np.bincount(entry_rows(pattern), slopes * size[pattern.indices], c.size)
        terms = terms + np.abs(c) + _TINY
        below, above = c - limits.lower, limits.upper - c
        slack = np.where(y > 0, above, below)
        errors = np.fmin(slack / terms, np.fmax(np.abs(y) * slack / self.energy, 0.0))
        return -np.fmin(below, above) / terms, float(errors.max()) if self.priced else 0.0

    def newton(self, aim: float) -> tuple[float, float]:
        """The error that the whole Newton step shows, and what that step would gain."""
        assert self.hessian is not None
        x, oracle = self.point.x, self.oracle
        moving = (self.room > self.size * aim) & (self.slope < self.room * self.hessian.diagonal)
        d = _newton_step(self.hessian, self.r, moving, self.energy * (aim / _WHOLE_GAIN) ** 2)
        blocked = self.free & ~moving & (self.slope > 0)
        gain = float(self.r @ d) / 2 + float((self.slope * self.room).sum(where=blocked))
        lengths = np.minimum(np.abs(d), np.where(d > 0, x - oracle.lower, oracle.upper - x))
        step = float((lengths / np.maximum(self.size, 1.0)).max())
        return min(_STEP_WEIGHT * step, _WHOLE_GAIN * math.sqrt(abs(gain) / self.energy)), gain

    def doubt(self) -> float:
        if self.oracle.exact_gradient:
            return 0.0
        _, steps, noise, _ = self.oracle.measured(self.point.x)
        if not (self.terms.any() or self.oracle.problem.m) and self.oracle.blind(self.point):
            return 1.0
        # A variable that nothing depends on is left to the probe.
        counts = self.free & (steps > 0) & (self.terms > 0)
        return float(self.relative(noise / steps).max(initial=0.0, where=counts))


def measure(oracle: Oracle, point: Point, past: Past, aim: float, curved: bool = True) -> Error:
    """The error of `point`, resolved down to `aim`.

    Without `curved` no Hessian is evaluated, and the errors may come out too large.
    """
    local = _Local(oracle, point, past, curved)
    errors = np.fmin(local.relative(local.slope), local.room / local.size) * local.free
    rows, slackness, gain = np.zeros(0), 0.0, math.inf
    if constrained := isinstance(point, KktPoint):
        known = np.maximum(local.size, past.size)
        errors = np.fmin(errors, local.barrier(known))
        floor = np.maximum(_OF_START * past.size, _LEAKAGE / aim * known.max())
        rows, slackness = local.rows(np.maximum(local.size, floor))
    if curved:
        errors = np.maximum(errors, local.climbing())
    optimality, violation = max(slackness, float(errors.max())), float(rows.max(initial=0.0))
    if curved and not constrained and optimality > ROUNDING:
        whole, gain = local.newton(aim)
        optimality = max(optimality, whole)
    return Error(
        optimality, violation, gain, local.doubt(), errors, rows, local.energy, past.fall,
        local.hessian,
    )  # fmt: skip


def of_result(problem: Problem, result: Result) -> float:
    """The worst error at the end of any solve."""
    oracle, x = Oracle(problem, 0.0, math.inf), result.x
    point = Point(x, result.fun, result.jac, result.gnorm)
    if problem.constraints is not None:
        jacobian, c = problem.constraints.jacobian(x), result.constraint_values
        point = KktPoint(oracle, x, result.fun, result.jac, c, jacobian, result.multipliers)
    past = Past(np.abs(problem.x0), abs(result.history[0].fun - result.fun))
    with np.errstate(all="ignore"):
        error = measure(oracle, point, past, math.sqrt(EPS))
    return max(error.worst, error.doubt)
